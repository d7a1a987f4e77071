"""The sums of Phi and Psi over the subsets of sampled flows, by the size of the subset."""

import numpy as np

from cellbase.checks import Floats, Ints
from cellbase.jit import kernel
from discclass.paths.lattice import lattices_of
from discclass.paths.walkers import PRICE_FLOOR, Walker

_BATCH = 2**17  # states of the samples that are swept together
_MOST_STATES = 2**22  # of one sample with several tags


def subset_sums(walker: Walker, trail: Ints, weights: Floats, tags: Ints) -> Floats:
    """`sums[Phi or Psi, row, size]` over the paths `trail[sample, flow]`, as in `sources.Gaps`.

    Each subset counts with the odds of the flows that it lacks, taken as drawn by their prices.
    """
    points, counts = _classes(trail)
    prices = walker.prices[points] + PRICE_FLOOR * min(8 / trail.shape[1], 1)
    prices *= trail.shape[1] / 4  # against underflow
    sizes, rows = np.prod(counts + 1, axis=1), 1 + len(tags)
    sums, firsts = np.zeros((2, rows, trail.shape[1] + 1)), rows * (np.cumsum(sizes) - sizes) // _BATCH
    for batch in np.split(np.arange(len(trail)), np.flatnonzero(np.diff(firsts)) + 1):
        together = max(_MOST_STATES // int(sizes[batch].sum()), 1)
        scratch = np.empty(sizes[batch].max(), np.int64), np.empty(sizes[batch].max())
        for first in range(0, max(len(tags), 1), together):
            some = tags[first : first + together]
            lattices, values = lattices_of(points[batch], counts[batch], some)
            walker.balances(lattices, values)
            factors = weights[batch] / values[1, lattices.ends[:: 1 + len(some)] - 1]
            own = np.zeros((2, 1 + len(some), sums.shape[2]))
            _add_by_size(counts[batch], prices[batch], factors, values, *scratch, own)
            sums[:, 1 + first : 1 + first + len(some)] += own[:, 1:]
        sums[:, 0] += own[:, 0]
    return sums


def _classes(trail: Ints) -> tuple[Ints, Ints]:
    """The points of each path in rising order, and their flows. Short rows end in points with no flows."""
    trail, paths = np.sort(trail, axis=1), np.arange(len(trail))[:, None]
    ranks = np.cumsum(np.diff(trail, axis=1, prepend=trail[:, :1]) > 0, axis=1)
    points = np.zeros((len(trail), ranks.max() + 1), np.int64)
    points[paths, ranks] = trail
    counts = np.bincount((paths * points.shape[1] + ranks).ravel(), minlength=points.size)
    return points, counts.reshape(points.shape)


@kernel(_nrt=False)
def _add_by_size(
    counts: Ints, prices: Floats, factors: Floats, values: Floats, sizes: Ints, rest: Floats, sums: Floats
) -> None:
    start = 0
    for sample in range(len(counts)):
        sizes[0], rest[0], states = 0, factors[sample], 1
        for i in range(counts.shape[1]):
            odds, count = 1.0, counts[sample, i]
            for flows in range(count, -1, -1):
                for state in range(states):
                    sizes[flows * states + state] = sizes[state] + flows
                    rest[flows * states + state] = rest[state] * odds
                odds *= prices[sample, i] / (count - flows + 1)
            states *= count + 1
        for row in range(sums.shape[1]):
            for state in range(states):
                sums[0, row, sizes[state]] += rest[state] * values[0, start + state]
                sums[1, row, sizes[state]] += rest[state] * values[1, start + state]
            start += states
