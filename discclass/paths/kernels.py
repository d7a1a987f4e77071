"""The compiled walk along growth paths.

Of the arguments `pair`, `cells` and `links`, one is the model and the others are None, so that only its
solver is compiled. Points index the model's tables.
"""

from typing import NamedTuple

import numpy as np

from cellbase.checks import Floats, Ints
from cellbase.jit import kernel
from lp.fair.cells import add_flow, settle
from lp.fair.links import Links, join_links, tolls_at
from lp.fair.pair import Pair, join_pair, pair_price, reach_of_one
from lp.fair.state import FLOWS, LENGTH, PRICE, SIZES, State, copy_state, entry_of
from lp.fair.workspace import Workspace

NOT_FOUND = "the proportionally fair rates were not found; the rates may differ too widely"

_TOLERANCE = 1e-4  # of a price. The errors have either sign, and most prices are far better


class Cells(NamedTuple):
    """Cells with modes. `openings[cell, mode]` is the reciprocal of the rent that the other cells leave."""

    cells: Ints
    table: np.ndarray
    work: Workspace
    openings: np.ndarray


@kernel(_nrt=False, forceinline=True)
def join(state: State, point: int, pair: Pair | None, cells: Cells | None, links: Links | None) -> bool:
    """Add a flow and find the prices. False if they were not found."""
    if pair is not None:
        join_pair(state, point, pair)
    if cells is not None:
        add_flow(state, point, cells.cells, cells.table, cells.work)
        return settle(state, cells.cells, cells.table, cells.work, _TOLERANCE) >= 0
    if links is not None:
        return join_links(state, point, links, _TOLERANCE)
    return True


@kernel(_nrt=False, forceinline=True)
def price_of(state: State, point: int, pair: Pair | None) -> float:
    """The price of a flow in progress."""
    if pair is not None:
        return pair_price(state[1][LENGTH, 0], point, pair)
    return state[1][PRICE, entry_of(state[0], point)]


@kernel(_nrt=False)
def _note_openings(cells: Cells | None) -> None:
    if cells is not None:
        rents = cells.work.rents
        for cell in range(len(cells.openings)):
            own, total, openings = rents[cell], rents[-1], cells.openings[cell]
            for mode in range(len(own)):
                left = np.float32(1) - total[mode] + own[mode]
                openings[mode] = np.float32(1) / (left if left > np.float32(1e-6) else np.float32(1e-6))


@kernel(_nrt=False, forceinline=True)
def _guess(state: State, point: int, pair: Pair | None, cells: Cells | None, links: Links | None) -> float:
    """Roughly what a new flow would pay: the most that disturbs no other, raised by its own demand."""
    flows, price = state[0][SIZES, FLOWS], 1.0
    if not flows:
        return 1.0
    if pair is not None:
        price = pair_price(state[1][LENGTH, 0], point, pair)
    if cells is not None:
        offered, openings, most = cells.table[point], cells.openings[cells.cells[point]], np.int32(0)
        for mode in range(len(offered)):  # positive floats sort as their bits do, and that loop is vectorised
            most = max(most, np.float32(offered[mode] * openings[mode]).view(np.int32))
        price = 1 / float(np.int32(most).view(np.float32))
    if links is not None:
        price = tolls_at(state, point, links.usage) / flows
    return (flows * price + 1) / (flows + 1)


@kernel(_nrt=False)
def _follow(
    state: State,
    spare: State,
    newest: int,
    tags: Ints,
    slowdowns: Floats,
    pair: Pair | None,
    cells: Cells | None,
    links: Links | None,
) -> bool:
    """Update each tag's slowdown for the newest flow: the tagged flow came before it, or comes now."""
    scale = 1 / price_of(state, newest, pair)
    if pair is not None:
        rent, (lowest, highest) = state[1][LENGTH, 0], reach_of_one(state, pair)
        for tag in range(len(tags)):
            point, key = tags[tag], pair.keys[tags[tag]]
            moved = min(rent, max(lowest, key)) if pair.cells[point] else max(rent, min(highest, key))
            slowdowns[tag] *= pair_price(moved, newest, pair) * scale
            slowdowns[tag] += pair_price(moved, point, pair)
        return True
    for tag in range(len(tags)):
        copy_state(state, spare)
        if not join(spare, tags[tag], pair, cells, links):
            return False
        slowdowns[tag] *= price_of(spare, newest, pair) * scale
        slowdowns[tag] += price_of(spare, tags[tag], pair)
    return True


@kernel(_nrt=False)
def walk(
    pair: Pair | None,
    cells: Cells | None,
    links: Links | None,
    states: tuple[np.ndarray, Floats],
    candidates: tuple[Ints, Floats, Floats, Floats],
    draws: tuple[Ints, Floats],
    tags: Ints,
    columns: Ints,
    paths: tuple[Ints, Floats, Floats],
    sums: Floats,
    start: int,
    stop: int,
) -> bool:
    """Lengthen each path from `start` flows to `stop`. False if some prices were not found.

    A step takes a row of the `candidates` (points, loads, final prices, and room for odds), and draws one by
    its load times the sum of its guessed and final prices. The one keeps the next weight even, and the other
    the later ones. `draws[path, step]` hold the row and a uniform number. `paths` are, by path: its points;
    its weight at each order; and the slowdown of each tag, if those are followed. The last of the `states` is
    spare. Order n adds to `sums[:, columns[n]]`, unless that is negative: the weight; for each tag the weight
    times its guessed price; and then the weight times each followed slowdown.
    """
    (points, loads, final, odds), (rows, uniforms), (trail, weights, slowdowns) = candidates, draws, paths
    spare = states[0][-1], states[1][-1]
    for path in range(len(trail)):
        state = states[0][path], states[1][path]
        if cells is not None and start:
            settle(state, cells.cells, cells.table, cells.work, _TOLERANCE)
            _note_openings(cells)
        for step in range(start, stop):
            row, total, chosen = rows[path, step], 0.0, 0
            for k in range(points.shape[1]):
                total += loads[row, k] * (_guess(state, points[row, k], pair, cells, links) + final[row, k])
                odds[k] = total
            for k in range(points.shape[1] - 1):
                chosen += odds[k] <= uniforms[path, step] * total
            point = trail[path, step] = points[row, chosen]
            weight = (
                weights[path, step] * total / (_guess(state, point, pair, cells, links) + final[row, chosen])
            )
            if not join(state, point, pair, cells, links):
                return False
            _note_openings(cells)
            column = columns[step + 1]
            weight = weights[path, step + 1] = weight * price_of(state, point, pair)
            if slowdowns.shape[1] and not _follow(
                state, spare, point, tags, slowdowns[path], pair, cells, links
            ):
                return False
            if column >= 0:
                sums[0, column] += weight
                for tag in range(len(tags)):
                    sums[1 + tag, column] += weight * _guess(state, tags[tag], pair, cells, links)
                for tag in range(slowdowns.shape[1]):
                    sums[1 + len(tags) + tag, column] += weight * slowdowns[path, tag]
    return True
