"""Proportionally fair rates of the flows in coordinated cells, fast enough to find at every event.

`flows` has a row for each flow, with its point in `rates[point, mode]` and `cells[point]`.
"""

from typing import NamedTuple

import numpy as np

from cellbase.checks import Floats, Ints
from cellbase.jit import kernel
from lp.fair.cells import add_flow, remove_flow, settle
from lp.fair.state import ENTRIES, PRICE, SIZES, as_table, copy_state, new_states
from lp.fair.state import POINT as ENTRY_POINT
from lp.fair.workspace import Workspace, new_workspace, room_for

POINT, RATE = range(2)  # the first columns of a flow
_TOLERANCE = 1e-6  # of a rate


def pair_keys(cells: Ints, rates: Floats) -> Floats | None:
    """For two cells with one joint mode, the price at which each point changes mode; else None.

    A flow of the first cell is served jointly if the price p of that cell's joint time is below b / a, its
    joint rate over its best rate; one of the second cell if 1 - p is.
    """
    if cells.max() != 1:
        return None
    joint = rates[cells == 0].any(axis=0) & rates[cells == 1].any(axis=0)
    if joint.sum() != 1 or any((~joint & rates[cells == cell].any(axis=0)).sum() != 1 for cell in (0, 1)):
        return None
    best, together = rates.max(axis=1), rates[:, joint][:, 0]
    return np.column_stack([np.where(cells, 1 - together / best, together / best), best, together])


@kernel(_nrt=False)
def share_pair(flows: Floats, count: int, cells: Ints, keys: Floats) -> None:
    """Two cells, with the flows in order of their keys: one pass finds the price.

    The dual maximises left log p + right log(1 - p), where left and right count the flows served jointly.
    """
    left = right = 0
    for i in range(count):
        left += cells[int(flows[i, POINT])] == 0
    price = 0.0
    for i in range(count + 1):
        point = int(flows[min(i, count - 1), POINT])
        ceiling = keys[point, 0] if i < count else 1.0
        wanted = left / (left + right) if left else 0.0
        if wanted <= ceiling:
            price = max(price, wanted)
            break
        price, left, right = ceiling, left - (cells[point] == 0), right + (cells[point] == 1)
    for i in range(count):
        point = int(flows[i, POINT])
        own = 1 - price if cells[point] else price
        flows[i, RATE] = (
            keys[point, 2] / own if keys[point, 2] > own * keys[point, 1] else keys[point, 1]
        ) / count


class Schedules(NamedTuple):
    """For any cells: the solver's two states, of the run and of its copy, and what it needs by point."""

    ints: np.ndarray
    floats: Floats
    work: Workspace
    table: np.ndarray
    alone: Floats
    rates: Floats


def new_schedules(flows: int, cells: Ints, rates: Floats) -> Schedules:
    """Empty schedules with room for so many flows."""
    alone = rates.max(axis=1)
    table = as_table(rates / alone[:, None])
    sizes = min(flows, len(cells)), int(cells.max()) + 1, table.shape[1]
    return Schedules(*new_states(2, room_for(*sizes)), new_workspace(*sizes), table, alone, 0 * alone)


@kernel(_nrt=False)
def copy_schedule(schedules: Schedules) -> None:
    """Start the copy from the run's schedule."""
    copy_state((schedules.ints[0], schedules.floats[0]), (schedules.ints[1], schedules.floats[1]))


@kernel(_nrt=False)
def share(
    flows: Floats, count: int, cells: Ints, schedules: Schedules, side: int, point: int, came: bool
) -> float:
    """Any cells: the rates of the `count` flows, after one at `point` came or went.

    Returns the operations spent, or -1 if the optimum was not reached.
    """
    state = ints, floats = schedules.ints[side], schedules.floats[side]
    if came:
        add_flow(state, point, cells, schedules.table, schedules.work)
    else:
        remove_flow(state, point, cells, schedules.work)
    spent = settle(state, cells, schedules.table, schedules.work, _TOLERANCE) if count else 0.0
    for entry in range(ints[SIZES, ENTRIES]):
        place = ints[ENTRY_POINT, entry]
        schedules.rates[place] = schedules.alone[place] / (count * floats[PRICE, entry])
    for i in range(count):
        flows[i, RATE] = schedules.rates[int(flows[i, POINT])]
    return spent
