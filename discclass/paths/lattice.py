"""The balance function Phi, and its lower bound Psi, in all states below given ones.

A state's index has the classes' flows as its digits, the first class's lowest; so with one flow of each it is
a bit mask, and counting upwards meets every state after those below it. Rates are shares of the rates alone.
A small lattice takes less time than threads need to hand the GIL over, so one call fills many.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cellbase import InputError
from cellbase.checks import Floats, Ints
from cellbase.jit import kernel
from discclass.paths.kernels import NOT_FOUND, Cells, join, price_of
from lp import OnOffCells
from lp.fair.links import Links
from lp.fair.pair import Pair
from lp.fair.state import copy_state, new_states
from lp.simplex import DEMAND, MEMBERS, simplex, workspace


class Lattices(NamedTuple):
    """Lattice k has the states up to `counts[k, class]` flows at `points[k, class]`.

    In an array of values that all share, they lie from `starts[k]` to before `ends[k]`, and a state with one
    flow less lies `strides[k, class]` earlier. `flows[k]` is the state before the first.
    """

    points: Ints
    counts: Ints
    strides: Ints
    flows: Ints
    starts: Ints
    ends: Ints

    def one_by_one(self) -> Iterator[tuple[Ints, "Lattices"]]:
        """For each lattice, the points that have flows, and itself on a table of only those."""
        for k, used in enumerate(self.counts > 0):
            counts, strides, flows = (part[k, used][None] for part in (self.counts, self.strides, self.flows))
            span = self.starts[k : k + 1], self.ends[k : k + 1]
            yield self.points[k, used], Lattices(np.arange(counts.size)[None], counts, strides, flows, *span)

    def counted(self) -> "Lattices":
        """A copy for a kernel, which counts up in `flows` and `starts`."""
        return self._replace(flows=self.flows.copy(), starts=self.starts.copy())


def lattices_of(points: Ints, counts: Ints, tags: Ints) -> tuple[Lattices, Floats]:
    """For each sample of `counts[sample, class]` flows, its lattice, and then that with each tagged flow.

    Also returns `values[Phi or Psi, state]`, with only the empty states filled. They run by sample, then by
    lattice, and then by index.
    """
    rows, (samples, classes) = np.arange(1 + len(tags)), points.shape
    strides = np.cumprod(np.column_stack([np.ones(samples, np.int64), counts + 1]), axis=1)
    sizes, tagged = strides[:, -1:], rows > 0
    ends = np.cumsum(np.repeat(sizes, len(rows))).reshape(samples, -1)

    def by_lattice(of_classes: Ints, of_tag: Ints | int) -> Ints:
        """The tagged flow is one more class, the last."""
        whole = np.empty((samples, len(rows), classes + 1), np.int64)
        whole[..., :-1], whole[..., -1] = of_classes, of_tag
        return whole.reshape(-1, classes + 1)

    values = np.empty((2, ends[-1, -1]))
    values[:, (ends - sizes)[:, 0]] = 1
    return Lattices(
        points=by_lattice(points[:, None], np.append(0, tags)),
        counts=by_lattice(counts[:, None], np.minimum(rows, 1)),
        strides=by_lattice(strides[:, None, :-1], rows * sizes),
        flows=by_lattice(counts[:, None] * tagged[:, None], 0),
        starts=(ends - sizes + ~tagged).ravel(),
        ends=ends.ravel(),
    ), values


@kernel(_nrt=False, forceinline=True)
def _count_up(flows: Ints, counts: Ints) -> int:
    """Go to the next state. Returns the class that gains a flow; those before it lose all theirs."""
    gaining = 0
    while flows[gaining] == counts[gaining]:
        flows[gaining], gaining = 0, gaining + 1
    flows[gaining] += 1
    return gaining


def fill_cells(cells: Ints, shares: Floats, lattices: Lattices, values: Floats) -> None:
    """Phi for points in cells, with `shares[point, mode]`. Where the simplex is in doubt, HiGHS gives it."""
    points, _, strides, flows, starts, _ = lattices = lattices.counted()
    by_cell = cells[points].argsort(axis=1, kind="stable")
    while (k := _cells(cells, shares, by_cell, lattices, values)) >= 0:
        present = points[k, flows[k] > 0]
        region = OnOffCells(np.unique(cells[present], return_inverse=True)[1], shares[present])
        values[starts[k]] = region.gauge(values[starts[k] - strides[k, flows[k] > 0]], "highs")
        starts[k] += 1


@kernel
def _cells(cells: Ints, shares: Floats, by_cell: Ints, lattices: Lattices, values: Floats) -> int:
    """Goes on from where it last stopped. Returns the lattice whose next state is in doubt, or -1."""
    points, counts, strides, flows, starts, ends = lattices
    floats, ints = workspace(points.shape[1], shares.shape[1])
    for k in range(len(points)):
        for index in range(starts[k], ends[k]):
            _count_up(flows[k], counts[k])
            present = np.int64(0)
            for i in by_cell[k]:
                if flows[k, i]:
                    ints[MEMBERS, present] = points[k, i]
                    floats[DEMAND, present] = values[index - strides[k, i]]
                    present += 1
            values[index] = simplex(cells, shares, present, floats, ints)
            if np.isnan(values[index]):
                return k
            starts[k] += 1
    return -1


def fill_pair(pair: Pair, lattices: Lattices, values: Floats) -> None:
    """Phi for two cells. The demands' worth is concave in the free price, and has its corners at the keys."""
    cells, keys, slowness = (part[lattices.points] for part in pair)
    rents = np.where(cells[:, :, None], 1 - keys[:, None], keys[:, None])
    fill_links(np.minimum(rents * slowness[:, :, None], 1), lattices, values)


def fill_links(usage: Floats, lattices: Lattices, values: Floats) -> None:
    """Phi for flows that take `usage[lattice, class, link]` of the links when alone, and can go no faster."""
    _links(usage, np.empty(usage.shape[2]), lattices.counted(), values)


@kernel(_nrt=False)
def _links(usage: Floats, loads: Floats, lattices: Lattices, values: Floats) -> None:
    _, counts, strides, flows, starts, ends = lattices
    for k in range(len(usage)):
        for index in range(starts[k], ends[k]):
            _count_up(flows[k], counts[k])
            most = 0.0
            for link in range(len(loads)):
                loads[link] = 0.0
            for i in range(usage.shape[1]):
                if flows[k, i]:
                    demand = values[index - strides[k, i]]
                    most = max(most, demand / flows[k, i])
                    for link in range(len(loads)):
                        loads[link] += usage[k, i, link] * demand
            for link in range(len(loads)):
                most = max(most, loads[link])
            values[index] = most


def fill_lower(model: tuple[Any, Any, Any], room: int, lattices: Lattices, values: Floats) -> None:
    """Psi, by a `walkers.Solver`."""
    states = new_states(lattices.points.shape[1] + 1, room)
    if not _lower(*model, states, lattices.counted(), values):
        raise InputError(NOT_FOUND)


@kernel(_nrt=False)
def _lower(
    pair: Pair | None,
    cells: Cells | None,
    links: Links | None,
    states: tuple[np.ndarray, Floats],
    lattices: Lattices,
    values: Floats,
) -> bool:
    """`states[i]` holds the latest schedule whose first class is i; the last is empty."""
    points, counts, strides, flows, starts, ends = lattices
    classes = points.shape[1]
    for k in range(len(points)):
        for index in range(starts[k], ends[k]):
            gaining = before = _count_up(flows[k], counts[k])
            state = states[0][gaining], states[1][gaining]
            if flows[k, gaining] == 1:
                before += 1
                while before < classes and not flows[k, before]:
                    before += 1
                copy_state((states[0][before], states[1][before]), state)
            if not join(state, points[k, gaining], pair, cells, links):
                return False
            values[index] = 0.0
            for i in range(gaining, classes):
                if flows[k, i]:
                    values[index] += price_of(state, points[k, i], pair) * values[index - strides[k, i]]
    return True
