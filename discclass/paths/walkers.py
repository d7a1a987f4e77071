"""Models along which paths can grow."""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cellbase import InputError
from cellbase.checks import Floats, Ints
from discclass.paths.kernels import NOT_FOUND, walk
from discclass.paths.lattice import Lattices
from discclass.paths.terms import marks_to
from lp.fair.state import new_states

PRICE_FLOOR = 0.3  # added to a price where few flows matter: each then costs about its time alone
_UNEVEN = 0.75  # paths are resampled when their weights leave less than this share of them effective
_STRETCH = 1.15  # they grow by this factor between two looks at their weights


class Solver(NamedTuple):
    """The kernels' arguments `pair`, `cells` and `links`, and the room that a state needs."""

    model: tuple[Any, Any, Any]
    room: int


class Candidates(NamedTuple):
    """Rows of points with their `loads`. A row that is drawn by its `odds` stands for all the traffic.

    `prices` are those of the points in a full network, times how much the draws lean on them. At those prices
    every row has the same load, so that the choice of rows adds next to no noise to a long path.
    """

    points: Ints
    loads: Floats
    prices: Floats
    odds: Floats


def candidates_of(loads: Floats, prices: Floats, size: int, lean: float) -> Candidates:
    """Deal the points, in their order, into rows of at most `size`. A heavy point goes into several rows.

    Draws `lean` on the prices of a full network, with a weight of up to 1. That halves the variance where the
    prices along a path keep close to those, and raises it where they wander freely.
    """
    points, copies, rows = np.flatnonzero(loads), np.ones(np.count_nonzero(loads), np.int64), 1
    if len(points) > size:
        masses = (loads * (prices + PRICE_FLOOR))[points]
        copies = np.maximum(np.round(4 * len(points) * masses / masses.sum()), 1).astype(np.int64)
        rows = -(-int(copies.sum()) // size)
        copies[masses.argmax()] += rows * size - copies.sum()
    parts: tuple[Any, ...] = points, loads[points] / copies, prices[points]
    dealt, loads, prices = (np.repeat(part, copies).reshape(-1, rows).T.copy() for part in parts)
    worth = np.sum(loads * (prices + 1e-3), axis=1)
    return Candidates(dealt, loads * (worth.sum() / worth[:, None]), lean * prices, worth / worth.sum())


@dataclass(frozen=True, eq=False)
class Walker(ABC):
    """A model on points, with its traffic at capacity and the `prices` there. `tags` are points too."""

    tags: Ints
    prices: Floats
    candidates: Candidates

    @property
    def longest(self) -> int:
        """The most flows in a path."""
        return 1024

    @abstractmethod
    def solver(self, flows: int) -> Solver:
        """A solver for up to so many flows, with scratch arrays of its own."""

    @abstractmethod
    def balances(self, lattices: Lattices, values: Floats) -> None:
        """Fill `values[0]` with Phi and `values[1]` with Psi."""

    @abstractmethod
    def join_seconds(self, flows: float) -> float:
        """The nominal time in which a flow joins so many. It is a formula, so all machines plan alike."""

    @abstractmethod
    def lattice_seconds(self, states: float, classes: int) -> float:
        """The nominal time of `balances`."""

    @functools.cached_property
    def point_odds(self) -> Floats:
        """Roughly the odds that a flow of a path is at each point."""
        points, loads, _, odds = self.candidates
        masses = np.bincount(
            points.ravel(), (loads * odds[:, None] * (self.prices[points] + PRICE_FLOOR)).ravel()
        )
        return masses[masses > 0] / masses.sum()

    def path_seconds(self, length: int, followed: bool) -> float:
        """The nominal time of a path."""
        joins = np.mean([self.join_seconds(length * share) for share in (0.125, 0.375, 0.625, 0.875)])
        guesses = self.candidates.points.shape[1] + len(self.tags) * min(64 / length, 1)
        return length * (float(joins) * (1 + followed * len(self.tags)) + guesses * self.guess_seconds)

    @property
    def guess_seconds(self) -> float:
        """The nominal time in which a price is guessed."""
        return 3e-9

    def grow(
        self, length: int, count: int, followed: bool, rng: np.random.Generator, resample: bool = True
    ) -> tuple[Floats, Ints, Floats]:
        """The sums of `kernels.walk` over `count` paths, their points, and their weights at each order.

        The draws of a step are stratified over the paths. After resampling only the sums mean anything.
        """
        strata = rng.permuted(np.broadcast_to(np.arange(count)[:, None], (count, length)), axis=0)
        draws = _drawn(self.candidates.odds, (count, length), rng)
        uniforms = (strata + rng.random((count, length))) / count
        solver = self.solver(length + 1)
        return grown(
            solver, self.candidates, (draws, uniforms), self.tags, followed, rng if resample else None
        )


def _drawn(odds: Floats, shape: tuple[int, int], rng: np.random.Generator) -> Ints:
    """Independent draws by the odds; several times as fast as `rng.choice`."""
    drawn = np.repeat(np.arange(len(odds)), rng.multinomial(math.prod(shape), odds))
    rng.shuffle(drawn)
    return drawn.reshape(shape)


def grown(
    solver: Solver,
    candidates: Candidates,
    draws: tuple[Ints, Floats],
    tags: Ints,
    followed: bool,
    rng: np.random.Generator | None,
) -> tuple[Floats, Ints, Floats]:
    """`Walker.grow` for given draws. With `rng`, paths are resampled whenever their weights are uneven."""
    count, length = draws[0].shape
    draws = np.ascontiguousarray(draws[0]), np.ascontiguousarray(draws[1])
    marks, columns = marks_to(length), np.full(length + 1, -1)
    columns[marks] = np.arange(len(marks))
    states, offered = (
        new_states(count + 1, solver.room),
        (*candidates[:3], np.zeros(candidates.points.shape[1])),
    )
    trail, weights = np.zeros((count, length), np.int64), np.ones((count, length + 1))
    slowdowns = np.ones((count, followed * len(tags)))
    sums = np.zeros((1 + (1 + followed) * len(tags), len(marks)))
    sums[:, 0], start = count, 0
    while start < length:
        stop = min(max(math.ceil(_STRETCH * start), 4), length) if rng and count > 2 else length
        paths = trail, weights, slowdowns
        if not walk(*solver.model, states, offered, draws, tags, columns, paths, sums, start, stop):
            raise InputError(NOT_FOUND)
        start, shares = stop, weights[:, stop] / weights[:, stop].sum()
        if rng and start < length and _UNEVEN * count * (shares @ shares) > 1:
            drawn = np.searchsorted(np.cumsum(shares)[:-1], (np.arange(count) + rng.random()) / count)
            copies = np.bincount(drawn, minlength=count)
            lost, doubled = copies == 0, np.repeat(np.arange(count), np.maximum(copies - 1, 0))
            for part in (states[0][:-1], states[1][:-1], slowdowns):
                part[lost] = part[doubled]
            weights[:, stop] = weights[:, stop].mean()
    return sums, trail, weights
