"""From sums of samples to the terms of the series, at every order that matters.

At load r there are n flows with odds g_n r^n, and among n others a tagged flow is slowed down y_n times.
Both are kept at marks: every order up to 64, and then 32 orders in each octave. Orders run along the last
axis, and resamples may run along a first one. Each function here has a `variant`: 0 is the estimate, and the
others are what might be so instead beyond the samples, by which the estimate's error is judged.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellbase.checks import Floats, Ints

EVERY_ORDER = 64
TAIL_VARIANTS, GAP_VARIANTS = 3, 2

_FORGETTING = 0.7  # a path's offset in a price fades as this power of the order; 0.5 to 1 were measured


class Terms(NamedTuple):
    """`log_odds[..., mark]` is log g_n, and `slowdowns[..., tag, mark]` is y_n."""

    log_odds: Floats
    slowdowns: Floats


class Limit(NamedTuple):
    """What is known of high orders: g_n grows as n^exponent, and y_n by `prices` with each flow."""

    exponent: float
    exponent_error: float
    prices: Floats | None


def marks_to(last: int) -> Ints:
    """The marks up to an order."""
    octaves = [np.arange(33, 65) << shift for shift in range(1, max(int(last).bit_length() - 5, 1))]
    marks = np.concatenate([np.arange(EVERY_ORDER + 1), *octaves])
    return marks[marks <= last]


def pooled(totals: Sequence[Floats], tags: int, variant: int = 0) -> Terms:
    """The terms of Psi from the sums of paths of several lengths, as `kernels.walk` gives them.

    Each step of the odds comes from all paths that made it. So do the guessed prices of the tags, which the
    paths that followed the tags turn into slowdowns. Past the longest of those, the slowdown among n flows
    is taken to approach n + 1 times the guess, as the root of the order; in the variant it comes no nearer.
    """
    size = max(total.shape[-1] for total in totals)
    marks, followed = (
        marks_to(64 << size // 32)[:size],
        [total for total in totals if total.shape[-2] > 1 + tags],
    )
    reached, left = (_summed([total[..., 0, cut] for total in totals]) for cut in (slice(1, None), slice(-1)))
    log_odds = np.zeros((*reached.shape[:-1], size))
    log_odds[..., 1:] = np.cumsum(np.log(reached / left), axis=-1)
    guessed = _ratios(totals, slice(1, 1 + tags), slice(1), marks)
    factors = _ratios(followed, slice(1 + tags, None), slice(1, 1 + tags), marks)
    if (known := factors.shape[-1]) < size:
        last, later = marks[known - 1], marks[known:]
        misfit = factors[..., -1:] / (last + 1) - 1
        factors = joined(factors, (later + 1) * (1 + misfit * (last / later) ** (0.5, 0)[variant]))
    return Terms(log_odds, guessed * factors)


def _summed(parts: Sequence[Floats]) -> Floats:
    """The sum of series of several lengths. One with resamples comes last, so that each costs little."""
    parts = sorted(parts, key=np.ndim)
    total = np.zeros((*parts[0].shape[:-1], max(part.shape[-1] for part in parts)))
    for part in parts:
        if part.ndim > total.ndim:
            total = np.repeat(total[None], len(part), axis=0)
        total[..., : part.shape[-1]] += part
    return total


def _ratios(totals: Sequence[Floats], above: slice, below: slice, marks: Ints) -> Floats:
    """The ratio of two sets of rows, over all paths that reach each mark.

    Where the short paths end, they show by how much the few long ones have strayed. Paths keep part of such
    an offset as they grow, and that part is taken out.
    """
    ratios = np.divide(*(_summed([total[..., rows, :] for total in totals]) for rows in (above, below)))
    for end, later in itertools.pairwise(sorted({total.shape[-1] for total in totals})):
        going_on = [total[..., end - 1 : end] for total in totals if total.shape[-1] > end]
        top, bottom = (sum(total[..., rows, :] for total in going_on) for rows in (above, below))
        offsets = ratios[..., end - 1 : end] * bottom / top - 1
        ratios[..., end:later] *= 1 + offsets * (marks[end - 1] / marks[end:later]) ** _FORGETTING
    return ratios


def last_rates(terms: Terms, marks: Ints) -> tuple[Floats, Floats]:
    """The exponent of g_n, and the slope of y_n, in the last octave but one and then in the last."""
    last = marks[terms.log_odds.shape[-1] - 1]
    ends = np.searchsorted(marks, [last // 4, last // 2, last])
    rises, exponents = np.diff(terms.log_odds[..., ends]), np.zeros(1)
    for _ in range(4):
        exponents = rises / np.diff(np.log(marks[ends] + _offset(exponents)))
    return exponents, np.diff(terms.slowdowns[..., ends]) / np.diff(marks[ends])


def with_tail(terms: Terms, marks: Ints, limit: Limit | None, variants: tuple[int, int] = (0, 0)) -> Terms:
    """The terms at all `marks`. The exponent and the slopes, each by its variant, head for their limits."""
    size = terms.log_odds.shape[-1]
    last, (exponents, slopes) = marks[size - 1], last_rates(terms, marks)
    ratios, offset = marks[size:] / last, _offset(exponents)

    exponent, error = (limit.exponent, limit.exponent_error) if limit else (None, 0.0)
    far, excess, decay = _course(exponents, exponent, error, variants[0])
    rise = far * np.log((marks[size:] + offset) / (last + offset)) + excess * (1 - ratios**-decay) / decay
    log_odds = np.concatenate([terms.log_odds, terms.log_odds[..., -1:] + rise], axis=-1)

    prices = None if limit is None or limit.prices is None else limit.prices[:, None]
    far, excess, decay = _course(slopes, prices, 0.0, variants[1])
    rise = far * (marks[size:] - last) + excess * (last * (ratios ** (1 - decay) - 1) / (1 - decay))
    return Terms(log_odds, np.concatenate([terms.slowdowns, terms.slowdowns[..., -1:] + rise], axis=-1))


def odds_gap(totals: Sequence[Floats], marks: Ints, variant: int, erratic: float) -> Floats:
    """log(g_n of Phi / g_n of Psi) at the marks, from the sums of `walkers.Gaps` in rising order."""
    logs = [np.log(total[..., 0, 0, :] / total[..., 1, 0, :]) for total in totals]
    steps = chained(
        [np.diff(log, prepend=0) * np.arange(log.shape[-1]) for log in logs], smoothly=True
    )  # in the exponent
    spans = np.diff(marks, prepend=0) / np.maximum(marks - (np.diff(marks, prepend=0) - 1) / 2, 1)
    return np.cumsum(_faded(steps[..., None, :], marks, variant, erratic)[..., 0, :] * spans, axis=-1)


def slowdown_gap(totals: Sequence[Floats], marks: Ints, variant: int, erratic: float) -> Floats:
    """y_n of Phi over y_n of Psi, likewise."""
    logs = [np.log(total[..., 0, :, :] / total[..., 1, :, :]) for total in totals]
    gaps = chained([log[..., 1:, :] - log[..., :1, :] for log in logs], smoothly=True)
    return np.exp(_faded(gaps, marks, variant, erratic / 5))


def chained(series: Sequence[Floats], smoothly: bool = False) -> Floats:
    """Extend a well-known series by the later steps of noisier ones, whose errors mostly cancel in them.

    Two are matched at the last order that both have or, `smoothly`, over the last few.
    """
    known = series[0]
    for longer in series[1:]:
        count = known.shape[-1]
        shift = known - longer[..., :count]
        known = joined(
            known, longer[..., count:] + (_around(shift, count - 1) if smoothly else shift[..., -1:])
        )
    return known


def joined(early: Floats, late: Floats) -> Floats:
    """Two stretches of a series, of which only one may have resamples."""
    shape = np.broadcast_shapes(early.shape[:-1], late.shape[:-1])
    return np.concatenate(
        [np.broadcast_to(part, (*shape, part.shape[-1])) for part in (early, late)], axis=-1
    )


def _offset(exponents: Floats) -> Floats:
    """The terms of (1 - r)^-(1 + b) grow nearly as (n + offset)^b."""
    return (1 + np.maximum(exponents[..., -1:], 0)) / 2


def _course(
    rates: Floats, limit: Floats | float | None, error: float, variant: int
) -> tuple[Floats, Floats, float]:
    """How a rate goes on from two octaves: its far value, its excess over that now, and the excess's decay.

    The variants are: hardly any decay; a fast one; and that the last change goes on for a while.
    """
    now, change = rates[..., 1:], np.diff(rates)
    if limit is None:
        if variant == 3:  # noise may hide a change
            change = np.copysign(np.maximum(np.abs(change), 0.06 * now), change)
        far, decay = np.maximum(now + change * (1.2, 0, 0, 2.4)[variant], 0), 0.5
    else:
        far, decay = limit + 0 * now, (0.5, 0.1, 1.5, 0.5)[variant]
        far = np.maximum(far + (variant == 2) * error * np.where(far > now, 1, -1), 0)
        now = np.maximum(now + (variant == 3) * 1.5 * change, 0)
    return far, (now - far) * 0.5 ** (decay / 2), decay


def _around(series: Floats, order: int) -> Floats:
    """The mean over the orders from about three quarters of this one up to it."""
    return series[..., max(order - max(order // 4, 1), 2) : order + 1].mean(axis=-1, keepdims=True)


def _faded(gaps: Floats, marks: Ints, variant: int, erratic: float) -> Floats:
    """Rows of gaps that are known at the first orders, at all marks. They fade as a power of the order.

    The power is somewhat above the one that all rows together show in the last octave, as it rises towards 1.
    In the second variant it is well above. In the first it is below, a row that strayed from the rest strays
    as far again, and the gap grows by `erratic`: on a few points it may do so with no warning.
    """
    last = gaps.shape[-1] - 1
    end, middle = _around(gaps, last), _around(gaps, last // 2)
    sizes = [np.linalg.norm(part, axis=-2, keepdims=True) + 1e-12 for part in (middle, end)]
    shrink, known = np.maximum(sizes[0] / sizes[1], 1), marks <= last
    seen, ratios = np.log2(np.minimum(shrink, 2)), 0.9 * last / marks[~known]
    later = end * ratios ** (0.3 + 0.6 * seen, 0.6 * seen, 0.75 + 0.75 * seen)[variant]
    if variant == 1:
        strayed = (end - middle / shrink) * ratios ** (0.6 * seen)
        later = later + (strayed + erratic * np.where(end + strayed < 0, -1, 1)) * (1 - ratios)
    return np.concatenate([gaps[..., marks[known]], later], axis=-1)
