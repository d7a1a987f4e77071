"""What a solver remembers of a schedule between one flow and the next, and the arithmetic that all share.

A state is a pair of arrays, `(ints, floats)`. Flows at one point of the table of rates share one entry.
A slot holds a mode in use. A turn is one cell's part in one slot, and has the number `slot * width + cell`.
One entry holds each turn. Others may visit it, as guests that stay for a time, and the holder has the rest.
"""

import numpy as np

from cellbase.checks import Floats
from cellbase.jit import kernel
from cellbase.lanes import LANES, load, padded, spread, store

SIZES, POINT, MODE, HOLDER, GUEST, TURN = range(6)  # rows of `ints`; the last two are by visit
ENTRIES, SLOTS, VISITS, FLOWS, WIDTH = range(5)  # columns of `ints[SIZES]`
MASS, PRICE, LENGTH, STAY, SHARE = range(5)  # rows of `floats`, likewise; the mass counts an entry's flows
NONE = 2**32 - 1

State = tuple[np.ndarray, Floats]


def as_table(shares: Floats) -> np.ndarray:
    """`shares[point, mode]` in single precision, padded so that loops over modes run in whole vectors."""
    table = padded(len(shares), shares.shape[1], np.float32)
    table[:, : shares.shape[1]] = shares
    return table


def new_states(count: int, room: int) -> State:
    """`count` empty states along a first axis, each with `room` for entries, turns and visits."""
    return np.zeros((count, 6, max(room, 5)), np.uint32), np.zeros((count, 5, max(room, 5)))


@kernel(_nrt=False, forceinline=True)
def copy_state(source: State, target: State) -> None:
    """Copy the part of a state that is in use."""
    (ints, floats), (to_ints, to_floats) = source, target
    for i in range(5):
        to_ints[SIZES, i] = ints[SIZES, i]
    for i in range(ints[SIZES, ENTRIES]):
        to_ints[POINT, i], to_floats[MASS, i] = ints[POINT, i], floats[MASS, i]
        to_floats[PRICE, i] = floats[PRICE, i]
    for i in range(ints[SIZES, SLOTS]):
        to_ints[MODE, i], to_floats[LENGTH, i] = ints[MODE, i], floats[LENGTH, i]
    for i in range(ints[SIZES, SLOTS] * ints[SIZES, WIDTH]):
        to_ints[HOLDER, i] = ints[HOLDER, i]
    for i in range(ints[SIZES, VISITS]):
        to_ints[GUEST, i], to_ints[TURN, i] = ints[GUEST, i], ints[TURN, i]
        to_floats[STAY, i], to_floats[SHARE, i] = floats[STAY, i], floats[SHARE, i]


@kernel(_nrt=False, forceinline=True)
def entry_of(ints: np.ndarray, point: int) -> int:
    """The entry of a point, or the number of entries if it has none."""
    for entry in range(ints[SIZES, ENTRIES]):
        if ints[POINT, entry] == point:
            return int(np.int64(entry))
    return int(np.int64(ints[SIZES, ENTRIES]))


@kernel(_nrt=False, fastmath={"contract"})
def newton_step(system: Floats, step: Floats, size: int) -> None:
    """Solve by symmetric elimination. `system` is `padded`: the upper triangle, then the right-hand side.

    A dependent row gets a tiny pivot, so that the step runs along the flat direction until something blocks.
    """
    count, stride = np.uintp(size), np.uintp(system.shape[1] // LANES)
    for i in range(count):  # `step` holds the pivots' reciprocals meanwhile
        least = 1e-10 * system[i, i]
        for block in range(np.uintp(i // LANES), np.uintp(count // LANES + 1)):
            row = load(system, i * stride + block)
            for k in range(i):
                row = row - spread(system[k, i] * step[k]) * load(system, k * stride + block)
            store(system, i * stride + block, row)
        step[i] = 1 / max(system[i, i], least)
    for back in range(count):
        last = np.uintp(size - 1 - back)
        rest = system[last, count]
        for ahead in range(back):
            known = np.uintp(size - 1 - ahead)
            rest -= system[last, known] * step[known]
        step[last] *= rest
