"""A network with its traffic, as every scheme is given it. `_shifts` explains the errors."""

import copy
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from cellbase import InputError
from cellbase.checks import Floats, Ints
from cellular._coupling import LoadCoupling, State, followed
from cellular._points import EXACT, REPLICATES
from cellular._shifts import half_width, summed
from cellular.limits import MAX_BANDWIDTH_MHZ
from radio.network import Coverage

if TYPE_CHECKING:
    from cellular._scheme import Accuracy, Level, Scheme

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Case:
    """A network with its traffic.

    `places` holds named sets of points: "traffic", whose shares of the traffic are `weights`, "positions",
    and any others at which the throughput is to be shown. Only `judged` cells count in the answers.
    `efficiency` multiplies each cell's rates. Schemes need not know of it: they solve for the traffic
    `offered`, which is divided by it, and `levels` multiplies their throughputs back.
    `starts` are loads from which to iterate, by traffic, or under None for the capacity.
    """

    places: dict[str, Coverage]
    weights: Floats
    replicates: Ints
    carrier: Any  # a `Carrier`, or the `Carriers` of a network that is not plain
    judged: Flags
    efficiency: Floats | None = None
    starts: dict[float | None, Floats] = field(default_factory=dict)
    solved: dict[float | None, Floats] = field(default_factory=dict, init=False)
    _states: dict[float, State] = field(default_factory=dict, init=False)
    _shifts: dict[float, Floats] = field(default_factory=dict, init=False)

    is_plain: ClassVar[bool] = (
        True  # each cell's work and `mean_throughputs` do not depend on the traffic itself
    )

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return self.places["traffic"].n_cells

    @property
    def n_positions(self) -> int:
        """The number of positions."""
        return len(self.places["positions"])

    @functools.cached_property
    def offered(self) -> Floats:
        """The weights, over the efficiency of each point's cell."""
        if self.efficiency is None:
            return self.weights
        return self.weights / self.efficiency[self.places["traffic"].serving]

    @functools.cached_property
    def covered(self) -> dict[str, Flags]:
        """Which points have a rate while all cells send."""
        return {name: rates > 0 for name, rates in self.rates_mbps(self.all_sending).items()}

    @functools.cached_property
    def unserved(self) -> Flags:
        """The points of traffic whose users get nothing."""
        return ~self.covered["traffic"]

    @functools.cached_property
    def coupling(self) -> LoadCoupling:
        """The load equations of the covered traffic."""
        try:
            coupling = self._equations()
        except InputError:
            sinr = np.max(self.full_sinr("traffic"))
            raise InputError(
                f"none of the traffic has coverage: its best SINR is {10 * np.log10(sinr + 1e-30):.0f} dB. "
                "Check the powers and losses, and that the area and the sites use the same coordinates"
            ) from None
        return self._judging(coupling)

    @property
    def widest_mhz(self) -> float:
        """The most bandwidth that dimensioning may give a cell."""
        return MAX_BANDWIDTH_MHZ

    @functools.cached_property
    def all_sending(self) -> State:
        """The state while every cell sends all the time."""
        rates = self.coupling.full_rates_mbps
        return State(np.ones(self.n_cells), rates, self.coupling.work_at(rates))

    @functools.cached_property
    def shares(self) -> Floats:
        """The covered part of `offered` in each cell."""
        return self._parts(self._share_sums)[0]

    @functools.cached_property
    def served(self) -> Floats:
        """The share of the traffic that each cell serves."""
        return self.shares if self.efficiency is None else self.shares * self.efficiency

    @functools.cached_property
    def served_shifts(self) -> Floats:
        """The shifts of `served`."""
        return self._parts(self._share_sums)[1]

    @functools.cached_property
    def judged_weights(self) -> Floats:
        """The weights of the covered points of judged cells, and 0 for the others."""
        weights = self.weights * self.covered["traffic"]
        return weights if self.judged.all() else weights * self.judged[self.coupling.serving]

    @functools.cached_property
    def all_sending_shifts(self) -> Floats:
        """The shifts of the loads while every cell sends."""
        return self._work_shifts(self.all_sending)

    @functools.cached_property
    def saturation(self) -> tuple[float, Floats]:
        """The load-coupled capacity, and the loads there."""
        traffic, state = self._saturated
        return traffic, traffic * state.work

    @functools.cached_property
    def saturation_shifts(self) -> tuple[Floats, Floats]:
        """The shifts of the loads at that capacity, and how many per cent they rise with 1 % more traffic."""
        traffic, state = self._saturated
        return self._coupled_shifts(traffic, state, (traffic * state.work < 1) | self.judged)

    def notes(self) -> list[str]:
        """What the case assumes beyond its network."""
        return []

    def showing(self, places: dict[str, Coverage]) -> "Case":
        """The same case with further sets of points. It starts with all that is solved so far."""
        wider = copy.copy(self)
        vars(wider).pop("covered", None)
        vars(wider).update({name: dict(getattr(self, name)) for name in ("solved", "_states", "_shifts")})
        vars(wider)["places"] = self.places | places
        return wider

    def rates_mbps(self, state: State) -> dict[str, Floats]:
        """The rate of a lone flow at every point."""
        full = state is self.all_sending
        return {
            name: state.rates_mbps
            if name == "traffic"
            else self.carrier.rates_mbps(
                points.signal_mw, points.full_mw if full else points.interference_mw(state.activity)
            )
            for name, points in self.places.items()
        }

    def full_sinr(self, name: str) -> Floats:
        """The SINR at a set of points while all cells send, as a ratio."""
        points = self.places[name]
        return points.signal_mw / (points.full_mw + self.carrier.at(points.serving).noise_mw)

    def mean_throughputs(self, work: Floats, loads: Floats) -> Floats:
        """Each cell's mean throughput, given its work and its load: its traffic over its work, while idle."""
        return self.served * (1 - loads) / np.maximum(work, 1e-300)

    def slowness(self, traffic_mbps: float, state: State) -> Floats:
        """What stands for the work in `mean_throughputs`."""
        return state.work

    def utilisation(self, loads: Floats) -> tuple[Floats, Any]:
        """Each cell's share of busy time, and its derivative by the load."""
        return np.minimum(loads, 1), 1.0

    def load_at(self, utilisation: Any) -> Any:
        """The load that gives a share of busy time."""
        return utilisation

    def during(self, level: "Level") -> Any:
        """What has the `served`, `served_shifts` and `judged_weights` of a level."""
        return self

    def weights_at(self, level: "Level", weights: Floats) -> Floats:
        """The points' weights at a level, given the `judged_weights` at another bandwidth."""
        return weights

    def sending_at(self, traffic_mbps: float) -> State:
        """`all_sending`, at a level of traffic."""
        return self.all_sending

    def coupled_state(self, traffic_mbps: float) -> State:
        """The state at the load-coupled loads, which all schemes but one start from."""
        if traffic_mbps not in self._states:
            state = self.coupling.solve(traffic_mbps, self.start_for(traffic_mbps))
            if len(self._states) * len(self.weights) > 2**23:  # rates take memory; loads are all kept
                self._states.clear()
            self._states[traffic_mbps], self.solved[traffic_mbps] = state, traffic_mbps * state.work
        return self._states[traffic_mbps]

    def coupled_loads(self, traffic_mbps: float) -> Floats:
        """The load-coupled loads."""
        if traffic_mbps not in self.solved:
            self.coupled_state(traffic_mbps)
        return self.solved[traffic_mbps]

    def start_for(self, traffic_mbps: float) -> Floats:
        """A guess at the load-coupled loads: those known for the nearest traffic, in proportion."""
        known = {level: loads for level, loads in (self.starts | self.solved).items() if level}
        if not (known and traffic_mbps):
            return 0.7 * traffic_mbps * self.all_sending.work
        nearest = min(known, key=lambda level: abs(np.log(level / traffic_mbps)))
        return known[nearest] * traffic_mbps / nearest

    def coupled_shifts(self, traffic_mbps: float) -> Floats:
        """The shifts of the load-coupled loads. Neighbours' changes act on each other."""
        if traffic_mbps not in self._shifts:
            state = self.coupled_state(traffic_mbps)
            self._shifts[traffic_mbps] = self._coupled_shifts(
                traffic_mbps, state, traffic_mbps * state.work < 1
            )[0]
        return self._shifts[traffic_mbps]

    def passed_shifts(self, traffic_mbps: float) -> Floats:
        """The part of `coupled_shifts` that is due to other cells' loads, and to lumping."""
        return self.coupled_shifts(traffic_mbps) - self._work_shifts(self.coupled_state(traffic_mbps))

    def rate_shifts(self, traffic_mbps: float, places: Coverage | None = None) -> Floats:
        """The shifts of the rate at each position, or other place, from those of the coupled loads."""
        loads, places = (
            self.coupled_loads(traffic_mbps),
            self.places["positions"] if places is None else places,
        )
        if not len(places):
            return np.zeros((REPLICATES + 1, 0))
        activity, slopes = self.utilisation(loads)
        moves = np.array(
            [
                places.weighted_mw(row * slopes * loads * (loads < 1))
                for row in self.coupled_shifts(traffic_mbps)
            ],
            float,
        )
        usual = places.interference_mw(activity)
        moves[-1] += places.interference_mw(activity, self._mean_activity(activity)) - usual
        # The rates are taken at both ends of the interference's error, which may span a step of a table.
        width = half_width(moves)
        levels = (usual + np.outer([0, -1, 1], width)).clip(0, places.full_mw).astype(np.float32)
        rates = self.carrier.at(places.serving).rates_mbps(places.signal_mw, levels)
        return -moves / (width + 1e-300) * np.abs(rates - rates[0]).max(axis=0) / (rates[0] + 1e-30)

    def levels(self, scheme: "Scheme", traffic_mbps: Floats, accuracy: "Accuracy") -> list["Level"]:
        """A scheme's levels, with each cell's efficiency applied."""
        levels = scheme.levels(self, traffic_mbps, accuracy)
        if self.efficiency is not None:
            factors = self.efficiency.astype(np.float32)
            for level in levels:
                for name, points in self.places.items():
                    level.throughput[name] = level.throughput[name] * factors[points.serving]
        return levels

    def _mean_activity(self, activity: Floats) -> Any:
        """That of the cells that can interfere with each cell."""
        return float(activity.mean())

    def _equations(self) -> LoadCoupling:
        return LoadCoupling(self.places["traffic"], self.offered, self.carrier)

    def rough_levels(self, scheme: "Scheme", traffic_mbps: Floats, accuracy: "Accuracy") -> Iterator["Level"]:
        """Quick levels of a scheme that does not sample: with no maps, and with shifts that mean nothing."""
        bare = self.showing({})
        vars(bare)["places"] = {name: self.places[name] for name in ("traffic", "positions")}
        for traffic in traffic_mbps:
            bare._states.clear()
            bare._shifts[traffic] = np.zeros((REPLICATES + 1, self.n_cells))
            if scheme.name == "load-coupled":
                bare.solved[self.saturation[0]] = self.saturation[1]
                state = bare._states[traffic] = self.coupling.solve(traffic, bare.start_for(traffic), 1e-3)
                bare.solved[traffic] = traffic * state.work
            yield from bare.levels(scheme, np.array([traffic]), accuracy)

    def _judging(self, coupling: Any) -> Any:
        if not (self.judged.all() or coupling.weights[self.judged[coupling.serving]].any()):
            raise InputError("none of the judged cells has any traffic")
        return coupling

    @functools.cached_property
    def _saturated(self) -> tuple[float, State]:
        work = self.all_sending.work
        traffic, state = self.coupling.saturation(
            self.judged, self.starts.get(None, work / work[self.judged].max())
        )
        self.solved[None] = traffic * state.work
        return traffic, state

    @functools.cached_property
    def _groups(self) -> Ints:
        return self.replicates * np.intp(self.n_cells) + self.coupling.serving

    @functools.cached_property
    def _share_sums(self) -> Floats:
        return np.bincount(self._groups, self.coupling.weights, (EXACT + 1) * self.n_cells).astype(float)

    def _parts(self, sums: Floats) -> tuple[Floats, Floats]:
        """From sums by replicate and cell, those by cell and their shifts."""
        return summed(sums.reshape(-1, self.n_cells))

    def _work_shifts(self, state: State) -> Floats:
        return self._parts(self.coupling.work_at(state.rates_mbps, self._groups, (EXACT + 1) * self.n_cells))[
            1
        ]

    def _coupled_shifts(self, traffic_mbps: float, state: State, free: Flags) -> tuple[Floats, Floats]:
        shifts, loads = self._work_shifts(state), traffic_mbps * state.work
        if not traffic_mbps:
            return shifts, np.ones(self.n_cells)
        slopes = self.coupling.slopes(state)
        shifts[-1] = slopes.lumping(self._mean_activity(self.utilisation(state.activity)[0]))
        direct = followed(state, np.vstack([shifts, np.ones(self.n_cells)]))
        moved = slopes.passed_on(loads, direct * loads, free) / np.maximum(loads, 1e-300)
        return moved[:-1], np.maximum(moved[-1], direct[-1])
