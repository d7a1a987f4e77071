import itertools

import numpy as np
import pytest

import discclass
import lp
from discclass import Network
from discclass.allocations import AlphaFair, Custom, Discriminatory, MaxMin, ProportionalFair, throughput

LINE = discclass.line([1, 1.6])
LINK = discclass.from_routes([1], [[0], [0]])
TREE = discclass.tree([1, 0.6, 0.8], [-1, 0, 0])


@pytest.mark.parametrize(
    "network",
    [
        Network(LINE),
        Network(LINE, [0.2, None, 0.5]),
        Network(LINE, sources=[4, None, 7]),
        Network(LINE, max_flows=6, max_class_flows=[2, None, None]),
        Network(LINE, min_rates=[0.1, 0.15, 0.2]),
        Network(lp.Hull([[2, 0, 0], [0, 1, 0], [0, 0, 3], [0.9, 0.6, 1.7]])),
        Network(lp.Ellipsoid([1, 2, 3], 2)),
    ],
)
def test_the_chain_of_balanced_fairness_equals_the_recursion(network):
    found = throughput(
        network, [1, 2, 3], [0, 0.3, 0.7], allocation="balanced", mean_size=[1, 5, 0.3], method="chain"
    )
    expected = discclass.throughput(network, [1, 2, 3], [0, 0.3, 0.7], tolerance=1e-10)
    assert found.converged.all()
    assert np.all(np.abs(found.throughput - expected.throughput) <= found.throughput_error + 1e-9)
    for name in set(found.data_vars) - {"throughput_error", "blocking_error", "exact", "converged", "stable"}:
        np.testing.assert_allclose(found[name], expected[name], rtol=2e-6, atol=1e-7, err_msg=name)


def test_a_finite_chain_equals_a_dense_solve():
    network, demand, sizes = Network(LINE, max_flows=5, sources=[3, None, None]), [0.9, 0.7, 1.1], [1, 4, 0.5]
    states = [state for state in itertools.product(range(4), range(6), range(6)) if sum(state) <= 5]
    rates, generator = MaxMin().rates(network, states), np.zeros((len(states), len(states)))
    for (k, state), i in itertools.product(enumerate(states), range(3)):
        if (above := tuple(np.add(state, np.eye(3, dtype=int)[i]))) in states:
            generator[k, states.index(above)] = demand[i] * (1 - state[i] / network.sources[i]) / sizes[i]
            generator[states.index(above), k] = rates[states.index(above), i] / sizes[i]
    law = np.linalg.svd((generator - np.diag(generator.sum(axis=1))).T)[2][-1]
    law /= law.sum()
    found = throughput(network, demand, allocation="max-min", mean_size=sizes, tolerance=1e-9).isel(load=0)
    np.testing.assert_allclose(found.mean_flows, law @ states, rtol=1e-9)
    np.testing.assert_allclose(found.carried, law @ rates, rtol=1e-9)
    np.testing.assert_allclose(found.blocking[1:], law[np.sum(states, axis=1) == 5].sum(), rtol=1e-9)


def test_the_error_covers_the_truth_on_random_queues():
    """On one resource every fair rule is discriminatory processor sharing, whose means are known."""
    random = np.random.default_rng(1)
    for trial in range(12):
        count = 2 + trial % 2
        link = lp.Polytope(random.uniform(0.5, 2, (count, 1)), [1])
        weights, sizes, profile = 10 ** random.uniform(-0.5, 0.5, (3, count))
        rule = [Discriminatory(weights), MaxMin(weights), AlphaFair(2, weights)][trial % 3]
        options = {
            "loads": [random.uniform(0.3, 0.9 if count == 2 else 0.7)],
            "allocation": rule,
            "mean_size": sizes,
        }
        exact = throughput(link, profile, **options)
        assert exact.attrs["method"] == "formula"
        for tolerance in (1e-2, 1e-6):
            found = throughput(link, profile, tolerance=tolerance, method="chain", **options)
            assert np.all(np.abs(found.throughput - exact.throughput) <= found.throughput_error)
            assert np.all(found.throughput_error <= tolerance * found.throughput)


def test_the_error_covers_a_much_tighter_solve_on_random_networks():
    random = np.random.default_rng(5)
    for trial, rule in enumerate(["max-min", "pf", AlphaFair(0.3), "modified-pf"] * 2):
        count = 2 + trial // 4
        usage = random.uniform(0.2, 2, (count, 3)) * (random.random((count, 3)) < 0.7) + np.eye(count, 3)
        profile, sizes = 10 ** random.uniform(-0.5, 0.5, (2, count))
        model, options = lp.Polytope(usage, [1, 1, 1]), {"allocation": rule, "mean_size": sizes}
        tight, *loose = (
            throughput(model, profile, [1.4 - 0.3 * count], tolerance=tolerance, method="chain", **options)
            for tolerance in (1e-9, 1e-2, 1e-5)
        )
        assert all(np.all(abs(one.throughput - tight.throughput) <= one.throughput_error) for one in loose)


def test_sizes_that_differ_ten_thousandfold():
    link = discclass.from_routes([1], [[0]] * 3)
    options = {"allocation": Discriminatory([1, 2, 1]), "mean_size": [100, 0.01, 1]}
    found = throughput(link, [0.2, 0.2, 0.2], method="chain", **options)
    assert np.all(
        np.abs(found.throughput - throughput(link, [0.2] * 3, **options).throughput) <= found.throughput_error
    )


def test_the_weights_of_the_lecture():
    found = throughput(LINK, [1, 1], [0.5, 0.8, 0.9, 0.99], allocation=Discriminatory([10, 1])).throughput
    np.testing.assert_allclose(found[:, 0] / found[:, 1], [1.75, 3.4, 5.05, 9.1], rtol=1e-3)


def test_a_priority_rule_of_ones_own_gives_the_priority_queue():
    def priority(state):
        return [1, 0] if state[0] else [0, 1]

    found = throughput(LINK, [0.3, 0.4], allocation=priority).mean_flows[0]
    np.testing.assert_allclose(found, [0.3 / 0.7, 0.7 / 0.3 - 0.3 / 0.7], rtol=1e-6)


@pytest.mark.parametrize(
    ("network", "rule"),
    [(Network(LINE, [0.3, None, 1]), "store-and-forward"), (discclass.line([2, 2]), "proportional-fair")],
)
def test_formulas_equal_the_chain(network, rule):
    formula, chain = (
        throughput(network, [1, 2, 3], [0.6], allocation=rule, method=m) for m in ("auto", "chain")
    )
    assert formula.attrs["method"] != chain.attrs["method"]
    for name in ("throughput", "mean_throughput", "probability_empty"):
        np.testing.assert_allclose(formula[name], chain[name], rtol=2e-6)


def test_a_class_without_demand_gets_the_throughput_of_a_rare_flow():
    none, little = (throughput(LINE, [d, 0.3, 0.6], allocation="max-min") for d in (0, 1e-7))
    np.testing.assert_allclose(none.throughput, little.throughput, rtol=1e-5)
    assert none.mean_flows[0, 0] == 0


def test_a_link_with_hundreds_of_flows():
    network = Network(discclass.from_routes([1000], [[0]]), 1)
    found = throughput(network, [950], allocation=ProportionalFair())
    np.testing.assert_allclose(found.throughput, discclass.throughput(network, [950]).throughput, rtol=1e-6)


def test_overload_is_reported():
    found = throughput(TREE, [1, 1], [0.5, 1, 1.3], allocation="max-min")
    assert found.stable.values.tolist() == [True, False, False]
    assert not found.throughput[1:].any()
    assert not any(found[name].isnull().any() for name in found.data_vars)


def test_a_budget_that_ends_early_is_marked():
    with pytest.warns(lp.AccuracyWarning, match="budget of 1,500 states"):
        found = throughput(TREE, [1, 1], [0.8], allocation="max-min", tolerance=1e-10, max_states=1500)
    exact = throughput(TREE, [1, 1], [0.8], allocation="max-min")
    assert not found.converged.any()
    assert np.all(np.abs(found.throughput - exact.throughput) <= found.throughput_error)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (discclass.line([1, 2] * 30), {"allocation": "max-min"}, "61 classes is too large at load 0.9"),
        (
            TREE,
            {"allocation": Custom(lambda x: 0.1 * (x > 0), True), "max_states": 20_000},
            "may also be unstable",
        ),
        (TREE, {"allocation": lambda state: [0, 0]}, "serves no flow in state"),
        (TREE, {"allocation": "max-min", "mean_size": [1, 0]}, r"mean_size\[1\] must be positive"),
        (TREE, {"allocation": "max-min", "tolerance": 2}, "below 1"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(lp.InputError, match=message):
        throughput(model, np.ones(model.n_classes), [0.9], **options)
