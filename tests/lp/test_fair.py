"""Prices are proportionally fair if no feasible rates are worth over 1, and their own are feasible."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lp
import radio
from cellbase.lanes import padded
from lp.fair import cells as fair_cells
from lp.fair.links import as_links, join_links
from lp.fair.pair import as_pair, join_pair, pair_price, reach_of_one
from lp.fair.state import (
    ENTRIES,
    FLOWS,
    LENGTH,
    MASS,
    POINT,
    PRICE,
    SIZES,
    SLOTS,
    as_table,
    new_states,
    newton_step,
)
from lp.fair.workspace import new_workspace, room_for

SEEDS = st.integers(0, 10**6)


def empty(room):
    ints, floats = new_states(1, room)
    return ints[0], floats[0]


def solved(state):
    """The entries' points, prices, and the rates of all their flows together."""
    ints, floats = state
    used = slice(ints[SIZES, ENTRIES])
    prices = floats[PRICE, used]
    return ints[POINT, used], prices, floats[MASS, used] / (ints[SIZES, FLOWS] * prices)


def assert_fair(cells, shares, prices, rates):
    worth = sum((shares * prices[:, None])[cells == cell].max(axis=0) for cell in np.unique(cells))
    assert worth.max() < 1 + 1e-5
    assert lp.OnOffCells(np.unique(cells, return_inverse=True)[1], shares).gauge(rates, "highs") < 1 + 1e-5


def random_cells(rng, width, points, kind):
    if kind == "vectors":
        cells, rates = np.arange(points), rng.random((points, 9)) ** 3 * (rng.random((points, 9)) < 0.6)
        rates[:, 0] += 1e-3
    else:
        model = radio.ShannonCells(rng.random((width, 2)) * 2, noise=10 ** rng.uniform(-3, 1))
        cells, rates = model.mode_rates(rng.random((points, 2)) * 2)
    if kind == "ties":  # as under a table of rates, with a highest one
        rates = np.minimum(np.ceil(rates), 4)
    return cells, rates / rates.max(axis=1, keepdims=True)


@pytest.mark.parametrize("kind", ["smooth", "ties", "vectors"])
@given(SEEDS, st.integers(1, 9))
def test_cells_follow_arrivals_and_departures(kind, seed, width):
    rng = np.random.default_rng(seed)
    cells, shares = random_cells(rng, width, 25, kind)
    table, present = as_table(shares), []
    sizes = 25, int(cells.max()) + 1, table.shape[1]
    state, work = empty(room_for(*sizes)), new_workspace(*sizes)
    for _ in range(60):
        if len(present) > 1 and rng.random() < 0.3:
            fair_cells.remove_flow(state, present.pop(rng.integers(len(present))), cells, work)
        else:
            present.append(int(rng.integers(25)))
            fair_cells.add_flow(state, present[-1], cells, table, work)
        assert fair_cells.settle(state, cells, table, work, 1e-6) > 0
    points, prices, rates = solved(state)
    assert sorted(points) == sorted(set(present))
    assert_fair(cells[points], shares[points], prices, rates)

    state[1][LENGTH, 0] = np.nan  # a spoilt schedule is found afresh
    assert fair_cells.settle(state, cells, table, work, 1e-6) > 0
    np.testing.assert_allclose(solved(state)[1], prices, rtol=1e-4)


def test_the_system_has_a_row_for_each_mode_in_use_however_many_the_flows():
    rng = np.random.default_rng(0)
    cells, shares = random_cells(rng, 4, 300, "smooth")
    table, state = as_table(shares), empty(room_for(300, 4, 16))
    work = new_workspace(300, 4, 16)
    for point in range(300):
        fair_cells.add_flow(state, point, cells, table, work)
        fair_cells.settle(state, cells, table, work, 1e-6)
    assert state[0][SIZES, SLOTS] <= 15
    assert_fair(cells, shares, *solved(state)[1:])


@given(SEEDS, st.integers(1, 40), st.sampled_from([0.01, 1, 30]))
def test_two_cells_and_where_one_more_flow_would_take_them(seed, count, noise):
    rng = np.random.default_rng(seed)
    cells, rates = radio.TwoCell(noise=noise).mode_rates(rng.uniform(0.01, 0.99, 12))
    shares = rates / rates.max(axis=1, keepdims=True)
    pair, state, points = as_pair(cells, shares[:, 2]), empty(41), rng.integers(12, size=count + 1)
    for point in points[:-1]:
        join_pair(state, point, pair)
    rent, (lowest, highest), key = state[1][LENGTH, 0], reach_of_one(state, pair), pair.keys[points[-1]]
    foreseen = min(rent, max(lowest, key)) if cells[points[-1]] else max(rent, min(highest, key))
    join_pair(state, points[-1], pair)
    prices, again = (
        [pair_price(p, point, pair) for point in points] for p in (state[1][LENGTH, 0], foreseen)
    )
    assert_fair(cells[points], shares[points], np.array(prices), 1 / (len(points) * np.array(prices)))
    np.testing.assert_allclose(again, prices, rtol=1e-9)


@given(SEEDS, st.integers(1, 8), st.booleans(), st.booleans())
def test_links_with_and_without_rate_limits(seed, links, limited, unit):
    from scipy.optimize import linprog

    rng = np.random.default_rng(seed)
    usage = (1 if unit else rng.random((10, links))) * (rng.random((10, links)) < 0.4) * 1.0
    usage[np.arange(10), rng.integers(links, size=10)] = 1
    usage *= rng.uniform(0.05, 1, (10, 1)) if limited else 1
    state, model = empty(12), as_links(usage)
    for point in rng.integers(10, size=rng.integers(1, 50)):
        assert join_links(state, point, model, 1e-7)
    points, prices, rates = solved(state)
    most = state[1][MASS, : len(points)]
    assert (rates @ usage[points]).max() < 1 + 1e-6 and np.all(rates < most * (1 + 1e-9))
    best = linprog(-prices, usage[points].T, np.ones(links), bounds=[(0, flows) for flows in most])
    assert -best.fun < 1 + 1e-6


def test_links_never_stall_on_a_toll_that_enters_too_early():
    """That took about one arrival in 5,000 among twelve classes."""
    rng = np.random.default_rng(1)
    for _ in range(2000):
        usage = rng.uniform(0.3, 2, (12, 8)) * (rng.random((12, 8)) < 0.55)
        usage[np.arange(12), rng.integers(4, size=12)] = 1
        state, model = empty(14), as_links(usage / usage.max(axis=1, keepdims=True))
        assert all(join_links(state, point, model, 1e-4) for point in rng.integers(12, size=12))


@given(SEEDS, st.integers(1, 40))
def test_a_newton_step_solves_its_system(seed, size):
    rng = np.random.default_rng(seed)
    root, right = rng.normal(size=(size, size + 3)), rng.normal(size=size)
    system, step = padded(size, size + 1 + seed % 20), np.zeros(size)
    system[:, : size + 1] = np.column_stack([np.triu(root @ root.T), right])
    newton_step(system, step, size)
    np.testing.assert_allclose(step, np.linalg.solve(root @ root.T, right), rtol=1e-7, atol=1e-9)
