"""What a solver remembers of a schedule between one flow and the next, and the arithmetic that all share.

A state is a pair of arrays, `(ints, floats)`. Flows at one point of the table of rates share one entry.
A slot holds a mode in use. An edge is the time that an entry gets in a slot.
"""

import numpy as np

from cellbase.checks import Floats
from cellbase.jit import kernel
from cellbase.lanes import LANES, load, spread, store

SIZES, POINT, MODE, EDGE_ENTRY, EDGE_SLOT = range(5)  # rows of `ints`
ENTRIES, SLOTS, EDGES, FLOWS = range(4)  # columns of `ints[SIZES]`
MASS, PRICE, LENGTH, EDGE_TIME, EDGE_SHARE = range(5)  # rows of `floats`; the mass counts an entry's flows

State = tuple[np.ndarray, Floats]


def as_table(shares: Floats) -> np.ndarray:
    """`shares[point, mode]` in single precision, padded so that loops over modes run in whole vectors."""
    points, modes = shares.shape
    table = np.zeros((points, modes if modes <= 16 else modes + -modes % 32), np.float32)
    table[:, :modes] = shares
    return table


def new_states(count: int, room: int) -> State:
    """`count` empty states along a first axis, each with `room` for entries, slots and edges."""
    return np.zeros((count, 5, max(room, 4)), np.uint32), np.zeros((count, 5, max(room, 4)))


@kernel(_nrt=False, forceinline=True)
def copy_state(source: State, target: State) -> None:
    """Copy the part of a state that is in use."""
    (ints, floats), (to_ints, to_floats) = source, target
    for i in range(4):
        to_ints[SIZES, i] = ints[SIZES, i]
    for i in range(ints[SIZES, ENTRIES]):
        to_ints[POINT, i], to_floats[MASS, i] = ints[POINT, i], floats[MASS, i]
        to_floats[PRICE, i] = floats[PRICE, i]
    for i in range(ints[SIZES, SLOTS]):
        to_ints[MODE, i], to_floats[LENGTH, i] = ints[MODE, i], floats[LENGTH, i]
    for i in range(ints[SIZES, EDGES]):
        to_ints[EDGE_ENTRY, i], to_ints[EDGE_SLOT, i] = ints[EDGE_ENTRY, i], ints[EDGE_SLOT, i]
        to_floats[EDGE_TIME, i], to_floats[EDGE_SHARE, i] = floats[EDGE_TIME, i], floats[EDGE_SHARE, i]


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
    for i in range(count):
        step[i] = 1e-10 * system[i, i]
    for i in range(count):
        row, after = system[i], np.uintp(i + 1)
        row[i] = inverse = 1 / max(row[i], step[i])
        for block in range(np.uintp(after // LANES), np.uintp(count // LANES + 1)):
            scaled = load(system, i * stride + block) * spread(inverse)
            for j in range(after, min(count, np.uintp(LANES * (block + 1)))):
                store(system, j * stride + block, load(system, j * stride + block) - spread(row[j]) * scaled)
    for i in range(count):
        step[i] = system[i, count]
    for back in range(size):
        last = np.uintp(size - 1 - back)
        step[last] = value = step[last] * system[last, last]
        for i in range(last):
            step[i] -= system[i, last] * value
