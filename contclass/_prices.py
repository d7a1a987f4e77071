"""The capacity programme of cells with modes, over tens of thousands of positions.

Position i lies in cell c, needs the time `times[i]` at its rate alone, and gets `shares[i, m]` of that rate
in mode m. The dual programme is

    maximise sum_i times[i] price[i]   with   price[i] shares[i, m] <= rent[c, m],   sum_c rent[c, m] <= 1.

Each price meets only its own cell's rents, so an interior-point method eliminates the prices and solves a
system with one row for each rent. That is linear in the positions, where general solvers are not. Where
the prices are not unique it ends at central ones, which suit sampling.
"""

import itertools

import numpy as np

from cellbase.checks import Floats, Ints
from contclass._normal_equations import System

_GAP, _ROUGH = 1e-9, 1e-4
_ITERATIONS = 250
_ALL_AT_ONCE = 64  # with more modes, only those that the prices call for are put into the programme
_ROUNDS = 200
_LARGE = 10**6  # positions times modes; the grid's error is then far above the programme's


def prices_from_rents(rents: Floats, cells: Ints, shares: Floats) -> Floats:
    """The highest price that the rents allow at each position, per unit of time at its rate alone."""
    allowed = np.divide(rents[cells], shares, out=np.full(shares.shape, np.inf), where=shares > 0)
    return allowed.min(axis=1)


def rents_paid(prices: Floats, cells: Ints, shares: Floats) -> Floats:
    """The most that a position of each cell pays for each mode. `cells` run from 0 upwards."""
    starts = np.searchsorted(cells, np.arange(cells[-1] + 2))
    return np.array([np.max(prices[a:b, None] * shares[a:b], axis=0) for a, b in itertools.pairwise(starts)])


def optimal_prices(
    cells: Ints, shares: Floats, times: Floats, known: Ints | None = None, rough: bool = False
) -> tuple[Floats, float]:
    """The positions' prices, and the relative gap within which they are proved optimal.

    `cells` run from 0 upwards, and `times` are positive. Of many modes, the programme holds a few at a time:
    each round takes in those that are worth more than their time at the last prices. It starts from the
    `known` ones, or else from those that suit a small part of the positions, for which `rough` prices do.
    """
    n_cells, n_modes = int(cells[-1]) + 1, shares.shape[1]
    needed = np.unique(shares.argmax(axis=1))  # so that every position is served
    if n_modes <= _ALL_AT_ONCE:
        known = np.arange(n_modes)
    elif known is None and len(cells) > 64 * n_cells:
        few = np.union1d(np.arange(0, len(cells), 4), np.flatnonzero(np.diff(cells, prepend=-1)))
        prices = optimal_prices(cells[few], shares[few], np.add.reduceat(times, few), rough=True)[0]
        known = np.argsort(-rents_paid(prices, cells[few], shares[few]).sum(axis=0))[: 8 * n_cells]
    modes, dropped = needed if known is None else np.union1d(needed, known), np.zeros(n_modes, np.int64)
    large = n_modes > _ALL_AT_ONCE and len(cells) * n_modes > _LARGE
    aim = _ROUGH if rough else 2e-7 if large else _GAP
    for _ in range(_ROUNDS):
        rents, gap = _optimal_rents(cells, shares[:, modes], times, n_cells, aim)
        prices = prices_from_rents(rents, cells, shares[:, modes])
        worth = rents_paid(prices, cells, shares).sum(axis=0)
        if (excess := float(worth.max()) - 1) <= 100 * aim:
            break
        wanted = np.argsort(-worth, kind="stable")[: 3 * n_cells]
        idle = (worth[modes] < 0.995) & (dropped[modes] < 2)
        dropped[modes[idle]] += 1
        modes = np.unique(np.concatenate([needed, modes[~idle], wanted[worth[wanted] > 1]]))
    return prices / (1 + max(excess, 0)), gap + max(excess, 0)


def _optimal_rents(
    cells: Ints, shares: Floats, times: Floats, n_cells: int, aim: float
) -> tuple[Floats, float]:
    """The rents, of shape (cells, modes), and the relative gap within which they are proved optimal."""
    system = System(cells, shares, n_cells)
    times = times / times.sum()
    count, pairs = len(times), system.pairs
    # Constraints are weighted by their traffic, so that the central path does not depend on the grid.
    weights = np.concatenate(
        [times[system.flow] / np.bincount(system.flow)[system.flow], times, system.mode_weight]
    )
    objective = np.concatenate([times, np.zeros(len(pairs))])
    limits = np.concatenate([np.zeros(len(system.flow) + count), np.ones(system.n_modes)])
    point = np.concatenate([np.full(count, 0.25 / n_cells), np.full(len(pairs), 0.5 / n_cells)])
    slack = limits - system.apply(point)
    primal = weights / slack

    rents, best, gap = np.zeros((n_cells, system.n_modes)), 0.0, np.inf
    upper = np.inf
    for _ in range(_ITERATIONS):
        product = primal * slack
        if product.sum() < 1e-3:
            trial = np.zeros_like(rents)
            trial.flat[pairs] = np.maximum(point[count:], 0)
            trial /= np.maximum(trial.sum(axis=0), 1e-300)
            if (value := float(times @ prices_from_rents(trial, cells, shares))) > best:
                rents, best = trial, value
            upper = min(upper, system.schedule_time(primal, times))
            gap = max(upper / best - 1, 0.0)
            if gap < aim or product.sum() < 1e-3 * aim:
                break
        system.factorise(primal / slack)
        shortfall = objective - system.transposed(primal)
        change = -product
        for corrector in (False, True):
            step = system.solve(shortfall - system.transposed(change / slack))
            slack_step = -system.apply(step)
            primal_step = (change - primal * slack_step) / slack
            along_primal, along_dual = _reach(primal, primal_step), _reach(slack, slack_step)
            if not corrector:
                reached = (primal + along_primal * primal_step) @ (slack + along_dual * slack_step)
                centring = max((reached / product.sum()) ** 2, 1e-3) * product.sum() / weights.sum()
                change = centring * weights - product - primal_step * slack_step
        primal += along_primal * primal_step
        slack += along_dual * slack_step
        point += along_dual * step
    if not best:
        raise ArithmeticError("the capacity programme did not converge")
    return rents, gap


def _reach(values: Floats, steps: Floats) -> float:
    """How far along the steps the values stay well above zero, up to 1."""
    return 0.99 / max(float(np.max(-steps / values)), 0.99)
