"""From the sums that replications record to estimates with 95 % half-widths.

A replication's record is one element of a structured array. Its `sums[group, column]` cover the time after
the warm-up; a group is a class or a cell, and the last group is the whole system.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lp import InputError
from lp._checks import Floats, as_array
from lp._jit import kernel

# Columns of `sums`: integrals over time of 1, the number of flows, its square, and 1 while it is positive;
# the traffic delivered; flows arrived and blocked; the flows in progress at the start and at the end.
TIME, AREA, SQUARE, BUSY, SERVED, ARRIVED, BLOCKED, FIRST, LAST = range(9)
COLUMNS = 9

WARM_UP = 0.25  # as a share of the measured run
_PER_OCTAVE = 64
BINS = 24 * _PER_OCTAVE


@dataclass(frozen=True)
class Estimate:
    """Values, the half-widths due to sampling, and allowances for bias."""

    value: Floats
    sampling: Floats
    bias: Floats

    @classmethod
    def exact(cls, value: ArrayLike) -> "Estimate":
        """Values without error."""
        return cls(np.array(value, dtype=float), np.zeros(np.shape(value)), np.zeros(np.shape(value)))

    @property
    def error(self) -> Floats:
        """The half-width that covers both."""
        return self.sampling + self.bias

    @property
    def worst(self) -> float:
        """The largest relative error."""
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = np.where(self.error == 0, 0, self.error / self.value)
        return float(np.max(np.where(np.isnan(relative), np.inf, relative), initial=0))

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(self.value[index], self.sampling[index], self.bias[index])

    def replaced(self, where: ArrayLike, value: ArrayLike) -> "Estimate":
        """The same, but exactly `value` where the condition holds."""
        parts = np.where(where, value, self.value), np.where(where, 0, self.sampling)
        return Estimate(*parts, np.where(where, 0, self.bias))

    def variables(self, name: str, dims: tuple[str, ...], units: str, long_name: str) -> dict[str, Any]:
        """The dataset variables `name`, `name_error` and `name_sampling_error`."""
        return {
            name: variable(dims, self.value, units, long_name),
            f"{name}_error": variable(dims, self.error, units, f"95 % half-width of {long_name}"),
            f"{name}_sampling_error": variable(
                dims, self.sampling, units, f"part of the half-width of {long_name} due to sampling"
            ),
        }


def variable(dims: tuple[str, ...], values: ArrayLike, units: str, long_name: str) -> tuple[Any, ...]:
    """A dataset variable."""
    return dims, values, {"units": units, "long_name": long_name}


def new_records(count: int, groups: int, histograms: int, **others: tuple[int, ...]) -> np.ndarray:
    """Empty records of `count` replications. `work` is their cost, in flows of the simplest kind."""
    fields: list[Any] = [("sums", float, (groups + 1, COLUMNS)), ("histogram", np.int32, (histograms, BINS))]
    fields += [(name, float, shape) for name, shape in others.items()]
    return np.zeros(count, [*fields, ("work", float)])


def ratio(above: Floats, below: Floats, relative_bias: ArrayLike = 0.0) -> Estimate:
    """The ratio of two sums over the replications along the first axis, with Student's interval.

    The variance is the sandwich estimate, which allows replications of unequal length.
    """
    from scipy.special import stdtrit

    count, total = len(above), below.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = above.sum(axis=0) / total
        spread = np.sqrt(((above - value * below) ** 2).sum(axis=0) * count / (count - 1)) / total
        seen = (below > 0).sum(axis=0)
        sampling = np.where(seen > 3, spread * stdtrit(np.maximum(0.85 * seen - 1, 1), 0.975), np.inf)
        bias = np.where(np.isinf(relative_bias) | (seen == 0), np.inf, np.abs(value) * relative_bias)
    return Estimate(value, sampling, bias)


def relaxation_times(sums: Floats) -> Floats:
    """How long each group remembers its state: the variance of its flows over their arrival rate.

    That is the mean duration where flows do not interact, and rho / (lambda (1 - rho)^2) in a
    processor-sharing queue. A run too short to settle finds a time comparable to its own length.
    """
    total = sums.sum(axis=0)
    mean = total[:, AREA] / total[:, TIME]
    variance = total[:, SQUARE] / total[:, TIME] - mean**2
    admitted = np.maximum(total[:, ARRIVED] - total[:, BLOCKED], 1)
    return np.maximum(variance, mean) * total[:, TIME] / admitted


def start_bias(sums: Floats, relaxation: ArrayLike) -> Floats:
    """The relative bias that the empty start may leave after the warm-up; infinite if that was too short.

    An empty start costs about one relaxation time's worth of flows, and a processor-sharing queue makes up
    the shortfall at least as fast as exp(-t / (4 relaxation)).
    """
    times, memory = sums[:, -1, TIME], np.asarray(relaxation)[..., None]
    with np.errstate(divide="ignore"):
        left = (memory * np.exp(-WARM_UP * times / (4 * memory))).sum(axis=-1) / times.sum()
    return np.where(WARM_UP * times.mean() < 2 * memory[..., 0], np.inf, left)


def drop_bias(sums: Floats, limit: int) -> Floats:
    """The relative bias of each group from dropping arrivals at `limit` flows, which cuts a geometric tail."""
    total = sums.sum(axis=0)
    bias = 2 * limit * total[:, BLOCKED] / np.maximum(total[:, ARRIVED], 1)
    return np.where(bias > 0.2, np.inf, bias)


def as_weights(weights: ArrayLike, count: int, place: str) -> Floats:
    """Return each place's share of the traffic."""
    shares = as_array("weights", weights, 1)
    if len(shares) != count:
        raise InputError(f"weights has {len(shares)} entries for {count} {place}")
    if not shares.any():
        raise InputError("weights must put traffic somewhere")
    return shares / shares.sum()


def as_percentiles(percentiles: ArrayLike) -> Floats:
    """Return percentiles strictly between 0 and 100."""
    levels = as_array("percentiles", percentiles, 1, "positive")
    if (levels >= 100).any():
        raise InputError(f"percentiles must lie below 100, not at {levels.max():g}")
    return levels


@kernel
def histogram_bin(share_of_top: float) -> int:
    """The bin of a flow's throughput. Bin 0 holds the flows that had the top rate throughout."""
    if not share_of_top < 1 - 1e-6:
        return 0
    return int(min(1 - math.log2(share_of_top) * _PER_OCTAVE, BINS - 1))


def flow_percentiles(counts: np.ndarray, top: float, levels: Floats, relative_bias: float) -> Estimate:
    """Percentiles of throughput from `counts[replication, bin]`, with Woodruff's intervals.

    The interval for the share of flows below the estimate is mapped back through the distribution. The
    width of a bin counts as bias.
    """
    if not counts.any():
        return Estimate(np.full(len(levels), np.nan), *np.full((2, len(levels)), np.inf))
    below = np.cumsum(counts[:, ::-1], axis=1, dtype=float)
    shares = np.append(0, below.sum(axis=0) / counts.sum())
    edges = top * 2.0 ** np.minimum((np.arange(BINS + 1) + 1 - BINS) / _PER_OCTAVE, 0)
    edges[0] = 0

    def quantile(share: Floats) -> tuple[np.ndarray, Floats]:
        share = np.clip(share, 1e-15, 1 - 1e-15)
        at = np.minimum(np.searchsorted(shares, share), BINS) - 1
        return at, edges[at] + np.diff(edges)[at] * (share - shares[at]) / np.diff(shares)[at]

    at, value = quantile(levels / 100)
    totals = np.repeat(below[:, -1:], len(levels), axis=1)
    spread = np.maximum(*(ratio(below[:, np.maximum(at - i, 0)], totals).sampling for i in (0, 1)))
    sampling = np.maximum(*(abs(quantile(levels / 100 + sign * spread)[1] - value) for sign in (-1, 1)))
    return Estimate(value, sampling, np.diff(edges)[at] + value * relative_bias)


def stacked(estimates: list[Estimate]) -> Estimate:
    """Estimates of one shape, along a new first axis."""
    return Estimate(
        *(np.array([getattr(e, part) for e in estimates]) for part in ("value", "sampling", "bias"))
    )
