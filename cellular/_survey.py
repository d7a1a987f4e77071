"""A network's sets of points, surveyed, with as many points of traffic as the tolerance needs.

A network that was derived from another takes over that one's points, so that the two differ by little more
than what was changed. The first network remembers its last survey for this.
"""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from cellbase.checks import Floats, Ints
from cellular._by_cell import CellTraffic, factors_about_masts
from cellular._case import Case
from cellular._demand import Demand
from cellular._judged import judged_cells
from cellular._layers._stack import Stacked, Views
from cellular._laying import homes_of, laid_case, main_points, placed
from cellular._network import Network
from cellular._points import Points, Sampler
from cellular._queues import AlwaysOn, LoadCoupled
from cellular._refine import shrinkage, shrinkage_at, tile_factors, within_room
from cellular._rest import needing_sources, with_sources
from cellular._spread import spread_over
from cellular._study import Study
from cellular.limits import USUAL_GROWTH
from radio.network import Coverage, GainMap
from radio.network.changes import Changes

_FIRST_POINTS, _FIRST_PER_CELL, _MOST_FIRST = 2**15, 512, 2**19
_MOST_POINTS = 2**19  # that the tolerance can ask for; in a large network, so many more than at first
_ROUNDS = 10
_USUAL_LOADS = (0.25, 0.5, 0.75)


@dataclass(frozen=True, eq=False)
class Survey:
    """`views` has each layer's coverage of the `sampled` places, and `weights` their shares of the traffic.

    Where the traffic was given by cell, `homes[layer, place]` is the cell of the first network that served a
    place, or -1; and `habits` are as in a `Stack`, if the users keep to the layers that were measured.
    """

    sampler: Sampler
    sampled: Points
    views: Views
    weights: Floats
    homes: Ints | None
    habits: Floats | None
    case: Case
    traffic_mbps: Floats
    by_cell: CellTraffic | None
    notes: tuple[str, ...]
    room: int  # for more points

    @functools.cached_property
    def points(self) -> Points:
        """The case's points of traffic. With layers, a place has one on each that it may use."""
        traffic = self.case.places["traffic"]
        return self.sampled[traffic.stack.places] if isinstance(traffic, Stacked) else self.sampled


def survey(network: Network, demand: Demand, study: Study) -> Survey:
    """Survey the network, or follow its changes from the one that it was derived from."""
    origin = demand.measured_on or network.origin or network
    key = demand, study.sampling_key()
    known = origin.memory.get("survey")
    if known is None or known[0] != key:
        known = origin.memory["survey"] = key, _first_survey(origin, demand, study)
    if network is origin:
        return known[1]
    return _Refiner(origin, network, demand, study).refined(
        _followed(known[1], origin, network, demand, study)
    )


def shown_places(network: Network, study: Study, habits: Floats | None = None) -> dict[str, Coverage]:
    """The coverage of the path and of the maps' pixels."""
    pool = study.accuracy.pool
    views = {"path": network.for_maps.views(study.path[:, :2], pool)}
    if study.maps:
        origin = network.origin or network
        if "pixels" not in origin.memory:
            origin.memory["pixels"] = origin.for_maps.views(origin.area.centres_m, pool)
        views["pixels"] = _after(
            origin.for_maps, network.for_maps, origin.memory["pixels"], origin.area.centres_m, study
        )
    return {name: main_points(network, found, habits) for name, found in views.items()}


def _first_survey(network: Network, demand: Demand, study: Study) -> Survey:
    spread = spread_over(demand, network.area, isinstance(network.gains, GainMap))
    by_cell = CellTraffic.of(demand, network.cells) if demand.is_by_cell else None
    count = study.traffic_points or int(
        np.clip(_FIRST_PER_CELL * network.most_cells, _FIRST_POINTS, _MOST_FIRST)
    )
    sampler = Sampler.even(spread.parts, network.area.holds, count, study.draw)
    points = sampler.first_points()
    if by_cell and not sampler.is_exact:
        counts = np.bincount(points.tiles, minlength=len(sampler.tries))
        factors = within_room(
            factors_about_masts(network.cells, points, len(counts)) / len(network.by_layer),
            counts,
            count,
            np.inf,
        )
        sampler, kept, new = sampler.refined(points, factors)
        points = Points.joined([points[kept], new])
    views = network.views(points.places_m, study.accuracy.pool)
    judged, note = judged_cells(network, study, by_cell, by_cell.measured if by_cell else None)
    homes = homes_of(network, views) if by_cell else None
    weights, measured = placed(network, sampler.weights(points), points.replicates, homes, by_cell)
    case = laid_case(network, study, views, weights, points.replicates, measured, judged, by_cell)
    notes = (*demand.notes, *([by_cell.note] if by_cell else []), *spread.notes, *note)
    room = _MOST_POINTS - len(points) if len(points) < _MOST_POINTS / 2 else _MOST_POINTS
    levels = _levels(study, case, by_cell)
    first = Survey(sampler, points, views, weights, homes, measured, case, levels, by_cell, notes, room)
    found = _Refiner(network, network, demand, study).refined(first)
    if by_cell:
        served = found.case.served
        if network.layers and found.homes is not None:  # a policy may leave a cell idle that has an area
            served = np.isin(np.arange(len(served)), found.homes).astype(float)
        by_cell.warn_of_misfits(served, found.case.efficiency)
    return found


def _followed(earlier: Survey, origin: Network, network: Network, demand: Demand, study: Study) -> Survey:
    """The survey of a changed network, on the same points with the same weights."""
    changes, case = Changes.between(origin.cells, network.cells), earlier.case
    views = _after(origin, network, earlier.views, earlier.sampled.places_m, study)
    by_cell, efficiency = earlier.by_cell, case.efficiency
    measured = changes.carried_over(by_cell.measured.astype(float), 1) > 0 if by_cell else None
    habits = _carried_habits(changes, earlier.habits)
    later = laid_case(
        network,
        study,
        views,
        earlier.weights,
        earlier.sampled.replicates,
        habits,
        judged_cells(network, study, by_cell, measured)[0],
        None if efficiency is None else _inherited(changes, efficiency),
    )
    later.starts.update(
        (level, changes.carried_over(loads, 0.0))
        for level, loads in case.solved.items()
        if level is None or level in earlier.traffic_mbps
    )
    traffic = earlier.traffic_mbps if study.loads is None else _levels(study, later, by_cell)
    return dataclasses.replace(earlier, views=views, habits=habits, case=later, traffic_mbps=traffic)


def _inherited(changes: Changes, efficiency: Floats) -> Floats:
    """A new cell has the users, and so the efficiency, of the sector of its mast that points its way.

    On a new mast it gets the median.
    """
    found, before, after = changes.carried_over(efficiency, np.nan), changes.before, changes.after
    for cell in np.flatnonzero(np.isnan(found)):
        mast = np.flatnonzero((before.positions_m == after.positions_m[cell]).all(axis=1))
        turns = np.array(
            [
                (before.antennas[one].azimuth_deg or 0) - (after.antennas[cell].azimuth_deg or 0)
                for one in mast
            ]
        )
        gaps = np.abs((turns + 180) % 360 - 180) + [before.layers[one] != after.layers[cell] for one in mast]
        found[cell] = efficiency[mast[gaps.argmin()]] if len(mast) else np.median(efficiency)
    return found


def _carried_habits(changes: Changes, habits: Floats | None) -> Floats | None:
    return None if habits is None else np.array([changes.carried_over(row, np.nan) for row in habits])


@dataclass(frozen=True)
class _Refiner:
    """Adds points where the schemes in closed form miss the tolerance, for as long as there is room."""

    origin: Network
    network: Network
    demand: Demand
    study: Study

    def refined(self, found: Survey) -> Survey:
        study = self.study
        judges = list(dict.fromkeys(LoadCoupled() if scheme.sampled else scheme for scheme in study.schemes))
        # A scheme that samples needs half of the tolerance for itself.
        tolerance = study.accuracy.tolerance / (2 if any(scheme.sampled for scheme in study.schemes) else 1)
        if LoadCoupled() in judges and len(lumped := needing_sources(found.case, study.accuracy.tolerance)):
            earlier, places = found.case, found.sampled
            views = with_sources(found.views, earlier, self.network, places.places_m, lumped)
            given = found.weights, places.replicates, found.habits, earlier.judged, earlier.efficiency
            found = dataclasses.replace(
                found, views=views, case=laid_case(self.network, study, views, *given)
            )
            found.case.starts.update(earlier.solved)
        if study.traffic_points or found.sampler.is_exact:
            return found
        cells, levels = self.network.cells, found.traffic_mbps
        rescued = np.max(
            [scheme.rescued_loads(cells, found.case, levels) for scheme in study.schemes], axis=0
        )
        for _ in range(_ROUNDS):
            needs = shrinkage(found.case, judges, found.traffic_mbps, study.accuracy, tolerance)
            if rescued.any():
                needs = np.maximum(needs, shrinkage_at(found.case, rescued, tolerance))
            if needs.max() <= 1:
                break
            room = found.room * len(found.points) // len(found.sampled)
            factors = tile_factors(found.case, needs, found.points.tiles, len(found.sampler.tries), room)
            if factors.max() <= 1:
                break
            found = self._with_more_points(found, factors)
        return found

    def _with_more_points(self, found: Survey, factors: Floats) -> Survey:
        origin, network, case, pool = self.origin, self.network, found.case, self.study.accuracy.pool
        sampler, kept, new = found.sampler.refined(found.sampled, factors)
        added, homes = network.views(new.places_m, pool), found.homes
        if homes is not None:
            at_home = added if network is origin else origin.views(new.places_m, pool)
            homes = np.hstack([homes[:, kept], homes_of(origin, at_home)])
        points, by_cell = Points.joined([found.sampled[kept], new]), found.by_cell
        views = {name: Coverage.joined([view[kept], added[name]]) for name, view in found.views.items()}
        weights, habits = placed(origin, sampler.weights(points), points.replicates, homes, by_cell)
        if network is not origin:
            habits = _carried_habits(Changes.between(origin.cells, network.cells), habits)
        efficiency = by_cell if network is origin else case.efficiency
        finer = laid_case(
            network, self.study, views, weights, points.replicates, habits, case.judged, efficiency
        )
        finer.starts.update(case.solved)
        relative = network is origin or self.study.loads is not None
        traffic = _levels(self.study, finer, by_cell) if relative else found.traffic_mbps
        room = found.room - (len(points) - len(found.sampled))
        return Survey(
            sampler, points, views, weights, homes, habits, finer, traffic, by_cell, found.notes, room
        )


def _after(origin: Network, network: Network, views: Views, points_m: Floats, study: Study) -> Views:
    """Each layer's coverage of points, given those of the network's origin."""
    if network is origin:
        return views
    found, earlier = {}, origin.by_layer
    for name, layer in network.by_layer.items():
        before = earlier.get(name)
        alike = (
            before and layer.gains == before.gains and np.array_equal(before.cells.wrap_m, layer.cells.wrap_m)
        )
        if before and alike and (changes := Changes.between(before.cells, layer.cells)).are_few:
            found[name] = changes.applied(views[name], layer.gains, points_m, network.settings.interferers)
        else:
            found[name] = layer.views(points_m, study.accuracy.pool).popitem()[1]
    return found


def _levels(study: Study, case: Case, by_cell: CellTraffic | None) -> Floats:
    if study.traffic_mbps is not None:
        return study.traffic_mbps
    if by_cell and by_cell.total_mbps and study.loads is None:
        return by_cell.total_mbps * (np.array(USUAL_GROWTH) if study.growth is None else study.growth)
    capacity = AlwaysOn().near_capacity(case)[0]
    if study.loads is not None:
        return capacity * study.loads
    return np.array([float(f"{load * capacity:.2g}") for load in _USUAL_LOADS])
