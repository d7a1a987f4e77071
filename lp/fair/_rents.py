"""What the flows of each cell would pay for each mode, at their prices."""

import numpy as np

from cellbase.checks import Ints
from cellbase.jit import kernel
from cellbase.lanes import SINGLE_LANES, larger, load, spread, store
from lp.fair.state import ENTRIES, MODE, POINT, PRICE, SIZES, SLOTS, WIDTH, State
from lp.fair.workspace import BY_CELL, FIRST


@kernel(_nrt=False)
def sort_by_cell(state: State, cells: Ints, marks: np.ndarray) -> None:
    """List the entries cell by cell, as the other functions here need them."""
    ints = state[0]
    for cell in range(ints[SIZES, WIDTH] + 1):
        marks[FIRST, cell] = 0
    for entry in range(ints[SIZES, ENTRIES]):
        marks[FIRST, cells[ints[POINT, entry]]] += 1
    for cell in range(ints[SIZES, WIDTH]):
        marks[FIRST, cell + 1] += marks[FIRST, cell]
    for entry in range(ints[SIZES, ENTRIES]):
        cell = cells[ints[POINT, entry]]
        marks[FIRST, cell] -= 1
        marks[BY_CELL, marks[FIRST, cell]] = entry


@kernel(_nrt=False)
def price_modes(state: State, table: np.ndarray, marks: np.ndarray, rents: np.ndarray) -> int:
    """The most that a flow of each cell pays for each mode. Returns the mode with the largest sum."""
    ints, floats = state
    width, blocks, none = ints[SIZES, WIDTH], np.uintp(table.shape[1] // SINGLE_LANES), spread(np.float32(0))
    sums = width * blocks
    for block in range(blocks):
        store(rents, sums + block, none)
    for cell in range(width):
        own, end = cell * blocks, marks[FIRST, cell + 1]
        for block in range(blocks):
            store(rents, own + block, none)
        for k in range(marks[FIRST, cell], end, np.uint32(2)):  # two entries at a time halve the stores
            one, other = marks[BY_CELL, k], marks[BY_CELL, np.uint32(min(k + 1, end - 1))]
            rows = ints[POINT, one] * blocks, ints[POINT, other] * blocks
            prices = spread(np.float32(floats[PRICE, one])), spread(np.float32(floats[PRICE, other]))
            for block in range(blocks):
                bids = load(table, rows[0] + block) * prices[0], load(table, rows[1] + block) * prices[1]
                store(rents, own + block, larger(load(rents, own + block), larger(bids[0], bids[1])))
        for block in range(blocks):
            store(rents, sums + block, load(rents, sums + block) + load(rents, own + block))
    total, most, chosen = rents[width], np.int32(0), 0
    for mode in range(len(total)):  # positive floats sort as their bits do, and that loop is vectorised
        most = max(most, np.float32(total[mode]).view(np.int32))
    while np.float32(total[chosen]).view(np.int32) != most and chosen < len(total) - 1:
        chosen += 1
    return chosen


@kernel(_nrt=False, fastmath={"nnan", "nsz"})
def price_in_use(state: State, cells: Ints, table: np.ndarray, rents: np.ndarray) -> None:
    """The same rents, in only the modes in use."""
    ints, floats = state
    modes = ints[MODE, : ints[SIZES, SLOTS]]
    for own in rents[:-1]:
        for mode in modes:
            own[mode] = 0
    for entry in range(ints[SIZES, ENTRIES]):
        point, price = ints[POINT, entry], np.float32(floats[PRICE, entry])
        own, offered = rents[cells[point]], table[point]
        for mode in modes:
            own[mode] = abs(max(own[mode], offered[mode] * price))  # `abs` avoids a slow conditional store


@kernel(_nrt=False, forceinline=True)
def bidder(state: State, cell: int, mode: int, table: np.ndarray, marks: np.ndarray) -> int:
    """The entry of a cell that pays most for a mode."""
    ints, floats = state
    chosen, most = np.uint32(0), 0.0
    for k in range(marks[FIRST, cell], marks[FIRST, cell + 1]):
        entry = marks[BY_CELL, k]
        bid = floats[PRICE, entry] * table[ints[POINT, entry], mode]
        chosen, most = entry if bid > most else chosen, max(bid, most)
    return int(np.int64(chosen))
