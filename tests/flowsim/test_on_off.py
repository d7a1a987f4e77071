import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowsim
from flowsim._pixels import mean_rates
from lp import AccuracyWarning, InputError

LEVELS_DB = np.linspace(-10, 30, 81)
SHANNON = flowsim.RateTable(LEVELS_DB, 10 * np.log2(1 + 10 ** (LEVELS_DB / 10)), interpolate=True)
# The power of three cells at seven places. The last two have no traffic.
GAINS = np.array(
    [[40, 3, 1], [8, 5, 4], [2, 30, 6], [1, 2, 60], [6, 4, 9], [20, 1, 15], [3, 5, 4]], dtype=float
)
WEIGHTS = np.array([3, 1, 3, 2, 1.0])


def pixels(gains, kept=None):
    order = np.argsort(-gains, axis=1, kind="stable")
    powers, end = np.take_along_axis(gains, order, 1), None if kept is None else 1 + kept
    rest = powers[:, 1:].sum(axis=1) - powers[:, 1:end].sum(axis=1)
    return flowsim.Pixels(
        gains.shape[1], order[:, 0], powers[:, 0], order[:, 1:end], powers[:, 1:end], rest, 1
    )


def rate(sinr):
    return np.interp(10 * np.log10(sinr), SHANNON.sinr_db, SHANNON.rates_mbps)


def by_brute_force(gains, arrival_rates, size, flows, seed):
    """Each place's mean throughput and each cell's load, with all rates recomputed at every event."""
    rng, serving, cells = np.random.default_rng(seed), gains.argmax(axis=1), gains.shape[1]
    on = np.arange(2**cells)[:, None] >> np.arange(cells) & 1
    signal = gains.max(axis=1)
    rates = rate(signal / (1 + on @ gains.T - on[:, serving] * signal)).tolist()
    places = rng.choice(len(arrival_rates), flows, p=arrival_rates / arrival_rates.sum()).tolist()
    times, serving = np.cumsum(rng.exponential(1 / arrival_rates.sum(), flows)).tolist(), serving.tolist()
    active, counts, busy, durations = [], [0] * cells, np.zeros(2**cells), [[] for _ in arrival_rates]
    now, arrived = 0.0, 0
    while arrived < flows:
        pattern = sum(1 << cell for cell in range(cells) if counts[cell])
        speeds = [rates[pattern][place] / counts[serving[place]] for _, place, _ in active]
        ends = [(flow[0] / speed, i) for i, (flow, speed) in enumerate(zip(active, speeds, strict=True))]
        step, leaving = min([(times[arrived] - now, -1), *ends])
        now += step
        busy[pattern] += step
        for flow, speed in zip(active, speeds, strict=True):
            flow[0] -= speed * step
        if leaving < 0:
            active.append([size, places[arrived], now])
            counts[serving[places[arrived]]] += 1
            arrived += 1
        else:
            _, place, born = active.pop(leaving)
            counts[serving[place]] -= 1
            durations[place].append(now - born)
    return size / np.array([np.mean(each) for each in durations]), busy @ on / now, durations


def test_agrees_with_a_simulation_that_recomputes_every_rate():
    shares, places = WEIGHTS / WEIGHTS.sum(), pixels(GAINS[:5])
    throughput, loads, durations = by_brute_force(GAINS[:5], 36 * shares / 4, 4, 100_000, seed=1)
    found = flowsim.simulate_on_off(places, WEIGHTS, SHANNON, 36, 4, places, tolerance=0.02, jobs=1)
    np.testing.assert_allclose(found.throughput, throughput, rtol=0.04)
    np.testing.assert_allclose(found.map_throughput_approx, throughput, rtol=0.05)
    np.testing.assert_allclose(found.cell_load, loads, rtol=0.02)
    assert found.mean_throughput == pytest.approx(1 / np.sum(shares / throughput), rel=0.03)
    percentiles = np.percentile(4 / np.concatenate(durations), [5, 50, 95])
    np.testing.assert_allclose(found.flow_throughput, percentiles, rtol=0.04)


def test_cells_that_do_not_hear_each_other_are_processor_sharing_queues():
    gains = GAINS * (GAINS.max(axis=1, keepdims=True) == GAINS)
    serving, alone = gains.argmax(axis=1), rate(gains.max(axis=1))
    loads = np.bincount(serving[:5], 50 * WEIGHTS / WEIGHTS.sum() / alone[:5])
    found = flowsim.simulate_on_off(pixels(gains[:5]), WEIGHTS, SHANNON, 50, 4, pixels(gains), tolerance=0.03)
    assert (abs(found.throughput - alone * (1 - loads[serving])) < 1.5 * found.throughput_error).all()
    assert (abs(found.cell_load - loads) < 1.5 * found.cell_load_error).all()
    assert found.stable and found.converged


@pytest.mark.parametrize("traffic", [60, 48])
def test_an_overloaded_cell_interferes_all_the_time(traffic):
    """At 48 Mbit/s the first cell is overloaded only through the second, which takes a run to find."""
    gains = np.array([[30.0, 10], [3, 30]])
    found = flowsim.simulate_on_off(
        pixels(gains), [traffic, 15], SHANNON, traffic + 15, 4, pixels(gains), tolerance=0.03
    )
    assert found.overloaded.values.tolist() == [True, False]
    assert not found.stable and found.mean_throughput == 0 and found.throughput[0] == 0
    assert found.throughput[1] == pytest.approx(rate(30 / 4) - 15, rel=0.04)
    assert found.flow_throughput.values[:2].tolist() == [0, 0] and found.flow_throughput[2] > 0


def test_cells_that_overload_each_other_are_found_without_a_run():
    gains = np.ones((12, 12)) + 29 * np.eye(12)
    capacity = 12 * rate(30 / 12)
    found = flowsim.simulate_on_off(pixels(gains), np.ones(12), SHANNON, 1.001 * capacity)
    assert found.overloaded.all() and found.simulated_flows == 0
    assert not found.map_throughput_approx.any() and (found.cell_load == 1).all()


def test_without_traffic_every_flow_is_alone():
    found = flowsim.simulate_on_off(pixels(GAINS[:5]), WEIGHTS, SHANNON, 0, 4, pixels(GAINS[5:]))
    np.testing.assert_allclose(found.throughput, rate(GAINS[5:].max(axis=1)))
    assert found.mean_throughput == pytest.approx(WEIGHTS.sum() / np.sum(WEIGHTS / rate(GAINS[:5].max(1))))


def test_lumping_weak_interferers_changes_little():
    gains = np.full((12, 12), 0.2) + 30 * np.eye(12) + 6 * np.roll(np.eye(12), 1, axis=1)
    whole, lumped = (
        flowsim.simulate_on_off(pixels(gains, kept), np.ones(12), SHANNON, 140).mean_throughput
        for kept in (None, 3)
    )
    assert lumped == pytest.approx(float(whole), rel=0.02)


def test_an_uncovered_position_has_no_throughput_and_an_uncovered_pixel_no_traffic():
    dead = np.vstack([GAINS[:5], [[0.05, 0.01, 0.01]]])
    found = flowsim.simulate_on_off(pixels(dead), [*WEIGHTS, 0], SHANNON, 5, 4, pixels(dead[4:]))
    assert found.throughput[1] == 0 == found.map_throughput_approx[5] and found.throughput[0] > 0
    with pytest.raises(InputError, match="pixel 5 has traffic, but no rate"):
        flowsim.simulate_on_off(pixels(dead), np.ones(6), SHANNON, 5)


def test_workers_change_no_bit_and_a_small_budget_warns_unless_told_not_to():
    arguments = pixels(GAINS[:5]), WEIGHTS, SHANNON, 36, 4, pixels(GAINS[5:])
    with pytest.warns(AccuracyWarning, match="budget"):
        first = flowsim.simulate_on_off(*arguments, max_simulated_flows=2e5, jobs=1)
    with warnings.catch_warnings(action="error"):
        second = flowsim.simulate_on_off(*arguments, max_simulated_flows=2e5, jobs=3, warn=False)
    assert first.identical(second) and not first.converged


@given(
    st.lists(st.floats(-20, 40), min_size=1, max_size=9, unique_by=lambda x: np.round(x, 1)), st.booleans()
)
def test_the_rate_table_interpolates_in_decibels(levels, steps):
    knots = np.sort(np.round(levels, 1))
    rates, probes = 1 + np.arange(len(knots)) ** 2.0, np.concatenate([np.linspace(-25.01, 45.02, 50), knots])
    found = mean_rates(
        pixels(10 ** (probes[:, None] / 10)), flowsim.RateTable(knots, rates, not steps), np.ones((1, 1))
    )
    stepped = np.append(0, rates)[np.searchsorted(knots, probes, side="right")]
    np.testing.assert_allclose(
        found[0], stepped if steps else np.interp(probes, knots, rates, left=0), rtol=1e-7
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: flowsim.Pixels(2, [2], [1], [[0]], [[1]], 0, 1), r"serving\[0\] is 2"),
        (lambda: flowsim.Pixels(2, [0], [1], [[0]], [[1]], 0, 1), "another cell"),
        (lambda: flowsim.Pixels(2, [0], [1], [[1]], [[1, 2]], 0, 1), "one shape"),
        (lambda: flowsim.Pixels(2, [0], [-90], [[1]], [[1]], 0, 1), r"signal\[0\] must be non-negative"),
        (lambda: flowsim.RateTable([0, 0], [1, 2]), "must be above"),
        (lambda: flowsim.RateTable([0, 1], [2, 1]), "is below"),
        (lambda: flowsim.simulate_on_off(pixels(GAINS), WEIGHTS, SHANNON, 1), "5 entries for 7 pixels"),
        (lambda: flowsim.simulate_on_off(pixels(GAINS), np.zeros(7), SHANNON, 1), "traffic somewhere"),
        (lambda: flowsim.simulate_on_off(GAINS, np.ones(7), SHANNON, 1), "flowsim.Pixels"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
