"""The three ways to sum the balance function over the subsets of samples, and what each costs.

`sums(nodes, sampler)` takes the nodes of some samples. Its result has a row for the plain subsets and one
for each tagged position, and a column for each size of subset. `seconds(order)` is the nominal time for one
sample on one core. It is a formula and no measurement, so that work is planned alike on every machine.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cellbase.checks import Floats, Ints
from cellbase.lanes import LANES
from contclass._sampling import Sampler
from contclass._subsets import subset_sizes, subset_weights, sweep, sweep_samples
from contclass._two_cell_sweep import SMALLEST_SHARE, sweep_two_cells
from contclass.models import vector_shares
from discclass.paths.lattice import fill_pair, lattices_of
from lp.fair.pair import Pair, as_pair


@dataclass(frozen=True, eq=False)
class Sweeper(ABC):
    """The plain way, one sample and position at a time. The last `tags` nodes are the tagged positions."""

    tags: int

    batch: ClassVar[int] = 1  # samples come in multiples of this
    effort: ClassVar[int] = 1  # scales the samples with which a rung starts

    @abstractmethod
    def flows(self, nodes: Ints) -> tuple[Ints, Floats]:
        """The cells of flows at these nodes, and their shares of the rate alone in each mode."""

    @abstractmethod
    def seconds(self, order: int) -> float:
        """The nominal time of one sample."""

    def sums(self, nodes: Ints, sampler: Sampler) -> Floats:
        """The weighted sums of phi over the subsets of the samples `nodes[sample, flow]`."""
        order = nodes.shape[1]
        sizes, values = subset_sizes(order), np.empty((2, 2**order))
        sums = np.zeros((1 + self.tags, order + 1))
        for sample, weights in zip(nodes, _weights(nodes, sampler).T, strict=True):
            for tag in range(self.tags):
                sweep(*self.flows(np.append(sample, tag - self.tags)), values.ravel(), 2**order if tag else 1)
                sums[1 + tag] += np.bincount(sizes, weights * values[1])
            sums[0] += np.bincount(sizes, weights * values[0])
        return sums

    def plain_values(self, nodes: Ints, sampler: Sampler) -> Floats:
        """The weighted phi of each whole sample, with no tagged flow."""
        values = np.empty((len(nodes), 2 ** nodes.shape[1]))
        for sample, row in zip(nodes, values, strict=True):
            sweep(*self.flows(sample), row)
        return values[:, -1] * _weights(nodes, sampler)[-1]


@dataclass(frozen=True, eq=False)
class VectorSweeper(Sweeper):
    """A model that lists rate vectors, asked anew for every sample and position."""

    model: Any
    points: np.ndarray

    def flows(self, nodes: Ints) -> tuple[Ints, Floats]:
        return np.arange(len(nodes)), vector_shares(self.model, self.points[nodes])[1]

    def seconds(self, order: int) -> float:
        return 1e-9 * (1 + self.tags) * (2**order * (order + 1) ** 3 + 150_000)


@dataclass(frozen=True, eq=False)
class CellSweeper(Sweeper):
    """Any cells and modes, with the loop over samples compiled."""

    cells: Ints
    shares: Floats

    def flows(self, nodes: Ints) -> tuple[Ints, Floats]:
        return self.cells[nodes], self.shares[nodes]

    def seconds(self, order: int) -> float:
        return 1e-9 * (1 + self.tags) * (2**order * (order + 1) ** 2 * (6 + self.shares.shape[1] / 5) + 1000)

    def sums(self, nodes: Ints, sampler: Sampler) -> Floats:
        sums = np.zeros((1 + self.tags, nodes.shape[1] + 1))
        weights, tags = _weights(nodes, sampler), len(self.cells) + np.arange(-self.tags, 0)
        done = 0
        while (done := sweep_samples(self.cells, self.shares, nodes, tags, weights, done, sums)) < len(nodes):
            sums += super().sums(nodes[done : done + 1], sampler)
            done += 1
        return sums


@dataclass(frozen=True, eq=False)
class TwoCellSweeper(CellSweeper):
    """Cells 0 and 1, with only the mode `joint` in common."""

    joint: int

    batch: ClassVar[int] = LANES
    effort: ClassVar[int] = 16

    @property
    def pair(self) -> Pair:
        """The same points, as the solver of two cells takes them."""
        return as_pair(self.cells, self.shares[:, self.joint])

    def seconds(self, order: int) -> float:
        return 1e-9 * ((1 + self.tags) * 2**order * (2 + order**2 / 50) + 60 * order)

    def sums(self, nodes: Ints, sampler: Sampler) -> Floats:
        sums = np.zeros((1 + self.tags, nodes.shape[1] + 1))
        cells, shares = self.cells, np.maximum(self.shares[:, self.joint], SMALLEST_SHARE)
        urn = np.bincount(cells[sampler.starts[:-1]], sampler.urn, 2)
        tagged = cells[-self.tags :], shares[-self.tags :]
        sweep_two_cells(cells[nodes], shares[nodes], sampler.factors[nodes], urn, *tagged, sums)
        return sums

    def plain_values(self, nodes: Ints, sampler: Sampler) -> Floats:
        lattices, values = lattices_of(nodes, np.ones_like(nodes), nodes[0, :0])
        fill_pair(self.pair, lattices, values[0])
        return values[0, lattices.ends - 1] * _weights(nodes, sampler)[-1]


def _weights(nodes: Ints, sampler: Sampler) -> Floats:
    samples, order = nodes.shape
    weights = np.empty((2**order, samples))
    subset_weights(sampler.cells[nodes], sampler.factors[nodes], sampler.urn, subset_sizes(order), weights)
    return weights
