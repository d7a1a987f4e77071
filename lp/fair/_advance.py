"""Newton's method in the lengths of the slots, for a forest that has been weighed."""

import numpy as np

from cellbase.jit import kernel
from cellbase.lanes import LANES, across, load, spread, store, zeros
from lp.fair._turns import close_slot, end_visits, move_stays
from lp.fair.state import ENTRIES, FLOWS, GUEST, LENGTH, MASS, SIZES, SLOTS, STAY, VISITS, State, newton_step
from lp.fair.workspace import (
    CHANGE,
    EXCESS,
    LENGTHS,
    LINK,
    ORDER,
    PARENT,
    RENT,
    SLOPE,
    STEPS,
    TREE,
    TREE_MASS,
    WEIGHT,
    WORTH,
    Workspace,
)


@kernel(_nrt=False, forceinline=True)
def _dot(rows: np.ndarray, row: int, by_slot: np.ndarray, other: int, blocks: int) -> float:
    stride, total = np.uintp(rows.shape[1] // LANES), zeros()
    for block in range(blocks):
        total = total + load(rows, row * stride + block) * load(by_slot, np.uintp(other) * stride + block)
    return across(total)


@kernel(_nrt=False, fastmath={"contract", "arcp"})
def _curvature(weights: np.ndarray, bends: np.ndarray, trees: int, slots: int, system: np.ndarray) -> None:
    """The upper triangle of the sum over the trees of each one's bend times the square of its row."""
    stride = np.uintp(weights.shape[1] // LANES)
    for first in range(np.uintp(0), np.uintp(slots), np.uintp(LANES)):
        for block in range(np.uintp(first // LANES), np.uintp(slots // LANES + 1)):
            a = b = c = d = e = f = g = h = zeros()
            for tree in range(np.uintp(trees)):
                row, own = load(weights, tree * stride + block) * spread(bends[tree]), weights[tree]
                a, b = a + spread(own[first + np.uintp(0)]) * row, b + spread(own[first + np.uintp(1)]) * row
                c, d = c + spread(own[first + np.uintp(2)]) * row, d + spread(own[first + np.uintp(3)]) * row
                e, f = e + spread(own[first + np.uintp(4)]) * row, f + spread(own[first + np.uintp(5)]) * row
                g, h = g + spread(own[first + np.uintp(6)]) * row, h + spread(own[first + np.uintp(7)]) * row
            at = first * stride + block
            store(system, at, a)
            store(system, at + stride, b)
            store(system, at + 2 * stride, c)
            store(system, at + 3 * stride, d)
            store(system, at + 4 * stride, e)
            store(system, at + 5 * stride, f)
            store(system, at + 6 * stride, g)
            store(system, at + 7 * stride, h)


@kernel(_nrt=False, fastmath={"contract", "arcp"})
def advance(state: State, trees: int, work: Workspace) -> tuple[float, bool]:
    """One step of Newton's method in the slots' lengths, as far as no time turns negative.

    Returns the largest relative change that a whole step makes in a rate, and whether the forest changed.
    """
    (ints, floats), (marks, sums, by_slot, held, weights, system, _, _) = state, work
    slots, steps, stride = ints[SIZES, SLOTS], by_slot[STEPS], by_slot.shape[1] // LANES
    blocks = np.uintp(slots // LANES + 1)
    store(by_slot, LENGTHS * stride + np.int64(blocks) - 1, zeros())
    store(by_slot, STEPS * stride + np.int64(blocks) - 1, zeros())
    for slot in range(slots):
        by_slot[LENGTHS, slot] = floats[LENGTH, slot]
    for tree in range(np.uintp(trees)):
        sums[WORTH, tree] = _dot(weights, tree, by_slot, LENGTHS, blocks)
    for tree in range(np.uintp(trees)):
        worth = weights[tree, slots] = sums[WORTH, tree]  # this column gives the gradient
        sums[CHANGE, tree] = sums[TREE_MASS, tree] / worth**2
    _curvature(weights, sums[CHANGE], trees, np.int64(slots), system)
    for slot in range(slots):
        system[slot, slots] -= ints[SIZES, FLOWS]
    newton_step(system, steps, np.int64(slots))

    largest = lowest = 0.0
    for tree in range(np.uintp(trees)):
        sums[CHANGE, tree] = change = _dot(weights, tree, by_slot, STEPS, blocks)
        change /= sums[WORTH, tree]
        largest, lowest = max(largest, abs(change)), min(lowest, change)
    damping, length = 1.0 if lowest > -0.4 else 1 / (1 - lowest), 1.0
    for tree in range(np.uintp(trees)):  # from here on, the worth of each flow's service after the step
        sums[WORTH, tree] = (sums[WORTH, tree] + damping * sums[CHANGE, tree]) / sums[TREE_MASS, tree]
    for slot in range(slots):
        steps[slot] *= damping
        by_slot[LENGTHS, slot] += steps[slot]
    for slot in range(slots):
        if floats[LENGTH, slot] + length * steps[slot] < 0:
            length = -floats[LENGTH, slot] / steps[slot]
    for entry in range(ints[SIZES, ENTRIES]):
        sums[EXCESS, entry] = 0.0
    for k in range(ints[SIZES, VISITS]):  # a subtree passes on what its turns are worth beyond its needs
        entry = marks[ORDER, k]
        visit, own = marks[LINK, entry], sums[WEIGHT, entry] * _dot(held, entry, by_slot, LENGTHS, blocks)
        excess = sums[EXCESS, entry] + (own - floats[MASS, entry] * sums[WORTH, marks[TREE, entry]])
        sums[EXCESS, marks[PARENT, entry]] += excess
        sign = -1.0 if ints[GUEST, visit] == entry else 1.0
        sums[SLOPE, visit] = sign * excess / sums[RENT, visit] - floats[STAY, visit]
    length, changed = move_stays(state, work, steps, length)
    for slot in range(np.int64(slots) - 1, -1, -1):
        before = floats[LENGTH, slot]
        floats[LENGTH, slot] += length * steps[slot]
        if (floats[LENGTH, slot] <= 1e-12 * before) & (steps[slot] < 0):
            close_slot(state, slot, marks, held)
            changed = True
    if changed:
        end_visits(state, marks, held)
    return largest, changed
