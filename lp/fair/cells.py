"""Proportional fairness in cells that share time among modes: `table[point, mode]` and `cells[point]`.

The solver maximises sum(log rate) - flows * sum(lengths), from the schedule before the last change. Its
visits form a forest, and the flows of one tree act as one. So Newton's method needs one row for each mode in
use, however many the flows. It alternates with letting in the guests and the mode that gain most.
"""

import numpy as np

from cellbase.checks import Ints
from cellbase.jit import kernel
from cellbase.lanes import LANES, store, zeros
from lp.fair._advance import advance
from lp.fair._forest import push_round, weigh_trees
from lp.fair._rents import bidder, price_in_use, price_modes, sort_by_cell
from lp.fair._turns import ENDED, close_slot, end_visits, lay_out, open_slot, serve
from lp.fair.state import (
    ENTRIES,
    FLOWS,
    GUEST,
    HOLDER,
    LENGTH,
    MASS,
    MODE,
    NONE,
    POINT,
    PRICE,
    SIZES,
    SLOTS,
    TURN,
    VISITS,
    WIDTH,
    State,
    entry_of,
)
from lp.fair.workspace import BY_CELL, CHANGE, FATE, FIRST, TREE, WEIGHT, WORTH, Workspace

_ITERATIONS = 3000
_ROUGH = 0.3  # after a step that changes no rate by more, the prices are good enough to look for gains
_MANY_MODES = 1024  # with more, all are priced only once those in use are settled


@kernel(_nrt=False)
def _best_slot(state: State, point: int, table: np.ndarray) -> int:
    """The slot of a point's best mode; a new and empty one if need be."""
    ints, mode = state[0], 0
    for other in range(table.shape[1]):
        if table[point, other] > table[point, mode]:
            mode = other
    for slot in range(np.int64(ints[SIZES, SLOTS])):
        if ints[MODE, slot] == mode:
            return slot
    return open_slot(state, mode)


@kernel(_nrt=False)
def add_flow(state: State, point: int, cells: Ints, table: np.ndarray, work: Workspace) -> int:
    """Add a flow to a settled state, where it is served most cheaply. Returns its entry."""
    ints, floats = state
    entry, slots, width = entry_of(ints, point), int(np.int64(ints[SIZES, SLOTS])), len(work.rents) - 1
    ints[SIZES, FLOWS], ints[SIZES, WIDTH] = ints[SIZES, FLOWS] + 1, width
    if entry < ints[SIZES, ENTRIES]:
        floats[MASS, entry] += 1
        return entry
    chosen, price = slots, np.inf
    for slot in range(slots):
        holder, mode, rent = ints[HOLDER, slot * width + cells[point]], ints[MODE, slot], 1e-9
        if holder != NONE:
            rent += floats[PRICE, holder] * table[ints[POINT, holder], mode]
        if rent / table[point, mode] < price and floats[LENGTH, slot] > 1e-9:
            chosen, price = slot, rent / table[point, mode]
    if price > 2:  # no mode in use suits it, so it starts alone, in its best one
        if slots < work.most_slots:
            chosen = _best_slot(state, point, table)
        else:  # no room, which takes many ties: `settle` will start afresh
            floats[LENGTH, 0], chosen = np.nan, 0
        if chosen == slots:
            floats[LENGTH, chosen] = 1 / ints[SIZES, FLOWS]
    serve(state, entry, chosen * width + cells[point], np.float64(table[point, ints[MODE, chosen]]), 0.0)
    ints[POINT, entry], floats[MASS, entry], floats[PRICE, entry] = point, 1.0, 1.0
    ints[SIZES, ENTRIES] += 1
    return entry


@kernel(_nrt=False)
def remove_flow(state: State, point: int, cells: Ints, work: Workspace) -> None:
    """Remove one of the flows at a point. Its time goes to another flow of the cell, if there is one."""
    ints, floats = state
    entry, last, width = entry_of(ints, point), ints[SIZES, ENTRIES] - 1, np.int64(ints[SIZES, WIDTH])
    ints[SIZES, FLOWS] -= 1
    floats[MASS, entry] -= 1
    if floats[MASS, entry]:
        return
    for visit in range(ints[SIZES, VISITS]):
        guest, turn = ints[GUEST, visit], ints[TURN, visit]
        if ints[HOLDER, turn] == entry:
            ints[HOLDER, turn], work.marks[FATE, visit] = guest, ENDED
        elif guest == entry:
            work.marks[FATE, visit] = ENDED
        elif guest == last:
            ints[GUEST, visit] = entry
    for slot in range(np.int64(ints[SIZES, SLOTS]) - 1, -1, -1):
        holders, used = ints[HOLDER, slot * width : (slot + 1) * width], False
        for cell in range(width):
            if holders[cell] == entry:
                holders[cell] = NONE
            elif holders[cell] == last:
                holders[cell] = entry
            used |= holders[cell] != NONE
        if not used:
            close_slot(state, slot, work.marks, work.held)
    end_visits(state, work.marks, work.held)
    ints[POINT, entry], floats[MASS, entry] = ints[POINT, last], floats[MASS, last]
    floats[PRICE, entry], ints[SIZES, ENTRIES] = floats[PRICE, last], last


@kernel(_nrt=False)
def _let_in_guests(state: State, table: np.ndarray, work: Workspace, margin: float) -> bool:
    """In each cell, serve the flow that outbids a turn's holder most, by more than the relative margin."""
    (ints, floats), marks, held, rents = state, work.marks, work.held, work.rents
    slots, width, changed = ints[SIZES, SLOTS], ints[SIZES, WIDTH], False
    for cell in range(width):
        if marks[FIRST, cell] == marks[FIRST, cell + 1]:
            continue
        chosen, most, anyone = slots, 0.0, marks[BY_CELL, marks[FIRST, cell]]
        for slot in range(slots):
            holder, bid = ints[HOLDER, slot * width + cell], rents[cell, ints[MODE, slot]]
            holder = holder if holder != NONE else anyone  # whose rent there is 0; a branch would be slower
            rent = floats[PRICE, holder] * held[holder, slot]
            if (bid > rent * (1 + margin)) & (bid - rent > most):
                chosen, most = slot, bid - rent
        if chosen < slots:
            turn, mode = np.int64(chosen * width + cell), np.int64(ints[MODE, chosen])
            entry, holder = bidder(state, np.int64(cell), mode, table, marks), ints[HOLDER, turn]
            share, changed = np.float64(table[ints[POINT, entry], mode]), True
            serve(state, entry, turn, share, 0.0)
            if holder == NONE:
                held[entry, chosen] = share
            elif marks[TREE, holder] == marks[TREE, entry]:
                push_round(state, work)
    if changed:
        end_visits(state, marks, held)
    return changed


@kernel(_nrt=False, forceinline=True)
def _let_in_mode(state: State, mode: int, table: np.ndarray, work: Workspace) -> None:
    ints, slot, held = state[0], open_slot(state, mode), work.held
    if (slot + 1) % LANES == 0:  # one more vector of each row comes into use
        for entry in range(np.int64(ints[SIZES, ENTRIES])):
            store(held, (entry * held.shape[1] + slot + 1) // LANES, zeros())
    for cell in range(np.int64(ints[SIZES, WIDTH])):
        if work.rents[cell, mode] > 0:
            entry = bidder(state, cell, mode, table, work.marks)
            ints[HOLDER, slot * ints[SIZES, WIDTH] + cell] = entry
            held[entry, slot] = table[ints[POINT, entry], mode]


@kernel(_nrt=False, inline="always")  # each level of calls compiles all below it once more
def _descend(state: State, cells: Ints, table: np.ndarray, work: Workspace, tolerance: float) -> float:
    (ints, floats), marks, sums, rents = state, work.marks, work.sums, work.rents
    entries, width, modes = ints[SIZES, ENTRIES], len(rents) - 1, table.shape[1]
    spent, changed, trees = 0.0, True, np.int64(0)
    lay_out(state, table, work.held)
    sort_by_cell(state, cells, marks)
    for _ in range(_ITERATIONS):
        if changed:
            trees = weigh_trees(state, work)
        slots = np.int64(ints[SIZES, SLOTS])
        spent += 100 + 40 * entries + slots**2 * (slots / 40 + 2)
        change, changed = advance(state, trees, work)
        if changed or change > _ROUGH:
            continue
        total = 0.0
        for slot in range(slots):
            total += floats[LENGTH, slot]
        if not total > 0:
            break
        for tree in range(trees):  # from here on, the factor that makes prices of the weights
            sums[CHANGE, tree] = total / (sums[WORTH, tree] * ints[SIZES, FLOWS])
        for entry in range(entries):
            floats[PRICE, entry] = sums[WEIGHT, entry] * sums[CHANGE, marks[TREE, entry]]
        margin = max(change**2, tolerance)
        if modes > _MANY_MODES:
            price_in_use(state, cells, table, rents)
            changed = _let_in_guests(state, table, work, max(margin, 0.03))
            if changed:
                continue
        spent += (entries + 2 * width) * modes / 8
        mode = price_modes(state, table, marks, rents)
        changed = _let_in_guests(state, table, work, margin)
        fresh = rents[width, mode] > 1 + margin and slots < work.most_slots
        for slot in range(slots):
            fresh &= ints[MODE, slot] != mode
        if fresh:
            _let_in_mode(state, mode, table, work)
            changed = True
        elif not changed and margin == tolerance and rents[width, mode] <= 1 + 3 * tolerance:
            return spent
    return -1.0


@kernel(_nrt=False)
def settle(state: State, cells: Ints, table: np.ndarray, work: Workspace, tolerance: float) -> float:
    """Find the fair prices to a relative `tolerance` of 1e-6 or more, and leave them in `floats[PRICE]`.

    Returns the operations spent, or -1 if the optimum was not reached, even from a fresh start.
    """
    ints, floats = state
    for _ in range(2):
        spent = _descend(state, cells, table, work, tolerance)
        if spent >= 0:
            return spent
        ints[SIZES, SLOTS] = ints[SIZES, VISITS] = 0
        for entry in range(np.int64(ints[SIZES, ENTRIES])):  # each alone in its best mode
            point, time = ints[POINT, entry], floats[MASS, entry] / ints[SIZES, FLOWS]
            slot = _best_slot(state, np.int64(point), table)
            floats[LENGTH, slot] += time
            turn = slot * np.int64(ints[SIZES, WIDTH]) + cells[point]
            serve(state, entry, turn, np.float64(table[point, ints[MODE, slot]]), time)
    return -1.0
