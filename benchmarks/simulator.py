"""The simulator's speed beside Ciw's, and how often its intervals cover exact values. One core.

Usage: python benchmarks/simulator.py [speed] [coverage]
"""

from _harness import seconds, show

# isort: split
import math
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import ciw
import numpy as np
import xarray as xr

import flowsim
import radio
from discclass import Network, allocations
from flowsim import Traffic
from lp import AccuracyWarning, OnOffCells, Polytope

Simulation = Callable[..., xr.Dataset]

QUEUE = Polytope([[1]], [1])
TREE = Polytope([[1, 1, 0], [1, 0, 1]], [1, 0.6, 0.8])
CIW_FLOWS = 50_000
SEEDS = 200


def ciw_queue(load: float) -> None:
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(load)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[math.inf],
    )
    ciw.Simulation(network, node_class=ciw.PSNode).simulate_until_max_customers(CIW_FLOWS)


def flows_per_second(simulate: Simulation, budget: float = 3e7) -> float:
    """Over a whole call that spends its budget, with set-up, warm-up and estimates. No flow is blocked."""
    simulate(max_simulated_flows=1e4, jobs=1)
    results = []
    time = seconds(
        lambda: results.append(simulate(tolerance=1e-9, max_simulated_flows=budget, jobs=1)), 2, warm_up=False
    )
    return int(results[0].simulated_flows) / time


def speed() -> None:
    theirs = CIW_FLOWS / seconds(partial(ciw_queue, 0.8), 2, warm_up=False)
    ours, heavy = (flows_per_second(partial(flowsim.simulate, QUEUE, Traffic(load))) for load in (0.8, 0.98))
    crowded = flows_per_second(partial(flowsim.simulate, Network(QUEUE, 1e-5), Traffic(0.1)))
    show("Ciw: processor-sharing queue at load 0.8", theirs, "flows/s")
    show("flowsim: the same queue", ours, "flows/s")
    show("  against Ciw", ours / theirs, "x", least=100)
    show("  cost of a flow at load 0.98, against 0.8", ours / heavy, "x", most=2)
    show("  cost of a flow with 10,000 in progress, against 4", ours / crowded, "x")
    for links, load in (2, 0.8), (4, 0.7), (9, 0.5):
        line = Polytope(np.vstack([np.ones(links), np.eye(links)]), np.ones(links))
        simulate = partial(flowsim.simulate, line, Traffic(np.full(links + 1, load / 2)), "proportional-fair")
        show(
            f"proportional fairness, line of {links} links at load {load}",
            flows_per_second(simulate),
            "flows/s",
        )
    angles = np.arange(6) * np.pi / 3
    sites = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    plane = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    for count, model, points in (
        (2, radio.TwoCell(), np.linspace(0.001, 0.999, 300)),
        (3, radio.ShannonCells(sites[:3]), plane),
        (7, radio.ShannonCells(sites), plane),
    ):
        weights = np.full(300, 1 / 300)
        capacity = 1 / OnOffCells(*model.mode_rates(points)).gauge(weights)
        simulate = partial(
            flowsim.simulate_coordinated, model, points, weights, capacity / 2, capacity=capacity
        )
        show(f"{count} coordinated cells at load 0.5", flows_per_second(simulate, 1e7), "flows/s")


def coverage() -> None:
    """Loose tolerances stop after few rounds, which is where intervals are weakest."""

    def report(what: str, simulate: Simulation, exact: Any, name: str = "throughput") -> None:
        runs = [simulate(tolerance=0.1, seed=seed, jobs=1) for seed in range(SEEDS)]
        covered = [abs(run[name].values - exact) <= run[f"{name}_error"].values for run in runs]
        show(f"covered: {what}", 100 * float(np.mean(covered)), "%")

    def chain(model: Any, demand: Any, rule: str) -> xr.Dataset:
        return allocations.throughput(model, demand, allocation=rule, tolerance=1e-4).isel(load=0)

    for load in 0.5, 0.9:
        report(f"one queue at load {load}", partial(flowsim.simulate, QUEUE, Traffic(load)), 1 - load)
    for law in "fixed", "lognormal", "pareto", "hyperexponential":
        report(f"{law} sizes at load 0.7", partial(flowsim.simulate, QUEUE, Traffic(0.7, sizes=law)), 0.3)
    sessions = Traffic(0.7, flows_per_session=5, think_time=10)
    report("sessions at load 0.7", partial(flowsim.simulate, QUEUE, sessions), 0.3)
    exact = chain(TREE, [0.3, 0.4], "max-min").throughput.values
    report("a tree under max-min", partial(flowsim.simulate, TREE, Traffic([0.3, 0.4]), "max-min"), exact)
    limited = Network(TREE, max_flows=5)
    exact = chain(limited, [0.3, 0.4], "balanced").blocking.values
    report(
        "blocking in that tree", partial(flowsim.simulate, limited, Traffic([0.3, 0.4])), exact, "blocking"
    )
    cells, points = radio.TwoCell(), [0.1, 0.45, 0.7]
    exact = chain(OnOffCells(*cells.mode_rates(points)), [1, 1, 1], "proportional-fair").throughput.values
    report(
        "two coordinated cells",
        partial(flowsim.simulate_coordinated, cells, points, [1, 1, 1], 3, points),
        exact,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    for part in speed, coverage:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
