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

_GAP = 1e-9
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
    aim = 1e-4 if rough else 2e-7 if large else _GAP
    for _ in range(_ROUNDS):
        rents, gap = _optimal_rents(cells, shares[:, modes], times, n_cells, aim)
        prices = prices_from_rents(rents, cells, shares[:, modes])
        worth = rents_paid(prices, cells, shares).sum(axis=0)
        if worth.max() <= 1 + 100 * aim:
            break
        wanted = np.argsort(-worth, kind="stable")[: 3 * n_cells]
        idle = (worth[modes] < 0.995) & (dropped[modes] < 2)
        dropped[modes[idle]] += 1
        modes = np.unique(np.concatenate([needed, modes[~idle], wanted[worth[wanted] > 1]]))
    excess = max(float(worth.max()), 1.0)
    return prices / excess, gap + excess - 1


def _optimal_rents(
    cells: Ints, shares: Floats, times: Floats, n_cells: int, aim: float
) -> tuple[Floats, float]:
    """The rents, of shape (cells, modes), and the relative gap within which they are proved optimal."""
    system = _System(cells, shares, n_cells)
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


class _System:
    """The constraint matrix G, on the variables (prices, rents), and its normal equations.

    Its rows: one for each position and mode that serves it; a sign for each price; one for each mode.
    """

    def __init__(self, cells: Ints, shares: Floats, n_cells: int) -> None:
        self.count, self.n_modes = shares.shape
        self.flow, self.mode = np.nonzero(shares)
        self.share = shares[self.flow, self.mode]
        self.pairs, self.pair = np.unique(cells[self.flow] * self.n_modes + self.mode, return_inverse=True)
        self.pair_mode = self.pairs % self.n_modes
        self.mode_weight = np.full(self.n_modes, 0.003 / self.n_modes)  # small: most modes end up unused
        flows = np.searchsorted(cells, np.arange(n_cells + 1))
        pairs = np.searchsorted(self.pairs, np.arange(n_cells + 1) * self.n_modes)
        self.blocks = [(slice(*flows[c : c + 2]), slice(*pairs[c : c + 2])) for c in range(n_cells)]
        self.coupling = np.zeros((self.count, np.diff(pairs).max()))
        self.place = self.flow * self.coupling.shape[1] + self.pair - pairs[cells[self.flow]]

    def apply(self, point: Floats) -> Floats:
        prices, rents = point[: self.count], point[self.count :]
        served = self.share * prices[self.flow] - rents[self.pair]
        return np.concatenate([served, -prices, np.bincount(self.pair_mode, rents, self.n_modes)])

    def transposed(self, rows: Floats) -> Floats:
        served, signs, modes = self._split(rows)
        on_prices = np.bincount(self.flow, self.share * served) - signs
        return np.concatenate([on_prices, modes[self.pair_mode] - np.bincount(self.pair, served)])

    def factorise(self, scale: Floats) -> None:
        """Eliminate the prices from G' diag(scale) G."""
        from scipy.linalg import lu_factor

        served, signs, modes = self._split(scale)
        self.coupling.ravel()[self.place] = served * self.share
        self.diagonal = np.bincount(self.flow, served * self.share**2) + signs
        own = np.bincount(self.pair, served)
        reduced: Floats = np.diag(own).astype(float)
        for flows, pairs in self.blocks:
            block = self.coupling[flows, : pairs.stop - pairs.start]
            reduced[pairs, pairs] -= block.T @ (block / self.diagonal[flows, None])
        reduced += (self.pair_mode[:, None] == self.pair_mode) * modes[self.pair_mode]
        reduced[np.diag_indices(len(own))] += 1e-14 * (own + modes[self.pair_mode])  # rents may be free
        self.factors = lu_factor(reduced, check_finite=False)

    def solve(self, right: Floats) -> Floats:
        from scipy.linalg import lu_solve

        coupled = self.coupling.ravel()[self.place]
        prices = right[: self.count] / self.diagonal
        on_rents = right[self.count :] + np.bincount(self.pair, coupled * prices[self.flow])
        rents = lu_solve(self.factors, on_rents, check_finite=False)
        return np.concatenate(
            [prices + np.bincount(self.flow, coupled * rents[self.pair]) / self.diagonal, rents]
        )

    def schedule_time(self, primal: Floats, times: Floats) -> float:
        """The length of a schedule made from the primal variables, stretched to deliver all traffic."""
        served = self._split(primal)[0]
        served = served * (times / np.bincount(self.flow, self.share * served))[self.flow]
        lengths = np.zeros(self.n_modes)
        np.maximum.at(lengths, self.pair_mode, np.bincount(self.pair, served))
        return float(lengths.sum())

    def _split(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        served = len(self.flow)
        return rows[:served], rows[served : served + self.count], rows[served + self.count :]
