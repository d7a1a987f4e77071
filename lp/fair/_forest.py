"""The forest of a schedule of cells, in which each visit links its guest to the turn's holder.

Both pay the same rent for the turn: their price times their share. So all prices in a tree are known up to
one factor, its flows act as one, and the stays follow from the slots' lengths.
"""

import numpy as np

from cellbase.jit import kernel
from cellbase.lanes import LANES, load, spread, store
from lp.fair._turns import move_stays
from lp.fair.state import ENTRIES, GUEST, HOLDER, MASS, SHARE, SIZES, SLOTS, TURN, VISITS, WIDTH, State
from lp.fair.workspace import (
    DEGREE,
    HOST,
    LINK,
    ORDER,
    PARENT,
    RENT,
    ROOT,
    SLOPE,
    SLOT,
    STEPS,
    TREE,
    TREE_MASS,
    WEIGHT,
    Workspace,
)


@kernel(_nrt=False, forceinline=True)
def _pluck_leaves(state: State, marks: np.ndarray) -> None:
    """Order the entries from the leaves inwards, one for each visit. The roots are left with degree 0."""
    ints = state[0]
    entries = ints[SIZES, ENTRIES]
    for entry in range(entries):
        marks[DEGREE, entry] = marks[LINK, entry] = marks[PARENT, entry] = 0
    for visit in range(ints[SIZES, VISITS]):  # a leaf's one visit and neighbour remain from an exclusive or
        guest, host = ints[GUEST, visit], ints[HOLDER, ints[TURN, visit]]
        marks[HOST, visit], marks[SLOT, visit] = host, ints[TURN, visit] // ints[SIZES, WIDTH]
        marks[DEGREE, guest] += 1
        marks[DEGREE, host] += 1
        marks[LINK, guest] ^= visit
        marks[LINK, host] ^= visit
        marks[PARENT, guest] ^= host
        marks[PARENT, host] ^= guest
    queued = np.uint32(0)
    for entry in range(entries):
        marks[ORDER, queued] = entry
        queued = np.uint32(queued + (marks[DEGREE, entry] == 1))
    plucked, head = np.uint32(0), np.uint32(0)
    while head < queued:
        leaf = marks[ORDER, head]
        head = np.uint32(head + 1)
        if marks[DEGREE, leaf]:
            parent = marks[PARENT, leaf]
            marks[LINK, parent] ^= marks[LINK, leaf]
            marks[PARENT, parent] ^= leaf
            marks[DEGREE, parent] -= 1
            marks[ORDER, plucked], marks[ORDER, queued] = leaf, parent
            plucked = np.uint32(plucked + 1)
            queued = np.uint32(queued + (marks[DEGREE, parent] == 1))


@kernel(_nrt=False, fastmath={"contract", "arcp"})
def weigh_trees(state: State, work: Workspace) -> int:
    """Find the trees, and weigh their entries and turns. Returns their number."""
    (ints, floats), marks, sums, held, weights = state, work.marks, work.sums, work.held, work.weights
    visits, stride = ints[SIZES, VISITS], np.uintp(held.shape[1] // LANES)
    trees, blocks = np.uintp(0), np.uintp(ints[SIZES, SLOTS] // LANES + 1)
    _pluck_leaves(state, marks)
    for entry in range(ints[SIZES, ENTRIES]):
        marks[ROOT, trees], marks[TREE, entry], sums[WEIGHT, entry] = entry, trees, 1.0
        sums[TREE_MASS, trees] = floats[MASS, entry]
        trees = np.uintp(trees + (marks[DEGREE, entry] == 0))
    for k in range(visits):
        entry = marks[ORDER, np.uint32(visits - 1 - k)]
        parent, visit = marks[PARENT, entry], marks[LINK, entry]
        of_guest, of_host = floats[SHARE, visit], held[marks[HOST, visit], marks[SLOT, visit]]
        visiting = ints[GUEST, visit] == entry
        sums[RENT, visit] = rent = sums[WEIGHT, parent] * (of_host if visiting else of_guest)
        sums[WEIGHT, entry] = rent * (1 / (of_guest if visiting else of_host))
        marks[TREE, entry] = tree = marks[TREE, parent]
        sums[TREE_MASS, tree] += floats[MASS, entry]
    for block in range(blocks):
        for tree in range(trees):
            store(weights, tree * stride + block, load(held, marks[ROOT, tree] * stride + block))
        for k in range(visits):
            entry = marks[ORDER, k]
            row, own = marks[TREE, entry] * stride + block, load(held, entry * stride + block)
            store(weights, row, load(weights, row) + spread(sums[WEIGHT, entry]) * own)
    return int(np.int64(trees))


@kernel(_nrt=False)
def push_round(state: State, work: Workspace) -> None:
    """The last visit closes a cycle: pass time round it until a guest or a holder has none left.

    Its guest gains, and every other flow keeps its rate. Marks a visit for `end_visits`.
    """
    ints, marks, sums, steps = state[0], work.marks, work.sums, work.by_slot[STEPS]
    new = np.uint32(ints[SIZES, VISITS] - 1)
    host, slot = ints[HOLDER, ints[TURN, new]], ints[TURN, new] // ints[SIZES, WIDTH]
    for visit in range(ints[SIZES, VISITS]):
        marks[SLOT, visit] = own = ints[TURN, visit] // ints[SIZES, WIDTH]
        sums[SLOPE, visit] = steps[own] = 0.0
    flow = 2 * sums[WEIGHT, host] * work.held[host, slot]
    sums[SLOPE, new] = 2.0  # longer than any slot, so something blocks
    for entry in (ints[GUEST, new], host):  # where both ways to the root are one, they cancel
        while marks[DEGREE, entry]:
            visit = marks[LINK, entry]
            sums[SLOPE, visit] += (-flow if ints[GUEST, visit] == entry else flow) / sums[RENT, visit]
            entry = marks[PARENT, entry]
        flow = -flow
    move_stays(state, work, steps, 1.0)
