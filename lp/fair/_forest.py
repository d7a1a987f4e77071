"""The forest of a schedule of cells: its edges join entries to the turns in which they are served.

A turn is one cell's part in one slot. Along an edge, the turn's rent is the entry's price times its share.
So all prices in a tree are known up to one factor, and its edges' times follow from the slots' lengths.
Vertices are numbered: the entries first, and then `entries + cell * slots + slot`.
"""

import numpy as np

from cellbase.checks import Floats, Ints
from cellbase.jit import kernel
from cellbase.lanes import LANES, across, load, spread, store, zeros
from lp.fair.state import (
    EDGE_ENTRY,
    EDGE_SHARE,
    EDGE_SLOT,
    EDGE_TIME,
    EDGES,
    ENTRIES,
    FLOWS,
    LENGTH,
    MASS,
    MODE,
    POINT,
    SIZES,
    SLOTS,
    State,
    newton_step,
)

# Rows of the integer workspace. By vertex: its edges, the one towards the root, the vertex there, its tree,
# and for a turn its slot. Then each edge's turn, the turns in use, and the vertices from the leaves inwards.
DEGREE, LINK, PARENT, TREE, SLOT, TURN, IN_USE, ORDER, _LEFT = range(9)
# Rows of the float workspace. By vertex: its price or rent up to the tree's factor, and a sum over its
# subtree. By tree: its flows, the worth of its turns, and the change in that. By slot; by edge.
# The last array has a row for each tree, with its turns' weights by slot, and one more for scratch.
WEIGHT, EXCESS, TREE_MASS, WORTH, CHANGE, STEP, TARGET = range(7)
NONE = 2**32 - 1
KEPT, SPLIT, CHANGED = range(3)  # the forest after a step; once split, it is still in order

Workspace = tuple[np.ndarray, Floats, Floats, np.ndarray, Floats]


@kernel(_nrt=False)
def pluck_leaves(state: State, cells: Ints, width: int, marks: np.ndarray) -> None:
    """Put the vertices in order, from the leaves inwards: one for each edge."""
    ints = state[0]
    entries, slots, edges = ints[SIZES, ENTRIES], ints[SIZES, SLOTS], ints[SIZES, EDGES]
    for vertex in range(entries + width * slots):
        marks[DEGREE, vertex] = marks[LINK, vertex] = marks[PARENT, vertex] = 0
        marks[TREE, vertex], marks[SLOT, vertex] = NONE, slots
    for edge in range(edges):  # a leaf's one edge and neighbour are what is left of an exclusive or
        entry = ints[EDGE_ENTRY, edge]
        turn = np.uint32(entries + cells[ints[POINT, entry]] * slots + ints[EDGE_SLOT, edge])
        marks[TURN, edge], marks[SLOT, turn] = turn, ints[EDGE_SLOT, edge]
        marks[DEGREE, entry] += 1
        marks[DEGREE, turn] += 1
        marks[LINK, entry] ^= edge
        marks[LINK, turn] ^= edge
        marks[PARENT, entry] ^= turn
        marks[PARENT, turn] ^= entry
    queued = np.uint32(0)
    for vertex in range(entries + width * slots):
        marks[_LEFT, vertex] = marks[DEGREE, vertex]
        marks[ORDER, queued] = vertex
        queued = np.uint32(queued + (marks[DEGREE, vertex] == 1))
    plucked, head = np.uint32(0), np.uint32(0)
    while head < queued:
        leaf = marks[ORDER, head]
        head = np.uint32(head + 1)
        if marks[_LEFT, leaf]:
            parent = marks[PARENT, leaf]
            marks[LINK, parent] ^= marks[LINK, leaf]
            marks[PARENT, parent] ^= leaf
            marks[_LEFT, parent] -= 1
            marks[ORDER, plucked], marks[ORDER, queued] = leaf, parent
            plucked = np.uint32(plucked + 1)
            queued = np.uint32(queued + (marks[_LEFT, parent] == 1))
        else:  # a root
            marks[PARENT, leaf] = NONE


@kernel(_nrt=False)
def weigh_trees(state: State, work: Workspace) -> tuple[int, int]:
    """Number the trees and weigh their vertices, once in order. Returns the numbers of trees and of turns."""
    (ints, floats), (marks, sums, _, _, weights) = state, work
    entries, edges, stride = ints[SIZES, ENTRIES], ints[SIZES, EDGES], np.uintp(weights.shape[1] // LANES)
    trees, turns, blocks = np.uintp(0), np.uintp(0), np.uintp(ints[SIZES, SLOTS] // LANES + 1)
    for k in range(edges):
        marks[TREE, marks[PARENT, marks[ORDER, k]]] = NONE
    for k in range(edges):
        vertex = marks[ORDER, np.uint32(edges - 1 - k)]
        parent = marks[PARENT, vertex]
        if marks[TREE, parent] == NONE:
            for block in range(blocks):
                store(weights, trees * stride + block, zeros())
            marks[TREE, parent], marks[IN_USE, turns] = trees, parent
            sums[WEIGHT, parent] = weights[trees, marks[SLOT, parent]] = 1.0
            sums[TREE_MASS, trees] = 0.0
            trees, turns = np.uintp(trees + 1), np.uintp(turns + (parent >= entries))
        tree, share = marks[TREE, parent], floats[EDGE_SHARE, marks[LINK, vertex]]
        weight = sums[WEIGHT, parent] * (1 / share if vertex < entries else share)
        marks[TREE, vertex], marks[IN_USE, turns] = tree, vertex
        sums[WEIGHT, vertex] = weights[tree, marks[SLOT, vertex]] = (
            weight  # an entry's goes to a spare column
        )
        turns = np.uintp(turns + (vertex >= entries))
    for entry in range(entries):
        sums[TREE_MASS, marks[TREE, entry]] += floats[MASS, entry]
    return int(np.int64(trees)), int(np.int64(turns))


@kernel(_nrt=False, forceinline=True)
def _cut(state: State, edge: int, marks: np.ndarray) -> None:
    """Remove an edge between two vertices that have others, and keep the order."""
    ints = state[0]
    last, kept = ints[SIZES, EDGES] - 1, np.uint32(0)
    marks[DEGREE, ints[EDGE_ENTRY, edge]] -= 1
    marks[DEGREE, marks[TURN, edge]] -= 1
    for k in range(ints[SIZES, EDGES]):
        vertex = marks[ORDER, kept] = marks[ORDER, k]
        if marks[LINK, vertex] == edge:
            marks[PARENT, vertex] = NONE
            continue
        if marks[LINK, vertex] == last:
            marks[LINK, vertex] = edge
        kept = np.uint32(kept + 1)
    _move_edge(state, last, edge)
    marks[TURN, edge], ints[SIZES, EDGES] = marks[TURN, last], last


@kernel(_nrt=False, forceinline=True)
def _move_edge(state: State, edge: int, place: int) -> None:
    ints, floats = state
    ints[EDGE_ENTRY, place], ints[EDGE_SLOT, place] = ints[EDGE_ENTRY, edge], ints[EDGE_SLOT, edge]
    floats[EDGE_TIME, place], floats[EDGE_SHARE, place] = floats[EDGE_TIME, edge], floats[EDGE_SHARE, edge]


@kernel(_nrt=False, forceinline=True)
def add_edge(state: State, entry: int, slot: int, share: float, time: float) -> None:
    """Let an entry be served in a slot."""
    ints, floats = state
    edge = ints[SIZES, EDGES]
    ints[EDGE_ENTRY, edge], ints[EDGE_SLOT, edge] = entry, slot
    floats[EDGE_SHARE, edge], floats[EDGE_TIME, edge] = share, time
    ints[SIZES, EDGES] += 1


@kernel(_nrt=False)
def sweep_out(state: State) -> None:
    """Remove the slots and edges that a negative length or time marks."""
    ints, floats = state
    edges, slots = np.int64(ints[SIZES, EDGES]), np.int64(ints[SIZES, SLOTS])
    for edge in range(edges - 1, -1, -1):
        if floats[EDGE_TIME, edge] < 0 or floats[LENGTH, ints[EDGE_SLOT, edge]] < 0:
            edges -= 1
            _move_edge(state, edges, edge)
    for slot in range(slots - 1, -1, -1):
        if floats[LENGTH, slot] < 0:
            slots -= 1
            ints[MODE, slot], floats[LENGTH, slot] = ints[MODE, slots], floats[LENGTH, slots]
            for edge in range(edges):
                if ints[EDGE_SLOT, edge] == slots:
                    ints[EDGE_SLOT, edge] = slot
    ints[SIZES, EDGES], ints[SIZES, SLOTS] = edges, slots


@kernel(_nrt=False)
def push_round(state: State, entry: int, turn: int, marks: np.ndarray, sums: Floats) -> float:
    """An edge from `entry` to `turn` would close a cycle: pass time round it until an old edge has none.

    Every other flow keeps its rate. Marks that edge for `sweep_out`, and returns the new one's time.
    """
    ints, floats = state
    entries, meeting = ints[SIZES, ENTRIES], np.int64(entry)
    while True:  # up to the first vertex that is also above the turn
        above = np.int64(turn)
        while above != meeting and above != NONE:
            above = np.int64(marks[PARENT, above])
        if above == meeting:
            break
        meeting = np.int64(marks[PARENT, meeting])
    most, blocking = np.inf, 0
    for moving in (False, True):
        for start in (np.int64(entry), np.int64(turn)):
            vertex = start
            while vertex != meeting:
                edge, losing = marks[LINK, vertex], (vertex < entries) == (start < entries)
                rent = sums[WEIGHT, marks[TURN, edge]]
                if moving:
                    moved = floats[EDGE_TIME, edge] + (-most if losing else most) / rent
                    floats[EDGE_TIME, edge] = max(moved, 0.0)
                elif losing and floats[EDGE_TIME, edge] * rent < most:
                    most, blocking = floats[EDGE_TIME, edge] * rent, edge
                vertex = np.int64(marks[PARENT, vertex])
    floats[EDGE_TIME, blocking] = -1.0
    return most / sums[WEIGHT, turn]


@kernel(_nrt=False, forceinline=True)
def _by_tree(values: Floats, slots: int, trees: int, weights: Floats, sums: Floats) -> None:
    """For each tree, the sum over its turns of the weight times the slot's value."""
    stride, blocks, spare = weights.shape[1] // LANES, slots // LANES + 1, len(weights) - 1
    store(weights, spare * stride + blocks - 1, zeros())
    for slot in range(np.uintp(slots)):
        weights[spare, slot] = values[slot]
    for tree in range(np.uintp(trees)):
        total = zeros()
        for block in range(blocks):
            total = total + load(weights, tree * stride + block) * load(weights, spare * stride + block)
        sums[tree] = across(total)


@kernel(_nrt=False, fastmath={"contract", "arcp"})
def _direction(state: State, trees: int, turns: int, work: Workspace) -> None:
    """Newton's step in the slots' lengths, each tree's worth, and the change in that."""
    (ints, floats), (marks, sums, system, _, weights) = state, work
    slots, stride = np.uintp(ints[SIZES, SLOTS]), np.uintp(system.shape[1] // LANES)
    _by_tree(floats[LENGTH], slots, trees, weights, sums[WORTH])
    for tree in range(np.uintp(trees)):
        worth = weights[tree, slots] = sums[WORTH, tree]  # this column gives the gradient
        sums[CHANGE, tree] = sums[TREE_MASS, tree] / worth**2
    blocks = np.uintp(slots // LANES + 1)
    for block in range(blocks):
        for slot in range(slots):
            store(system, slot * stride + block, zeros())
    for k in range(np.uintp(turns)):
        turn = marks[IN_USE, k]
        tree, row = marks[TREE, turn], marks[SLOT, turn] * stride
        factor = spread(sums[CHANGE, tree] * sums[WEIGHT, turn])
        for block in range(blocks):
            store(
                system, row + block, load(system, row + block) + factor * load(weights, tree * stride + block)
            )
    for slot in range(slots):
        system[slot, slots] -= ints[SIZES, FLOWS]
    newton_step(system, sums[STEP], np.int64(slots))
    _by_tree(sums[STEP], slots, trees, weights, sums[CHANGE])


@kernel(_nrt=False, fastmath={"contract", "arcp"})
def advance(state: State, trees: int, turns: int, work: Workspace) -> tuple[float, int]:
    """One step of Newton's method, as far as no time turns negative.

    Returns the largest relative change that a whole step makes in a rate, and what became of the forest.
    """
    (ints, floats), (marks, sums) = state, work[:2]
    entries, slots, edges, step = ints[SIZES, ENTRIES], ints[SIZES, SLOTS], ints[SIZES, EDGES], sums[STEP]
    _direction(state, trees, turns, work)
    largest = lowest = 0.0
    for tree in range(np.uintp(trees)):
        change = sums[CHANGE, tree] / sums[WORTH, tree]
        largest, lowest = max(largest, abs(change)), min(lowest, change)
    damping = 1.0 if lowest > -0.4 else 1 / (1 - lowest)
    for tree in range(np.uintp(trees)):  # from here on, the worth of each flow's service after the step
        sums[WORTH, tree] = (sums[WORTH, tree] + damping * sums[CHANGE, tree]) / sums[TREE_MASS, tree]
    for k in range(np.uintp(turns)):
        turn = marks[IN_USE, k]
        slot = marks[SLOT, turn]
        sums[EXCESS, turn] = sums[WEIGHT, turn] * (floats[LENGTH, slot] + damping * step[slot])
    for entry in range(entries):
        sums[EXCESS, entry] = floats[MASS, entry] * sums[WORTH, marks[TREE, entry]]
    length = 1.0
    for slot in range(slots):
        if floats[LENGTH, slot] + length * damping * step[slot] < 0:
            length = -floats[LENGTH, slot] / (damping * step[slot])
    for k in range(edges):
        vertex = marks[ORDER, k]
        edge = marks[LINK, vertex]
        sums[EXCESS, marks[PARENT, vertex]] -= sums[EXCESS, vertex]
        sums[TARGET, edge] = sums[EXCESS, vertex] / sums[WEIGHT, marks[TURN, edge]]
    for edge in range(edges):
        time, target = floats[EDGE_TIME, edge], sums[TARGET, edge]
        if time + length * (target - time) < 0 and target < -1e-13:
            length = time / (time - target)

    blocked, last = 0, np.int64(-1)
    for slot in range(slots):
        before = floats[LENGTH, slot]
        floats[LENGTH, slot] += length * damping * step[slot]
        if floats[LENGTH, slot] <= 1e-12 * before and step[slot] < 0:
            floats[LENGTH, slot], blocked = -1.0, 2
    for edge in range(edges):
        before, target = floats[EDGE_TIME, edge], sums[TARGET, edge]
        floats[EDGE_TIME, edge] = max(before + length * (target - before), 0.0)
        if floats[EDGE_TIME, edge] <= 1e-12 * before and target < -1e-13:
            floats[EDGE_TIME, edge], blocked, last = -1.0, blocked + 1, np.int64(edge)
            if marks[DEGREE, marks[TURN, edge]] == 1:
                floats[LENGTH, ints[EDGE_SLOT, edge]], blocked = -1.0, 2
    if not blocked:
        return largest, KEPT
    if blocked == 1 and marks[DEGREE, ints[EDGE_ENTRY, last]] > 1:
        _cut(state, last, marks)
        return largest, SPLIT
    sweep_out(state)
    return largest, CHANGED
