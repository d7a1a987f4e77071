"""Proportional fairness under linear constraints, where `usage[point, link]` is what a flow alone takes.

With tolls on the links, a flow's rate is the reciprocal of the tolls that it pays, but at most 1. The solver
maximises the dual function of the tolls by Newton's method, with one row for each link that has a toll.
"""

import math
from typing import NamedTuple

import numpy as np

from cellbase.checks import Floats
from cellbase.jit import kernel
from cellbase.lanes import LANES, padded
from lp.fair.state import (
    ENTRIES,
    FLOWS,
    LENGTH,
    MASS,
    MODE,
    POINT,
    PRICE,
    SIZES,
    SLOTS,
    State,
    entry_of,
    newton_step,
)

_ITERATIONS = 1000
_PAID, _CHANGE, _STEP, _OWN, _LOAD = range(5)  # rows of the scratch array: by entry, by slot, by link


class Links(NamedTuple):
    """The constraints, and scratch arrays."""

    usage: Floats
    sums: Floats
    hessian: Floats


def as_links(usage: Floats) -> Links:
    """The constraints `rates @ usage <= 1`, with room to solve them."""
    slots = min(usage.shape) + 2
    return Links(usage, np.zeros((5, max(usage.shape) + 2)), padded(slots, slots + 1))


@kernel(_nrt=False, forceinline=True)
def tolls_at(state: State, point: int, usage: Floats) -> float:
    """What a flow at the point pays for each unit of rate."""
    ints, floats = state
    paid = 0.0
    for slot in range(ints[SIZES, SLOTS]):
        paid += usage[point, ints[MODE, slot]] * floats[LENGTH, slot]
    return paid


@kernel(_nrt=False)
def _best_length(state: State, sums: Floats, cost: float, longest: float) -> float:
    """The maximum along the step, by Newton's method within a bracket. The rate limits make it uneven."""
    ints, floats = state
    low, high, length = 0.0, longest, min(longest, 1.0)
    for _ in range(100):
        slope, bend, scale = -cost, 1e-300, 0.0
        for entry in range(ints[SIZES, ENTRIES]):
            paid = sums[_PAID, entry] + length * sums[_CHANGE, entry]
            change = sums[_CHANGE, entry] / max(paid, 1.0)
            slope += floats[MASS, entry] * change
            scale += floats[MASS, entry] * change**2
            bend += floats[MASS, entry] * change**2 * (paid > 1)
        if abs(slope) <= 0.1 * bend * length + 1e-12 * math.sqrt(scale) or (slope > 0 and length == longest):
            return length
        low, high = (length, high) if slope > 0 else (low, length)
        length += slope / bend
        if not low < length < high:
            length = (low + high) / 2 if high < longest or slope < 0 else min(4 * low, longest)
    return low


@kernel(_nrt=False, fastmath={"reassoc", "contract"})
def join_links(state: State, point: int, links: Links, tolerance: float) -> bool:
    """Add a flow, and leave the prices in `floats[PRICE]`. False if the optimum was not reached."""
    (ints, floats), (usage, sums, hessian) = state, links
    entry, step, own, load = entry_of(ints, point), sums[_STEP], sums[_OWN], sums[_LOAD]
    if entry == ints[SIZES, ENTRIES]:
        ints[POINT, entry], floats[MASS, entry], ints[SIZES, ENTRIES] = point, 0.0, entry + 1
    floats[MASS, entry] += 1
    ints[SIZES, FLOWS] += 1
    entries, slots = ints[SIZES, ENTRIES], np.int64(ints[SIZES, SLOTS])
    length = 1.0
    for _ in range(_ITERATIONS):
        for link in range(usage.shape[1]):
            load[link] = 0.0
        for entry in range(entries):
            paid = sums[_PAID, entry] = tolls_at(state, np.int64(ints[POINT, entry]), usage)
            rate, used = floats[MASS, entry] / max(paid, 1.0), usage[ints[POINT, entry]]
            floats[PRICE, entry] = max(paid, 1.0) / ints[SIZES, FLOWS]
            for link in range(usage.shape[1]):
                load[link] += rate * used[link]
        misfit = 0.0
        for slot in range(slots):
            step[slot], load[ints[MODE, slot]] = load[ints[MODE, slot]] - 1, 0.0
            misfit = max(misfit, abs(step[slot]))
        fullest = np.argmax(load[: usage.shape[1]])
        if max(misfit, load[fullest] - 1) <= tolerance:
            return True
        # After a step of length 0, which a toll let in too early causes, the others must settle first.
        if length and load[fullest] - 1 > 2 * misfit and slots < len(hessian):
            ints[MODE, slots], floats[LENGTH, slots], step[slots] = fullest, 0.0, load[fullest] - 1
            slots += 1

        for slot in range(slots):
            for other in range(slots // LANES * LANES + LANES):
                hessian[slot, other] = 0.0
            hessian[slot, slots] = step[slot]
        for entry in range(entries):
            paid, used = sums[_PAID, entry], usage[ints[POINT, entry]]
            weight = floats[MASS, entry] * (
                1 / paid**2 if paid > 1 else 1e-3
            )  # a limited flow does not yield
            for slot in range(slots):
                own[slot] = used[ints[MODE, slot]]
                if own[slot]:
                    for other in range(slot + 1):
                        hessian[other, slot] += weight * own[slot] * own[other]
        newton_step(hessian, step, slots)
        cost, longest, blocking = 0.0, 1e300, -1
        for slot in range(slots):
            cost += step[slot]
            if step[slot] < 0 and floats[LENGTH, slot] < -longest * step[slot]:
                longest, blocking = -floats[LENGTH, slot] / step[slot], slot
        for entry in range(entries):
            change, used = 0.0, usage[ints[POINT, entry]]
            for slot in range(slots):
                change += used[ints[MODE, slot]] * step[slot]
            sums[_CHANGE, entry] = change
        length = _best_length(state, sums, cost, longest) if longest else 0.0
        for slot in range(slots):
            floats[LENGTH, slot] = max(floats[LENGTH, slot] + length * step[slot], 0.0)
        if length == longest:
            slots -= 1
            ints[MODE, blocking], floats[LENGTH, blocking] = ints[MODE, slots], floats[LENGTH, slots]
        ints[SIZES, SLOTS] = slots
    return False
