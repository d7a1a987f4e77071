"""The walkers of models that are given as tables, and what their steps cost."""

from dataclasses import dataclass

import numpy as np

from cellbase.checks import Floats, Ints
from discclass.paths.kernels import Cells
from discclass.paths.lattice import Lattices, fill_cells, fill_links, fill_lower, fill_pair
from discclass.paths.walkers import Solver, Walker
from lp.fair.costs import cell_seconds
from lp.fair.links import as_links
from lp.fair.pair import Pair
from lp.fair.state import as_table
from lp.fair.workspace import new_workspace, room_for

_FEW_MODES = 16


def cell_solver(cells: Ints, table: np.ndarray, flows: int) -> Solver:
    """The solver for up to `flows` flows at the points of `lp.fair.state.as_table`."""
    sizes = min(flows, len(table)), int(cells.max()) + 1, table.shape[1]
    model = Cells(cells, table, new_workspace(*sizes), np.zeros(sizes[1:], np.float32))
    return Solver((None, model, None), room_for(*sizes))


def cell_balances(cells: Ints, shares: Floats, lattice: Lattices, values: Floats) -> None:
    """`Walker.balances` for one lattice, on a table of its own: `shares[class, mode]` of the rates alone."""
    cells, shares = np.unique(cells, return_inverse=True)[1], _useful_modes(shares)
    fill_cells(cells, shares, lattice, values[0])
    fill_lower(*cell_solver(cells, as_table(shares), len(cells)), lattice, values[1])


def _useful_modes(shares: Floats) -> Floats:
    """The `shares[flow, mode]` of a few flows, less the modes that another for the same flows outdoes."""
    if shares.shape[1] <= _FEW_MODES:
        return shares
    served = 2.0 ** np.arange(len(shares)) @ (shares > 0)
    order = np.lexsort((-shares.sum(axis=0), served))
    starts = np.diff(served[order], prepend=-1) > 0
    best = order[starts][np.cumsum(starts) - 1]
    return np.ascontiguousarray(shares[:, order[starts | np.any(shares[:, order] > shares[:, best], axis=0)]])


@dataclass(frozen=True, eq=False)
class CellWalker(Walker):
    """Any cells and modes: by point, its cell and its shares, and those as `as_table` gives them."""

    cells: Ints
    shares: Floats
    table: np.ndarray

    def solver(self, flows: int) -> Solver:
        return cell_solver(self.cells, self.table, flows)

    def balances(self, lattices: Lattices, values: Floats) -> None:
        if self.shares.shape[1] <= _FEW_MODES:
            fill_cells(self.cells, self.shares, lattices, values[0])
            fill_lower(*self.solver(lattices.points.shape[1]), lattices, values[1])
            return
        for points, lattice in lattices.one_by_one():
            cell_balances(self.cells[points], self.shares[points], lattice, values)

    def join_seconds(self, flows: float) -> float:
        return cell_seconds(min(flows, len(self.table)), int(self.cells.max()) + 1, self.table.shape[1])

    def lattice_seconds(self, states: float, classes: int) -> float:
        width, modes = min(int(self.cells.max()) + 1, classes), self.table.shape[1]
        each = cell_seconds(classes / 2, width, min(modes, int(2 ** (0.6 * classes + 1))))
        return states * (each + 3e-8 * classes**2) + 2e-4 + 2e-7 * modes

    @property
    def guess_seconds(self) -> float:
        return 8e-9 + 2e-10 * self.table.shape[1]


@dataclass(frozen=True, eq=False)
class PairWalker(Walker):
    """Two cells with one joint mode."""

    pair: Pair

    @property
    def longest(self) -> int:
        return 4096

    def solver(self, flows: int) -> Solver:
        return Solver((self.pair, None, None), flows)

    def balances(self, lattices: Lattices, values: Floats) -> None:
        fill_pair(self.pair, lattices, values[0])
        fill_lower(*self.solver(int(lattices.counts.sum(axis=1).max())), lattices, values[1])

    def join_seconds(self, flows: float) -> float:
        return 2.5e-7 + 3e-10 * flows

    def path_seconds(self, length: int, followed: bool) -> float:
        return super().path_seconds(length, False) + followed * length * (5e-8 + 5e-9 * len(self.tags))

    def lattice_seconds(self, states: float, classes: int) -> float:
        return states * (1e-7 + 1.2e-9 * classes**2) + 3e-6


@dataclass(frozen=True, eq=False)
class LinkWalker(Walker):
    """Linear constraints, of which a flow at its rate alone takes the shares `usage[point, link]`."""

    usage: Floats

    def solver(self, flows: int) -> Solver:
        return Solver((None, None, as_links(self.usage)), len(self.usage) + 2)

    def balances(self, lattices: Lattices, values: Floats) -> None:
        for points, lattice in lattices.one_by_one():
            usage = np.ascontiguousarray(self.usage[points][:, self.usage[points].any(axis=0)])
            fill_links(usage[None], lattice, values[0])
            fill_lower((None, None, as_links(usage)), len(usage) + 2, lattice, values[1])

    def join_seconds(self, flows: float) -> float:
        entries, links = min(flows + 1, len(self.usage)), self.usage.shape[1]
        slots = min(entries, links) / 2 + 1
        return 1e-9 * (6 + slots / 2) * (100 + entries * (20 + links / 3 + 4 * slots) + slots**3 / 6)

    def lattice_seconds(self, states: float, classes: int) -> float:
        return states * self.join_seconds(classes / 2) + 1e-4

    @property
    def guess_seconds(self) -> float:
        return 5e-9 + 5e-10 * min(self.usage.shape)
