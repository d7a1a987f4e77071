"""From a scheme's level to the figures that users read, with errors that include the traffic's points."""

from typing import NamedTuple

import numpy as np

from cellbase.checks import Floats, Ints
from cellbase.jit import kernel
from cellular._case import Case
from cellular._points import EXACT, REPLICATES
from cellular._scheme import Level
from cellular._shifts import half_width

_DROPPED_BITS = 13  # of a float's 23, which leaves 1,024 bins an octave
_BINS = 14 * 1024
_WINDOW = 0.02  # of the traffic, on each side of a percentile: its cells say how the percentile moves


class Figures(NamedTuple):
    """Throughputs, their 95 % half-widths, the part of those that other seeds would shrink, and their shifts.

    All are in Mbit/s. The shifts have their rows on the last axis.
    """

    values: Floats
    errors: Floats
    sampling: Floats
    shifts: Floats

    @property
    def relative(self) -> Floats:
        """The relative errors."""
        return self.errors / np.where(self.values > 0, self.values, np.inf)

    @property
    def worst(self) -> float:
        """The largest relative error."""
        return float(np.max(self.relative, initial=0))


def delay_shifts(level: Level) -> Floats:
    """The shifts of each cell's mean number of flows."""
    return level.shifts / _idle_shares(level) if level.delay_shifts is None else level.delay_shifts


def user_shifts(level: Level) -> Floats:
    """The shifts of the throughput of each cell's users."""
    return (
        -level.shifts * level.loads / _idle_shares(level) if level.user_shifts is None else level.user_shifts
    )


def _idle_shares(level: Level) -> Floats:
    """What a load's shift is divided by to give that of a throughput. An overloaded cell's stays at 0."""
    return np.where(level.overloaded, np.inf, np.maximum(1 - level.loads, 1e-3))


def is_stable(case: Case, level: Level) -> bool:
    """Whether no judged cell is overloaded."""
    return not level.overloaded[case.judged].any()


def throughputs(case: Case, level: Level) -> Figures:
    """The mean throughput, then that at each position."""
    carried = case.during(level)
    served, delays = carried.served * case.judged, level.delays * case.judged
    values = np.append(
        served.sum() / delays.sum() if is_stable(case, level) else 0, level.throughput["positions"]
    )
    of_mean = carried.served_shifts @ served / served.sum() - delay_shifts(level) @ delays / (
        delays.sum() + 1e-300
    )
    of_positions = level.rate_shifts + user_shifts(level)[:, case.places["positions"].serving]
    shifts = np.column_stack([of_mean, of_positions])
    # The sources are independent, but a tail's error is a bound and no spread: only sampling is pooled.
    whole, sampling = level.errors
    relative = np.hypot(half_width(shifts), sampling) + np.maximum(
        whole - np.where(sampling < np.inf, sampling, 0), 0
    )
    errors, of_sampling = (np.where(values > 0, part, 0) * values for part in (relative, sampling))
    return Figures(values, errors, of_sampling, (shifts * values).T)


class Distribution:
    """How the weight of the traffic's points is spread over a value that is not negative, such as throughput.

    The values are counted in bins 0.1 % wide, and taken as even between each bin's least and greatest.
    """

    def __init__(self, values: Floats, weights: Floats) -> None:
        self.values, self.weights = np.abs(values, dtype=np.float32), weights
        bins = np.zeros((_BINS, 3))
        _count(self.values, int(self.values.view(np.int32).max()) >> _DROPPED_BITS, weights, bins)
        masses, self._least, self._greatest = bins[bins[:, 0] > 0].T
        self._ends = np.cumsum(masses)
        self._masses, self.total = masses, float(self._ends[-1])

    def at(self, shares: Floats) -> Floats:
        """The values below which these shares of the weight lie."""
        wanted = np.clip(shares, 1e-12, 1 - 1e-12) * self.total
        bins = np.searchsorted(self._ends, wanted)
        short = (self._ends[bins] - wanted) / self._masses[bins]
        return self._greatest[bins] - short * (self._greatest[bins] - self._least[bins])


def percentiles_of(case: Case, level: Level, percentiles: Floats, distribution: Distribution) -> Figures:
    """Percentiles of the throughput, given its distribution.

    A replicate shifts a percentile in two ways: it has more or less of its own weight below it, and it shifts
    the loads of the cells whose users are near it.
    """
    shares = percentiles / 100
    window = np.minimum(_WINDOW, np.minimum(shares, 1 - shares) / 2)
    low, values, high = distribution.at(shares + np.outer([-1, 0, 1], window))
    below, near = np.zeros((len(shares) + 1, EXACT + 1)), np.zeros((len(shares), case.n_cells))
    limits = np.column_stack([low * (1 - 2e-3), values, high * (1 + 2e-3)]).astype(np.float32)
    _around(
        distribution.values, distribution.weights, case.replicates, case.coupling.serving, limits, below, near
    )
    totals, below = below[-1], below[:-1]
    excess = (below - np.outer(below.sum(axis=1), totals) / distribution.total)[
        :, :EXACT
    ] / distribution.total
    scale = np.sqrt(REPLICATES)  # a row is shrunk to the size of the whole error, as in `shifts_of`
    moved = distribution.at(shares[:, None] - scale * (excess - excess.mean(axis=1, keepdims=True)))
    shifts = np.pad(scale * (moved - values[:, None]), ((0, 0), (0, 1)))
    of_loads = user_shifts(level)
    shifts += (values / np.maximum(near.sum(axis=1), 1e-300))[:, None] * (near @ of_loads.T)
    whole, sampling = np.where(values > 0, level.errors[:, :1], 0)
    return Figures(
        values, half_width(shifts.T) + values * (whole + level.fit_error), values * sampling, shifts
    )


@kernel
def _count(values: np.ndarray, top: int, weights: Floats, bins: Floats) -> None:
    """Each bin's weight, least and greatest value. The leading bits of a float rise as its logarithm does."""
    bits = values.view(np.int32)
    for point in range(len(values)):
        if weights[point] > 0:
            value = values[point]
            row = np.uintp(max(len(bins) - 1 - top + (bits[point] >> _DROPPED_BITS), int(value > 0)))
            bins[row, 1] = min(bins[row, 1], value) if bins[row, 0] > 0 else value
            bins[row, 2] = max(bins[row, 2], value)
            bins[row, 0] += weights[point]


@kernel
def _around(
    values: np.ndarray,
    weights: Floats,
    replicates: Ints,
    cells: Ints,
    limits: np.ndarray,
    below: Floats,
    near: Floats,
) -> None:
    """For each row (low, middle, high): the replicates' weights below the middle, and the cells' in between.

    The last row of `below` gets the replicates' whole weights.
    """
    for point in range(len(values)):
        value, weight, replicate = values[point], weights[point], np.uintp(replicates[point])
        below[len(limits), replicate] += weight
        for row in range(len(limits)):
            below[row, replicate] += weight * (value < limits[row, 1])
            if (value >= limits[row, 0]) & (value <= limits[row, 2]):
                near[row, cells[point]] += weight
