"""Samples on rungs: many short ones and a few long ones, each kind grown as it is needed, within a budget.

A rung has independent replicates, which are only ever lengthened. What is sampled next depends on the results
so far, and never on the tolerance or the workers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cellbase.checks import Floats
from cellbase.pool import Pool, Task
from cellbase.student import STUDENT

REPLICATES = 16

_BLOCK_SECONDS = (0.03, 0.3)
_MOST_SAMPLES = 2**26  # of one replicate


class Source(Protocol):
    """A kind of sample. It holds only arrays and numbers, so that its blocks can be saved and sent."""

    @property
    def order(self) -> int:
        """The flows in a sample."""

    @property
    def seconds(self) -> float:
        """The nominal time of a sample."""

    def next_samples(self, done: int) -> int:
        """How many to add to a replicate that has so many: a power of two."""

    @property
    def block_sizes(self) -> tuple[int, int]:
        """The fewest samples to which a block is cut down, and the most that it may hold."""

    def sums(self, seed: tuple[int, ...], first: int, count: int) -> Floats:
        """The sum over these samples of a replicate."""


@dataclass(eq=False)
class Rung:
    """The `samples` of each replicate so far, and their `sums`, by replicate."""

    source: Source
    samples: int = 0
    sums: Floats | float = 0.0
    _total: tuple[Floats | float, Floats] | None = None  # the sums that were last added up, and their total

    @property
    def cost(self) -> float:
        """The nominal seconds of the next samples; infinite if there can be no more."""
        if self.samples >= _MOST_SAMPLES:
            return np.inf
        return REPLICATES * self.source.next_samples(self.samples) * self.source.seconds

    def total(self, resampled: bool = False) -> Floats:
        """The sum over the replicates. If `resampled`, each is left out in turn, along a new first axis."""
        if self._total is None or self._total[0] is not self.sums:
            self._total = self.sums, np.sum(self.sums, axis=0)
        total = self._total[1]
        return (total - self.sums) * (REPLICATES / (REPLICATES - 1)) if resampled else total


def squared_error(resampled: Floats) -> Floats:
    """The square of the jackknife's 95 % half-width, from a statistic of resampled totals."""
    return STUDENT[REPLICATES] ** 2 * (REPLICATES - 1) * resampled.var(axis=0)


@dataclass
class Effort:
    """The seed, the workers, and the nominal seconds of one core that may be spent and have been."""

    seed: int
    pool: Pool
    budget: float
    spent: float = 0.0

    def affords(self, rungs: Sequence[Rung]) -> bool:
        """Whether the next samples of these rungs are within the budget."""
        return self.spent + sum(rung.cost for rung in rungs) <= self.budget

    def sample(self, rungs: Sequence[Rung]) -> None:
        """Take the next samples of these rungs, whatever the budget."""
        if not rungs:
            return
        self.spent += sum(rung.cost for rung in rungs)
        slowest_first = sorted(rungs, key=lambda rung: -rung.source.seconds)
        blocks = [(rung, *part) for rung in slowest_first for part in _parts(rung)]
        tasks: list[Task] = [(rung.source, self.seed, *rest) for rung, *rest in blocks]
        label = "series, order " + ", ".join(map(str, sorted({rung.source.order for rung in rungs})))
        results = self.pool.map(sample_block, tasks, label)
        for (rung, replicates, _, _), result in zip(blocks, results, strict=True):
            added = np.zeros((REPLICATES, *result.shape[1:]))
            added[list(replicates)] = result
            rung.sums = rung.sums + added
        for rung in rungs:
            rung.samples += rung.source.next_samples(rung.samples)


def sample_block(source: Source, seed: int, replicates: tuple[int, ...], first: int, count: int) -> Floats:
    """For each replicate, the sum over `count` of its samples."""
    return np.array([source.sums((replicate, seed), first, count) for replicate in replicates])


def _parts(rung: Rung) -> Iterator[tuple[tuple[int, ...], int, int]]:
    """Cut a rung's next samples into blocks: (replicates, first sample, number of samples)."""
    more, seconds = rung.source.next_samples(rung.samples), rung.source.seconds
    (least, most), count, together = rung.source.block_sizes, more, 1
    while count > least and (count * seconds > _BLOCK_SECONDS[1] or count > most):
        count //= 2
    while together < REPLICATES and together * count * seconds < _BLOCK_SECONDS[0]:
        together *= 2
    for replicate in range(0, REPLICATES, together):
        for first in range(rung.samples, rung.samples + more, count):
            yield tuple(range(replicate, replicate + together)), first, count
