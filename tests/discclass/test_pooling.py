import itertools

import numpy as np
import pytest

import discclass
import lp
from discclass import allocations, pooling

NETWORK = lp.Polytope([[1, 1.5], [1, 0], [0, 1]], [2, 3])
DEMAND = np.array([0.4, 0.5, 1])


def test_the_product_form_sums_to_the_laws_of_classes_and_of_the_total():
    queues = pooling.QueueNetwork(NETWORK, DEMAND)
    placements = [[[k, 3 - k], [2, 0], [0, 1]] for k in range(4)]
    assert queues.probability(placements).sum() == pytest.approx(queues.class_probability([3, 2, 1]))
    assert queues.probability([[0, 0], [0, 1], [0, 0]]) == 0
    states = np.array(list(itertools.product(range(36), repeat=3)))
    law = queues.class_probability(states)
    assert law[0] == pytest.approx(1 / queues.normalising_constant)
    np.testing.assert_allclose(law @ states, queues.mean_customers.sum(axis=1), rtol=1e-6)
    np.testing.assert_allclose(np.bincount(states.sum(axis=1), law)[:21], queues.total_probabilities(20))


def test_the_transfer_time_counts_pools_and_not_redundant_links():
    redundant = discclass.from_routes([1, 5], [[0, 1], [0]])
    np.testing.assert_allclose(pooling.transfer_time(redundant, [0.2, 0.3], size=[1, 3]), [2, 6])
    assert pooling.QueueNetwork(redundant, [0.2, 0.3]).sojourn_time()[0] > 2
    assert np.isinf(pooling.transfer_time(redundant, [0.6, 0.6])).all()


def test_the_rate_function_is_the_decay_of_the_law_and_the_least_rate_of_a_placement():
    queues, state = pooling.QueueNetwork(NETWORK, DEMAND), np.array([2, 1, 1])
    rate = pooling.rate_function(NETWORK, DEMAND, state)
    near, far = queues.class_probability([40 * state, 60 * state])
    assert np.log(near / far) / 20 == pytest.approx(rate, rel=0.01)
    placements = [[[k, 2 - k], [1, 0], [0, 1]] for k in np.linspace(0, 2, 2001)]
    assert queues.rate_function(placements).min() == pytest.approx(rate, rel=1e-6)
    np.testing.assert_allclose(pooling.rate_function(NETWORK, DEMAND, [state / 4, 0 * state]), [rate / 4, 0])


def test_the_queues_approach_their_heavy_traffic_law():
    peak, slack = np.array([1, 1, 1.5]), np.array([1, 2, 0.5])
    law = pooling.heavy_traffic_law(NETWORK, peak, slack)
    queues = pooling.QueueNetwork(NETWORK, peak - slack / 1e7)
    np.testing.assert_allclose(queues.mean_customers.sum(axis=1) / 1e7, law.mean, rtol=1e-5)
    assert (law.order, law.conjectured) == (2, False)
    for flows in law.sample(5, seed=1):
        prices = allocations.ProportionalFair().prices(NETWORK, flows)
        np.testing.assert_allclose(flows / prices, peak)
    fair = pooling.heavy_traffic_law(NETWORK, peak, slack, "proportional-fair")
    np.testing.assert_allclose(fair.covariance, law.covariance)


def test_the_limit_of_the_two_by_two_grid_has_the_moments_of_lemma_7():
    law = pooling.heavy_traffic_law(
        discclass.grid(2, 2), [0.4, 0.4, 0.6, 0.6], [1, 1, 2, 2], "proportional-fair"
    )
    unit = 0.4 / 3
    assert law.mean[0] == pytest.approx(1.5 * unit)
    assert law.covariance[0, 0] + law.mean[0] ** 2 == pytest.approx(4 * unit**2)
    np.testing.assert_allclose(np.cov(law.sample(200_000).T), law.covariance, atol=1e-3)


@pytest.mark.parametrize(("rows", "columns"), [(1, 3), (2, 3), (3, 4)])
def test_the_grid_tends_to_erlang_of_order_rows_plus_columns_less_one(rows, columns):
    grid, profile = discclass.grid(rows, columns), np.repeat([0.3, 0.7], [rows, columns])
    limit = pooling.heavy_traffic_law(grid, profile, allocation="proportional-fair")
    assert (limit.order, pooling.heavy_traffic_law(grid, profile).order) == (
        rows + columns - 1,
        rows * columns,
    )
    law = pooling.GridLaw(rows, columns, 0.3 * 0.999, 0.7 * 0.999)
    np.testing.assert_allclose(law.mean_flows / 1000, limit.mean, rtol=0.005)
    totals = np.arange(30_001)
    assert np.abs(law.total_probabilities(30_000).cumsum() - law.total_limit().cdf(totals)).max() < 0.003


def test_the_law_of_the_grid_is_that_of_its_markov_chain():
    law, grid = pooling.GridLaw(2, 2, 0.2, 0.3), discclass.grid(2, 2)
    chain = allocations.throughput(grid, [0.2, 0.2, 0.3, 0.3], allocation="proportional-fair", method="chain")
    np.testing.assert_allclose(chain.mean_flows[0], law.mean_flows, rtol=1e-6)
    states = np.array(list(itertools.product(range(7), repeat=4)))
    probabilities = law.probability(states)
    assert probabilities[0] == pytest.approx(chain.probability_empty.item())
    np.testing.assert_allclose(np.bincount(states.sum(axis=1), probabilities)[:7], law.total_probabilities(6))


def test_a_large_grid_does_not_overflow():
    law = pooling.GridLaw(400, 300, 0.5, 0.49)
    assert law.log_normalising_constant > 710
    assert law.mean_flows.sum() == pytest.approx(law.total_limit().mean(), rel=0.02)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: pooling.QueueNetwork(NETWORK, [1, 1, 1]), "queue 0 has a load of 1"),
        (lambda: pooling.QueueNetwork(NETWORK, DEMAND).probability([[1, 1]]), "3 classes and 2 queues"),
        (lambda: pooling.transfer_time(discclass.Network(NETWORK, 1), DEMAND), "no rate limits"),
        (lambda: pooling.transfer_time(lp.Ellipsoid([1, 1], 2), [0.1, 0.1]), "no facets"),
        (lambda: pooling.heavy_traffic_law(NETWORK, DEMAND, allocation="max-min"), "not max-min"),
        (lambda: pooling.heavy_traffic_law(NETWORK, DEMAND, [1, 0, 1]), r"slack\[1\] must be positive"),
        (lambda: pooling.GridLaw(2, 2, 0.5, 0.5), "no stationary law"),
        (lambda: pooling.GridLaw(0, 2, 0.2, 0.2), "rows must be at least 1"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(lp.InputError, match=message):
        attempt()
