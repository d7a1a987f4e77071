"""The balance function Phi, and its lower bound Psi, in all states below a given one.

The given state has `counts[i]` flows of class i. A state's index has the classes' flows as its digits, the
first class's lowest; so with one flow of each it is a bit mask, and counting upwards meets every state after
those below it. Each function fills `values` from the index `start` on. Rates are shares of the rates alone.
"""

import numpy as np

from cellbase import InputError
from cellbase.checks import Floats, Ints
from cellbase.jit import kernel
from discclass.paths.kernels import Cells, join, price_of
from discclass.paths.walkers import NOT_FOUND, Solver
from lp import OnOffCells
from lp.fair.links import Links
from lp.fair.pair import Pair
from lp.fair.state import copy_state, new_states
from lp.simplex import DEMAND, MEMBERS, simplex, workspace


@kernel(nogil=False)  # too short to be worth handing the GIL over
def _digits(counts: Ints, index: int) -> tuple[Ints, Ints]:
    """The flows in a state, and what one flow of each class adds to an index."""
    flows, strides, stride = np.empty(len(counts), np.int64), np.empty(len(counts), np.int64), 1
    for i in range(len(counts)):
        flows[i], strides[i] = index // stride % (counts[i] + 1), stride
        stride *= counts[i] + 1
    return flows, strides


@kernel(_nrt=False, forceinline=True)
def _count_up(flows: Ints, counts: Ints) -> int:
    """Go to the next state. Returns the class that gains a flow; those before it lose all theirs."""
    gaining = 0
    while flows[gaining] == counts[gaining]:
        flows[gaining], gaining = 0, gaining + 1
    flows[gaining] += 1
    return gaining


def fill_cells(cells: Ints, shares: Floats, counts: Ints, values: Floats, start: int) -> None:
    """Phi for classes in cells, with `shares[class, mode]`. Where the simplex is in doubt, HiGHS gives it."""
    by_cell = cells.argsort(kind="stable")
    while (start := _cells(cells, shares, by_cell, counts, *_digits(counts, start - 1), values, start)) < len(
        values
    ):
        flows, strides = _digits(counts, start)
        region = OnOffCells(np.unique(cells[flows > 0], return_inverse=True)[1], shares[flows > 0])
        values[start] = region.gauge(values[start - strides[flows > 0]], "highs")
        start += 1


@kernel
def _cells(
    cells: Ints,
    shares: Floats,
    by_cell: Ints,
    counts: Ints,
    flows: Ints,
    strides: Ints,
    values: Floats,
    start: int,
) -> int:
    floats, ints = workspace(len(cells), shares.shape[1])
    for index in range(start, len(values)):
        _count_up(flows, counts)
        present = np.int64(0)
        for i in by_cell:
            if flows[i]:
                ints[MEMBERS, present], floats[DEMAND, present] = i, values[index - strides[i]]
                present += 1
        values[index] = simplex(cells, shares, present, floats, ints)
        if np.isnan(values[index]):
            return index
    return len(values)


def fill_links(usage: Floats, counts: Ints, values: Floats, start: int) -> None:
    """Phi for flows that take `usage[class, link]` of the links when alone, and can go no faster."""
    _links(usage, np.empty(usage.shape[1]), counts, *_digits(counts, start - 1), values, start)


@kernel(_nrt=False)
def _links(
    usage: Floats, loads: Floats, counts: Ints, flows: Ints, strides: Ints, values: Floats, start: int
) -> None:
    for index in range(start, len(values)):
        _count_up(flows, counts)
        most = 0.0
        for link in range(len(loads)):
            loads[link] = 0.0
        for i in range(len(usage)):
            if flows[i]:
                demand = values[index - strides[i]]
                most = max(most, demand / flows[i])
                for link in range(len(loads)):
                    loads[link] += usage[i, link] * demand
        for link in range(len(loads)):
            most = max(most, loads[link])
        values[index] = most


def fill_lower(solver: Solver, points: Ints, counts: Ints, values: Floats, start: int) -> None:
    """Psi for classes at these points. `start` is 1, or the index of one flow of the last class."""
    states = new_states(len(points) + 1, solver.room)
    if not _lower(*solver.model, states, points, counts, *_digits(counts, start - 1), values, start):
        raise InputError(NOT_FOUND)


@kernel(_nrt=False)
def _lower(
    pair: Pair | None,
    cells: Cells | None,
    links: Links | None,
    states: tuple[np.ndarray, Floats],
    points: Ints,
    counts: Ints,
    flows: Ints,
    strides: Ints,
    values: Floats,
    start: int,
) -> bool:
    """`states[i]` holds the latest schedule whose first class is i; the last is empty."""
    for index in range(start, len(values)):
        gaining = before = _count_up(flows, counts)
        state = states[0][gaining], states[1][gaining]
        if flows[gaining] == 1:
            before += 1
            while before < len(points) and not flows[before]:
                before += 1
            before = before if before < len(points) else len(states[0]) - 1
            copy_state((states[0][before], states[1][before]), state)
        if not join(state, points[gaining], pair, cells, links):
            return False
        values[index] = 0.0
        for i in range(gaining, len(points)):
            if flows[i]:
                values[index] += price_of(state, points[i], pair) * values[index - strides[i]]
    return True
