"""The balance function over all subsets of a sample, by the compiled simplex.

A subset is a bit mask, so counting upwards meets every subset after its own subsets. Values are those of
the scale-free balance function phi = Phi times the rates alone, which lies between 1 and n! for n flows.
"""

import numpy as np
from numpy.typing import NDArray

import lp
from cellbase.checks import Floats, Ints
from cellbase.jit import kernel
from lp.simplex import DEMAND, MEMBERS, simplex, workspace


@kernel
def subset_sizes(count: int) -> NDArray[np.uint8]:
    """The number of flows in each subset."""
    sizes = np.zeros(1 << count, np.uint8)
    for subset in range(1, 1 << count):
        sizes[subset] = sizes[subset >> 1] + (subset & 1)
    return sizes


@kernel
def subset_weights(
    cells: Ints, factors: Floats, urn: Floats, sizes: NDArray[np.uint8], weights: Floats
) -> None:
    """Fill `weights[S, sample]`: the product of the factors in S, over the urn's odds of S's cells.

    The urn starts with `urn[c]` balls for cell c, and each draw adds one of its own kind.
    """
    samples, count = cells.shape
    steps = np.empty((samples, count))
    same = np.empty(samples, np.int64)
    for sample in range(samples):
        weights[0, sample] = 1.0
    for top in range(count):
        for sample in range(samples):
            same[sample] = 0
            for i in range(top + 1):
                steps[sample, i] = factors[sample, top] / (urn[cells[sample, top]] + i)
                same[sample] |= (cells[sample, i] == cells[sample, top]) << i
        for lower in range(1 << top):
            for sample in range(samples):
                step = steps[sample, sizes[lower & same[sample]]]
                weights[(1 << top) + lower, sample] = weights[lower, sample] * step


def sweep(cells: Ints, shares: Floats, values: Floats, start: int = 1) -> None:
    """Fill `values[S]` with phi(S), for S from `start` on; the earlier values must be there.

    Flow i is in `cells[i]`, with `shares[i, m]` of its rate alone in mode m. Where the simplex is in doubt,
    HiGHS gives the value.
    """
    by_cell = np.argsort(cells, kind="stable")
    values[0] = 1.0
    while (start := _sweep_until_doubt(cells, shares, by_cell, values, start)) < len(values):
        members = np.flatnonzero(start >> np.arange(len(cells)) & 1)
        region = lp.OnOffCells(cells[members], shares[members])
        values[start] = region.gauge(values[start ^ (1 << members)], "highs")
        start += 1


@kernel
def _sweep_until_doubt(cells: Ints, shares: Floats, by_cell: Ints, values: Floats, start: int) -> int:
    floats, ints = workspace(len(cells), shares.shape[1])
    for subset in range(start, len(values)):
        count, total = np.int64(0), 0.0  # a literal 0 would have the simplex compiled twice
        for flow in by_cell:
            if subset >> flow & 1:
                ints[MEMBERS, count] = flow
                floats[DEMAND, count] = values[subset ^ (1 << flow)]
                total += floats[DEMAND, count]
                count += 1
        one_cell = cells[ints[MEMBERS, 0]] == cells[ints[MEMBERS, count - 1]]
        values[subset] = total if one_cell else simplex(cells, shares, count, floats, ints)
        if np.isnan(values[subset]):
            return subset
    return len(values)


@kernel
def sweep_samples(
    cells: Ints, shares: Floats, samples: Ints, tags: Ints, weights: Floats, first: int, sums: Floats
) -> int:
    """Add, for each subset S of each sample from `first` on, `weights[S, sample]` phi(S) to `sums[0, |S|]`.

    Add the same with the flow `tags[t]` in S to `sums[1 + t, |S|]`. Samples and tags are indices into `cells`
    and `shares`, and a sample's flows are grouped by cell. Returns the first sample on which the simplex is
    in doubt, of which nothing is added, or else the number of samples.
    """
    count, modes = samples.shape[1], shares.shape[1]
    size, sizes = 1 << count, subset_sizes(count)
    values, own = np.ones(2 * size), np.empty(sums.shape)
    own_cells, own_shares = np.empty(count + 1, np.int64), np.empty((count + 1, modes))
    by_cell = np.empty(count + 1, np.int64)
    for sample in range(first, len(samples)):
        for tag in range(len(tags)):
            for i in range(count if tag else 0, count + 1):
                flow = samples[sample, i] if i < count else tags[tag]
                own_cells[i] = cells[flow]
                for mode in range(modes):
                    own_shares[i, mode] = shares[flow, mode]
            place = 0  # of the tagged flow: before the first of its cell, or last
            while place < count and own_cells[place] != own_cells[count]:
                place += 1
            for i in range(count + 1):
                by_cell[i] = i if i < place else count if i == place else i - 1
            if _sweep_until_doubt(own_cells, own_shares, by_cell, values, size if tag else 1) < 2 * size:
                return sample
            for row in range(1 + tag if tag else 0, 2 + tag):
                for k in range(count + 1):
                    own[row, k] = 0.0
                for subset in range(size):
                    own[row, sizes[subset]] += weights[subset, sample] * values[subset + size * (row > 0)]
        for row in range(len(sums)):
            for k in range(count + 1):
                sums[row, k] += own[row, k]
    return len(samples)
