"""The two kinds of sample that a walker gives, as sources for rungs."""

import functools
from dataclasses import dataclass

import numpy as np

from cellbase.checks import Floats
from discclass.paths.samples import subset_sums
from discclass.paths.walkers import Walker

_GAP_ORDERS = (*range(6, 21, 2), 24, 28, 32, 40, 48, 64, 96, 128, 192, 256)
_MOST_STATES = 2**20
_MANY_POINTS = 128
_CHEAP = 0.01  # nominal seconds of a replicate


def _more(done: int, first: int, seconds: float) -> int:
    """As many samples again while that is cheap, and then a third to a half, so that few are too many."""
    return max(first, 1 << done.bit_length() >> (1 if done * seconds < _CHEAP else 2))


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths of `order` flows. Following the tags along them takes one more solve for each."""

    walker: Walker
    order: int
    followed: bool

    @functools.cached_property
    def seconds(self) -> float:
        return self.walker.path_seconds(self.order, self.followed)

    @property
    def block_sizes(self) -> tuple[int, int]:
        return 32, max(min(2**18 // self.order, 1024), 32)

    def next_samples(self, done: int) -> int:
        least = 2 if self.followed else 8
        return _more(done, 2 ** int(np.clip(np.log2(5e-4 / self.seconds), np.log2(least), 8)), self.seconds)

    def sums(self, seed: tuple[int, ...], first: int, count: int) -> Floats:
        rng = np.random.default_rng([1 + self.followed, self.order, first, *seed])
        return self.walker.grow(self.order, count, self.followed, rng)[0]


@dataclass(frozen=True, eq=False)
class Gaps:
    """Phi beside Psi, over the subsets of paths of `order` flows: `sums[Phi or Psi, row, size]`.

    Row 0 is for the subsets alone. If `tagged`, each other row has a tagged flow with them. The two sums of
    a size lack the same factor, so only their ratio means anything. Flows at one point are alike, so on a
    few points there are far fewer than 2^order subsets to tell apart.
    """

    walker: Walker
    order: int
    tagged: bool

    @functools.cached_property
    def states(self) -> float:
        """The mean number of subsets that differ: of the product over the points of 1 + their flows."""
        odds = self.walker.point_odds
        if len(odds) > _MANY_POINTS:
            return 2.0**self.order
        products = np.poly(-odds)[: self.order + 1]  # the sums of all products of k different odds
        return float(products @ np.cumprod([1.0, *(self.order - np.arange(len(products) - 1))]))

    @functools.cached_property
    def seconds(self) -> float:
        walker = self.walker
        each = walker.lattice_seconds(self.states, min(self.order, len(walker.point_odds) + 1))
        return (1 + self.tagged * len(walker.tags)) * each + walker.path_seconds(self.order, False)

    def higher(self) -> "Gaps | None":
        """The next rung, with several times the states, if that is within the limits."""
        for order in _GAP_ORDERS:
            rung = Gaps(self.walker, order, self.tagged)
            if order > self.walker.longest or rung.states > _MOST_STATES:
                break
            if rung.states >= 3 * self.states:
                return rung
        return None

    @property
    def block_sizes(self) -> tuple[int, int]:
        return 1, 1024

    def next_samples(self, done: int) -> int:
        return _more(done, 2 ** int(np.clip(np.log2(1e-3 / self.seconds), 0, 3)), self.seconds)

    def sums(self, seed: tuple[int, ...], first: int, count: int) -> Floats:
        rng, walker = np.random.default_rng([3 + self.tagged, self.order, first, *seed]), self.walker
        _, trail, weights = walker.grow(self.order, count, False, rng, resample=False)
        return subset_sums(walker, trail, weights[:, -1], walker.tags[: self.tagged * len(walker.tags)])
