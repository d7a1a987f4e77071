"""Traffic that is given for each cell, and efficiencies that meet measured PRB utilisations."""

import warnings
from dataclasses import dataclass

import numpy as np

from cellbase import AccuracyWarning, InputError
from cellbase.checks import Floats, Ints, some
from cellular._coupling import LoadCoupling
from cellular._demand import Demand
from cellular._points import EXACT, REPLICATES, Points
from radio.network import Cells

_POINTS_PER_CELL = 96  # in the tile about each mast, so that a small cell is not missed
_EXTREME = 3.0  # times the median factor, either way
_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class CellTraffic:
    """Each cell's share of the traffic, whether that was measured, and its PRB utilisation or NaN.

    `total_mbps` is None where only the shares are known.
    """

    names: tuple[str, ...]
    shares: Floats
    measured: np.ndarray
    utilisation: Floats
    total_mbps: float | None
    note: str

    @classmethod
    def of(cls, demand: Demand, cells: Cells) -> "CellTraffic":
        """The demand's figures, in the order of the cells."""
        names, given = cells.names, demand.cell_traffic_mbps or demand.cell_weights
        utilisation = np.array([(demand.cell_prb_utilisation or {}).get(name, np.nan) for name in names])
        if given is None:
            note = "Every cell is offered the same traffic."
            return cls(
                names,
                np.full(len(names), 1 / len(names)),
                np.zeros(len(names), bool),
                utilisation,
                None,
                note,
            )
        traffic = np.array([given.get(name, np.nan) for name in names])
        measured = ~np.isnan(traffic)
        if not np.nansum(traffic):
            raise InputError(f"no cell with traffic is in the network, whose cells are {some(names)}")
        if strangers := sorted({*given, *(demand.cell_prb_utilisation or ())} - {*names}):
            warnings.warn(
                f"the network has no cell {some(strangers)}; that traffic is left out", AccuracyWarning, 2
            )
        median = float(np.median(traffic[measured]))
        traffic[~measured], utilisation[~measured] = median, np.nan
        if demand.cell_weights:
            note = (
                f"The relative traffic of {measured.sum():,} cells is given, and any others get the median."
            )
            return cls(names, traffic / traffic.sum(), measured, utilisation, None, note)
        note = (
            f"The traffic of {measured.sum():,} cells is given, {traffic[measured].sum():,.5g} Mbit/s in all."
        )
        if not measured.all():
            note += f" The other {(~measured).sum():,} are estimated at the median, {median:.3g} Mbit/s each."
        return cls(names, traffic / traffic.sum(), measured, utilisation, float(traffic.sum()), note)

    def weights(self, weights: Floats, replicates: Ints, homes: Ints) -> Floats:
        """Scale the points of each cell to its share. `homes` is each point's cell, or -1 without coverage.

        Each replicate is scaled on its own where that is possible, so that no error comes from a cell's area.
        """
        count = len(self.shares)
        groups = replicates * (count + 1) + homes + 1
        sums = np.bincount(groups, weights, (EXACT + 1) * (count + 1)).reshape(-1, count + 1)
        apart = sums[:EXACT].all(axis=0) & (sums[EXACT] == 0)
        totals = np.where(apart, REPLICATES * sums, sums.sum(axis=0))
        scales = np.divide(np.append(0, self.shares), totals, out=np.zeros(totals.shape), where=totals > 0)
        return weights * scales.ravel()[groups]

    def efficiency(self, coupling: LoadCoupling) -> Floats | None:
        """The factor on each cell's rates that gives its measured load; the others get the median."""
        known = (self.utilisation > 0) & (coupling.by_cell(coupling.weights) > 0)
        if not (self.total_mbps and known.any()):
            return None
        activity = np.where(known, self.utilisation, 0)
        for _ in range(_ROUNDS):
            loads = self.total_mbps * coupling.work(activity)
            factors = np.full(len(loads), np.median(loads[known] / self.utilisation[known]))
            factors[known] = loads[known] / self.utilisation[known]
            activity, earlier = np.minimum(loads / factors, 1), activity
            if np.abs(activity - earlier).max() < 1e-6:
                return factors
        warnings.warn("the efficiencies that meet the PRB utilisations did not settle", AccuracyWarning, 2)
        return factors

    def warn_of_misfits(self, served: Floats, efficiency: Floats | None) -> None:
        """Name the cells whose counters do not fit their row of the site list."""
        names = np.array(self.names)
        if (lost := (self.shares > 0) & (served == 0)).any():
            message = (
                f"no place in the area is served by {some(names[lost])}, so "
                f"{100 * self.shares[lost].sum():.2g} % of the traffic counts as not served; check the "
                "position, azimuth and power"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        if efficiency is not None:
            misfit = np.abs(np.log(efficiency / np.median(efficiency)))
            worst = np.argsort(-misfit, kind="stable")[: np.count_nonzero(misfit > np.log(_EXTREME))]
            if len(worst):
                listed = some([f"{names[cell]} ({efficiency[cell]:.2g})" for cell in worst])
                message = (
                    "to meet the measured PRB utilisation, some cells' rates needed extreme factors, where "
                    f"{np.median(efficiency):.2g} is usual: {listed}. "
                    "Check their bandwidth, position, azimuth, tilt and counters"
                )
                warnings.warn(message, AccuracyWarning, stacklevel=2)


def factors_about_masts(cells: Cells, points: Points, n_tiles: int) -> Floats:
    """The factors on each tile's points that give every cell some, however small its area."""
    from scipy.spatial import KDTree

    nearest = points.tiles[KDTree(points.places_m).query(cells.positions_m)[1]]
    counts = np.bincount(points.tiles, minlength=n_tiles)
    return _POINTS_PER_CELL * np.bincount(nearest, minlength=n_tiles) / np.maximum(counts, 16)
