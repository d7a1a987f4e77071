"""Simulation of finitely many classes: elastic flows under any allocation, and calls."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from discclass import Network, allocations
from discclass._network import as_network
from flowsim._admission import Gate
from flowsim._class_events import PER_BLOCK, System, replicate
from flowsim._estimates import (
    AREA,
    ARRIVED,
    BLOCKED,
    FIRST,
    LAST,
    SERVED,
    TIME,
    Estimate,
    as_percentiles,
    flow_percentiles,
    ratio,
    relaxation_times,
    stacked,
    start_bias,
    variable,
)
from flowsim._rounds import Pool, Rounds, Seed
from flowsim._sizes import warn_of_heavy_tails
from flowsim._traffic import Traffic
from lp import AccuracyWarning, CapacitySet, InputError, Polytope
from lp._checks import Floats, Ints

_BUDGET = 5e8
_BLOCKS = 8
_LONGEST = 2**21
_RUNAWAY = 2000  # a class with fewer flows than this is not called overloaded, however they grow
_CLASS = ("flow_class",)


def simulate(
    model: Network | CapacitySet,
    traffic: Traffic,
    allocation: allocations.Allocation | str | Callable[[Ints], ArrayLike] = "balanced",
    *,
    percentiles: ArrayLike = (5, 50, 95),
    tolerance: float = 0.01,
    seed: int = 0,
    budget: float | None = None,
    jobs: int | None = None,
    pool: Pool | None = None,
) -> xr.Dataset:
    """Simulate elastic flows that share a capacity set under any allocation.

    Flows are fluid: rates change at once when one arrives or leaves. A `discclass.Network` adds rate limits,
    finite sources and admission control. Replications run on `jobs` threads, or on `pool`, until every class's
    throughput is within `tolerance` or the work would pass that of `budget` flows (5e8 by default).

    Returns `throughput` (mean size over mean duration), `mean_flows`, `carried` and `blocking` by class;
    `mean_throughput`; and `flow_throughput`, the `percentiles` of a flow's size over its duration. Each has a
    95 % half-width in `<name>_error`. An overloaded system has `stable` false and throughput 0.
    """
    rounds = Rounds(tolerance, seed, _BUDGET if budget is None else budget, jobs, pool)
    network, levels = as_network(model), as_percentiles(percentiles)
    count, top, rule = network.n_classes, network.rates_alone, allocations.as_allocation(allocation)
    _check(traffic, count)
    system = System(traffic, network.sources, top, np.zeros((count, 0)), np.zeros(0))
    alone = rule.rates(network, np.eye(count, dtype=np.int64)).diagonal()
    unbounded, active = np.isinf(network.most_flows), traffic.demand > 0
    load = network.capacity_set.gauge(traffic.demand * unbounded)
    if load >= 1 - 1e-12:
        return _dataset(_overloaded(count, levels), levels, rounds.verdict(0, False), rule.name)
    if not traffic.demand.any():
        return _dataset(_empty(alone, levels), levels, rounds.verdict(0, True), rule.name)

    _plan(rounds, system, load / (1 - load) ** 2, np.where(alone > 0, alone, top), network.most_flows)
    worst = bias = np.inf
    while rounds.go_on(worst):
        records = rounds.run(_share, (system, network, rule), lengthen=bias > 1e-3)
        sums = records["sums"]
        if _runs_away(sums[-_BLOCKS * PER_BLOCK :, :-1][:, unbounded]):
            message = f"flows pile up without end under the allocation {rule.name!r}, at load {load:.3g}"
            warnings.warn(message, AccuracyWarning, stacklevel=2)
            return _dataset(_overloaded(count, levels), levels, rounds.verdict(0, False), rule.name)
        bias = _bias(sums, traffic)
        throughput = ratio(sums[..., SERVED], sums[..., AREA], bias)
        worst = throughput[:-1][active].worst
    for k in np.flatnonzero(~(sums[:, :-1, AREA].any(axis=0))):
        message = f"no flow of class {k} was simulated, so its throughput is not a number"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    counts = records["histogram"]
    estimates = {
        "throughput": throughput[:-1],
        "mean_throughput": throughput[-1],
        "mean_flows": ratio(sums[:, :-1, AREA], sums[:, :-1, TIME], bias),
        "carried": ratio(sums[:, :-1, SERVED], sums[:, :-1, TIME], bias),
        "blocking": _blocking(sums, bias).replaced(not network.blocks, 0),
        "flow_throughput": stacked(
            [flow_percentiles(counts[:, k], top[k], levels, bias) for k in range(count)]
        ),
    }
    return _dataset(estimates, levels, rounds.verdict(worst, True), rule.name)


def simulate_calls(
    capacities: ArrayLike,
    usage: ArrayLike,
    traffic: Traffic,
    sources: ArrayLike | None = None,
    *,
    tolerance: float = 0.01,
    seed: int = 0,
    budget: float | None = None,
    jobs: int | None = None,
    pool: Pool | None = None,
) -> xr.Dataset:
    """Simulate calls that hold `usage[class, resource]` of the `capacities`, and are lost if it is not free.

    The traffic's demand is in erlangs, offered while all `sources` are idle, and its sizes are holding times.
    Returns `blocking`, the lost share of attempts, and `mean_flows`, the calls in progress, with errors. The
    `tolerance` applies to blocking; the other arguments are as in `simulate`.
    """
    rounds = Rounds(tolerance, seed, _BUDGET if budget is None else budget, jobs, pool)
    network = Polytope(usage, capacities)
    _check(traffic, network.n_classes)
    for k in np.flatnonzero(traffic.demand == 0):
        raise InputError(f"class {k} offers no calls, so its blocking cannot be simulated")
    system = System(
        traffic,
        Network(network, sources=sources).sources,
        np.ones(network.n_classes),
        network.usage,
        network.capacities,
    )
    most = np.where(network.usage > 0, system.sources[:, None], 0) * network.usage
    never = ~network.usage[:, most.sum(axis=0) > network.capacities].any(axis=1)
    _plan(rounds, system, 0, system.top_rates, network.rates_alone)
    worst = bias = np.inf
    while rounds.go_on(worst):
        sums = rounds.run(_connect, system, lengthen=bias > 1e-3)["sums"]
        bias = _bias(sums, traffic)
        blocking = _blocking(sums, bias).replaced(never, 0)
        worst = blocking.worst
    estimates = {"blocking": blocking, "mean_flows": ratio(sums[:, :-1, AREA], sums[:, :-1, TIME], bias)}
    return _dataset(estimates, None, rounds.verdict(worst, True), "calls")


def _share(model: tuple[System, Network, allocations.Allocation], flows: int, seed: Seed) -> np.ndarray:
    system, network, rule = model
    return replicate(system, Gate(network, rule.bind(network), system.traffic.demand > 0), flows, seed)


def _connect(system: System, flows: int, seed: Seed) -> np.ndarray:
    return replicate(system, lambda states: np.ones(states.shape), flows, seed)


def _check(traffic: Traffic, count: int) -> None:
    if not isinstance(traffic, Traffic):
        raise InputError(f"traffic must be a flowsim.Traffic, not a {type(traffic).__name__}")
    if len(traffic.demand) != count:
        raise InputError(f"demand has {len(traffic.demand)} entries for {count} classes")
    warn_of_heavy_tails(traffic.sizes)


def _plan(rounds: Rounds, system: System, queueing: float, rates: Floats, ceilings: Floats) -> None:
    """Make the first runs several times as long as the system is expected to remember, in arrivals."""
    traffic = system.traffic
    in_progress = traffic.demand / (rates + traffic.demand / system.sources)
    memory = queueing + np.minimum(in_progress, ceilings).sum() + traffic._thinking.sum()
    longest = _LONGEST / (1 + len(rates) / 10)
    rounds.plan(
        min(max(10 * memory, 1000), longest), longest, _BLOCKS, _BLOCKS * PER_BLOCK * _LONGEST / longest
    )


def _bias(sums: Floats, traffic: Traffic) -> float:
    """The start's bias, from the slowest class or the whole system, since the classes are coupled."""
    variability = max(law._variability for law in traffic.sizes)
    relaxation = relaxation_times(sums).max() * variability * traffic.flows_per_session.max()
    thinking = np.max((traffic.flows_per_session - 1) * traffic.think_time)
    return float(start_bias(sums, relaxation + thinking))


def _blocking(sums: Floats, bias: float) -> Estimate:
    """The lost share of attempts. The rule of three keeps the interval open when few were lost."""
    found = ratio(sums[:, :-1, BLOCKED], sums[:, :-1, ARRIVED], bias)
    floor = 3 / np.maximum(sums[:, :-1, ARRIVED].sum(axis=0), 1)
    return Estimate(found.value, found.sampling + floor, found.bias)


def _runs_away(sums: Floats) -> bool:
    """Whether some class grows in proportion to time in most runs, and by far more than chance allows.

    Linear growth gains 80 % of the final number after the warm-up, a critical random walk 55 %.
    """
    gained = sums[..., LAST] - sums[..., FIRST]
    growing = (gained > 0.7 * sums[..., LAST]) & (gained > 4 * np.sqrt(sums[..., ARRIVED]))
    return bool(((growing & (sums[..., LAST] > _RUNAWAY)).mean(axis=0) >= 0.75).any())


def _overloaded(count: int, levels: Floats) -> dict[str, Estimate]:
    unknown = Estimate(np.zeros(count), np.zeros(count), np.full(count, np.inf))
    overloaded = {
        "mean_flows": Estimate.exact(np.full(count, np.inf)),
        "carried": unknown,
        "blocking": unknown,
    }
    return _empty(np.zeros(count), levels) | overloaded


def _empty(rates: Floats, levels: Floats) -> dict[str, Estimate]:
    """The limit of no traffic, in which the mean weighs the classes alike."""
    zero = Estimate.exact(np.zeros(len(rates)))
    return {
        "throughput": Estimate.exact(rates),
        "mean_throughput": Estimate.exact(1 / np.mean(1 / rates) if rates.all() else 0),
        "mean_flows": zero,
        "carried": zero,
        "blocking": zero,
        "flow_throughput": Estimate.exact(np.repeat(rates[:, None], len(levels), axis=1)),
    }


_DESCRIPTIONS = {
    "throughput": (_CLASS, "rate", "flow throughput"),
    "mean_throughput": ((), "rate", "mean flow throughput"),
    "mean_flows": (_CLASS, "1", "mean number in progress"),
    "carried": (_CLASS, "rate", "carried traffic"),
    "blocking": (_CLASS, "1", "blocking probability"),
    "flow_throughput": ((*_CLASS, "percentile"), "rate", "percentile of per-flow throughput"),
}


def _dataset(
    estimates: dict[str, Estimate], levels: Floats | None, verdict: dict[str, Any], subject: str
) -> xr.Dataset:
    variables: dict[str, Any] = {}
    for name, estimate in estimates.items():
        variables |= estimate.variables(name, *_DESCRIPTIONS[name])
    coordinates = {"flow_class": variable(_CLASS, np.arange(len(estimates["blocking"].value)), "1", "class")}
    if levels is not None:
        coordinates["percentile"] = variable(("percentile",), levels, "%", "percentile")
    return xr.Dataset(variables | verdict, coordinates, {"method": f"simulation ({subject})"})
