"""Proportional fairness in cells that share time among modes: `table[point, mode]` and `cells[point]`.

The solver maximises sum(log rate) - flows * sum(lengths), from the schedule before the last change. Its
edges form a forest, and the flows of one tree act as one. So Newton's method needs one row for each mode in
use, however many the flows. It alternates with letting in the edges and the mode that gain most.
"""

import numpy as np

from cellbase.checks import Ints
from cellbase.jit import kernel
from cellbase.lanes import padded
from lp.fair._forest import (
    CHANGE,
    CHANGED,
    DEGREE,
    KEPT,
    STEP,
    TREE,
    WEIGHT,
    WORTH,
    Workspace,
    add_edge,
    advance,
    pluck_leaves,
    push_round,
    sweep_out,
    weigh_trees,
)
from lp.fair.state import (
    EDGE_ENTRY,
    EDGE_SLOT,
    EDGE_TIME,
    EDGES,
    ENTRIES,
    FLOWS,
    LENGTH,
    MASS,
    MODE,
    POINT,
    PRICE,
    SIZES,
    SLOTS,
    State,
    entry_of,
)

_ITERATIONS = 3000
_ROUGH = 0.3  # after a step that changes no rate by more, the prices are good enough to look for gains
_MANY_MODES = 1024  # with more, all are priced only once those in use are settled


def room_for(entries: int, width: int, modes: int) -> int:
    """The room that a state needs for this many entries in `width` cells."""
    return entries + width * (min(modes, entries + 2) + 1)


def new_workspace(entries: int, width: int, modes: int) -> Workspace:
    """Scratch arrays. After `settle`, the fourth has each cell's rent in each mode, and then their sums."""
    room, slots = room_for(entries, width, modes) + 1, min(modes, entries + 2) + 1
    rents = np.zeros((width + 1, modes), np.float32)
    system, weights = padded(slots, slots + 1), padded(entries + 2, slots + 1)
    return np.zeros((9, room), np.uint32), np.zeros((7, room)), system, rents, weights


@kernel(_nrt=False)
def _best_slot(state: State, point: int, table: np.ndarray) -> int:
    """The slot of a point's best mode; a new and empty one if need be."""
    ints, floats = state
    mode, slots = 0, int(np.int64(ints[SIZES, SLOTS]))
    for other in range(table.shape[1]):
        if table[point, other] > table[point, mode]:
            mode = other
    for slot in range(slots):
        if ints[MODE, slot] == mode:
            return slot
    ints[MODE, slots], floats[LENGTH, slots], ints[SIZES, SLOTS] = mode, 0.0, slots + 1
    return slots


@kernel(_nrt=False)
def add_flow(state: State, point: int, cells: Ints, table: np.ndarray, work: Workspace) -> int:
    """Add a flow to a settled state, where it is served most cheaply. Returns its entry."""
    ints, floats = state
    entry, slots, rents = entry_of(ints, point), int(np.int64(ints[SIZES, SLOTS])), work[1][STEP]
    ints[SIZES, FLOWS] += 1
    if entry < ints[SIZES, ENTRIES]:
        floats[MASS, entry] += 1
        return entry
    for slot in range(slots):
        rents[slot] = 0.0
    for edge in range(ints[SIZES, EDGES]):
        other, slot = ints[EDGE_ENTRY, edge], ints[EDGE_SLOT, edge]
        if cells[ints[POINT, other]] == cells[point]:
            rents[slot] = floats[PRICE, other] * table[ints[POINT, other], ints[MODE, slot]]
    chosen, price = slots, np.inf
    for slot in range(slots):
        offer = (rents[slot] + 1e-9) / table[point, ints[MODE, slot]]
        if offer < price and floats[LENGTH, slot] > 1e-9:
            chosen, price = slot, offer
    if price > 2:  # no mode in use suits it, so it starts alone, in its best one
        if slots < len(work[2]):
            chosen = _best_slot(state, point, table)
        else:  # no room, which takes many ties: `settle` will start afresh
            floats[LENGTH, 0], chosen = np.nan, 0
        if chosen == slots:
            floats[LENGTH, chosen], rents[chosen] = 1 / ints[SIZES, FLOWS], 0.0
    time = 0.0 if rents[chosen] else floats[LENGTH, chosen]
    add_edge(state, entry, chosen, np.float64(table[point, ints[MODE, chosen]]), time)
    ints[POINT, entry], floats[MASS, entry], floats[PRICE, entry] = point, 1.0, 1.0
    ints[SIZES, ENTRIES] += 1
    return entry


@kernel(_nrt=False)
def remove_flow(state: State, point: int, cells: Ints) -> None:
    """Remove one of the flows at a point. Its time goes to another flow of the cell, if there is one."""
    ints, floats = state
    entry, last = entry_of(ints, point), ints[SIZES, ENTRIES] - 1
    ints[SIZES, FLOWS] -= 1
    floats[MASS, entry] -= 1
    if floats[MASS, entry]:
        return
    for edge in range(ints[SIZES, EDGES]):
        if ints[EDGE_ENTRY, edge] == entry:
            used, time = False, floats[EDGE_TIME, edge]
            for other in range(ints[SIZES, EDGES]):
                if other != edge and ints[EDGE_SLOT, other] == ints[EDGE_SLOT, edge]:
                    used = True
                    if cells[ints[POINT, ints[EDGE_ENTRY, other]]] == cells[point]:
                        floats[EDGE_TIME, other], time = floats[EDGE_TIME, other] + time, 0.0
            floats[EDGE_TIME, edge] = -1.0
            if not used:
                floats[LENGTH, ints[EDGE_SLOT, edge]] = -1.0
    sweep_out(state)
    for edge in range(ints[SIZES, EDGES]):
        if ints[EDGE_ENTRY, edge] == last:
            ints[EDGE_ENTRY, edge] = entry
    ints[POINT, entry], floats[MASS, entry] = ints[POINT, last], floats[MASS, last]
    floats[PRICE, entry], ints[SIZES, ENTRIES] = floats[PRICE, last], last


@kernel(_nrt=False, fastmath={"nnan", "nsz"})
def _price_modes(state: State, cells: Ints, table: np.ndarray, rents: np.ndarray) -> int:
    """The most that a flow of each cell pays for each mode. Returns the mode with the largest sum."""
    ints, floats = state
    width, modes, total = len(rents) - 1, table.shape[1], rents[-1]
    for cell in range(width + 1):
        own = rents[cell]
        for mode in range(modes):
            own[mode] = 0
    for entry in range(ints[SIZES, ENTRIES]):
        point, price = ints[POINT, entry], np.float32(floats[PRICE, entry])
        own, offered = rents[cells[point]], table[point]
        for mode in range(modes):
            own[mode] = abs(max(own[mode], offered[mode] * price))  # `abs` avoids a slow conditional store
    for cell in range(width):
        own = rents[cell]
        for mode in range(modes):
            total[mode] += own[mode]
    most, chosen = np.int32(0), 0
    for mode in range(modes):  # positive floats sort as their bits do, and that loop is vectorised
        most = max(most, np.float32(total[mode]).view(np.int32))
    while np.float32(total[chosen]).view(np.int32) != most and chosen < modes - 1:
        chosen += 1
    return chosen


@kernel(_nrt=False, fastmath={"nnan", "nsz"})
def _price_in_use(state: State, cells: Ints, table: np.ndarray, rents: np.ndarray) -> None:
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
            own[mode] = abs(max(own[mode], offered[mode] * price))


@kernel(_nrt=False)
def _bidder(state: State, cell: int, mode: int, cells: Ints, table: np.ndarray) -> int:
    """The entry of a cell that pays most for a mode."""
    ints, floats = state
    chosen, most = 0, 0.0
    for entry in range(ints[SIZES, ENTRIES]):
        point = ints[POINT, entry]
        if cells[point] == cell and floats[PRICE, entry] * table[point, mode] > most:
            chosen, most = entry, floats[PRICE, entry] * table[point, mode]
    return int(np.int64(chosen))


@kernel(_nrt=False)
def _let_in_edges(state: State, cells: Ints, table: np.ndarray, work: Workspace, margin: float) -> bool:
    """In each cell, give a turn to the flow that outbids its rent most, by more than the relative margin."""
    (ints, floats), (marks, sums, _, rents, _) = state, work
    entries, slots, changed = np.int64(ints[SIZES, ENTRIES]), np.int64(ints[SIZES, SLOTS]), False
    for cell in range(len(rents) - 1):
        chosen, most = -1, 0.0
        for slot in range(slots):
            turn, bid = entries + cell * slots + slot, rents[cell, ints[MODE, slot]]
            rent = sums[WEIGHT, turn] * sums[CHANGE, marks[TREE, turn]] if marks[DEGREE, turn] else 0.0
            if bid > rent * (1 + margin) and bid - rent > most:
                chosen, most = slot, bid - rent
        if chosen >= 0:
            turn, mode = entries + cell * slots + chosen, np.int64(ints[MODE, chosen])
            entry = _bidder(state, cell, mode, cells, table)
            time = 0.0 if marks[DEGREE, turn] else floats[LENGTH, chosen]
            if marks[TREE, turn] == marks[TREE, entry]:
                time = push_round(state, entry, turn, marks, sums)
            add_edge(state, entry, chosen, np.float64(table[ints[POINT, entry], mode]), time)
            changed = True
    return changed


@kernel(_nrt=False)
def _descend(state: State, cells: Ints, table: np.ndarray, work: Workspace, tolerance: float) -> float:
    (ints, floats), (marks, sums, system, rents, _) = state, work
    entries, width, modes = ints[SIZES, ENTRIES], len(rents) - 1, table.shape[1]
    spent, forest, trees, turns = 0.0, int(np.int64(CHANGED)), np.int64(0), np.int64(0)
    for _ in range(_ITERATIONS):
        if forest == CHANGED:
            pluck_leaves(state, cells, width, marks)
        if forest != KEPT:
            trees, turns = weigh_trees(state, work)
        slots = np.int64(ints[SIZES, SLOTS])
        spent += 100 + 40 * ints[SIZES, EDGES] + slots**2 * (slots / 40 + 2)
        change, forest = advance(state, trees, turns, work)
        if forest != KEPT or change > _ROUGH:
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
            _price_in_use(state, cells, table, rents)
            changed = _let_in_edges(state, cells, table, work, max(margin, 0.03))
            if changed:
                sweep_out(state)
                forest = CHANGED
                continue
        spent += (entries + 2 * width) * modes / 8
        mode = _price_modes(state, cells, table, rents)
        changed = _let_in_edges(state, cells, table, work, margin)
        fresh = rents[width, mode] > 1 + margin and slots < len(system)
        for slot in range(slots):
            fresh &= ints[MODE, slot] != mode
        if fresh:
            ints[MODE, slots], floats[LENGTH, slots], ints[SIZES, SLOTS] = mode, 0.0, slots + 1
            for cell in range(width):
                if rents[cell, mode] > 0:
                    entry = _bidder(state, cell, mode, cells, table)
                    add_edge(state, entry, slots, np.float64(table[ints[POINT, entry], mode]), 0.0)
        if changed:
            sweep_out(state)
        elif not fresh and margin == tolerance and rents[width, mode] <= 1 + 3 * tolerance:
            return spent
        forest = CHANGED if changed or fresh else KEPT
    return -1.0


@kernel(_nrt=False)
def settle(state: State, cells: Ints, table: np.ndarray, work: Workspace, tolerance: float) -> float:
    """Find the fair prices to a relative `tolerance` of 1e-6 or more, and leave them in `floats[PRICE]`.

    Returns the operations spent, or -1 if the optimum was not reached, even from a fresh start.
    """
    ints, floats = state
    spent = _descend(state, cells, table, work, tolerance)
    if spent >= 0:
        return spent
    ints[SIZES, SLOTS] = ints[SIZES, EDGES] = 0
    for entry in range(np.int64(ints[SIZES, ENTRIES])):  # each alone in its best mode
        point, time = ints[POINT, entry], floats[MASS, entry] / ints[SIZES, FLOWS]
        slot = _best_slot(state, np.int64(point), table)
        floats[LENGTH, slot] += time
        add_edge(state, entry, slot, np.float64(table[point, ints[MODE, slot]]), time)
    return _descend(state, cells, table, work, tolerance)
