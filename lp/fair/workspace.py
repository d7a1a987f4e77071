"""The scratch arrays of the solver of cells."""

from typing import NamedTuple

import numpy as np

from cellbase.checks import Floats
from cellbase.lanes import LANES, padded

# Rows of `marks`. By entry: its visits that are left, the one towards its tree's root, the entry there, and
# its tree. Each tree's root, and the other entries from the leaves inwards. By visit: its holder, its slot
# and its fate. The entries in order of their cells, and where each cell starts among them.
DEGREE, LINK, PARENT, TREE, ROOT, ORDER, HOST, SLOT, FATE, BY_CELL, FIRST = range(11)
# Rows of `sums`. By entry: its price up to its tree's factor, and a sum over its subtree. By tree: its flows,
# the worth of its turns, and the change in that. By visit: the turn's rent up to the tree's factor, and the
# change in the stay. By turn: the holder's time, and the change in that.
WEIGHT, EXCESS, TREE_MASS, WORTH, CHANGE, RENT, SLOPE, REST, REST_SLOPE = range(9)
LENGTHS, STEPS = range(2)  # rows of `by_slot`


class Workspace(NamedTuple):
    """`held[entry, slot]` is the share of the rate that a holder gets, and 0 for others. `weights` sums that
    over each tree. After `settle`, `rents` has each cell's rent in each mode, and then their sums.
    """

    marks: np.ndarray
    sums: Floats
    by_slot: Floats
    held: Floats
    weights: Floats
    system: Floats
    rents: np.ndarray
    most_slots: int


def room_for(entries: int, width: int, modes: int) -> int:
    """The room that a state needs for this many entries in `width` cells."""
    return entries + width * (min(modes, entries + 2) + 1)


def new_workspace(entries: int, width: int, modes: int) -> Workspace:
    """Scratch arrays for up to so many entries."""
    room, slots = room_for(entries, width, modes) + 1, min(modes, entries + 2) + 1
    rows = 2, entries, entries, slots + LANES
    by_slot, held, weights, system = (padded(count, slots + 1) for count in rows)
    marks, rents = np.zeros((11, room), np.uint32), padded(width + 1, modes, np.float32)
    return Workspace(marks, np.zeros((9, room)), by_slot, held, weights, system, rents, slots)
