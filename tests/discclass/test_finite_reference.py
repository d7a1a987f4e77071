"""The reference cases for balanced fairness, and the numbers that the papers print."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import discclass
import lp
import radio

CASES = json.loads((Path(__file__).parents[1] / "data" / "finite-classes.json").read_text())


def network(given, **limits):
    if "usage" in given:
        capacity_set = lp.Polytope(given["usage"], given["capacities"])
    else:
        capacity_set = discclass.from_routes(given["capacities"], given["routes"])
    return discclass.Network(capacity_set, given.get("rate_limits"), **limits)


def solved(model, demand, method):
    found = discclass.throughput(model, demand, tolerance=1e-10, method=method).isel(load=0)
    return {
        "mean_flows": found.mean_flows,
        "delay_per_bit": 1 / found.throughput,
        "prob_empty": found.probability_empty,
        "blocking": found.get("blocking"),
        "carried_load": found.get("carried"),
    }


def balanced_fair(given, method):
    return solved(network(given), given["loads"], method)


def balanced_fair_delay_bounds(given, method):
    bounds = discclass.delay_bounds(network(given), given["loads"])
    return balanced_fair(given, method) | {
        "lower_bound": bounds.lower,
        "tight_upper_bound": bounds.tight,
        "store_and_forward_upper_bound": bounds.store_and_forward,
    }


def balanced_fair_finite_sources(given, method):
    demand = np.multiply(given["sources"], given["loads_per_idle_source"])
    return solved(network(given, sources=given["sources"]), demand, method)


def balanced_fair_state(given, method):
    balance = discclass.BalanceFunction(network(given))
    return {"balance_function": balance.phi(given["flows"]), "class_rates": balance.rates(given["flows"])}


def multirate_elastic(given, method):
    link = lp.Polytope(np.ones((len(given["loads"]), 1)), [given["capacity"]])
    congested = discclass.congestion(given["capacity"], given["rate_limits"], given["loads"])
    method = "auto" if given["capacity"] > 100 else method  # thousands of flows are past the recursion
    found = solved(discclass.Network(link, given["rate_limits"]), given["loads"], method)
    return found | {"prob_demand_exceeds_capacity": congested}


def elastic_link(given, method):
    limits = {key: given.get(key) for key in ("sources", "max_flows")}
    model = discclass.Network(lp.Polytope([[1]], [given["capacity"]]), given.get("rate_limit"), **limits)
    demand = [given.get("load") or given["sources"] * given["load_per_idle_source"]]
    uncongested = np.arange(given["capacity"] // given.get("rate_limit", np.inf) + 1)[:, None]
    congested = 1 - discclass.state_probabilities(model, demand, uncongested, tolerance=1e-11).sum()
    return solved(model, demand, method) | {"prob_demand_exceeds_capacity": congested}


SOLVERS = {
    solver.__name__: solver
    for solver in (
        balanced_fair,
        balanced_fair_delay_bounds,
        balanced_fair_finite_sources,
        balanced_fair_state,
        elastic_link,
        multirate_elastic,
    )
}


@pytest.mark.parametrize("method", ["auto", "recursion"])
@pytest.mark.parametrize("case", [case for case in CASES if case["model"] in SOLVERS], ids=lambda c: c["id"])
def test_reference_case(case, method):
    found = SOLVERS[case["model"]](case["inputs"], method)
    for name, expected in case["expected"].items():
        assert_allclose(found[name], expected, rtol=case["rel_tol"], atol=1e-12, err_msg=name)


@pytest.mark.parametrize("case", [c for c in CASES if c["id"].startswith("grid")], ids=lambda c: c["id"])
def test_reference_grids(case):
    given, expected = case["inputs"], case["expected"]
    demand = [given["load_per_row_route"]] * given["rows"] + [given["load_per_column_route"]] * given[
        "columns"
    ]
    with pytest.warns(lp.AccuracyWarning, match="linearly dependent"):
        found = discclass.throughput(discclass.grid(given["rows"], given["columns"]), demand).isel(load=0)
    assert found.method == "grid"
    assert_allclose(np.exp(found.log_normalising_constant), expected["normalising_constant"], rtol=1e-9)
    flows = expected["mean_flows_per_row_route"], expected["mean_flows_per_column_route"]
    assert_allclose(found.mean_flows[[0, -1]], flows, rtol=1e-9)


def test_the_papers_broadcast_channel():
    channel, profile = radio.Broadcast([30, 0], 0.5), [10, 1]
    fitted = discclass.fit_ellipsoid(channel, profile)
    assert_allclose([*fitted.axes, fitted.alpha], [4.522, 0.535, 2.712], atol=5e-4)
    assert_allclose(discclass.light_slopes(channel, profile), [-4.986, -0.499], atol=5e-4)
    assert_allclose(discclass.heavy_slopes(channel, profile), [-4.689, -0.738], atol=5e-4)


@pytest.mark.parametrize("share", [0, 0.1, 0.3, 0.5])
def test_the_papers_parking_lot(share):
    lot, profile = discclass.from_routes([2, 1], [[0], [0, 1]]), [1 - share, share]
    found = discclass.throughput(lot, profile, [0.3, 0.9])
    first, second = found.demand.values.T
    delay = 1 / (1 - second) + 1 / (2 - first - second) - 1 / (2 - second)
    assert_allclose(found.throughput[:, 1], 1 / delay, rtol=1e-12)
    assert_allclose(found.light_slope, [-2, -(1 + 3 * share) / 2])
    assert_allclose(found.heavy_slope[1], -2 / 3 if share == 0.5 else -2)


def test_the_two_branch_tree_of_the_bounds_paper():
    (c1, c2), (r1, r2) = (0.4, 0.8), (0.25, 0.55)
    extra = c1 * (1 - c1) * (c2 - r2) / (r1 * (1 - c1) * (c2 - r2) + c2 * (c1 - r1) * (1 - r2))
    found = discclass.throughput(discclass.tree([1, c1, c2], [-1, 0, 0]), [r1, r2])
    assert_allclose(1 / found.throughput[0, 0], 1 / (1 - r1 - r2) + extra / (c1 - r1), rtol=1e-12)
