"""The sums of Phi and Psi over the subsets of sampled flows, by the size of the subset."""

import numpy as np

from cellbase.checks import Floats, Ints
from cellbase.jit import kernel
from discclass.paths.kernels import Cells
from discclass.paths.lattice import _cells, _digits, _lower
from discclass.paths.walkers import Solver
from lp.fair.links import Links
from lp.fair.pair import Pair
from lp.fair.state import new_states


@kernel(nogil=False)
def add_by_size(
    counts: Ints, prices: Floats, factor: float, values: Floats, start: int, sums: Floats
) -> None:
    """Add the states' `values[:, start:]` to `sums[:, flows]`, each times the odds of the flows that it
    lacks.

    Those are taken as drawn by their prices.
    """
    states = 1
    for count in counts:
        states *= count + 1
    sizes, rest, done = np.empty(states, np.int64), np.empty(states), 1
    sizes[0], rest[0] = 0, factor
    for i in range(len(counts)):
        odds = 1.0
        for flows in range(counts[i], -1, -1):
            for state in range(done):
                sizes[flows * done + state], rest[flows * done + state] = (
                    sizes[state] + flows,
                    rest[state] * odds,
                )
            odds *= prices[i] / (counts[i] - flows + 1)
        done *= counts[i] + 1
    for half in range(len(values)):
        for state in range(states):
            sums[half, sizes[state]] += rest[state] * values[half, start + state]


def add_samples(
    solver: Solver,
    cells: Ints,
    shares: Floats,
    samples: tuple[Ints, Floats, Floats],
    tags: Ints,
    sums: Floats,
) -> list[int]:
    """All that `sources.Gaps` does with its samples, for cells with few modes. Returns those left in doubt.

    A small sample takes less time than threads need to hand the GIL over, so one call sweeps them all.
    """
    states, doubted = new_states(samples[0].shape[1] + 2, solver.room), np.zeros(len(samples[0]), bool)
    _samples(*solver.model, states, cells, shares, samples, tags, sums, doubted)
    return np.flatnonzero(doubted).tolist()


@kernel
def _samples(
    pair: Pair | None,
    cells: Cells | None,
    links: Links | None,
    states: tuple[np.ndarray, Floats],
    cell_of: Ints,
    shares: Floats,
    samples: tuple[Ints, Floats, Floats],
    tags: Ints,
    sums: Floats,
    doubted: np.ndarray,
) -> None:
    (trail, prices, weights), order = samples, samples[0].shape[1]
    points, counts = np.empty(order + 1, np.int64), np.empty(order + 1, np.int64)
    labels, by_cell = np.empty(order + 1, np.int64), np.empty(order + 1, np.int64)
    own, rows = np.empty(order), np.empty((order + 1, shares.shape[1]))
    found = np.empty((len(sums), 2, order + 1))
    for sample in range(len(trail)):
        plain, size = np.int64(0), np.int64(1)
        for k in range(order):
            if not k or trail[sample, k] != trail[sample, k - 1]:
                points[plain], counts[plain], own[plain] = trail[sample, k], 0, prices[sample, k]
                plain += 1
            counts[plain - 1] += 1
        for i in range(plain):
            size *= counts[i] + 1
        values = np.empty((2, 2 * size))
        values[0, 0] = values[1, 0] = 1.0
        for row in range(len(sums)):
            classes, start, end = (plain + 1, size, 2 * size) if row else (plain, np.int64(1), size)
            points[plain], counts[plain] = tags[row - 1] if row else 0, 1
            for i in range(classes):
                labels[i], place = cell_of[points[i]], i
                while place and labels[by_cell[place - 1]] > labels[i]:
                    by_cell[place], place = by_cell[place - 1], place - 1
                by_cell[place] = i
                for mode in range(shares.shape[1]):
                    rows[i, mode] = shares[points[i], mode]
            held, phi, psi = counts[:classes], values[0][:end], values[1][:end]
            flows, strides = _digits(held, start - 1)
            reached = _cells(
                labels[:classes], rows[:classes], by_cell[:classes], held, flows, strides, phi, start
            )
            flows, strides = _digits(held, start - 1)
            solved = _lower(pair, cells, links, states, points[:classes], held, flows, strides, psi, start)
            doubted[sample] |= reached < end or not solved
            for flow in range(order + 1):
                found[row, 0, flow] = found[row, 1, flow] = 0.0
            factor = weights[sample] / values[1, size - 1]
            add_by_size(counts[:plain], own[:plain], factor, values, end - size, found[row])
        for row in range(0 if doubted[sample] else len(sums)):
            for flow in range(order + 1):
                sums[row, 0, flow] += found[row, 0, flow]
                sums[row, 1, flow] += found[row, 1, flow]
