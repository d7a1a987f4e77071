"""Balanced fairness over the on/off modes of each cluster, while the cells outside it are load-coupled."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cellbase.checks import Floats, Ints, as_choice, as_count
from cellular._answers import delay_shifts, user_shifts
from cellular._case import Case
from cellular._cluster_load import ClusterLoad
from cellular._cluster_series import answers_of
from cellular._clusters import choose_clusters, named_clusters
from cellular._queues import coupled
from cellular._scheme import Accuracy, Capacity, Joined, Level, Scheme
from cellular._shifts import half_width
from radio.network import MAX_CLUSTER, Cells

_SETTLED = 3e-4  # of the capacity
_NODES, _NODES_ALONE, _NODES_ROUGH = 384, 1024, 32  # for each cell; more in a cluster that is the only one


@dataclass(frozen=True, eq=False)
class Coordinated(Scheme):
    """The cells of a cluster mute each other under balanced fairness: CoMP by coordinated scheduling.

    Args:
        clusters: lists of cells' or sites' names, "sites" for each site's sectors, or "interference" for
            cells that interfere most. "auto" makes one cluster of up to 7 cells, and else takes sites if
            most have sectors.
        cluster_size: the most cells of a cluster that is chosen by interference; at most 12.
    """

    clusters: str | Sequence[Sequence[str]] = "auto"
    cluster_size: int = 3

    name = "coordinated"
    method = "balanced fairness by a Monte Carlo series"
    sampled = True

    def __post_init__(self) -> None:
        if isinstance(self.clusters, str):
            as_choice("clusters", self.clusters, ("auto", "sites", "interference"))
        as_count("cluster_size", self.cluster_size, 1, MAX_CLUSTER)

    def check(self, cells: Cells) -> None:
        if not isinstance(self.clusters, str):
            named_clusters(self.clusters, cells)

    def rescued_loads(self, cells: Cells, case: Case, traffic_mbps: Floats) -> Floats:
        overloaded = [traffic for traffic in traffic_mbps if case.coupled_loads(traffic).max() >= 1]
        if not overloaded:
            return np.zeros(len(cells))
        fitted = self.fitted_to(cells, case, np.zeros(0))
        return np.max([fitted.rescued(case, traffic) for traffic in overloaded], axis=0)

    def fitted_to(self, cells: Cells, case: Case, percentiles: Floats) -> "_Clustered":
        return _Clustered(
            self.clusters, self.cluster_size, *choose_clusters(self.clusters, self.cluster_size, cells, case)
        )


@dataclass(frozen=True, eq=False)
class _Clustered(Coordinated):
    """`labels` gives each cell's cluster, and `rule` says how they were chosen."""

    labels: Ints = dataclasses.field(default_factory=lambda: np.zeros(0, np.int64))
    rule: str = ""
    _last: dict[Case, ClusterLoad] = dataclasses.field(default_factory=dict, init=False, repr=False)

    def own_variables(self, levels: list[Level]) -> dict[str, Any]:
        return {"cluster": ("cell", self.labels)}

    def note(self) -> str:
        outside = (
            " Cells outside a cluster count as load-coupled, an approximation." if self.labels.any() else ""
        )
        return (
            f"coordinated: cells switch on and off together under balanced fairness, in {self.rule}."
            f"{outside} A cell's load is its cluster's. Maps, path and percentiles are approximations, "
            "interpolated between computed places."
        )

    def capacity(self, case: Case) -> Capacity:
        joined = Joined(case)
        clusters = self._clusters(joined)

        def fullest(traffic: float) -> tuple[float, list[ClusterLoad], dict[int, float]]:
            """Only a cluster that could be the fullest needs its programme solved."""
            activity = np.minimum(case.coupled_loads(traffic), 1) if len(clusters) > 1 else 1.0
            loads = [self._load(case, joined, cluster, activity) for cluster in clusters]
            works: dict[int, float] = {}
            for i in sorted(range(len(loads)), key=lambda i: -loads[i].most_work):
                if loads[i].most_work >= 0.98 * max(works.values(), default=0):
                    works[i] = loads[i].work
            return 1 / max(works.values()), loads, works

        # The capacity at a traffic falls as that traffic rises; the secant rule finds where the two meet.
        traffic = case.saturation[0]
        found, low, high, before = fullest(traffic), 0.0, math.inf, None
        while len(clusters) > 1 and min(abs(found[0] - traffic), high - low) > _SETTLED * traffic:
            gap = found[0] - traffic
            low, high = (traffic, min(high, found[0])) if gap > 0 else (max(low, found[0]), traffic)
            slope = (gap - before[1]) / (traffic - before[0]) if before else -1.3
            guess = traffic - gap / min(slope, -1)
            before, traffic = (traffic, gap), guess if low < guess < high else (low + high) / 2
            found = fullest(traffic)
        mbps, loads, works = found
        worst, passed = loads[max(works, key=works.__getitem__)], self._passed(case, mbps)
        limiting, error = np.zeros(len(self.labels), bool), 0.0
        for i, work in works.items():
            members = loads[i].members
            error = max(error, work * mbps * (1 + float(half_width(loads[i].shifts(passed[:, members])))) - 1)
            limiting[members] = work * mbps >= 0.99
        limiting[worst.members] = worst.limiting
        return Capacity(mbps, error + worst.node_error, limiting)

    def levels(self, case: Case, traffic_mbps: Floats, accuracy: Accuracy) -> list[Level]:
        joined = Joined(case)
        clusters = self._clusters(joined)
        levels = [coupled(case, traffic) for traffic in traffic_mbps]  # right for a cell that stands alone
        shifts = np.array([[level.shifts, delay_shifts(level), user_shifts(level)] for level in levels])
        passed = np.array([self._passed(case, traffic) for traffic in traffic_mbps])
        throughputs = [np.concatenate(list(level.throughput.values())) for level in levels]
        joint = [cluster for cluster in clusters if len(cluster[0]) > 1]
        batches = [[i] for i in range(len(levels))] if len(clusters) > 1 else [list(range(len(levels)))]
        mean_errors, misfits = np.zeros((len(levels), 2, len(joint))), np.zeros((len(levels), 2))
        left, calls = accuracy.budget_s, len(joint) * len(batches)
        for batch in batches:
            activity = np.minimum(case.coupled_loads(traffic_mbps[batch[0]]), 1)
            for k, (members, points) in enumerate(joint):
                cluster = self._load(case, joined, (members, points), activity)
                # What one cluster leaves of the budget goes to the others.
                own = dataclasses.replace(
                    accuracy, budget_s=left / calls, seed=accuracy.seed * len(joint) + k
                )
                of_nodes = cluster.node_error if len(clusters) == 1 else 0.0
                answers, spent = answers_of(
                    cluster, traffic_mbps[batch], passed[batch][..., members], own, of_nodes
                )
                left, calls = max(left - spent, 0), calls - 1
                columns = 1 + np.searchsorted(joined.indices["positions"], points[cluster.positions])
                for i, answer in zip(batch, answers, strict=True):
                    level = levels[i]
                    level.loads[members], level.overloaded[members] = answer.load, answer.load >= 1
                    level.delays[members], level.errors[:, columns] = answer.delays, answer.errors[:, 1:]
                    shifts[i][..., members] = np.broadcast_arrays(
                        answer.shifts, answer.delay_shifts, answer.user_shifts
                    )
                    throughputs[i][points] = answer.throughput
                    mean_errors[i, :, k] = answer.delays.sum() * answer.errors[:, 0]
                    misfits[i] += np.sum(answer.misfits**2), len(answer.misfits)
        for i, (level, (whole, sampling)) in enumerate(zip(levels, mean_errors, strict=True)):
            noise = np.linalg.norm(sampling)  # independent between clusters, unlike the tails
            errors = np.array([noise + np.sum(whole - sampling), noise])
            level.errors[:, 0] = errors / (level.delays.sum() + 1e-300)
            levels[i] = dataclasses.replace(
                level,
                throughput=joined.split(throughputs[i]),
                shifts=shifts[i, 0],
                delay_shifts=shifts[i, 1],
                user_shifts=shifts[i, 2],
                fit_error=2 * math.sqrt(misfits[i, 0] / max(misfits[i, 1], 1)),
            )
        return levels

    def rescued(self, case: Case, traffic_mbps: float) -> Floats:
        """Roughly the load of each cell that is overloaded unless it coordinates; 0 for the others."""
        coupled_loads, joined = case.coupled_loads(traffic_mbps), Joined(case)
        loads, activity = np.zeros(case.n_cells), np.minimum(coupled_loads, 1)
        for members, points in self._clusters(joined):
            if len(members) > 1 and coupled_loads[members].max() >= 1:
                loads[members] = (
                    traffic_mbps * ClusterLoad(case, joined, members, points, activity, _NODES_ROUGH).work
                )
        return loads * (coupled_loads >= 1) * (loads < 1)

    def _load(
        self, case: Case, joined: Joined, cluster: tuple[Ints, Ints], activity: Floats | float
    ) -> ClusterLoad:
        """The only cluster is the same at every traffic, unless some of its cells are lumped."""
        if self.labels.any() or joined.points.rest_mw.any():
            return ClusterLoad(
                case, joined, *cluster, activity, _NODES if self.labels.any() else _NODES_ALONE
            )
        if case not in self._last:
            self._last.clear()
            self._last[case] = ClusterLoad(case, joined, *cluster, 1.0, _NODES_ALONE)
        return self._last[case]

    def _passed(self, case: Case, traffic_mbps: float) -> Floats:
        """The shifts that reach each cell from outside its cluster, as among load-coupled cells."""
        passed = case.passed_shifts(traffic_mbps)
        passed[:-1] *= self.labels.any()
        return passed

    def _clusters(self, joined: Joined) -> list[tuple[Ints, Ints]]:
        """The cells and the covered points of each cluster."""
        count = self.labels.max() + 1
        by_point = np.where(joined.covered, self.labels[joined.points.serving], count)
        cells, points = (
            np.split(np.argsort(of, kind="stable"), np.cumsum(np.bincount(of, minlength=count)))[:count]
            for of in (self.labels, by_point)
        )
        return list(zip(cells, points, strict=True))
