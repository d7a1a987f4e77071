import numpy as np
import pytest
from scipy import stats

import flowsim
from lp import AccuracyWarning, InputError, Polytope

LAWS = [
    flowsim.Fixed(),
    flowsim.Exponential(),
    flowsim.Lognormal(0.8),
    flowsim.Pareto(6),
    flowsim.Hyperexponential(2),
    flowsim.Samples([10, 10, 40, 300]),
]


@pytest.mark.parametrize("law", LAWS)
def test_draws_and_residuals_have_their_moments(law):
    rng = np.random.default_rng(0)
    draws, residuals = law._draws(rng, 400_000), law._residuals(rng, 400_000)
    assert draws.mean() == pytest.approx(1, rel=0.01)
    assert np.mean(draws**2) == pytest.approx(law._second_moment, rel=0.03)
    for size in 0.3, 1, 3:
        assert np.mean(residuals < size) == pytest.approx(np.minimum(draws, size).mean(), abs=0.005)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (flowsim.Lognormal(2), stats.lognorm(np.sqrt(np.log(5)), scale=5**-0.5)),
        (flowsim.Pareto(1.5), stats.pareto(1.5, scale=1 / 3)),
    ],
)
def test_draws_follow_scipys_laws(law, reference):
    assert reference.mean() == pytest.approx(1)
    assert stats.kstest(law._draws(np.random.default_rng(0), 20_000), reference.cdf).pvalue > 0.01


def test_infinite_variance_is_pointed_out():
    traffic = flowsim.Traffic([0.2], sizes=flowsim.Pareto(1.5))
    with pytest.warns(AccuracyWarning, match="infinite variance"):
        flowsim.simulate(Polytope([[1]], [1]), traffic, tolerance=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: flowsim.Pareto(1), "has no mean"),
        (lambda: flowsim.Hyperexponential(0.5), "at least 1"),
        (lambda: flowsim.Lognormal(-1), "cv must be positive"),
        (lambda: flowsim.Samples([]), "at least one size"),
        (lambda: flowsim.Samples([1, 0]), r"samples\[1\] must be positive"),
        (lambda: flowsim.Traffic([1], sizes="lognormel"), "did you mean 'lognormal'"),
        (lambda: flowsim.Traffic([1], sizes=["fixed", "fixed"]), "2 entries for 1 classes"),
        (lambda: flowsim.Traffic([1], flows_per_session=0.5), "at least 1"),
        (lambda: flowsim.Traffic([-1]), r"demand\[0\] must be non-negative"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
