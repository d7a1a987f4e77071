"""The allocation's rates by state, in a hash table that kernels read."""

import itertools
from collections.abc import Callable

import numpy as np

from lp._checks import Floats, Ints
from lp._jit import kernel

_MAX_ENTRIES = 2**22  # states times classes; a full cache is emptied
_TILE_SIDES = {1: 128, 2: 12, 3: 4, 4: 2}  # with more classes, most neighbours are never visited


class RateCache:
    """`evaluate(states)` gives the rate of one flow of each class, or -1 in states that are not admitted."""

    def __init__(self, evaluate: Callable[[Ints], Floats], classes: int) -> None:
        self._evaluate = evaluate
        self._side = _TILE_SIDES.get(classes, 1)
        self._tile = np.array(list(itertools.product(range(self._side), repeat=classes)))
        self.evaluated = self._count = 0
        self.states, self.rates = np.zeros((0, classes), np.int64), np.zeros((0, classes))
        self.slots = np.full(1, -1, np.int64)

    def add(self, wanted: list[Ints]) -> None:
        """Store the wanted states and the rest of their tiles, in one call of the allocation."""
        corners = {corner.tobytes(): corner for corner in np.array(wanted) // self._side * self._side}
        states = (np.array(list(corners.values()))[:, None] + self._tile).reshape(-1, self._tile.shape[1])
        if self._count + len(states) > len(self.states):
            self._make_room(len(states))
        first, self._count = self._count, self._count + len(states)
        self.states[first : self._count] = states
        self.rates[first : self._count] = self._evaluate(states)
        self.evaluated += len(states)
        _index(self.slots, self.states, first, self._count)

    def _make_room(self, more: int) -> None:
        if self.states.size >= _MAX_ENTRIES:
            self._count = 0
        rows = max(1 << (self._count + more).bit_length(), len(self.states), 1024)
        self.states, self.rates = (np.resize(a, (rows, a.shape[1])) for a in (self.states, self.rates))
        self.slots = np.full(2 * rows, -1, np.int64)
        _index(self.slots, self.states, 0, self._count)


@kernel(_nrt=False)
def find_slot(slots: Ints, states: Ints, state: Ints) -> int:
    """The slot that holds the row of `state`, or else the empty one where it belongs."""
    code = np.uint64(0)
    for flows in state:
        code = (code + np.uint64(flows)) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(32)
    slot = np.int64(code) & (len(slots) - 1)
    while slots[slot] >= 0:
        same = True
        for k in range(len(state)):
            same &= states[slots[slot], k] == state[k]
        if same:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel(_nrt=False)
def _index(slots: Ints, states: Ints, first: int, last: int) -> None:
    for row in range(first, last):
        slots[find_slot(slots, states, states[row])] = row
