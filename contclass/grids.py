"""The nodes that stand for the traffic of a cell model, and other grids by which to judge their error."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cellbase.checks import Floats, Ints
from cellbase.student import STUDENT
from contclass._traffic import Traffic
from contclass.models import cell_shares, has_some_rates

OTHER_GRIDS = range(1, 9)

_LINE_NODES = 2**13
_NODES = 2**14
_FINE_POINTS = 2**17
_TABLE_ENTRIES = 2**19  # nodes times modes
_LEAST_NODES = 2**12
_MOST_EDGES = 64
_NO_MODES = np.zeros(0, np.int64)


class Nodes(NamedTuple):
    """By node: the cell, the shares of the rate alone in each mode, and the traffic's time alone."""

    cells: Ints
    shares: Floats
    times: Floats


class CellGrids:
    """The `nodes` to work with, sorted by cell, and other grids; none if the nodes are the traffic's points.

    In the plane, the borders of cells make a grid converge slowly. So the other grids are far finer, and the
    nodes are `thinned` from them: one for each cell and small box, which carries all the traffic there.
    """

    def __init__(self, model: Any, traffic: Traffic, n_modes: int) -> None:
        self._model, self._listed, self.thinned = model, traffic._points is not None, False
        self._others: list[tuple[np.ndarray, Floats]] = []
        fits = 1 << (_TABLE_ENTRIES // n_modes).bit_length() - 1
        most = max(fits, _LEAST_NODES)
        if traffic._points is not None and traffic._points <= 2 * most:
            points, weights = traffic.nodes(2 * most)
        elif traffic._ends:
            count = min(_LINE_NODES, most)
            edges = cell_edges(traffic, lambda x: cell_shares(model, x, _NO_MODES)[0], count)
            (points, weights), *self._others = (traffic.nodes(count, v, edges) for v in (0, *OTHER_GRIDS))
        else:
            count = _FINE_POINTS if has_some_rates(model) else min(_FINE_POINTS, 8 * fits)
            self._others, self.thinned = [traffic.nodes(count, variant) for variant in OTHER_GRIDS], True
            points, weights = self._thinned(min(_NODES, most))
        nodes = self._laid(points, weights, None)
        order = np.argsort(nodes.cells, kind="stable")
        self.nodes = Nodes(nodes.cells[order], nodes.shares[order], nodes.times[order])

    def others(self, modes: Ints, points: int | None = None) -> Iterator[Nodes]:
        """The other grids, with the shares in these modes only. A fine grid is cut to its first `points`."""
        for places, weights in self._others:
            cut = slice(points if self.thinned and not self._listed else None)
            yield self._laid(places[cut], weights[cut] / weights[cut].sum(), modes)

    def _laid(self, points: np.ndarray, weights: Floats, modes: Ints | None) -> Nodes:
        cells, alone, shares = cell_shares(self._model, points, modes)
        return Nodes(cells, shares, weights / alone)

    def _thinned(self, boxes: int) -> tuple[np.ndarray, Floats]:
        """One point for each box and cell, drawn in proportion to time alone, so that no sum is biased."""
        points, weights = map(np.concatenate, zip(*self._others, strict=True))
        cells, alone, _ = cell_shares(self._model, points, _NO_MODES)
        axes = [axis for axis in points.reshape(len(points), -1).T if np.ptp(axis)]
        side, box = max(int(boxes ** (1 / (len(axes) or 1))), 1), cells
        for axis in axes:
            steps = (axis - axis.min()) * (side / np.ptp(axis))
            box = box * side + np.minimum(steps.astype(np.int64), side - 1)
        order = np.argsort(box.astype(np.min_scalar_type(box.max())), kind="stable")
        starts = np.flatnonzero(np.diff(box[order], prepend=-1))
        times, sizes = (weights / alone)[order] / len(self._others), np.diff(starts, append=len(order))
        totals = np.add.reduceat(times, starts)
        cumulative = np.cumsum(times / np.repeat(totals, sizes))
        drawn = np.searchsorted(
            cumulative, np.arange(len(starts)) + np.random.default_rng(0).random(len(starts))
        )
        chosen = order[np.clip(drawn, starts, starts + sizes - 1)]
        return points[chosen], totals * alone[chosen]


def cell_edges(traffic: Traffic, cell_of: Callable[[np.ndarray], Ints], count: int) -> list[float]:
    """On a line, where the serving cell changes. A grid straddling such a place would misplace traffic."""
    if traffic._ends is None:
        return []
    points = np.sort(traffic.nodes(count)[0])
    cells = cell_of(points)
    changes = np.flatnonzero(np.diff(cells))
    if not 0 < len(changes) <= _MOST_EDGES:
        return []
    low, high = points[changes], points[changes + 1]
    for _ in range(45):
        middle = (low + high) / 2
        before = cell_of(middle) == cells[changes]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return low.tolist()


def drift(own: Floats | float, others: Any) -> Floats:
    """A 95 % bound on the error of figures from the working grid, given those from the other grids."""
    if not len(others):
        return np.zeros_like(own)
    spread = np.std(others, axis=0, ddof=1) / np.sqrt(len(others))
    return np.abs(own - np.mean(others, axis=0)) + STUDENT[len(OTHER_GRIDS)] * spread
