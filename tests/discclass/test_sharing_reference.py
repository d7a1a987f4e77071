"""The reference cases for every sharing rule and for pooling. Those of teletraffic are tested with it."""

import json
from pathlib import Path

import numpy as np
import pytest

import discclass
import lp
from discclass import allocations, pooling

CASES = json.loads((Path(__file__).parents[1] / "data" / "finite-classes.json").read_text())


def network(given):
    if "usage" in given:
        return lp.Polytope(given["usage"], given["capacities"])
    return discclass.from_routes(given["capacities"], given["routes"])


def means(model, demand):
    found = discclass.throughput(model, demand, tolerance=1e-11).isel(load=0)
    return {
        "prob_empty": found.probability_empty,
        "mean_flows": found.mean_flows,
        "delay_per_bit": 1 / found.throughput,
        "carried_load": found.get("carried"),
    }


def balanced_fair(given):
    return means(discclass.Network(network(given), given.get("rate_limits")), given["loads"])


def multirate_elastic(given):
    link = {"capacities": [given["capacity"]], "routes": [[0]] * len(given["loads"])}
    congestion = discclass.congestion(given["capacity"], given["rate_limits"], given["loads"])
    return balanced_fair(given | link) | {"prob_demand_exceeds_capacity": congestion}


def balanced_fair_delay_bounds(given):
    bounds = discclass.delay_bounds(discclass.Network(network(given), given["rate_limits"]), given["loads"])
    return balanced_fair(given) | {
        "lower_bound": bounds.lower,
        "tight_upper_bound": bounds.tight,
        "store_and_forward_upper_bound": bounds.store_and_forward,
    }


def balanced_fair_finite_sources(given):
    model = discclass.Network(network(given), given["rate_limits"], sources=given["sources"])
    return means(model, np.multiply(given["sources"], given["loads_per_idle_source"]))


def balanced_fair_state(given):
    return {
        "balance_function": discclass.BalanceFunction(network(given)).phi(given["flows"]),
        "class_rates": allocations.Balanced().rates(network(given), given["flows"]),
    }


def chain(model, rule, given):
    sizes = np.array(given["exponential_mean_sizes"])
    demand = sizes * given["arrival_rates"]
    found = allocations.throughput(
        model, demand, allocation=rule, mean_size=sizes, tolerance=1e-7, method="chain"
    )
    return found.isel(load=0), sizes


def flow_level(given):
    found, sizes = chain(network(given), given["policy"], given)
    durations = sizes / found.throughput
    return {"prob_empty": found.probability_empty, "mean_flows": found.mean_flows, "mean_duration": durations}


def discriminatory_ps(given):
    link = discclass.from_routes([given["capacity"]], [[0]] * len(given["weights"]))
    found, _ = chain(link, allocations.Discriminatory(given["weights"]), given)
    return {"mean_flows": found.mean_flows, "flow_throughput": found.throughput}


def alpha_fair_state(given):
    rule = allocations.AlphaFair(float(given["alpha"]), given.get("weights"))
    return {"class_rates": rule.rates(network(given), given["flows"])}


def modified_pf_state(given):
    return {
        "class_rates": allocations.ModifiedProportionalFair().rates(network(given), given["flows"]),
        "large_deviation_rate": pooling.rate_function(network(given), given["loads"], given["flows"]),
    }


def store_and_forward(given):
    model = discclass.Network(network(given), given["rate_limits"])
    found = allocations.throughput(model, given["loads"], allocation="store-and-forward").isel(load=0)
    delays = 1 / found.throughput
    return {"prob_empty": found.probability_empty, "mean_flows": found.mean_flows, "delay_per_bit": delays}


def store_and_forward_state(given):
    model = discclass.Network(network(given), given["rate_limits"])
    return {
        "balance_function": discclass.StoreAndForwardFunction(model).phi(given["flows"]),
        "class_rates": allocations.as_allocation("spinning").rates(model, given["flows"]),
    }


def ps_queue_network(given):
    queues = pooling.QueueNetwork(network(given), np.multiply(given["arrival_rates"], given["mean_sizes"]))
    return {
        "mean_customers": queues.mean_customers.sum(axis=1),
        "mean_sojourn_time": queues.sojourn_time(given["mean_sizes"]),
    }


def multipath(given):
    paths = discclass.MultiPath(given["capacities"], given["routes_per_class"])
    pools = paths.resource_pools()
    return {
        "pools": sorted(np.vstack([pools.usage, pools.capacities]).T.round(9).tolist()),
        "proportional_fair_class_rates": allocations.ProportionalFair().rates(paths, given["flows"]),
        "pooled_ps_delay_per_bit": pooling.transfer_time(paths, given["loads"]),
        "balanced_fair_mean_flows": discclass.throughput(paths, given["loads"], tolerance=1e-8).mean_flows[0],
    }


def grid_proportional_fair(given):
    loads = np.array([given["load_per_row_route"], given["load_per_column_route"]]) / given["link_capacity"]
    law = pooling.GridLaw(given["rows"], given["columns"], *loads)
    return {
        "normalising_constant": law.normalising_constant,
        "mean_flows_per_row_route": law.mean_flows[0],
        "mean_flows_per_column_route": law.mean_flows[-1],
    }


SOLVERS = {
    solver.__name__: solver
    for solver in (
        alpha_fair_state,
        balanced_fair,
        balanced_fair_delay_bounds,
        balanced_fair_finite_sources,
        balanced_fair_state,
        discriminatory_ps,
        flow_level,
        grid_proportional_fair,
        modified_pf_state,
        multipath,
        multirate_elastic,
        ps_queue_network,
        store_and_forward,
        store_and_forward_state,
    )
}


@pytest.mark.parametrize("case", [case for case in CASES if case["model"] in SOLVERS], ids=lambda c: c["id"])
def test_reference_case(case):
    found = SOLVERS[case["model"]](case["inputs"])
    for name, expected in case["expected"].items():
        if name == "pools":
            expected = sorted([*pool["usage_per_class"], pool["capacity"]] for pool in expected)
        np.testing.assert_allclose(found[name], expected, rtol=case["rel_tol"], atol=1e-12, err_msg=name)
