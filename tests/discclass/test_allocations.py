import itertools

import numpy as np
import pytest
from scipy.optimize import linprog, nnls

import discclass
import lp
import radio
from discclass import Network, allocations
from discclass.allocations import (
    AlphaFair,
    Balanced,
    Custom,
    Discriminatory,
    MaxMin,
    ModifiedProportionalFair,
    ProportionalFair,
    StoreAndForward,
    check_balance,
)

LINE = discclass.line([1, 1.6])
HULL = lp.Hull([[2, 0, 0], [0, 1, 0], [0, 0, 3], [1.5, 0.7, 0], [0.9, 0.4, 1.7]])
RULES = [
    Balanced(),
    ProportionalFair(),
    AlphaFair(0.5, [1, 2, 3]),
    AlphaFair(4),
    MaxMin([3, 1, 2]),
    StoreAndForward(),
    ModifiedProportionalFair(),
    Discriminatory([10, 1, 2]),
]


class Opaque(lp.CapacitySet):
    """A set that shows nothing but its gauge and prices, and has too small a budget to list its facets."""

    _state_budget = 1

    def __init__(self, inner):
        self.inner = inner

    @property
    def n_classes(self):
        return self.inner.n_classes

    def solve(self, demand, backend="compiled"):
        return self.inner.solve(demand, backend)


def random_network(seed):
    random = np.random.default_rng(seed)
    classes, links = random.integers(2, 7), random.integers(1, 8)
    usage = 1.0 * (random.random((classes, links)) < 0.5)
    usage[np.arange(classes), random.integers(0, links, classes)] = 1
    if seed % 2:  # the others keep the ties and dependent constraints of whole numbers
        usage *= random.uniform(0.2, 3, usage.shape)
    limits = np.where(random.random(classes) < 0.3, random.choice([0.05, 0.25, 0.5], classes), np.inf)
    network = Network(lp.Polytope(usage, random.integers(1, 3, links)), limits)
    return network, random.integers(1, 6, (8, classes)), random.uniform(0.5, 2, classes)


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1, 2, 6])
def test_alpha_fair_rates_meet_the_optimality_conditions(alpha):
    for seed in range(30):
        network, states, weights = random_network(seed)
        polytope = network.capacity_set
        for state, rates in zip(states, AlphaFair(alpha, weights).rates(network, states), strict=True):
            rows = np.hstack(
                [polytope.usage / polytope.capacities, np.diag(1 / (state * network.rate_limits))]
            )
            assert np.max(rates @ rows) <= 1 + 1e-10
            tight = rows[:, rates @ rows > 1 - 1e-9] / (weights * (rates / state) ** -alpha)[:, None]
            assert nnls(tight / tight.max(axis=0), np.ones(len(state)))[1] < 1e-8


def test_no_max_min_rate_can_rise_without_lowering_a_smaller_one():
    for seed in range(12):
        network, (state, *_), weights = random_network(seed)
        polytope, rates = network.capacity_set, MaxMin(weights).rates(network, state)
        levels = rates / state / weights
        for i, unit in enumerate(np.eye(len(state))):
            floors = np.where(levels <= levels[i] * (1 + 1e-9), rates * (1 - 1e-12), 0)
            bounds = np.column_stack([floors, state * network.rate_limits])
            assert -linprog(-unit, polytope.usage.T, polytope.capacities, bounds=bounds).fun == pytest.approx(
                rates[i]
            )


def test_a_large_alpha_is_close_to_max_min():
    network, states = discclass.line([1, 30, 900]), [[1, 50, 2, 1], [0, 7, 1, 3], [2, 0, 200, 1]]
    np.testing.assert_allclose(
        AlphaFair(50).rates(network, states), MaxMin().rates(network, states), rtol=0.02
    )


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.name)
@pytest.mark.parametrize("capacity_set", [LINE, HULL], ids=["polytope", "hull"])
def test_rates_are_feasible_and_depend_on_neither_batch_nor_units(rule, capacity_set):
    limits = np.array([0.3, np.inf, 0.5])
    network, states = Network(capacity_set, limits), np.array(list(itertools.product(range(4), repeat=3)))
    rates = rule.rates(network, states)
    assert np.array_equal(rates > 0, states > 0)
    assert np.all(rates <= np.maximum(states, 1) * limits * (1 + 1e-10))
    assert all(map(capacity_set.contains, rates))
    assert np.array_equal(rule.rates(network, states[37]), rates[37])
    scaled = lp.Hull(HULL.rates * 1e9) if capacity_set is HULL else discclass.line([1e9, 1.6e9])
    np.testing.assert_allclose(rule.rates(Network(scaled, limits * 1e9), states), rates * 1e9, rtol=1e-9)


@pytest.mark.parametrize(
    "rule", [ProportionalFair(), AlphaFair(3, [1, 2, 3]), MaxMin()], ids=lambda r: r.name
)
@pytest.mark.parametrize("limits", [None, [0.2, None, 0.05]])
@pytest.mark.parametrize(
    "capacity_set", [HULL, lp.Ellipsoid([4, 0.5, 1], 2.7), radio.Broadcast([30, 0, 10], 0.5)], ids=type
)
def test_cutting_planes_agree_with_facets_and_with_newton(rule, limits, capacity_set):
    states = [[1, 1, 1], [5, 0, 2], [3, 9, 20], [0, 0, 1], [0, 0, 0]]
    direct = rule.rates(Network(capacity_set, limits), states)
    np.testing.assert_allclose(rule.rates(Network(Opaque(capacity_set), limits), states), direct, rtol=2e-5)


def test_proportional_fairness_on_an_ellipsoid_has_a_closed_form():
    states = np.random.default_rng(0).integers(0, 40, (50, 3))
    expected = [4, 0.5, 1] * (states / states.sum(axis=1, keepdims=True)) ** (1 / 2.7)
    np.testing.assert_allclose(
        ProportionalFair().rates(lp.Ellipsoid([4, 0.5, 1], 2.7), states), expected, 1e-8
    )


@pytest.mark.parametrize("rule", [ProportionalFair(), MaxMin()], ids=lambda rule: rule.name)
def test_a_membership_function_may_have_corners(rule):
    tree, states = discclass.tree([1, 0.6, 0.8], [-1, 0, 0]), [[1, 1], [9, 1], [1, 9]]
    own = lp.MembershipSet(lambda rates: np.all(rates.T @ tree.usage <= tree.capacities, axis=1), 2, True)
    np.testing.assert_allclose(rule.rates(own, states), rule.rates(tree, states), rtol=1e-6)


def test_prices_give_the_rates_and_fall_only_on_saturated_resources():
    for seed in range(20):
        network, states, weights = random_network(seed)
        rule, polytope = ProportionalFair(weights), network.capacity_set
        rates, multipliers = rule.rates(network, states), rule.resource_prices(network, states)
        np.testing.assert_allclose(multipliers * (polytope.capacities - rates @ polytope.usage), 0, atol=1e-9)
        np.testing.assert_allclose(rule.prices(network, states), multipliers @ polytope.usage.T)
        per_flow = np.minimum(network.rate_limits, weights / np.maximum(rule.prices(network, states), 1e-99))
        np.testing.assert_allclose(rates, states * per_flow, rtol=1e-9)


@pytest.mark.parametrize("capacity_set", [HULL, Opaque(HULL), lp.Ellipsoid([1, 2, 3], 2)], ids=type)
def test_prices_on_other_sets(capacity_set):
    rule, state = ProportionalFair(), np.array([2, 1, 4])
    np.testing.assert_allclose(
        state / rule.prices(capacity_set, state), rule.rates(capacity_set, state), 1e-5
    )


def test_discriminatory_sharing_divides_the_time_of_one_resource():
    rates = Discriminatory([10, 1]).rates(lp.Polytope([[1], [4]], [2]), [1, 5])
    np.testing.assert_allclose(rates, [2 * 10 / 15, 0.5 * 5 / 15])


def test_modified_proportional_fairness_wastes_capacity():
    link = discclass.from_routes([1], [[0], [0]])
    np.testing.assert_allclose(ModifiedProportionalFair().rates(link, [1, 1]), 0.25)


@pytest.mark.parametrize("rule", [StoreAndForward(), ModifiedProportionalFair()], ids=lambda rule: rule.name)
def test_rules_that_converge_to_proportional_fairness(rule):
    states = np.outer([4, 16, 32], [2, 1, 3])
    gaps = np.max(1 - rule.rates(LINE, states) / ProportionalFair().rates(LINE, states), axis=1)
    assert gaps[2] < 0.6 * gaps[1] < 0.25 * gaps[0]
    assert 0 < gaps[2] < 0.03


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.name)
@pytest.mark.parametrize("capacity_set", [LINE, HULL], ids=["polytope", "hull"])
def test_which_rules_are_balanced(rule, capacity_set):
    expected = isinstance(rule, Balanced | StoreAndForward | ModifiedProportionalFair)
    assert bool(check_balance(rule, capacity_set, max_flows=8)) == expected


def test_proportional_fairness_is_balanced_on_a_grid_of_equal_links():
    assert check_balance("proportional-fair", discclass.grid(2, 3))


def test_the_balance_check_names_the_worst_state():
    def biased(state):
        return state / state.sum() * ([0.5, 1] if state.tolist() == [2, 3] else 1)

    check = check_balance(biased, discclass.from_routes([1], [[0], [0]]), max_flows=5)
    assert (check.balanced, check.state, check.classes) == (False, (2, 3), (0, 1))
    assert check.violation == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("Balanced fairness", Balanced()),
        ("proportionally fair", ProportionalFair()),
        ("PF", ProportionalFair()),
        ("max_min", MaxMin()),
        ("maxmin-fair", MaxMin()),
        ("spinning", StoreAndForward()),
        ("modified-pf", ModifiedProportionalFair()),
    ],
)
def test_names(name, rule):
    assert allocations.as_allocation(name) == rule


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: allocations.as_allocation("max-mim"),
            "unknown allocation 'max-mim'; did you mean 'max-min'",
        ),
        (lambda: allocations.as_allocation("alpha-fair"), "needs a value of alpha"),
        (lambda: allocations.as_allocation("max-min", alpha=2), "takes no alpha"),
        (lambda: allocations.as_allocation("balanced", weights=[1]), "takes no weights"),
        (lambda: allocations.as_allocation("dps"), "needs weights"),
        (lambda: allocations.as_allocation(MaxMin), r"write MaxMin\("),
        (lambda: allocations.as_allocation(3), "needs a function"),
        (lambda: AlphaFair(0), "alpha must be positive"),
        (lambda: AlphaFair(1000), "between"),
        (lambda: AlphaFair(np.inf, [1, 2]), "choose max-min"),
        (lambda: MaxMin([1, -1]), r"weights\[1\] must be positive"),
        (lambda: MaxMin([1, 2]).rates(LINE, [1, 1, 1]), "weights has 2 entries for 3 classes"),
        (lambda: MaxMin().rates(LINE, [1, 1]), "each of 3 classes"),
        (lambda: MaxMin().rates(LINE, [1, 1.5, 1]), r"states\[1\] must be a whole number"),
        (lambda: StoreAndForward().rates(lp.Ellipsoid([1, 1], 2), [1, 1]), "curved set"),
        (lambda: ProportionalFair().resource_prices(HULL, [1, 1, 1]), "only a polytope"),
        (lambda: check_balance("max-min", LINE, max_flows=10_000), "lower max_flows"),
        (lambda: Custom(lambda x: x).rates(LINE, [1, 1, 0]), r"state \[1, 1, 0\].*capacity of resource 0"),
        (lambda: Custom(lambda x: x).rates(HULL, [1, 1, 1]), "outside the capacity set"),
        (lambda: Custom(lambda x: x / 2).rates(Network(LINE, 0.1), [0, 1, 0]), "rate limit of class 1"),
        (lambda: Custom(lambda x: x * 0 + 0.1).rates(LINE, [1, 0, 1]), "class 1 has no flows"),
        (lambda: Custom(lambda x: x * np.nan).rates(LINE, [1, 0, 1]), "not finite"),
        (lambda: Custom(lambda x: 1).rates(LINE, [1, 0, 1]), "returned shape"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(lp.InputError, match=message):
        attempt()
