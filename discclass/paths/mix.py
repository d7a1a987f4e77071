"""The series from paths and sweeps together, sampled until its errors meet a tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cellbase.checks import Floats, Ints
from discclass.paths.rungs import Effort, Rung, Source, squared_error
from discclass.paths.sources import Gaps, Paths
from discclass.paths.sums import Estimate, Sums, log_weights
from discclass.paths.terms import (
    EVERY_ORDER,
    GAP_VARIANTS,
    TAIL_VARIANTS,
    Limit,
    Terms,
    joined,
    last_rates,
    marks_to,
    odds_gap,
    pooled,
    slowdown_gap,
    with_tail,
)
from discclass.paths.walkers import Walker

_FIRST_LENGTH, _FIRST_GAP = 8, 4
_HALF_OCTAVES = 32  # from this length on, paths whose cost rises steeply are lengthened in smaller steps
_ERRATIC = 0.05  # the doubt in the gap of the exponent, times the root of the number of points
_SPARSE = 1e-4  # the relative error of a sum over marks that skip orders
_PATHS, _ODDS_GAP, _SLOWDOWN_GAP, _EXACT = range(4)  # the families of rungs
# For each of the first three: the share of its doubt that a higher rung removes, and how many times its
# first samples that rung needs at least.
_HIGHER = ((0.9, 2), (0.3, 5), (0.3, 3))


class Mix:
    """The sampled series of a walker's model. No gap is continued below the order `exact_to`.

    `sweeps` may be samples of Phi itself at the lowest orders, whose totals `swept` turns into terms. Paths
    longer than `followed_to` only guess at the tags, which is far cheaper, but adds a doubt.
    The gap of the exponent may grow by at least `erratic` past the orders that were swept.
    """

    def __init__(
        self,
        walker: Walker,
        effort: Effort,
        limit: Limit | None = None,
        exact_to: int = 0,
        sweeps: Sequence[Source] = (),
        swept: Callable[[Sequence[Floats]], Terms] | None = None,
        followed_to: float = math.inf,
        erratic: float = 0.0,
    ) -> None:
        self.effort, self._walker, self._limit, self._swept = effort, walker, limit, swept
        self._erratic = max(erratic, _ERRATIC * float(np.linalg.norm(walker.point_odds)))
        self._followed_to = followed_to
        kept = sweeps[-1].order if sweeps else 0
        gap = exact_to if exact_to > kept else min(kept, 8)
        orders = sorted({_FIRST_GAP, max(gap, _FIRST_GAP)})
        length = max(_FIRST_LENGTH, 1 << (max(exact_to, kept) - 1).bit_length())
        sources: list[Sequence[Source]] = [
            [Paths(walker, length, followed) for followed in (False, True)],
            *([Gaps(walker, order, tagged) for order in orders] for tagged in (False, True)),
            sweeps,
        ]
        self._families = [[Rung(source) for source in family] for family in sources]

    @property
    def rungs(self) -> list[Rung]:
        return [rung for family in self._families for rung in family]

    @property
    def length(self) -> int:
        """The flows in the longest paths."""
        return self._families[_PATHS][-1].source.order

    def terms(self) -> Terms:
        """The terms at every order up to 64."""
        marks = marks_to(max(self.length, EVERY_ORDER))
        whole = _combined(*(self._part(family, marks) for family in range(4)))
        return Terms(*(part[..., : EVERY_ORDER + 1] for part in whole))

    def log_constants(self, loads: Floats) -> Floats:
        """log G at each load."""
        marks = self._marks(loads)
        log_odds = _combined(*(self._part(family, marks) for family in range(4))).log_odds
        return np.logaddexp.reduce(log_weights(log_odds, marks, loads), axis=0)

    def limit(self) -> Estimate:
        """The exponent of the odds, and then each tag's price, as the last octave of the paths shows them."""

        def measured(left_out: Rung | None) -> Floats:
            totals = [rung.total(rung is left_out) for rung in self._families[_PATHS]]
            exponents, slopes = last_rates(pooled(totals, len(self._walker.tags)), marks_to(self.length))
            return np.concatenate([exponents[..., None, :], slopes], axis=-2)

        before, last = measured(None).T
        variances = np.array([squared_error(measured(rung)[..., 1]) for rung in self._families[_PATHS]])
        return Estimate(np.maximum(last, 0), variances, 2.4 * np.abs(last - before)[None])

    def sum_until(
        self, loads: Floats, orders: Ints, tolerance: float, given: Floats
    ) -> tuple[Estimate, Estimate]:
        """Sample until the relative errors meet the tolerance. Those `given` by load are one more doubt.

        The first estimate is (1 - r) times the slowdown, by row and load; row 0 is for G' / G, the flows over
        the load, and the others are the tags. The second is the reciprocal of the tags' slowdown from the
        series cut at `orders`, by tag and then by load and order together.
        """
        self.effort.sample([rung for rung in self.rungs if not rung.samples])
        given = np.append(given, np.zeros(len(loads) * len(orders)))
        while True:
            found = self._estimate(loads, orders)
            whole = replace(found, doubts=np.concatenate([found.doubts, [given * found.values]]))
            # No sampling helps once the given error dominates.
            unsettled = (whole.relative.max(axis=0) > tolerance) & (found.relative.max(axis=0) > 0.1 * given)
            if not (unsettled.any() and self._improve(found, unsettled)):
                cut = found[len(loads) :]
                return whole[: len(loads)], Estimate(cut.values[1:], cut.variances[:, 1:])

    def _part(self, family: int, marks: Ints, left_out: Rung | None = None, variant: Any = 0) -> Any:
        totals = [rung.total(rung is left_out) for rung in self._families[family]]
        if family == _PATHS:
            exponent, slopes, guesses = variant or (0, 0, 0)
            terms = pooled(totals, len(self._walker.tags), guesses)
            return with_tail(terms, marks, self._limit, (exponent, slopes))
        if family == _EXACT:
            return self._swept(totals) if self._swept and totals else None
        return (odds_gap if family == _ODDS_GAP else slowdown_gap)(totals, marks, variant, self._erratic)

    def _marks(self, loads: Floats) -> Ints:
        """The marks up to where the odds at these loads have died away."""
        totals = [rung.total() for rung in self._families[_PATHS]]
        exponent = last_rates(pooled(totals, len(self._walker.tags)), marks_to(self.length))[0].max()
        exponent = max(exponent, self._limit.exponent if self._limit else 0)
        return marks_to(max(math.ceil((20 + 4 * exponent) / (1 - loads.max())), self.length, EVERY_ORDER))

    def _estimate(self, loads: Floats, orders: Ints) -> Estimate:
        """The columns are the loads, and then the cut series. Its errors are jackknife ones."""
        marks = self._marks(loads)
        parts = [self._part(family, marks) for family in range(4)]
        summed = Sums(_combined(*parts).log_odds, marks, loads, orders)

        def with_part(family: int, **changes: Any) -> Floats:
            changed = parts.copy()
            changed[family] = self._part(family, marks, **changes)
            return summed(_combined(*changed))

        def doubt(family: int, variants: Sequence[Any]) -> Floats:
            return np.max(
                [np.abs(with_part(family, variant=variant) - values) for variant in variants], axis=0
            )

        values = summed(_combined(*parts))
        variances = [
            squared_error(with_part(family, left_out=rung))
            for family, rungs in enumerate(self._families)
            for rung in rungs
        ]
        tails, gaps = range(1, 1 + TAIL_VARIANTS), range(1, 1 + GAP_VARIANTS)
        tail = doubt(_PATHS, [(k, 0, 0) for k in tails]) + doubt(_PATHS, [(0, k, 0) for k in tails])
        doubts = [tail, doubt(_ODDS_GAP, gaps), doubt(_SLOWDOWN_GAP, gaps), _SPARSE * values * summed.sparse]
        if self.length > self._followed_to:
            doubts.append(doubt(_PATHS, [(0, 0, 1)]))
        return Estimate(values, np.array(variances), np.array(doubts))

    def _higher(self, family: int) -> list[Rung]:
        """The rungs that would take a family further, if it may go on."""
        last = self._families[family][-1].source
        if isinstance(last, Gaps):
            return [Rung(higher)] if (higher := last.higher()) else []
        length, seconds = last.order, self._walker.path_seconds
        if length.bit_count() > 1:
            length = 4 * length // 3
        elif length >= _HALF_OCTAVES and seconds(2 * length, False) > 3 * seconds(length, False):
            length = 3 * length // 2
        else:
            length *= 2
        kinds = (False, True) if length <= self._followed_to else (False,)
        longer = [Paths(self._walker, length, followed) for followed in kinds]
        return [Rung(source) for source in longer if source.order <= self._walker.longest]

    def _improve(self, found: Estimate, unsettled: np.ndarray) -> bool:
        """Take the samples that lower the columns' worst errors, above all the largest, at least cost."""
        at = (..., found.relative.argmax(axis=0), np.arange(len(unsettled)))
        scale = np.maximum(found.values[at], 1e-300)
        errors, variances, doubts = (
            found.relative[at],
            found.variances[at] / scale**2,
            found.doubts[at] / scale,
        )
        options: list[tuple[list[Rung], int | None, Floats]] = []
        for rung, variance in zip(self.rungs, variances, strict=True):
            removed = variance / (1 + rung.samples / rung.source.next_samples(rung.samples))
            options.append(([rung], None, _lowering(variances.sum(axis=0), removed)))
        for family, (share, needed) in enumerate(_HIGHER):
            if not (higher := self._higher(family)):
                continue
            if family != _PATHS:  # with fewer samples than the last, a rung adds more noise than it tells
                needed = max(needed, self._families[family][-1].samples // higher[0].source.next_samples(0))
                if not self.effort.affords(higher * needed):
                    continue
            removed = _lowering(np.sum(doubts**2, axis=0), doubts[family] ** 2)
            options.append((higher, family, share / needed * removed))
        options = [option for option in options if self.effort.affords(option[0])]
        if not np.any(unsettled & (sum(gain for *_, gain in options) > 0.02 * errors)):
            return False
        urgency = (errors / errors.max()) ** 5 + 0.02 / len(errors)
        worths = [gain @ urgency / sum(rung.cost for rung in rungs) for rungs, _, gain in options]
        chosen: list[Rung] = []
        for k in np.argsort(worths, kind="stable")[::-1]:
            rungs, extended, _ = options[k]
            if worths[k] >= max(worths) / 3 and self.effort.affords(chosen + rungs):
                chosen += rungs
                if extended is not None:
                    self._families[extended] += rungs
        self.effort.sample(chosen)
        return True


def _lowering(square: Floats, removed: Floats) -> Floats:
    return np.sqrt(square) - np.sqrt(np.maximum(square - removed, 0))


def _combined(paths: Terms, odds_gap: Floats, slowdown_gap: Floats, exact: Terms | None) -> Terms:
    """The terms of Phi: those of Psi with the gaps, except at the orders that were swept."""
    log_odds, slowdowns = paths.log_odds + odds_gap, paths.slowdowns * slowdown_gap
    if exact is None:
        return Terms(log_odds, slowdowns)
    count = exact.log_odds.shape[-1]
    later = exact.log_odds[..., -1:] + log_odds[..., count:] - log_odds[..., count - 1 : count]
    return Terms(joined(exact.log_odds, later), joined(exact.slowdowns, slowdowns[..., count:]))
