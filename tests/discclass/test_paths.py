import functools

import numpy as np
import pytest
import xarray as xr
from scipy.special import gammaln

import contclass
import discclass
import lp
import radio
from cellbase.pool import Pool
from contclass.inputs import discretise
from discclass._levels import open_levels
from discclass.network import as_network
from discclass.paths import lattice, samples
from discclass.paths.sources import Gaps
from discclass.paths.sums import Sums
from discclass.paths.terms import Terms, marks_to, pooled, with_tail
from lp.batch import batch

TRIANGLE = discclass.from_routes([1, 1.2, 0.9], [[0, 1], [1, 2], [0, 2]])
POINTS = np.random.default_rng(1).random((10, 2))
PLANE = radio.ShannonCells([[0, 0], [1, 0], [0.5, 0.87]], noise=0.3)


def paths(model, demand, loads, **options):
    return discclass.throughput(model, demand, loads, method="paths", pool=Pool(1), **options)


@pytest.mark.parametrize(
    "model, demand, loads",
    [
        (TRIANGLE, [3, 3.5, 0], [0, 0.5, 0.9]),
        (discclass.Network(TRIANGLE, [0.3, None, 0.5]), [3, 3.5, 4], [0.5, 0.9]),
        (lp.OnOffCells(*PLANE.mode_rates(POINTS)), np.ones(10), [0.2]),
    ],
    ids=["a class without traffic", "rate limits", "cells"],
)
def test_paths_agree_with_the_recursion(model, demand, loads):
    exact = discclass.throughput(model, demand, loads, tolerance=1e-3, method="exact")
    found = paths(model, demand, loads, tolerance=0.02)
    assert found.sampled.all() and found.converged.all() and not found.exact.any() and found.method == "paths"
    assert np.all(
        abs(found.throughput - exact.throughput) <= 1.5 * found.throughput_error + exact.throughput_error
    )
    np.testing.assert_allclose(found.probability_empty, exact.probability_empty, rtol=0.03)


def test_the_same_seed_gives_the_same_bits_on_any_workers():
    one, three, other = (
        discclass.throughput(
            TRIANGLE, [1, 1, 1], [0.7], method="paths", tolerance=0.02, seed=seed, pool=Pool(jobs)
        )
        for seed, jobs in [(1, 1), (1, 3), (2, 1)]
    )
    xr.testing.assert_identical(one, three)
    assert not one.throughput.equals(other.throughput)


def test_past_the_budget_of_states_auto_samples_and_says_so():
    rng = np.random.default_rng(0)
    usage = rng.uniform(0.2, 1, (12, 2))
    with pytest.warns(
        lp.AccuracyWarning, match="At load 0.8 the recursion needs more.*sampled by growth paths"
    ):
        found = discclass.throughput(lp.Polytope(usage, [1, 1]), np.ones(12), [0.1, 0.8, 1], max_states=10**8)
    assert found.sampled.values.tolist() == [False, True, False] and found.method == "recursion, paths"
    at = found.isel(load=1)
    assert np.all(at.throughput_error < 0.03 * at.throughput)
    assert np.all(at.throughput <= at.throughput_upper_bound)
    assert np.all(at.throughput_lower_bound < at.throughput)


@pytest.mark.parametrize(
    "model, options, message",
    [
        (lp.Ellipsoid([1, 1, 1], 2), {}, "the method 'paths' needs"),
        (discclass.Network(TRIANGLE, max_flows=9), {}, "the method 'paths' needs"),
        (TRIANGLE, {"max_states": 100}, "set max_states to at least"),
    ],
)
def test_what_paths_cannot_do_is_named(model, options, message):
    with pytest.raises(lp.InputError, match=message):
        paths(model, [1, 1, 1], [0.5], **options)


@pytest.mark.parametrize("exponent", [0, 0.2, 3, 40])
def test_the_tail_and_the_sums_reproduce_a_known_series(exponent):
    """For G = (1 - r)^-(1 + b) and H = G / (1 - r), from their first 256 terms."""
    loads, marks, known = np.array([0, 0.5, 0.99, 0.9999]), marks_to(3 * 10**6), marks_to(256)
    log_odds = gammaln(known + 1 + exponent) - gammaln(known + 1) - gammaln(1 + exponent)
    terms = with_tail(Terms(log_odds, 1 + known[None] / (1 + exponent)), marks, None)
    sums = Sums(terms.log_odds, marks, loads, np.zeros(0, int))(terms)
    np.testing.assert_allclose(sums, [[1 + exponent] * 4, [1] * 4], rtol=1e-3 if exponent < 9 else 2e-2)


class Blend(lp.SmoothSet):
    """The sum of two norms: no ellipsoid, and curved differently in each direction."""

    n_classes = 3

    def gauges(self, demands):
        first = np.sqrt(np.sum((demands * [[1], [2], [0.3]]) ** 2, axis=0))
        return first + np.sum((demands * [[0.2], [1], [2]]) ** 4, axis=0) ** 0.25


@pytest.mark.parametrize("region", [Blend(), radio.Broadcast([100, 10, 1])], ids=["blend", "broadcast"])
def test_the_exponent_of_a_smooth_set_is_what_the_exact_terms_tend_to(region):
    peak = np.ones(3) / region.gauge(np.ones(3))
    logs = [row[0] for row in open_levels(as_network(region), batch(region), peak, 96)]
    early, late = (n * np.expm1(logs[n] - logs[n - 1]) for n in (48, 96))
    found = discclass.throughput(region, peak, [0.1])
    assert found.heavy_exponent.item() == pytest.approx(2 * late - early, abs=0.015)
    assert found.heavy_exponent_error < 1e-3
    np.testing.assert_allclose(found.heavy_slope, -1 / (found.price * (1 + found.heavy_exponent)))


def test_the_exponent_of_an_ellipsoid_a_face_and_a_corner():
    ball = lp.MembershipSet(lambda rates: np.sum(rates**3, axis=0) <= 1, 3, vectorized=True)
    assert discclass.heavy_exponent(ball, [1, 2, 3])[0] == pytest.approx(2 / 3, abs=1e-3)
    assert discclass.heavy_exponent(lp.Ellipsoid([1, 2, 3], 3), [1, 2, 3]) == pytest.approx((2 / 3, 0))
    box = lp.MembershipSet(lambda rates: rates.max(axis=0) <= 1, 2, vectorized=True)
    assert discclass.heavy_exponent(box, [1, 0.5])[0] == 0
    assert discclass.heavy_exponent(box, [1, 1])[0] == 1  # two queues that fill up together
    np.testing.assert_allclose(discclass.heavy_slopes(box, [1, 1]), -1, rtol=1e-4)
    with pytest.raises(lp.InputError, match="for a smooth set"):
        discclass.heavy_exponent(TRIANGLE, [1, 1, 1])


def walker_on_points(sites):
    places = np.random.default_rng(sites).random((9, 2))
    model = radio.ShannonCells([[0, 0.5], [1, 0.5], [0.5, 1], [0.5, 0], [0.5, 0.5]][:sites], noise=1.0)
    problem = discretise(model, contclass.Traffic(places[:7]), places[6:])
    return problem.walker(0.3), problem.sweeper


@pytest.mark.parametrize("sites", [2, 3, 5])
@pytest.mark.parametrize("tagged", [False, True])
def test_gaps_swept_in_one_call_are_those_swept_one_by_one(sites, tagged, monkeypatch):
    gaps = Gaps(walker_on_points(sites)[0], 6, tagged)
    together = gaps.sums((0, 0), 0, 20)
    monkeypatch.setattr(samples, "_BATCH", 1)
    monkeypatch.setattr(samples, "_MOST_STATES", 1)
    np.testing.assert_allclose(together, gaps.sums((0, 0), 0, 20), rtol=1e-9)
    assert np.all(together[0] >= together[1] * (1 - 1e-4)) and together[0].sum() > together[1].sum()


@pytest.mark.parametrize("sites, doubting", [(2, False), (3, False), (5, False), (3, True)])
def test_lattices_hold_the_recursion_that_highs_gives(sites, doubting, monkeypatch):
    if doubting:  # the simplex proves nothing for three flows
        simplex, cells = lattice.simplex, lattice._cells.py_func
        monkeypatch.setattr(lattice, "simplex", lambda *given: np.nan if given[2] == 3 else simplex(*given))
        monkeypatch.setattr(lattice, "_count_up", lattice._count_up.py_func)
        monkeypatch.setattr(lattice, "_cells", cells)
    walker, sweeper = walker_on_points(sites)
    points, counts = np.array([[0, 3, 6], [5, 1, 0]]), np.array([[1, 2, 1], [2, 1, 0]])
    lattices, values = lattice.lattices_of(points, counts, walker.tags[:2])
    walker.balances(lattices, values)

    @functools.cache
    def phi(flows):
        if not flows:
            return 1.0
        classes = sorted(set(flows))
        cells, shares = sweeper.flows(np.array(classes))
        below = [phi(flows[: flows.index(own)] + flows[flows.index(own) + 1 :]) for own in classes]
        return lp.OnOffCells(np.unique(cells, return_inverse=True)[1], shares).gauge(below, "highs")

    fullest = [phi(tuple(sorted(np.repeat(*own)))) for own in zip(*lattices[:2], strict=True)]
    np.testing.assert_allclose(values[0, lattices.ends - 1], fullest, rtol=1e-7)


def test_past_the_followed_paths_a_slowdown_grows_with_the_flows():
    """Every price is 0.3, so a flow among n others is slowed down 0.3 (n + 1) times; 20 % more at order 8."""
    long, short = np.outer([1, 0.3], np.ones(33)), np.outer([1, 0.3, 0.3 * 1.2], np.ones(9))
    short[2] *= np.arange(1, 10)
    fading, lasting = (pooled([long, short], 1, variant).slowdowns[0, 32] for variant in (0, 1))
    np.testing.assert_allclose([fading, lasting], [0.3 * 33 * 1.1, 0.3 * 33 * 1.2])
