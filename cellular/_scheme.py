"""What a scheme declares, and what it gives back for a case."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cellbase.checks import Floats
from cellbase.pool import Pool
from cellular._case import Case, Flags
from cellular._coupling import State
from cellular._shifts import half_width, shifts_of
from radio.network import Cells, Coverage


@dataclass(frozen=True)
class Accuracy:
    """How hard a scheme that samples is to work."""

    tolerance: float
    budget_s: float
    seed: int
    pool: Pool


@dataclass(frozen=True)
class Capacity:
    """A scheme's capacity, its relative error, the cells that fill up there, and its shifts, if known."""

    mbps: float
    error: float
    limiting: Flags
    shifts: Floats | None = None


@dataclass(frozen=True, eq=False)
class Level:
    """A scheme at one level of traffic.

    `loads`, `overloaded` and `delays` (the mean number of flows for each Mbit/s offered to the network) are
    by cell, and `throughput` by set and point. `shifts` are those of the loads, and `rate_shifts` those of
    the positions' rates. Cells that are not plain processor-sharing queues also give `delay_shifts`, and
    `user_shifts` for the throughput of each cell's users; a position's shifts are its cell's plus its rate's.

    `errors` is the scheme's own relative error, for the mean and then each position: the whole in its first
    row, and the part due to sampling in its second. `fit_error` is that of `throughput` away from the
    positions, where it is measured.
    """

    loads: Floats
    delays: Floats
    overloaded: Flags
    throughput: dict[str, Floats]
    shifts: Floats
    errors: Floats
    rate_shifts: Floats | float = 0.0
    fit_error: float = 0.0
    flow_percentiles: Floats | None = None
    delay_shifts: Floats | None = None
    user_shifts: Floats | None = None

    def by_cell(self) -> dict[str, tuple[Floats, Floats]]:
        """Further variables by cell, each with its absolute shifts."""
        return {}


class Scheme:
    """A way of handling interference. Callers go by the traits that it declares.

    A scheme that is not `sampled` is a set of processor-sharing queues in closed form. One that is starts
    from the load-coupled answer, and its maps are fitted. `capacity_kind` is "model" or "estimate".

    :meta private:
    """

    name: ClassVar[str]
    method: ClassVar[str]
    sampled: ClassVar[bool] = False
    handles_uplink: ClassVar[bool] = False
    handles_layers: ClassVar[bool] = False  # and all else that makes a network not plain
    capacity_kind: ClassVar[str] = "model"

    def check(self, cells: Cells) -> None:
        """Refuse what does not fit these cells, before any long work."""

    def rescued_loads(self, cells: Cells, case: Case, traffic_mbps: Floats) -> Floats:
        """Roughly each cell's highest load at a traffic that it carries only thanks to this scheme, or 0."""
        return np.zeros(len(cells))

    def fitted_to(self, cells: Cells, case: Case, percentiles: Floats) -> "Scheme":
        """The scheme with whatever it takes from the network, such as its clusters."""
        return self

    def note(self) -> str:
        """The scheme's assumptions."""
        raise NotImplementedError

    def capacity(self, case: Case) -> Capacity:
        """The most traffic that leaves every cell stable."""
        raise NotImplementedError

    def levels(self, case: Case, traffic_mbps: Floats, accuracy: Accuracy) -> list[Level]:
        """The state of the network at each level of traffic."""
        raise NotImplementedError

    def state(self, case: Case, traffic_mbps: float) -> State:
        """How much each cell interferes, and the rates that follow, if the scheme is not `sampled`."""
        raise NotImplementedError

    def near_capacity(self, case: Case) -> tuple[float, Floats, Floats, Floats]:
        """The arguments of `capacity_of` after the case, if the scheme is not `sampled`."""
        raise NotImplementedError

    def own_variables(self, levels: list[Level]) -> dict[str, Any]:
        """What this scheme alone adds to a result."""
        return {}


class Joined:
    """All of a case's sets of points as one, for a solver that takes one list."""

    def __init__(self, case: Case) -> None:
        self.points = Coverage.joined(list(case.places.values()))
        self.covered = np.concatenate(list(case.covered.values()))
        self._names = list(case.places)
        self._ends = np.cumsum([len(points) for points in case.places.values()])
        self.indices = self.split(np.arange(len(self.points)))

    def split(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """A value for each of the points, by set."""
        return dict(zip(self._names, np.split(values, self._ends[:-1]), strict=True))


def capacity_of(case: Case, mbps: float, loads: Floats, shifts: Floats, steepness: Floats) -> Capacity:
    """The capacity, given the loads there, their shifts, and the per cent that 1 % more traffic adds to them.

    The limiting cells are those within 1 % of full, or within their error of it.
    """
    loads, errors = loads * case.judged, half_width(shifts)

    def shortfall(shift: Floats) -> float:
        return float(np.max((loads * (1 + shift) - 1) / steepness))

    limiting = loads * (1 + np.maximum(errors, 0.01)) >= 1
    return Capacity(mbps, max(shortfall(errors), 0), limiting, -shifts_of(shortfall, shifts))
