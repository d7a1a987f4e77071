"""A few cells of a network that switch on and off together."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cellbase import InputError
from cellbase.checks import Floats, Ints, as_array, as_counts
from radio.network._carrier import Carrier
from radio.network._coverage import Coverage

MAX_CLUSTER = 12


@dataclass(frozen=True, eq=False, init=False)
class Cluster:
    """Up to twelve coordinated cells, as a model for `contclass`. Positions are indices of covered points.

    Every other cell interferes in proportion to its `activity`, and so does the lumped rest of a point's
    interference. In mode m, `members[j]` sends if bit j of m + 1 is set.
    """

    coverage: Coverage
    carrier: Carrier
    members: Ints
    activity: Floats

    def __init__(
        self, coverage: Coverage, carrier: Carrier, members: ArrayLike, activity: ArrayLike = 1.0
    ) -> None:
        cells, shares = as_counts("members", members), as_array("activity", activity)
        if not 1 <= len(set(cells)) == len(cells) <= MAX_CLUSTER or cells.max() >= coverage.n_cells:
            raise InputError(
                f"members must be 1 to {MAX_CLUSTER} different cells out of {coverage.n_cells}, not {cells}"
            )
        if shares.shape not in ((), (coverage.n_cells,)):
            raise InputError(f"activity needs one entry for each of the {coverage.n_cells} cells")
        values = (coverage, carrier, cells, np.broadcast_to(shares, coverage.n_cells))
        for name, value in zip(("coverage", "carrier", "members", "activity"), values, strict=True):
            object.__setattr__(self, name, value)

    def mode_rates(self, positions: ArrayLike) -> tuple[Ints, Floats]:
        """Each point's cell, as its place in `members`, and its rate in Mbit/s in each mode."""
        cells, _, rates = self.some_rates(positions, np.arange(2 ** len(self.members) - 1))
        return cells, rates

    def some_rates(self, positions: ArrayLike, modes: ArrayLike) -> tuple[Ints, Floats, Floats]:
        """Each point's cell, its rate while no other member sends, and its rates in only these modes."""
        indices = as_counts("positions", positions)
        if indices.max(initial=0) >= len(self.coverage):
            raise InputError(f"position {indices.max()} is not among the {len(self.coverage)} points")
        points = self.coverage[indices]
        if not (served := np.isin(points.serving, self.members)).all():
            raise InputError(f"point {indices[np.argmin(served)]} is not served by the cluster")
        cells, inside, outside = self.interference(points)
        sending = np.asarray(modes) + 1 >> np.arange(len(self.members))[:, None] & 1
        rates = self.rates_mbps(points, inside @ sending + outside[:, None]) * sending[cells]
        return cells, self.rates_mbps(points, outside[:, None])[:, 0], rates

    def interference(self, points: Coverage) -> tuple[Ints, Floats, Floats]:
        """Each point's place in `members`, the power from each member, and the mean power from all others."""
        inside = np.column_stack(
            [np.sum(points.interferer_mw * (points.interferers == cell), axis=1) for cell in self.members]
        )
        others = np.append(self.activity, 0)
        listed = np.maximum(np.count_nonzero(points.interferers >= 0, axis=1), 1)
        outside = points.rest_mw * others[points.interferers].sum(axis=1) / listed
        others[self.members] = 0
        outside += np.sum(points.interferer_mw * others[points.interferers], axis=1)
        return np.argmax(points.serving[:, None] == self.members, axis=1), inside, outside

    def rates_mbps(self, points: Coverage, interference_mw: Floats) -> Floats:
        """The rates for each column of interference."""
        # Rounding must not push a point on the edge of coverage over it.
        capped = np.minimum(interference_mw.astype(np.float32), points.full_mw[:, None])
        return self.carrier.rates_mbps(points.signal_mw[:, None], capped).astype(np.float64)
