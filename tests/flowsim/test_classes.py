import math
import pickle
import tracemalloc

import ciw
import numpy as np
import pytest

import flowsim
from discclass import Network, allocations
from flowsim import Traffic, _rate_cache
from lp import AccuracyWarning, Hull, InputError, Polytope

QUEUE = Polytope([[1]], [1])
LINK = Polytope([[1], [1]], [1])
TREE = Polytope([[1, 1, 0], [1, 0, 1]], [1, 0.6, 0.8])
LINE = Polytope([[1, 1], [1, 0], [0, 1]], [1, 1.6])
HULL = Hull([[1, 0], [0, 2], [0.7, 1.2]])


def assert_covers(found, name, exact):
    """Within one and a half half-widths, which a right answer misses once in 300 times."""
    assert (abs(found[name].values - np.asarray(exact)) <= 1.5 * found[f"{name}_error"].values + 1e-7).all()


def test_intervals_cover_at_their_stated_rate():
    """Four queues in each of 60 runs. Intervals half as wide must fail, so that caution cannot pass."""
    traffic = Traffic([0.2, 0.3, 0.4, 0.5], sizes=["hyperexponential", "lognormal", "exponential", "fixed"])
    queues = Polytope(np.eye(4), np.ones(4))
    runs = [flowsim.simulate(queues, traffic, tolerance=0.15, seed=seed, jobs=1) for seed in range(60)]
    misses = np.array([abs(run.throughput - (1 - traffic.demand)) / run.throughput_error for run in runs])
    assert 0.92 < np.mean(misses < 1) < 0.995
    assert np.mean(misses < 0.5) < 0.82


def test_agrees_with_ciw_on_a_processor_sharing_queue():
    ciw.seed(1)
    laws = {
        "arrival_distributions": [ciw.dists.Exponential(0.5)],
        "service_distributions": [ciw.dists.Deterministic(1)],
    }
    run = ciw.Simulation(ciw.create_network(**laws, number_of_servers=[math.inf]), node_class=ciw.PSNode)
    run.simulate_until_max_customers(30_000)
    durations = np.array([record.service_time for record in run.get_all_records()])
    found = flowsim.simulate(QUEUE, Traffic([0.5], sizes="fixed"), percentiles=[5, 25, 50, 95])
    assert found.throughput[0] == pytest.approx(1 / durations.mean(), rel=0.03)
    np.testing.assert_allclose(found.flow_throughput[0], np.percentile(1 / durations, found.percentile), 0.05)


@pytest.mark.parametrize(
    "shape",
    [
        {"sizes": "fixed"},
        {"sizes": flowsim.Lognormal(1.5), "mean_size": [0.2, 1]},
        {"sizes": ["pareto", "hyperexponential"]},
        {"sizes": flowsim.Samples([1, 1, 2, 12])},
        {"flows_per_session": [4, 2], "think_time": [3, 0], "think_distribution": "lognormal"},
    ],
)
def test_balanced_fairness_is_insensitive(shape):
    first, second = demand = np.array([0.25, 0.35])

    # The two-branch tree of Bonald and Proutiere: G and its derivatives, by differences.
    def constant(x, y):
        left, right = x / (0.6 - x), y / (0.8 - y)
        return 1 + left + right + (x * right + y * left) / (1 - x - y)

    slopes = [constant(first + 1e-20j, second).imag, constant(first, second + 1e-20j).imag]
    exact = constant(first, second) / np.array(slopes) * 1e-20
    found = flowsim.simulate(TREE, Traffic(demand, **shape), tolerance=0.025, seed=1)
    assert_covers(found, "throughput", exact)
    assert_covers(found, "mean_flows", demand / exact)
    assert_covers(found, "carried", demand)
    assert found.converged and (found.throughput_error <= 0.025 * found.throughput).all()


def test_the_max_min_line_meets_its_reference():
    found = flowsim.simulate(LINE, Traffic([0.2, 0.3, 0.6], [1, 0.5, 2]), "max-min")
    assert_covers(found, "throughput", [0.44004276, 0.48913733, 0.7830653])


@pytest.mark.parametrize(
    ("network", "demand", "rule"),
    [
        (HULL, [0.3, 0.7], "proportional-fair"),
        (TREE, [0.2, 0.3], "store-and-forward"),
        (LINK, [0.3, 0.3], allocations.Discriminatory([10, 1])),
        (LINE, [0, 0.5, 0.8], "max-min"),
        (Network(TREE, [0.2, None], max_flows=5), [0.5, 0.6], "max-min"),
        (Network(TREE, max_class_flows=[2, None]), [2, 0.3], "balanced"),
        (Network(TREE, min_rates=[0.1, 0.15]), [0.5, 0.6], "proportional-fair"),
        (Network(TREE, min_rates=[0.1, 0.15]), [0, 0.6], "proportional-fair"),
        (Network(TREE, sources=[4, 6], max_flows=7), [1.2, 0.9], "balanced"),
    ],
)
def test_agrees_with_the_markov_chain(network, demand, rule):
    sizes = np.arange(1, len(demand) + 1)
    exact = allocations.throughput(network, demand, allocation=rule, mean_size=sizes, tolerance=1e-4)
    found = flowsim.simulate(network, Traffic(demand, sizes), rule, tolerance=0.03, seed=2)
    for name in {"throughput", "mean_throughput", "mean_flows", "blocking", "carried"} & set(exact):
        assert_covers(found, name, exact[name].values[0])


def test_strict_priority_is_sensitive_to_sizes():
    """The second class waits out the first one's busy periods, whose variance depends on its sizes."""

    def priority(state):
        return [1, 0] if state[0] else [0, 1]

    for law, second_moment in ("fixed", 1), ("exponential", 2):
        found = flowsim.simulate(LINK, Traffic([0.5, 0], sizes=[law, "fixed"]), priority, tolerance=0.03)
        waiting_work = 0.5 * second_moment / (2 * (1 - 0.5))
        assert_covers(found, "throughput", [0.5, (1 - 0.5) / (1 + waiting_work)])


def test_many_classes_with_a_cache_that_overflows(monkeypatch):
    link, traffic = Polytope(np.ones((7, 1)), [1]), Traffic(np.full(7, 0.05))
    found = flowsim.simulate(link, traffic, "max-min", tolerance=0.2, jobs=1)
    assert_covers(found, "mean_throughput", 0.65)
    monkeypatch.setattr(_rate_cache, "_MAX_ENTRIES", 1)
    assert found.identical(flowsim.simulate(link, traffic, "max-min", tolerance=0.2, jobs=2))


def test_each_state_is_evaluated_once():
    asked = []

    def rule(state):
        asked.append(tuple(state))
        return state / state.sum()

    flowsim.simulate(LINK, Traffic([0.3, 0.3]), rule, tolerance=0.02, jobs=1)
    assert len(asked) == len(set(asked)) + 2  # a flow alone is looked at beforehand


def test_a_thousand_flows_at_their_rate_limit():
    found = flowsim.simulate(Network(QUEUE, 1e-4), Traffic([0.1], sizes="lognormal"), tolerance=0.05)
    assert_covers(found, "mean_flows", 1000)
    np.testing.assert_allclose(found.flow_throughput, 1e-4, rtol=1e-6)


class Remote:
    """Runs each block on a copy of its task, in reverse order, and notes the lengths and seeds."""

    def __init__(self):
        self.seen = []

    def map(self, function, tasks, label):
        self.seen += [task[1:] for task in tasks]
        return [function(*pickle.loads(pickle.dumps(task))) for task in tasks[::-1]][::-1]


def test_the_seed_decides_every_bit_and_a_tighter_tolerance_only_adds_blocks():
    def run(tolerance=0.05, seed=3, **where):
        return flowsim.simulate(HULL, Traffic([0.3, 0.7]), "pf", tolerance=tolerance, seed=seed, **where)

    loose, tight = Remote(), Remote()
    assert run(jobs=1).identical(run(jobs=3)) and run(jobs=1).identical(run(pool=loose))
    assert not run().equals(run(seed=4))
    run(0.015, pool=tight)
    assert tight.seen[: len(loose.seen)] == loose.seen != tight.seen


def test_memory_does_not_follow_the_length_of_the_run():
    peaks, flows = [], []
    flowsim.simulate(QUEUE, Traffic([0.3]), tolerance=0.5)  # compiles
    for tolerance in 0.003, 0.001:
        tracemalloc.start()
        flows.append(flowsim.simulate(QUEUE, Traffic([0.3]), tolerance=tolerance, jobs=1).simulated_flows)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert flows[1] > 6 * flows[0] and peaks[1] < 1.5 * peaks[0]


def test_overload_is_reported_at_once():
    found = flowsim.simulate(TREE, Traffic([0.6, 0.1]))
    assert not found.stable and not found.throughput.any() and found.simulated_flows == 0
    assert np.isinf(found.mean_flows).all()


def test_an_allocation_that_wastes_capacity_is_found_unstable():
    with pytest.warns(AccuracyWarning, match="pile up"):
        found = flowsim.simulate(QUEUE, Traffic([0.6]), allocations.Custom(lambda s: 0.5 * (s > 0), True))
    assert not found.stable and found.throughput[0] == 0


def test_no_traffic_gives_the_rates_alone():
    np.testing.assert_allclose(flowsim.simulate(TREE, Traffic([0, 0])).throughput, [0.6, 0.8])


def test_a_run_that_cannot_settle_says_so():
    with pytest.warns(AccuracyWarning, match="did not settle"):
        found = flowsim.simulate(QUEUE, Traffic([0.999]), max_simulated_flows=1e5)
    assert found.stable and not found.converged and np.isinf(found.throughput_error).all()


def test_every_variable_is_labelled():
    found = flowsim.simulate(TREE, Traffic([0.1, 0.1]), tolerance=0.5)
    assert all({"units", "long_name"} <= set(each.attrs) for each in found.variables.values())


def test_calls_meet_erlang_and_engset():
    def lost(weights):
        return weights[-1] / sum(weights)

    erlang = flowsim.simulate_calls([5], [[1]], Traffic([3], 120, "lognormal"), tolerance=0.03)
    assert_covers(erlang, "blocking", lost([3**n / math.factorial(n) for n in range(6)]))
    engset = flowsim.simulate_calls(
        [4], [[1]], Traffic([3], think_distribution="fixed"), [10], tolerance=0.03
    )
    assert_covers(engset, "blocking", lost([math.comb(9, n) * 0.3**n for n in range(5)]))


def test_multi_rate_calls_in_a_network_meet_the_product_form():
    """The last class offers nothing, and is blocked as often as there is no room for it."""
    capacities, usage, erlangs = [5, 2], np.array([[1, 0], [2, 2], [3, 0], [2, 1]]), np.array([0.1, 10, 1, 0])
    states = np.array([s for s in np.ndindex(6, 2, 2, 1) if (s @ usage <= capacities).all()])
    law = np.prod(erlangs**states / np.vectorize(math.factorial)(states), axis=1)
    full = ((states @ usage)[:, None] + usage > capacities).any(axis=2)
    found = flowsim.simulate_calls(capacities, usage, Traffic(erlangs), tolerance=0.03)
    assert_covers(found, "blocking", law @ full / law.sum())
    assert_covers(found, "mean_flows", law @ states / law.sum())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: flowsim.simulate(QUEUE, Traffic([0.5]), "max-mim"), "did you mean 'max-min'"),
        (lambda: flowsim.simulate(LINK, Traffic([0.2, 0.2]), lambda s: s > 0), "infeasible.*resource 0"),
        (lambda: flowsim.simulate(QUEUE, Traffic([0.2, 0.2])), "2 entries for 1 classes"),
        (lambda: flowsim.simulate(QUEUE, [0.5]), "must be a flowsim.Traffic"),
        (lambda: flowsim.simulate(QUEUE, Traffic([0.5]), tolerance=5), "tolerance is relative"),
        (lambda: flowsim.simulate(QUEUE, Traffic([0.5]), percentiles=[100]), "below 100"),
        (
            lambda: flowsim.simulate(QUEUE, Traffic([0.5]), max_simulated_flows=10),
            "max_simulated_flows must be at least",
        ),
        (lambda: flowsim.simulate(Network(QUEUE, 1e-9), Traffic([0.5])), "would be in progress"),
        (lambda: flowsim.simulate(Network(QUEUE, sources=10**8), Traffic([0.5])), "pass the limit"),
        (lambda: flowsim.simulate(Network(QUEUE, sources=2), Traffic([1]), lambda s: [0]), "serves no flow"),
        (
            lambda: flowsim.simulate(Network(QUEUE, sources=2), Traffic([1], flows_per_session=2)),
            "both sources and sessions",
        ),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
