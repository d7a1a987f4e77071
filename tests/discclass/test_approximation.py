"""The slopes at both ends of the load line, and the curve between them."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import discclass
import lp
import radio

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "model",
    [
        discclass.star([1, 2, 1.5]),
        discclass.Network(discclass.line([1, 2]), [0.7, 0.4, None]),
        discclass.MultiPath([3, 4, 5], [[[0, 1], [1, 2]], [[0]], [[1], [2]]]),
        radio.Broadcast([3, 20, 10]),
        lp.Ellipsoid([1, 2, 3], 3),
    ],
)
def test_light_slopes_are_those_of_the_exact_curve(model):
    found = discclass.throughput(model, [1, 2, 3], [0, 1e-6], tolerance=1e-12)
    assert_allclose(found.throughput.diff("load")[0] / 1e-6, found.light_slope, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("profile", [[1, 1, 1], [1, 1, 3], [0.5, 0.5, 1.5]])
def test_heavy_slopes_of_a_line_are_those_of_its_closed_form(profile):
    found = discclass.throughput(discclass.line([1, 2]), profile, [1 - 1e-7]).isel(load=0)
    vanishing = found.heavy_slope < 0
    assert_allclose(found.throughput[vanishing] / -1e-7, found.heavy_slope[vanishing], rtol=1e-5)
    assert np.all(found.throughput[~vanishing] > 0.01)


def test_heavy_slopes_of_an_ellipsoid_are_those_of_the_recursion():
    found = discclass.throughput(lp.Ellipsoid([1, 2], 3), [1, 1.5], [0.992, 0.996], tolerance=1e-4)
    secants = -found.throughput.values / [[0.008], [0.004]]
    assert_allclose(2 * secants[1] - secants[0], found.heavy_slope, rtol=2e-3)


def test_the_fit_finds_an_ellipsoid_behind_a_membership_function():
    axes = np.array([1.0, 2.0, 0.5])
    own = lp.MembershipSet(lambda rates: np.sum((rates.T / axes) ** 2.5, axis=1) <= 1, 3, vectorized=True)
    fitted = discclass.fit_ellipsoid(own, [1, 3, 1])
    assert_allclose([*fitted.axes, fitted.alpha], [*axes, 2.5], rtol=1e-4)


def test_nearly_saturated_constraints_count_when_asked():
    lot = discclass.from_routes([2, 1], [[0], [0, 1]])
    assert_allclose(discclass.heavy_slopes(lot, [0.51, 0.49]), [-2, -2])
    assert_allclose(discclass.heavy_slopes(lot, [0.51, 0.49], near_saturation=0.05), [-2, -2 / 3])


def test_a_redundant_constraint_does_not_count():
    implied = lp.Polytope([[1, 0, 1], [0, 1, 1]], [1, 1, 2])
    assert_allclose(discclass.heavy_slopes(implied, [1, 1]), [-1, -1])


def test_dependent_constraints_warn():
    with pytest.warns(lp.AccuracyWarning, match=r"dependent \(rank 4\)"):
        discclass.heavy_slopes(discclass.grid(2, 3), np.ones(5))


def test_heavy_slopes_need_no_list_of_facets():
    """Ten classes on five separate pairs of links are past the unasked search for facets."""
    routes = [route for k in range(0, 10, 2) for route in ([[k], [k + 1]], [[k]])]
    model = discclass.MultiPath(np.ones(10), routes)
    profile = [1, 1, 1.5, 0.5] + [0.1] * 6
    assert_allclose(discclass.heavy_slopes(model, profile), [-2, -2 / 3, -2, -2] + [0] * 6)


@example(0.0, -1.0)
@example(-1.5, -1.5)
@given(st.floats(-4, 0), st.floats(-30, -0.02) | st.just(0.0))
def test_the_interpolation_is_positive_and_has_the_given_slopes(light, heavy):
    loads = np.concatenate([[0, 1e-9], np.linspace(0.01, 0.99, 99), [1 - 1e-12, 1, 2]])
    curve = discclass.interpolate(loads, [1.0], [light], [heavy])[:, 0]
    assert np.all(np.isfinite(curve)) and np.all(curve[:-2] > 0) and not curve[-2:].any()
    assert_allclose((curve[1] - 1) / 1e-9, light, atol=1e-3)
    if heavy and abs(light + 1) > 1e-3:
        assert_allclose(curve[-3] / (loads[-3] - 1), heavy, rtol=1e-3)


def test_a_class_that_stays_fast_follows_its_own_link():
    found = discclass.throughput(discclass.line([1, 2]), [1, 1, 1], [0, 1e-6, 0.9]).isel(flow_class=2)
    assert found.heavy_slope == 0
    assert_allclose(found.throughput_approx, found.throughput, rtol=1e-12)


def test_the_approximate_normalising_constant_is_close():
    arguments = discclass.star([1, 1, 1]), [1, 1, 1], [0.7]
    rough, exact = (discclass.throughput(*arguments, method=name) for name in ("approximation", "exact"))
    assert_allclose(rough.probability_empty, exact.probability_empty, rtol=0.01)


def test_a_thousand_classes_are_approximated_within_their_bounds():
    rng = np.random.default_rng(0)
    model = discclass.from_routes(rng.uniform(1, 2, 200), [rng.permutation(200)[:4] for _ in range(1000)])
    with pytest.warns(lp.AccuracyWarning, match="approximation"):
        found = discclass.throughput(model, np.ones(1000), [0.5, 0.9])
    assert found.states == 0 and not found.exact.any() and np.all(found.throughput_lower_bound > 0)
    assert np.all(
        (found.throughput_lower_bound <= found.throughput)
        & (found.throughput <= found.throughput_upper_bound)
    )
