"""A model and its traffic on a fine grid of nodes: capacity, prices, and all that sampling needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import lp
from contclass._models import Model, cell_shares, has_cells, traffic_of, vector_shares
from contclass._prices import optimal_rents, prices_from_rents
from contclass._sampling import Sampler
from contclass._sweepers import CellSweeper, Sweeper, TwoCellSweeper, VectorSweeper
from contclass._traffic import Traffic
from lp import InputError
from lp._checks import Floats, Ints

MAX_CELLS = 64
MAX_MODES = 1024

_LINE_NODES = 2**13
_PLANE_NODES = 2**16
_TABLE_ENTRIES = 2**20  # nodes times modes
_VECTOR_NODES = 2**11
_MATRIX_ENTRIES = 5e6  # of the rate matrix of the grid on which a vector model is priced
_MOST_STRATA = 8
_OTHER_GRIDS = (1, 2, 3, 4)
_SAME = 1e-12
_FULL = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Problem:
    """`rates_alone` and `prices` belong to the tagged positions; a price here is w(x) a(x), at most 1.

    `grid_error` bounds the relative error in the load of any cell, and so in the capacity. Where the model is
    one or several plain queues, the throughput at load r is exactly `rates_alone * (1 - slowdowns * r)`, and
    `queue_loads` are the queues' loads at capacity.
    """

    capacity: float
    grid_error: float
    rates_alone: Floats
    prices: Floats
    sampler: Sampler
    sweeper: Sweeper
    slowdowns: Floats | None = None
    queue_loads: Floats | None = None

    @property
    def shared_prices(self) -> Floats:
        """The prices as one solution of the dual programme: queues that fill up together split theirs."""
        return self.prices / (1 if self.queue_loads is None else np.sum(self.queue_loads >= _FULL))


def discretise(model: Model, traffic: Traffic | None, positions: np.ndarray | None) -> Problem:
    """Lay the grid and solve the capacity programme. Without positions, one node stands in as the tag."""
    traffic = traffic_of(model, traffic)
    example = traffic._nodes(_LINE_NODES if traffic._ends else 2**10)[0]
    if positions is None:
        positions = example[:1]
    elif positions.shape[1:] != example.shape[1:]:
        raise InputError(
            f"each position must have the shape of the traffic's points, such as {example[0].tolist()}"
        )
    if example.dtype.kind == "f":
        positions = positions.astype(float)
    return (_of_cells if has_cells(model) else _of_vectors)(model, traffic, positions)


def _of_cells(model: Any, traffic: Traffic, positions: np.ndarray) -> Problem:
    tag_cells, tag_alone, tag_shares = cell_shares(model, positions)
    n_modes = tag_shares.shape[1]
    if n_modes > MAX_MODES:
        raise InputError(f"the model has {n_modes} modes, and the limit is {MAX_MODES}")
    count = min(
        _LINE_NODES if traffic._ends else _PLANE_NODES, 1 << (_TABLE_ENTRIES // n_modes).bit_length() - 1
    )
    breaks = _cell_edges(traffic, lambda x: cell_shares(model, x)[0], count)

    def grid(variant: int) -> tuple[Ints, Floats, Floats]:
        points, weights = traffic._nodes(count, variant, breaks)
        labels, alone, shares = cell_shares(model, points)
        order = np.argsort(labels, kind="stable")
        return labels[order], shares[order], (weights / alone)[order]

    labels, shares, times = grid(0)
    known, cells = np.unique(labels, return_inverse=True)
    if len(known) > MAX_CELLS:
        raise InputError(f"the traffic lies in {len(known)} cells, and the limit is {MAX_CELLS}")
    rents, gap = optimal_rents(cells, shares, times, len(known))
    prices = prices_from_rents(rents, cells, shares)
    paid = _by_cell(np.maximum, cells, prices[:, None] * shares)

    def price(labels: Ints, shares: Floats) -> Floats:
        """The most that one more flow can be charged, beside what the other cells' nodes pay."""
        own = np.where(
            (labels[:, None] == known).any(axis=1)[:, None],
            paid[np.searchsorted(known, labels) % len(known)],
            0,
        )
        free = np.maximum(1 - paid.sum(axis=0) + own, 0)
        return np.minimum(prices_from_rents(free, np.arange(len(labels)), shares), 1)

    def cell_loads(labels: Ints, shares: Floats, times: Floats) -> Floats:
        priced = times * price(labels, shares)
        return np.array([[load[labels == label].sum() for label in known] for load in (priced, times)])

    drift = 0.0
    if traffic._points is None or traffic._points > count:
        drift = _drift(cell_loads(labels, shares, times), [cell_loads(*grid(v)) for v in _OTHER_GRIDS])

    order = np.lexsort(
        (shares.sum(axis=1), prices.round(6), cells)
    )  # like nodes adjoin, which suits Sobol points
    cells, times, prices = cells[order], times[order], prices[order]
    every = np.unique(np.concatenate([labels[order], tag_cells]), return_inverse=True)[1]
    shares = np.vstack([shares[order], tag_shares])
    best = _by_cell(np.maximum, every, shares)
    queues = None
    if best.sum(axis=0).max() <= 1 + _SAME:
        queues = np.zeros_like(every)
    elif shares.min(axis=0).max() >= 1 - _SAME:
        queues = every
    joint = np.flatnonzero(best.all(axis=0))
    sweeper = CellSweeper(len(positions), every, shares)
    if len(best) == 2 and len(joint) == 1:
        sweeper = TwoCellSweeper(len(positions), every, shares, int(joint[0]))
    capacity = 1 / (prices @ times)
    sampler = Sampler.from_prices(cells, capacity * times, prices)
    problem = Problem(capacity, drift + gap, tag_alone, price(tag_cells, tag_shares), sampler, sweeper)
    return problem if queues is None else _as_queues(problem, times, queues, drift)


def _of_vectors(model: Any, traffic: Traffic, positions: np.ndarray) -> Problem:
    """Rate matrices grow quickly, so the capacity comes from a coarse grid, and samples from a finer one."""
    locate = _locator(model, traffic._nodes(32)[0])
    breaks = _cell_edges(traffic, lambda x: locate(x)[0], 256)
    count, entries = 8, [1]
    while True:
        entries.append(vector_shares(model, traffic._nodes(count, 0, breaks)[0])[1].size)
        if count >= min(1024, traffic._points or 1024) or (
            count > 8 and entries[-1] ** 2 / entries[-2] > _MATRIX_ENTRIES
        ):
            break
        count *= 2

    def solve(variant: int) -> tuple[np.ndarray, lp.Solution]:
        points, weights = traffic._nodes(count, variant, breaks)
        alone, shares = vector_shares(model, points)
        return points, lp.Hull(shares.T).solve(weights / alone, "highs")

    coarse, solution = solve(0)
    drift = 0.0
    if traffic._points is None or traffic._points > count:
        # A line's grids all err the same way; one of half the size errs at least twice as much.
        others = [solve(v)[1].gauge for v in ((8,) if traffic._ends else _OTHER_GRIDS)]
        drift = _drift(np.array([[solution.gauge]]), [np.array([[gauge]]) for gauge in others])

    tag_cells, tag_alone = locate(positions)
    coarse_cells = locate(coarse)[0]
    tag_prices, serial, apart = np.empty(len(positions)), True, True
    for tag in range(len(positions)):
        shares = vector_shares(model, np.concatenate([coarse, positions[tag : tag + 1]]))[1]
        free = np.maximum(1 - solution.prices @ shares[:-1], 0)
        tag_prices[tag] = min(np.min(free[shares[-1] > 0] / shares[-1, shares[-1] > 0]), 1)
        serial &= shares.sum(axis=0).max() <= 1 + _SAME
        apart = apart and _are_apart(np.append(coarse_cells, tag_cells[tag]), shares)

    from scipy.spatial import KDTree

    points, weights = traffic._nodes(_VECTOR_NODES, 0, breaks)
    labels, alone = locate(points)
    nearest = KDTree(coarse.reshape(len(coarse), -1)).query(points.reshape(len(points), -1))[1]
    prices = solution.prices[nearest]
    order = np.lexsort((prices, labels))
    cells, times = np.unique(labels[order], return_inverse=True)[1], (weights / alone)[order]
    sampler = Sampler.from_prices(cells, times / solution.gauge, prices[order])
    sweeper = VectorSweeper(len(positions), model, np.concatenate([points[order], positions]))
    problem = Problem(1 / solution.gauge, drift, tag_alone, tag_prices, sampler, sweeper)
    if serial or apart:
        return _as_queues(problem, times, np.concatenate([labels[order], tag_cells]) * (not serial), drift)
    return problem


def _as_queues(problem: Problem, times: Floats, queues: Ints, drift: float) -> Problem:
    """`queues` names the queue of each node, then of each tagged position."""
    busy = np.bincount(queues[: len(times)], times, queues.max() + 1)
    loads = busy / busy.max()
    slowdowns = loads[queues[len(times) :]]
    prices = np.where(slowdowns >= _FULL, 1.0, 0.0)  # each full queue on its own gives a bound
    return Problem(
        1 / busy.max(), drift, problem.rates_alone, prices, problem.sampler, problem.sweeper, slowdowns, loads
    )


def _are_apart(cells: Ints, shares: Floats) -> bool:
    """Whether the vectors serve every choice of one flow from each cell at full rate, and nothing more."""
    sizes = np.unique(cells, return_counts=True)[1]
    full = shares[:, (shares >= 1 - _SAME).sum(axis=0) == len(sizes)] >= 1 - _SAME
    if full.shape[1] < np.prod(sizes, dtype=float) or _by_cell(np.add, cells, shares).max() > 1 + _SAME:
        return False
    return np.unique(np.packbits(full, axis=0), axis=1).shape[1] == np.prod(sizes)


def _locator(model: Any, probes: np.ndarray) -> Callable[[np.ndarray], tuple[Ints, Floats]]:
    """A function that gives cells and rates alone. Flows that are never served together count as one cell."""
    served = vector_shares(model, probes)[1] > 0
    heads: list[int] = []
    for i in range(len(probes)):
        if all((served[i] & served[head]).any() for head in heads):
            heads.append(i)
    known = probes[heads if len(heads) <= _MOST_STRATA else []]

    def locate(points: np.ndarray) -> tuple[Ints, Floats]:
        cells, rates = np.empty(len(points), np.int64), np.empty(len(points))
        for i in range(len(points)):
            alone, shares = vector_shares(model, np.concatenate([known, points[i : i + 1]]))
            cells[i], rates[i] = np.append(shares[:-1] @ shares[-1], 0).argmin(), alone[-1]
        return cells, rates

    return locate


def _cell_edges(traffic: Traffic, cell_of: Callable[[np.ndarray], Ints], count: int) -> list[float]:
    """On a line, where the serving cell changes. A grid that straddled such a place would misplace traffic."""
    if traffic._ends is None:
        return []
    points = np.sort(traffic._nodes(count)[0])
    cells = cell_of(points)
    changes = np.flatnonzero(np.diff(cells))
    if not 0 < len(changes) <= MAX_CELLS:
        return []
    low, high = points[changes], points[changes + 1]
    for _ in range(45):
        middle = (low + high) / 2
        before = cell_of(middle) == cells[changes]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return low.tolist()


def _drift(loads: Floats, others: list[Floats]) -> float:
    """A 95 % bound on the grid's relative error in any cell's load, from the loads on other grids."""
    changes = (np.array(others) - loads) / loads.max(axis=1, keepdims=True)
    return 1.5 * float(np.sqrt(np.mean(changes**2, axis=0)).max())


def _by_cell(operation: np.ufunc, cells: Ints, values: Floats) -> Floats:
    return np.array([operation.reduce(values[cells == cell]) for cell in np.unique(cells)])
