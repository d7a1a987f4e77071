"""The load of one cluster: a linear programme on a few of its points, made to stand for all of them."""

import functools

import numpy as np

from cellbase.checks import Floats, Ints
from cellular._case import Case, Flags
from cellular._points import EXACT
from cellular._scheme import Joined
from cellular._shifts import summed
from contclass import Traffic
from contclass.programme import Programme
from radio.network import Cluster

_SMALL = 7  # cells
_NODES_IN_ALL = 4096  # of a larger cluster, whose every node has thousands of modes
_BANDS = 24
_OF_REGRET = 0.6  # against far finer programmes, the error was 0.3 to 0.6 of the regret
_FREE = 1e-3  # a price below this counts as zero


class ClusterLoad:
    """The cells `members`, which serve the covered `points` of a case while others send with `activity`.

    The programme has at most so many `nodes` in each cell. By point, `cells` are places in `members`, and
    `alone` and `together` the rates while the other members are off and on. The points of traffic come first.
    """

    def __init__(
        self, case: Case, joined: Joined, members: Ints, points: Ints, activity: Floats | float, nodes: int
    ) -> None:
        self.members, self.is_large = members, len(members) > _SMALL
        self._nodes = min(nodes, _NODES_IN_ALL // len(members)) if self.is_large else nodes
        self._model = Cluster(joined.points[points], case.carrier, members, activity)
        traffic = points[np.isin(points, joined.indices["traffic"], kind="table")]
        self.weights, self._replicates = case.offered[traffic], case.replicates[traffic]
        self.positions = np.flatnonzero(np.isin(points, joined.indices["positions"]))
        self.cells, self._inside, self._outside = self._model.interference(self._model.coverage)
        self.alone, self.together = self._rates(0), self._rates(self._inside.sum(axis=1))
        self.works = self.by_cell(self.together)[0]
        self.most_work = float(self.works.max())
        self._traffic = slice(len(traffic))

    @property
    def work(self) -> float:
        """The cluster's load for each Mbit/s offered to the network. It is at most `most_work`."""
        return float(self.weights.sum() / self.programme.capacity) if self._is_joint else self.most_work

    @property
    def programme(self) -> Programme:
        """The capacity programme."""
        return self._solved[0]

    @property
    def prices(self) -> Floats:
        """Each point's price at capacity, for each unit of time at its rate alone."""
        others = np.arange(len(self.weights), len(self.cells))
        return np.append(self._solved[1], self.programme.prices_at(others) if len(others) else [])

    @functools.cached_property
    def priced(self) -> tuple[Floats, Floats]:
        """Each member's part in the work, which is its traffic at its prices, and the shifts of that part."""
        if not self._is_joint:
            return self.by_cell(self.together)
        with np.errstate(divide="ignore"):
            return self.by_cell(self.alone[self._traffic] / self._solved[1])

    @property
    def limiting(self) -> Flags:
        """Which members' traffic takes anything from the capacity."""
        return self.priced[0] > _FREE * self.by_cell(self.alone)[0]

    def shifts(self, passed: Floats) -> Floats:
        """The shifts of `work`, given those that are `passed` on to each member from outside.

        The prices are optimal, so to the first order their change adds nothing.
        """
        parts, own = self.priced
        return (own + passed) @ parts / max(parts.sum(), 1e-300)

    @functools.cached_property
    def node_error(self) -> float:
        """The relative error in `work` from thinning the traffic, judged by thinning it another way."""
        thinned = self._is_joint and self._is_thinned
        return _OF_REGRET * self.programme.regret(self._thinned(0.1)) if thinned else 0.0

    def by_cell(self, rates: Floats) -> tuple[Floats, Floats]:
        """The time that each member's traffic takes at these rates by point, and its shifts."""
        count, width = len(self.weights), len(self.members)
        groups = self._replicates * np.intp(width) + self.cells[:count]
        times = np.bincount(groups, self.weights / rates[:count], (EXACT + 1) * width)
        return summed(times.astype(float).reshape(-1, width))

    def borne(self, rates: Floats) -> tuple[Floats, Floats]:
        """The same, with the other members' traffic as far as it needs that member to be silent.

        A point that loses half its rate to a member is better served without it, and counts in full.
        """
        times = self.weights / rates[self._traffic]
        shares = (
            np.where(self.cells[self._traffic] == member, 1, np.minimum(2 * lost[self._traffic], 1))
            for member, lost in enumerate(self.losses)
        )
        return summed(
            np.column_stack([np.bincount(self._replicates, times * each, EXACT + 1) for each in shares])
        )

    @functools.cached_property
    def losses(self) -> np.ndarray:
        """The share of its rate that a point loses if one more member sends, of shape (member, point)."""
        return np.array([1 - self._rates(power) / self.alone for power in self._inside.T], np.float32)

    def _rates(self, inside_mw: Floats | float) -> Floats:
        """The rate at each point, with this interference from the members."""
        heard = np.atleast_1d(self._outside + inside_mw)
        return self._model.rates_mbps(self._model.coverage, heard[:, None])[:, 0]

    @property
    def _is_joint(self) -> bool:
        return len(self.members) > 1 and self.most_work > 0

    @functools.cached_property
    def _is_thinned(self) -> bool:
        return bool(np.bincount(self.cells[self._traffic]).max() > self._nodes)

    @functools.cached_property
    def _solved(self) -> tuple[Programme, Floats]:
        """The programme, and the price of each point of traffic."""
        programme = Programme(self._model, self._thinned(0.5))
        prices = programme.prices_at(np.arange(len(self.weights)))
        if self._is_thinned:
            times = self.weights / self.alone[self._traffic] / self.weights.sum()
            programme.stand_for(self.cells[self._traffic], times, prices)
        return programme, prices

    def _thinned(self, offset: float) -> Traffic:
        """Nodes that keep each cell's time alone."""
        nodes, weights = [], []
        for cell in np.flatnonzero(self.works):
            points = np.flatnonzero(self.cells[self._traffic] == cell)
            masses = self.weights[points]
            if len(points) > self._nodes:
                points = points[np.argsort(self._likeness[points], kind="stable")]
                ends = np.cumsum(self.weights[points] / self.alone[points])
                drawn = np.searchsorted(ends, (np.arange(self._nodes) + offset) / self._nodes * ends[-1])
                points, repeats = np.unique(points[drawn], return_counts=True)
                masses = repeats * self.alone[points] * (ends[-1] / self._nodes)
            nodes.append(points)
            weights.append(masses)
        return Traffic(np.concatenate(nodes), np.concatenate(weights))

    @functools.cached_property
    def _likeness(self) -> Floats:
        """Sorts like points together: by the worst interferer, then by the rates with and without it."""
        worst = self._inside.argmax(axis=1)
        band = np.floor(_BANDS * self.together / self.alone)
        spared = self._rates(self._inside.sum(axis=1) - self._inside.max(axis=1)) / self.alone
        return 2 * (worst * (_BANDS + 1) + band) + np.where(band % 2, spared, 1 - spared)
