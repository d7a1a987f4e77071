"""Where more points of traffic would lower the errors that miss the tolerance."""

from collections.abc import Iterator, Sequence

import numpy as np

from cellbase.checks import Floats, Ints
from cellular._answers import delay_shifts, throughputs
from cellular._case import Case
from cellular._scheme import Accuracy, Level, Scheme
from cellular._shifts import half_width

_AIM = 0.75  # of the tolerance, so that one round is usually enough
_LEAST_FACTOR, _MOST_FACTOR = 2.0, 8.0  # by which a tile's points grow in one round


def shrinkage(
    case: Case, judges: Sequence[Scheme], traffic_mbps: Floats, accuracy: Accuracy, tolerance: float
) -> Floats:
    """For each cell, the factor by which the error of its load must shrink; none is above 1 if all is well.

    The capacity must meet the accuracy's tolerance, and the throughputs `tolerance`.
    """
    needs = [np.zeros(case.n_cells)]
    for judge in judges:
        if judge.capacity(case).error > accuracy.tolerance:
            _, loads, shifts, steepness = judge.near_capacity(case)
            allowed = (1 + _AIM * accuracy.tolerance * steepness) / np.maximum(loads * case.judged, 1e-9) - 1
            needs.append(_excess(shifts, allowed))
        for level in case.levels(judge, traffic_mbps, accuracy):
            needs += _for_throughputs(case, level, tolerance)
    return np.max(needs, axis=0)


def shrinkage_at(case: Case, loads: Floats, tolerance: float) -> Floats:
    """The same for cells that are queues at these loads, whatever their load-coupled ones."""
    return _excess(case.all_sending_shifts * loads / (1 - loads), np.full(len(loads), _AIM * tolerance))


def _for_throughputs(case: Case, level: Level, tolerance: float) -> Iterator[Floats]:
    figures = throughputs(case, level)
    missed = figures.relative > tolerance
    if not missed.any():
        return
    shifts = figures.shifts.T / np.maximum(figures.values, 1e-300)
    excess = np.where(missed, _excess(shifts, np.full(len(missed), _AIM * tolerance)), 0)
    if missed[0]:
        # Each cell's part of the mean's error is cut to one ceiling, which leaves the small parts alone.
        parts = half_width(delay_shifts(level)) * level.delays * case.judged
        ordered = np.sort(parts**2)
        capped = np.cumsum(ordered) + ordered * np.arange(len(parts))[::-1]
        ceiling = np.interp(
            ordered.sum() / max(excess[0], 1) ** 2, np.append(0, capped), np.append(0, ordered)
        )
        yield np.sqrt(parts**2 / (ceiling + 1e-300)) * (excess[0] > 0)
    places, needs = case.places["positions"], np.zeros(case.n_cells + 1)
    np.maximum.at(needs, places.serving, excess[1:])
    # A position's rate depends on its strongest interferers' loads too.
    strong = places.interferer_mw > 0.2 * places.interferer_mw[:, :1]
    np.maximum.at(needs, places.interferers, strong * np.sqrt(excess[1:, None]))
    yield needs[:-1]


def _excess(shifts: Floats, allowed: Floats) -> Floats:
    """The error due to the points, over what is left for it. Lumping may take some, but never all."""
    lumping = np.abs(shifts[-1])
    return (half_width(shifts) - lumping) / np.maximum(allowed - lumping, allowed / 3)


def tile_factors(case: Case, needs: Floats, tiles: Ints, n_tiles: int, room: int) -> Floats:
    """The factors on each tile's points that meet the cells' needs, with at most `room` more points.

    This is Neyman's allocation: for each cell, a tile gets points in proportion to the standard deviation
    that it adds to the cell's load.
    """
    coupling, counts = case.coupling, np.bincount(tiles, minlength=n_tiles)
    chosen = np.flatnonzero((needs[coupling.serving] > 1) & (tiles > 0) & (coupling.weights > 0))
    pairs, which = np.unique(coupling.serving[chosen] * n_tiles + tiles[chosen], return_inverse=True)
    cells, pair_tiles = np.divmod(pairs, n_tiles)
    variances = np.bincount(which, coupling.times(case.all_sending.rates_mbps)[chosen] ** 2).astype(float)
    variances = variances / np.bincount(cells, variances)[cells]
    costs = np.bincount(cells, np.sqrt(variances * counts[pair_tiles]))
    factors = np.ones(n_tiles)
    np.maximum.at(
        factors, pair_tiles, np.sqrt(variances / counts[pair_tiles]) * costs[cells] * needs[cells] ** 2
    )
    return within_room(factors, counts, room)


def within_room(factors: Floats, counts: Ints, room: int, most: float = _MOST_FACTOR) -> Floats:
    """The factors, lowered until they add at most `room` points. A small one is not worth the change."""
    while True:
        kept = np.where(factors > 1.2, factors.clip(_LEAST_FACTOR, most), 1)
        if counts @ (kept - 1) <= max(room, 0):
            return kept
        factors = factors / 1.15
