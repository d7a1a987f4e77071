"""Growth paths on the nodes of a problem, and the walker of a model that lists rate vectors."""

from dataclasses import dataclass

import numpy as np

from cellbase.checks import Floats, Ints
from contclass._sampling import Sampler
from contclass._sweepers import CellSweeper, TwoCellSweeper, VectorSweeper
from discclass.paths.lattice import Lattices
from discclass.paths.models import CellWalker, PairWalker, cell_balances, cell_solver
from discclass.paths.terms import marks_to
from discclass.paths.walkers import Candidates, Solver, Walker, candidates_of, grown
from lp.fair.costs import cell_seconds
from lp.fair.state import as_table

_MATRIX_ENTRIES = 2**21  # of the rate matrix of a path
_TAGS_AT_ONCE = 8  # in that matrix


@dataclass(frozen=True, eq=False)
class VectorWalker(Walker):
    """A model that lists rate vectors. It is asked once for each path, so the flows are drawn beforehand.

    `vectors[k]` is about the number of vectors of 2^k flows.
    """

    sweeper: VectorSweeper
    sampler: Sampler
    vectors: tuple[int, ...]

    @property
    def longest(self) -> int:
        return 2 ** (len(self.vectors) - 1)

    def solver(self, flows: int) -> Solver:
        raise NotImplementedError("each path has a solver of its own")

    def balances(self, lattices: Lattices, values: Floats) -> None:
        for points, lattice in lattices.one_by_one():
            cell_balances(*self.sweeper.flows(points), lattice, values)

    def _modes(self, flows: float) -> int:
        logs = np.interp(np.log2(max(flows, 1)), np.arange(len(self.vectors)), np.log(self.vectors))
        return int(np.exp(logs))

    def join_seconds(self, flows: float) -> float:
        return cell_seconds(flows, int(flows) + 2, self._modes(1.5 * flows + _TAGS_AT_ONCE / 2))

    def path_seconds(self, length: int, followed: bool) -> float:
        listing = 5e-4 + 1e-8 * length * self._modes(length)
        plain = super().path_seconds(length, False) + listing
        return (
            super().path_seconds(length, followed) + listing + plain * ((len(self.tags) - 1) // _TAGS_AT_ONCE)
        )

    def lattice_seconds(self, states: float, classes: int) -> float:
        return states * (cell_seconds(classes / 2, classes, self._modes(classes)) + 1e-9 * classes**3) + 4e-4

    def grow(
        self, length: int, count: int, followed: bool, rng: np.random.Generator, resample: bool = True
    ) -> tuple[Floats, Ints, Floats]:
        trail, loads = self.sampler.grow(length, count, rng)
        n_tags, steps = len(self.tags), np.arange(length)
        sums, weights = np.zeros((1 + (1 + followed) * n_tags, len(marks_to(length)))), []
        for nodes, factors in zip(trail, loads, strict=True):
            only = Candidates(
                steps[:, None].copy(), factors[:, None].copy(), np.zeros((length, 1)), np.ones(1)
            )
            for first in range(0, n_tags, _TAGS_AT_ONCE):
                rows = np.arange(first, min(first + _TAGS_AT_ONCE, n_tags))
                cells, shares = self.sweeper.flows(np.append(nodes, self.tags[rows]))
                solver, draws = (
                    cell_solver(cells, as_table(shares), len(cells)),
                    (steps[None], np.zeros((1, length))),
                )
                own, _, weight = grown(solver, only, draws, length + rows - first, followed, None)
                sums[1 + np.concatenate([rows, n_tags + rows][: 1 + followed])] += own[1:]
            sums[0] += own[0]
            weights.append(weight[0])
        return sums, trail, np.array(weights)


def cell_walker(sweeper: CellSweeper, loads: Floats, prices: Floats, lean: float) -> Walker:
    """The fastest walker for the nodes of a sweeper, which carry these loads at capacity."""
    tags, cells = len(loads) + np.arange(sweeper.tags), sweeper.cells
    candidates = candidates_of(loads, prices, 8 if cells.max() < 2 else 8 * (int(cells.max()) + 1), lean)
    if isinstance(sweeper, TwoCellSweeper):
        return PairWalker(tags, prices, candidates, sweeper.pair)
    return CellWalker(tags, prices, candidates, cells, sweeper.shares, as_table(sweeper.shares))


def vector_walker(
    sampler: Sampler, sweeper: VectorSweeper, loads: Floats, prices: Floats, lean: float
) -> Walker:
    """The walker for listed vectors, whose paths end before their rate matrices grow too large."""
    nodes, vectors = sampler.grow(128, 1, np.random.default_rng(0))[0][0], [1]
    while len(vectors) < 4 or (
        len(vectors) < 8 and vectors[-1] ** 2 / vectors[-2] * 2 ** len(vectors) <= _MATRIX_ENTRIES
    ):
        vectors.append(sweeper.flows(nodes[: 2 ** len(vectors)])[1].shape[1])
    tags, candidates = len(prices) + np.arange(sweeper.tags), candidates_of(loads, prices, 1, lean)
    return VectorWalker(tags, prices, candidates, sweeper, sampler, tuple(vectors))
