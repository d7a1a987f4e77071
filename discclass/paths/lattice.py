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


@kernel(nogil=False)
def add_by_size(
    counts: Ints, prices: Floats, factor: float, values: Floats, start: int, sums: Floats
) -> None:
    """Add the states' `values[:, start:]` to `sums[:, flows]`, each times the odds of the flows that it
    lacks.

    Those are taken as drawn by their prices.
    """
    states = 1
    for count in counts:
        states *= count + 1
    sizes, rest, done = np.empty(states, np.int64), np.empty(states), 1
    sizes[0], rest[0] = 0, factor
    for i in range(len(counts)):
        odds = 1.0
        for flows in range(counts[i], -1, -1):
            for state in range(done):
                sizes[flows * done + state], rest[flows * done + state] = (
                    sizes[state] + flows,
                    rest[state] * odds,
                )
            odds *= prices[i] / (counts[i] - flows + 1)
        done *= counts[i] + 1
    for half in range(len(values)):
        for state in range(states):
            sums[half, sizes[state]] += rest[state] * values[half, start + state]


def add_samples(
    solver: Solver,
    cells: Ints,
    shares: Floats,
    samples: tuple[Ints, Floats, Floats],
    tags: Ints,
    sums: Floats,
) -> list[int]:
    """All that `sources.Gaps` does with its samples, for cells with few modes. Returns those left in doubt.

    A small sample takes less time than threads need to hand the GIL over, so one call sweeps them all.
    """
    states, doubted = new_states(samples[0].shape[1] + 2, solver.room), np.zeros(len(samples[0]), bool)
    _samples(*solver.model, states, cells, shares, samples, tags, sums, doubted)
    return np.flatnonzero(doubted).tolist()


@kernel
def _samples(
    pair: Pair | None,
    cells: Cells | None,
    links: Links | None,
    states: tuple[np.ndarray, Floats],
    cell_of: Ints,
    shares: Floats,
    samples: tuple[Ints, Floats, Floats],
    tags: Ints,
    sums: Floats,
    doubted: np.ndarray,
) -> None:
    (trail, prices, weights), order = samples, samples[0].shape[1]
    points, counts = np.empty(order + 1, np.int64), np.empty(order + 1, np.int64)
    labels, by_cell = np.empty(order + 1, np.int64), np.empty(order + 1, np.int64)
    own, rows = np.empty(order), np.empty((order + 1, shares.shape[1]))
    found = np.empty((len(sums), 2, order + 1))
    for sample in range(len(trail)):
        plain, size = np.int64(0), np.int64(1)
        for k in range(order):
            if not k or trail[sample, k] != trail[sample, k - 1]:
                points[plain], counts[plain], own[plain] = trail[sample, k], 0, prices[sample, k]
                plain += 1
            counts[plain - 1] += 1
        for i in range(plain):
            size *= counts[i] + 1
        values = np.empty((2, 2 * size))
        values[0, 0] = values[1, 0] = 1.0
        for row in range(len(sums)):
            classes, start, end = (plain + 1, size, 2 * size) if row else (plain, np.int64(1), size)
            points[plain], counts[plain] = tags[row - 1] if row else 0, 1
            for i in range(classes):
                labels[i], place = cell_of[points[i]], i
                while place and labels[by_cell[place - 1]] > labels[i]:
                    by_cell[place], place = by_cell[place - 1], place - 1
                by_cell[place] = i
                for mode in range(shares.shape[1]):
                    rows[i, mode] = shares[points[i], mode]
            held, phi, psi = counts[:classes], values[0][:end], values[1][:end]
            flows, strides = _digits(held, start - 1)
            reached = _cells(
                labels[:classes], rows[:classes], by_cell[:classes], held, flows, strides, phi, start
            )
            flows, strides = _digits(held, start - 1)
            solved = _lower(pair, cells, links, states, points[:classes], held, flows, strides, psi, start)
            doubted[sample] |= reached < end or not solved
            for flow in range(order + 1):
                found[row, 0, flow] = found[row, 1, flow] = 0.0
            factor = weights[sample] / values[1, size - 1]
            add_by_size(counts[:plain], own[:plain], factor, values, end - size, found[row])
        for row in range(0 if doubted[sample] else len(sums)):
            for flow in range(order + 1):
                sums[row, 0, flow] += found[row, 0, flow]
                sums[row, 1, flow] += found[row, 1, flow]
