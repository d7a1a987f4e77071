"""The balance function over all subsets of a sample, for two cells, with no linear programme.

Let q be a flow's rate with both cells on, as a share of its rate alone, and d its demand in time at that
rate. The gauge is the largest value, over the price p of the left cell's time, of

    sum over left flows of d min(1, p / q)  +  sum over right flows of d min(1, (1 - p) / q).

This is concave and piecewise linear, with one corner for each flow, so the largest value is at a corner.
Flows are sorted by corner once a sample, and eight samples go side by side.
"""

import numpy as np

from cellbase.checks import Floats, Ints
from cellbase.jit import kernel
from cellbase.lanes import LANES, larger, load, store, trailing_zeros, zeros
from contclass._subsets import subset_sizes, subset_weights

SMALLEST_SHARE = 1e-8  # 1 / q must be finite; this floor moves a gauge by as little

# What is kept of each flow: its corner, the fall of the slope there, its slope and value at p = 0,
# its term at the tagged flow's corner, the tagged flow's term at its corner, and its present demand.
_CORNER, _FALL, _SLOPE, _START, _AT_TAG, _OF_TAG, _DEMAND, _FIELDS = range(8)


@kernel
def sweep_two_cells(
    cells: Ints,
    shares: Floats,
    factors: Floats,
    urn: Floats,
    tag_cells: Ints,
    tag_shares: Floats,
    sums: Floats,
) -> None:
    """Add, for each subset S of each sample, weight(S) phi(S) to `sums[0, |S|]`.

    Add weight(S) phi(S and tagged flow t) to `sums[1 + t, |S|]`. `cells` (0 or 1), `shares` (q) and `factors`
    have the shape (samples, flows), with a multiple of LANES samples. See `subset_weights` for the weights.
    """
    samples, count = cells.shape
    plain, tagged = np.empty((1 << count, LANES)), np.empty((1 << count, LANES))
    weights, sizes = np.empty((1 << count, LANES)), subset_sizes(count)
    flows, totals = np.zeros((count, _FIELDS, LANES)), np.zeros((len(sums), count + 1, LANES))
    lane_cells, lane_factors = np.empty((LANES, count), np.int64), np.empty((LANES, count))
    corners = np.empty(count)
    for first in range(0, samples, LANES):
        for lane in range(LANES):
            sample = first + lane
            for i in range(count):
                corners[i] = 1 - shares[sample, i] if cells[sample, i] else shares[sample, i]
            for i in range(count):
                rank = 0
                for j in range(count):
                    rank += (corners[j] < corners[i]) | ((corners[j] == corners[i]) & (j < i))
                right = cells[sample, i]
                lane_cells[lane, rank], lane_factors[lane, rank] = right, factors[sample, i]
                flows[rank, _CORNER, lane] = corners[i]
                flows[rank, _FALL, lane] = 1 / shares[sample, i]
                flows[rank, _SLOPE, lane] = (1 - right) / shares[sample, i]
                flows[rank, _START, lane] = right
        subset_weights(lane_cells, lane_factors, urn, sizes, weights)

        for tag in range(len(sums)):
            if tag:
                right, share = tag_cells[tag - 1], tag_shares[tag - 1]
                corner = 1 - share if right else share
                for i in range(count):
                    for lane in range(LANES):
                        own = flows[i, _CORNER, lane]
                        price = 1 - corner if lane_cells[lane, i] else corner
                        flows[i, _AT_TAG, lane] = min(1.0, price * flows[i, _FALL, lane])
                        flows[i, _OF_TAG, lane] = min(1.0, (1 - own if right else own) / share)
            values = tagged if tag else plain
            for lane in range(LANES):
                values[0, lane] = 1.0
                totals[tag, 0, lane] += 1.0
            for subset in range(1, 1 << count):
                slope = value = zeros()
                best = tag_demand = load(plain, subset) if tag else zeros()
                rest = subset
                while rest:
                    i = trailing_zeros(rest)
                    rest &= rest - 1
                    demand = load(values, subset ^ (1 << i))
                    store(flows, i * _FIELDS + _DEMAND, demand)
                    slope = slope + demand * load(flows, i * _FIELDS + _SLOPE)
                    value = value + demand * load(flows, i * _FIELDS + _START)
                    best = best + demand * load(flows, i * _FIELDS + _AT_TAG)
                best = best if tag else zeros()
                rest, previous = subset, zeros()
                while rest:
                    i = trailing_zeros(rest)
                    rest &= rest - 1
                    here = load(flows, i * _FIELDS + _CORNER)
                    value = value + slope * (here - previous)
                    best = larger(best, value + tag_demand * load(flows, i * _FIELDS + _OF_TAG))
                    slope = slope - load(flows, i * _FIELDS + _DEMAND) * load(flows, i * _FIELDS + _FALL)
                    previous = here
                store(values, subset, best)
                row = tag * (count + 1) + sizes[subset]
                store(totals, row, load(totals, row) + best * load(weights, subset))
    for tag in range(len(sums)):
        for size in range(count + 1):
            for lane in range(LANES):
                sums[tag, size] += totals[tag, size, lane]
