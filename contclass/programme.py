"""The capacity programme of a model with cells and modes, and the problems that rest on it."""

import functools
import itertools
from typing import Any

import numpy as np

from cellbase import InputError
from cellbase.checks import Floats, Ints
from contclass._exponent import Exponent, exponent_of
from contclass._prices import optimal_prices, prices_from_rents, rents_paid
from contclass._sampling import Sampler
from contclass._sweepers import CellSweeper, TwoCellSweeper
from contclass._traffic import Traffic
from contclass._walkers import cell_walker
from contclass.grids import CellGrids, Nodes, drift
from contclass.models import cell_shares
from contclass.problem import SAME, Problem, by_cell

MAX_CELLS = 64
MAX_MODES = 4096
MAX_RENTS = 2**16  # cells times modes

_NEAR = 0.998  # a mode worth this much of its time may be in use on another grid
_EXPONENT_POINTS = 2**16
_FEW_POINTS = 256
_BATCH = 2**13


class Programme:
    """The capacity programme on a grid, whose `nodes` number the cells with traffic, `labels`, from 0.

    `free[cell, mode]` is the rent that the other cells leave, with a last row for cells without traffic.
    """

    def __init__(self, model: Any, traffic: Traffic) -> None:
        n_modes = cell_shares(model, traffic.nodes(2**14)[0][:1])[2].shape[1]
        if n_modes > MAX_MODES:
            raise InputError(f"the model has {n_modes} modes, and the limit is {MAX_MODES}")
        self._model, self._grids = model, (grids := CellGrids(model, traffic, n_modes))
        self.labels, cells = np.unique(grids.nodes.cells, return_inverse=True)
        self.nodes = grids.nodes._replace(cells=cells)
        if len(self.labels) > MAX_CELLS or len(self.labels) * n_modes > MAX_RENTS:
            raise InputError(
                f"the traffic lies in {len(self.labels)} cells with {n_modes} modes; "
                f"the limits are {MAX_CELLS} cells, and {MAX_RENTS} for cells times modes"
            )
        gap = self._solve(None)
        elsewhere = [
            self._loads(grid._replace(cells=self.rows(grid.cells))) for grid in grids.others(self._modes)
        ]
        if grids.thinned:
            self._match(np.mean(elsewhere, axis=0))
        own = self._loads(self.nodes._replace(shares=self.nodes.shares[:, self._modes]))
        missed = 0.0
        if grids.thinned:  # what new prices gain on these nodes is about what the old ones lack on the others
            gap = self._solve(self._modes)
            missed = abs(1 / (self.capacity * own[0].sum()) - 1)
        spread = float(drift(own[0].sum(), [load[0].sum() for load in elsewhere]))
        self.capacity_error = self.capacity * spread + missed + gap
        self.load_error = float(np.max(drift(own, elsewhere) / own.max(axis=1, keepdims=True))) + gap

    def problem(self, positions: np.ndarray) -> Problem:
        """The problem with flows tagged at these positions, and the fastest ways to sample it."""
        tag_cells, tag_alone, tag_shares = cell_shares(self._model, positions)
        nodes, prices, capacity = self.nodes, self.prices, self.capacity
        # A tagged flow pays the most that the other cells' nodes leave room for.
        tag_prices = np.minimum(prices_from_rents(self.free, self.rows(tag_cells), tag_shares), 1)

        # Sobol points and strata work best if like nodes adjoin.
        order = np.lexsort((nodes.shares.sum(axis=1), prices.round(6), nodes.cells))
        times = nodes.times[order]
        sampler = Sampler.from_prices(nodes.cells[order], capacity * times, prices[order])
        labels = np.concatenate([self.labels[nodes.cells[order]], tag_cells])
        every_cell, shares = (
            np.unique(labels, return_inverse=True)[1],
            np.vstack([nodes.shares[order], tag_shares]),
        )
        best = by_cell(np.maximum, every_cell, shares)
        joint = np.flatnonzero(best.all(axis=0))
        sweeper = CellSweeper(len(positions), every_cell, shares)
        if len(best) == 2 and len(joint) == 1:
            sweeper = TwoCellSweeper(len(positions), every_cell, shares, int(joint[0]))
        walker = functools.partial(cell_walker, sweeper, capacity * times, prices[order])
        exponent = functools.cache(functools.partial(self.exponent, tag_cells, tag_shares))
        errors = self.capacity_error, self.load_error
        problem = Problem(capacity, *errors, tag_alone, tag_prices, sampler, sweeper, walker, exponent)
        if best.sum(axis=0).max() <= 1 + SAME:  # sending together never gains
            return problem.as_queues(times, np.zeros_like(every_cell))
        if shares.min(axis=0).max() >= 1 - SAME:  # in some mode, no cell disturbs another
            return problem.as_queues(times, every_cell)
        return problem

    def prices_at(self, points: np.ndarray) -> Floats:
        """The price of any points, for each unit of time at their rates alone, in the modes in use."""
        parts = []
        for start in range(0, len(points), _BATCH):
            cells, _, shares = cell_shares(self._model, points[start : start + _BATCH], self._modes)
            parts.append(self._prices(self._rents, self.rows(cells), shares))
        return np.concatenate(parts)

    def stand_for(self, cells: Ints, times: Floats, prices: Floats) -> None:
        """Give each cell the load of the finer traffic from which the nodes were drawn, and solve again.

        The error that is then left in the capacity is of the second order: see `regret`.
        """
        self._match(self._by_row(self.rows(cells), times, prices))
        self._solve(self._modes)

    def regret(self, traffic: Traffic) -> float:
        """The share of its load that other nodes of the same traffic lack at these rents, against its own.

        Both sets of rents are about equally far from the best, so this is about twice the capacity's error.
        """
        points, weights = traffic.nodes(2**14)
        cells, alone, shares = cell_shares(self._model, points, self._modes)
        order, times = np.argsort(cells, kind="stable"), weights / alone
        rows = self.rows(cells)
        own = optimal_prices(rows[order], shares[order], times[order], np.arange(len(self._modes)))[0]
        return abs(float(own @ times[order] / (self._prices(self._rents, rows, shares) @ times)) - 1)

    def rows(self, cells: Ints) -> Ints:
        """The rows in `free` of the model's cells."""
        return np.where(np.isin(cells, self.labels), np.searchsorted(self.labels, cells), len(self.labels))

    def exponent(self, tag_cells: Ints, tag_shares: Floats) -> Exponent:
        """The heavy-traffic exponent, on two of the other grids if there are any."""
        others = itertools.islice(self._grids.others(self._modes, _EXPONENT_POINTS), 2)
        grids = [grid._replace(cells=self.rows(grid.cells)) for grid in others]
        few = not grids and len(self.prices) <= _FEW_POINTS
        grids = grids or [self.nodes._replace(shares=self.nodes.shares[:, self._modes])]
        found, rents = exponent_of(grids, self._rents, few)
        tags = self.rows(tag_cells), tag_shares[:, self._modes]
        moved = self._prices(rents, *tags) - self._prices(self._rents, *tags)
        return found._replace(price_errors=np.abs(moved))

    def _solve(self, known: Ints | None) -> float:
        cells, shares, _ = self.nodes
        self.prices, gap = optimal_prices(*self.nodes, known)
        self.capacity = 1 / float(self.prices @ self.nodes.times)
        paid = rents_paid(self.prices, cells, shares)
        worth = paid.sum(axis=0)
        self.free = np.maximum(1 - worth + np.vstack([paid, 0 * worth]), 0)
        near = min(_NEAR, 1 - 1e-6) if len(worth) < 200 else min(max(_NEAR, np.sort(worth)[-200]), 1 - 1e-6)
        self._modes = np.flatnonzero(worth >= near)
        self._rents = paid[:, self._modes] / worth[self._modes]
        return gap

    def _prices(self, rents: Floats, rows: Ints, shares: Floats) -> Floats:
        return np.minimum(prices_from_rents(np.vstack([rents, self.free[-1, self._modes]]), rows, shares), 1)

    def _loads(self, grid: Nodes) -> Floats:
        """Each cell's traffic, at its prices and in time alone."""
        return self._by_row(grid.cells, grid.times, self._prices(self._rents, grid.cells, grid.shares))

    def _by_row(self, rows: Ints, times: Floats, prices: Floats) -> Floats:
        return np.array([np.bincount(rows, load, len(self.free)) for load in (times * prices, times)])

    def _match(self, loads: Floats) -> None:
        """Tilt the nodes' times in proportion to their prices, so that each cell has these `_loads`."""
        times = self.nodes.times.copy()
        for cell in range(len(self.labels)):
            own = self.nodes.cells == cell
            kinds = np.array([self.prices[own], np.ones(np.count_nonzero(own))])
            tilt = np.linalg.lstsq(kinds * times[own] @ kinds.T, loads[:, cell] - kinds @ times[own], 1e-4)[0]
            times[own] *= np.clip(1 + tilt @ kinds, 0.5, 2)
        self.nodes = self.nodes._replace(times=times)
