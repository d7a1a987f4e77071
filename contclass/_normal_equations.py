"""The linear algebra of the interior-point method in `_prices`."""

import functools
from collections.abc import Callable

import numpy as np

from cellbase.checks import Floats, Ints

_MANY_RENTS = 400


class System:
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
        served, signs, modes = self._split(scale)
        self.coupling.ravel()[self.place] = self.coupled = served * self.share
        self.diagonal = np.bincount(self.flow, served * self.share**2) + signs
        own, blocks = np.bincount(self.pair, served).astype(float), []
        for flows, pairs in self.blocks:
            block = self.coupling[flows, : pairs.stop - pairs.start]
            blocks.append(np.diag(own[pairs]) - block.T @ (block / self.diagonal[flows, None]))
        solver = _by_cells if len(own) > _MANY_RENTS else _at_once
        self.rents_for = solver(blocks, own, self.pair_mode, modes)

    def solve(self, right: Floats) -> Floats:
        prices = right[: self.count] / self.diagonal
        rents = self.rents_for(right[self.count :] + np.bincount(self.pair, self.coupled * prices[self.flow]))
        moved = np.bincount(self.flow, self.coupled * rents[self.pair])
        return np.concatenate([prices + moved / self.diagonal, rents])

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


def _at_once(blocks: list[Floats], own: Floats, pair_mode: Ints, modes: Floats) -> Callable[[Floats], Floats]:
    """A solver for the rents: a block for each cell, plus `modes[m]` between any two rents of mode m."""
    from scipy.linalg import block_diag, lu_factor, lu_solve

    matrix = block_diag(*blocks) + (pair_mode[:, None] == pair_mode) * modes[pair_mode]
    matrix[np.diag_indices(len(own))] += 1e-14 * (own + modes[pair_mode])  # rents may be free
    return functools.partial(lu_solve, lu_factor(matrix, check_finite=False), check_finite=False)


def _by_cells(
    blocks: list[Floats], own: Floats, pair_mode: Ints, modes: Floats
) -> Callable[[Floats], Floats]:
    """The same by Woodbury's identity, with a row for each mode; refined, as blocks are nearly singular."""
    from scipy.linalg import lu_factor, lu_solve

    ends = np.cumsum([len(block) for block in blocks])[:-1]
    inverses: list[np.ndarray] = [
        np.linalg.inv(block + np.diag(1e-11 * part))
        for block, part in zip(blocks, np.split(own, ends), strict=True)
    ]
    joint = np.diag(1 / modes)
    for inverse, used in zip(inverses, np.split(pair_mode, ends), strict=True):
        joint[np.ix_(used, used)] += inverse
    factors = lu_factor(joint, check_finite=False)

    def times(matrices: list[Floats], vector: Floats) -> Floats:
        return np.concatenate(
            [matrix @ part for matrix, part in zip(matrices, np.split(vector, ends), strict=True)]
        )

    def solve(right: Floats) -> Floats:
        rents = np.zeros(len(right))
        for _ in range(3):
            rest = (
                right - times(blocks, rents) - (modes * np.bincount(pair_mode, rents, len(modes)))[pair_mode]
            )
            sums = np.bincount(pair_mode, times(inverses, rest), len(modes))
            rents += times(inverses, rest - lu_solve(factors, sums, check_finite=False)[pair_mode])
        return rents

    return solve
