"""Changes in who is served when: slots open and close, and visits begin and end."""

import numpy as np

from cellbase.jit import kernel
from cellbase.lanes import LANES, store, zeros
from lp.fair.state import (
    ENTRIES,
    GUEST,
    HOLDER,
    LENGTH,
    MODE,
    NONE,
    POINT,
    SHARE,
    SIZES,
    SLOTS,
    STAY,
    TURN,
    VISITS,
    WIDTH,
    State,
)
from lp.fair.workspace import FATE, REST, REST_SLOPE, SLOPE, SLOT, Workspace

GOES_ON, ENDED, TAKES_OVER = range(3)  # the fates of a visit, which `end_visits` carries out
FALLING = -1e-13  # a change that is smaller in size is rounding


@kernel(_nrt=False, forceinline=True)
def open_slot(state: State, mode: int) -> int:
    """A new slot, of no length and with no holders."""
    ints, floats = state
    slot, width = ints[SIZES, SLOTS], ints[SIZES, WIDTH]
    ints[MODE, slot], floats[LENGTH, slot], ints[SIZES, SLOTS] = mode, 0.0, slot + 1
    for cell in range(width):
        ints[HOLDER, slot * width + cell] = NONE
    return int(np.int64(slot))


@kernel(_nrt=False, forceinline=True)
def serve(state: State, entry: int, turn: int, share: float, stay: float) -> None:
    """Let an entry hold a turn if that is free, and else visit it."""
    ints, floats = state
    if ints[HOLDER, turn] == NONE:
        ints[HOLDER, turn] = entry
        return
    visit = ints[SIZES, VISITS]
    ints[GUEST, visit], ints[TURN, visit], ints[SIZES, VISITS] = entry, turn, visit + 1
    floats[SHARE, visit], floats[STAY, visit] = share, stay


@kernel(_nrt=False)
def lay_out(state: State, table: np.ndarray, held: np.ndarray) -> None:
    """Fill `held`. The functions that change a holder or close a slot keep it up to date."""
    ints = state[0]
    slots, width, stride = ints[SIZES, SLOTS], ints[SIZES, WIDTH], np.uintp(held.shape[1] // LANES)
    for block in range(np.uintp(slots // LANES + 1)):
        for entry in range(ints[SIZES, ENTRIES]):
            store(held, entry * stride + block, zeros())
    for slot in range(slots):
        for cell in range(width):
            holder = ints[HOLDER, slot * width + cell]
            if holder != NONE:
                held[holder, slot] = table[ints[POINT, holder], ints[MODE, slot]]


@kernel(_nrt=False)
def end_visits(state: State, marks: np.ndarray, held: np.ndarray) -> None:
    """Remove the visits that are marked. A guest that takes over becomes the holder."""
    ints, floats = state
    kept = np.uint32(0)
    for visit in range(ints[SIZES, VISITS]):
        guest, turn, fate = ints[GUEST, visit], ints[TURN, visit], marks[FATE, visit]
        if fate == TAKES_OVER:
            slot = turn // ints[SIZES, WIDTH]
            held[ints[HOLDER, turn], slot], held[guest, slot] = 0.0, floats[SHARE, visit]
            ints[HOLDER, turn] = guest
        ints[GUEST, kept], ints[TURN, kept] = guest, turn
        floats[STAY, kept], floats[SHARE, kept] = floats[STAY, visit], floats[SHARE, visit]
        kept, marks[FATE, visit] = np.uint32(kept + (fate == GOES_ON)), GOES_ON
    ints[SIZES, VISITS] = kept


@kernel(_nrt=False)
def close_slot(state: State, slot: int, marks: np.ndarray, held: np.ndarray) -> None:
    """Move the last slot into its place, and mark its visits as ended."""
    ints, floats = state
    last, width = np.int64(ints[SIZES, SLOTS]) - 1, np.int64(ints[SIZES, WIDTH])
    ints[MODE, slot], floats[LENGTH, slot], ints[SIZES, SLOTS] = ints[MODE, last], floats[LENGTH, last], last
    for cell in range(width):
        ints[HOLDER, slot * width + cell] = ints[HOLDER, last * width + cell]
    for entry in range(ints[SIZES, ENTRIES]):
        held[entry, slot] = held[entry, last]
        held[entry, last] = 0.0
    for visit in range(ints[SIZES, VISITS]):
        turn = np.int64(ints[TURN, visit])
        if slot * width <= turn < (slot + 1) * width:
            marks[FATE, visit] = ENDED
        elif turn >= last * width:
            ints[TURN, visit] = turn - (last - slot) * width


@kernel(_nrt=False, forceinline=True)
def move_stays(state: State, work: Workspace, steps: np.ndarray, length: float) -> tuple[float, bool]:
    """Change the stays by `length` times their slopes, or less if a guest or a holder runs out of time.

    The slots are taken to change likewise, by their `steps`. Returns the length that was possible, and
    whether any visit was marked.
    """
    (ints, floats), marks, sums = state, work.marks, work.sums
    visits, marked = ints[SIZES, VISITS], False
    for visit in range(visits):
        turn, slot = ints[TURN, visit], marks[SLOT, visit]
        sums[REST, turn], sums[REST_SLOPE, turn] = floats[LENGTH, slot], steps[slot]
    for visit in range(visits):
        sums[REST, ints[TURN, visit]] -= floats[STAY, visit]
        sums[REST_SLOPE, ints[TURN, visit]] -= sums[SLOPE, visit]
    for visit in range(visits):
        stay, slope = floats[STAY, visit], sums[SLOPE, visit]
        if stay + length * slope < FALLING:
            length = -stay / slope
        rest, slope = max(sums[REST, ints[TURN, visit]], 0.0), sums[REST_SLOPE, ints[TURN, visit]]
        if rest + length * slope < FALLING:
            length = -rest / slope
    for visit in range(visits):
        stay, slope, turn = floats[STAY, visit], sums[SLOPE, visit], ints[TURN, visit]
        floats[STAY, visit] = after = max(stay + length * slope, 0.0)
        rest, rest_slope = max(sums[REST, turn], 0.0), sums[REST_SLOPE, turn]
        if (after <= 1e-12 * stay) & (stay + slope < FALLING):
            marks[FATE, visit], marked = ENDED, True
        elif (rest + length * rest_slope <= 1e-12 * rest) & (rest + rest_slope < FALLING):
            marks[FATE, visit], sums[REST_SLOPE, turn], marked = TAKES_OVER, 0.0, True
    return length, marked
