"""Other sharing rules, simulation and pooling, as scenarios choose them."""

import json
import tomllib

import numpy as np
import pytest
import xarray as xr

import cellfair
import discclass
import lp
from discclass import allocations

LINE = {"kind": "network", "capacities": [1, 1.6], "routes": [[0, 1], [0], [1]]}
LINK = {"kind": "network", "capacities": [1], "routes": [[0], [0]]}
PREMIUM = {"name": "discriminatory", "weights": [10, 1]}


def run(model=LINE, traffic=None, out=None, jobs=1, **study):
    tables = {"model": model, "traffic": traffic or {}, "study": {"loads": [0.5]} | study}
    return cellfair.run(tables, out, jobs=jobs)


def assert_agree(simulated, exact, name="throughput"):
    """Two half-widths are four standard deviations."""
    assert np.all(abs(simulated[name] - exact[name]) <= 2 * simulated[f"{name}_error"] + 1e-9), name


@pytest.mark.parametrize("name", ["line-max-min", "tree-simulated"])
def test_reference_scenario(name, data, assert_expected):
    found = cellfair.run(data / f"{name}.toml", jobs=1)
    assert_expected(name, found)
    assert found.converged.all()
    assert found.throughput.dims == found.throughput_error.dims == ("load", "flow_class")
    assert found.throughput_approx.dims == ("load", "flow_class")


def test_a_list_compares_its_rules_in_one_dataset(tmp_path):
    rules = ["balanced", "spinning", {"name": "alpha-fair", "alpha": 2, "weights": [3, 1, 1]}]
    traffic, loads = {"profile": [1, 2, 3], "mean_size": [1, 5, 2]}, [0, 0.4, 1.1]
    found = run(LINE, traffic, tmp_path, allocation=rules, loads=loads)
    assert found.throughput.dims == ("allocation", "load", "flow_class")
    assert found.allocation.values.tolist() == ["balanced", "spinning", "alpha-fair (alpha 2, weights 3:1:1)"]
    assert found.insensitive.values.tolist() == [True, True, False]
    for k, rule in enumerate(["balanced", "spinning", allocations.AlphaFair(2, [3, 1, 1])]):
        alone = allocations.throughput(
            discclass.line([1, 1.6]), [1, 2, 3], loads, allocation=rule, mean_size=[1, 5, 2]
        )
        np.testing.assert_allclose(found.throughput[k], alone.throughput, rtol=1e-9)
    np.testing.assert_allclose(found.throughput_balanced, found.throughput[0])
    assert not found.stable[:, 2].any() and not found.throughput[:, 2].any()
    assert {"differences.png", "weights.png"} <= {path.name for path in tmp_path.iterdir()}
    xr.testing.assert_identical(cellfair.load(tmp_path), found)


@pytest.mark.parametrize("kind", ["broadcast", "multihop"])
def test_the_chain_and_the_simulation_agree_on_radio_models(kind, data):
    tables = tomllib.loads((data / f"{kind}.toml").read_text())
    traffic, rules = tables["traffic"] | {"mean_size": [3, 1]}, ["max-min", "proportional-fair"]
    exact = run(tables["model"], traffic, allocation=rules, tolerance=1e-4)
    assert_agree(run(tables["model"], traffic, allocation=rules, method="simulate", tolerance=0.02), exact)


def test_the_chain_and_the_simulation_agree_with_sources_and_admission():
    model = LINE | {"sources": [4, np.inf, 6], "max_flows": 7, "min_rates": [0, 0.2, 0], "rate_limits": 0.7}
    options = {"allocation": "max-min", "loads": [1.2]}
    simulated, exact = run(model, method="simulate", **options), run(model, **options)
    for name in ("throughput", "mean_throughput", "mean_flows", "carried", "blocking"):
        assert_agree(simulated, exact, name)


def test_only_what_depends_on_the_law_is_simulated():
    variants = [{"name": "plain"}, {"name": "fixed", "size_distribution": "fixed"}]
    variants.append({"name": "sessions", "flows_per_session": 3, "think_time": 2})
    found = run(LINK, {"variants": variants}, allocation=["max-min", PREMIUM])
    assert found.throughput.dims == ("allocation", "variant", "load", "flow_class")
    assert found.exact[..., 0].values.tolist() == [[True, True, True], [True, False, False]]
    assert np.array_equal(found.simulated_flows == 0, found.exact)
    assert np.array_equal(found.throughput_sampling_error[..., 0] == 0, found.exact)
    np.testing.assert_allclose(found.throughput[0], 0.5)
    premium, error = found.throughput[1, :, 0, 0], found.throughput_error[1, 1, 0, 0]
    assert abs(premium[1] - premium[0]) > 2 * error
    assert found.converged.all()


def test_sizes_from_a_file_are_the_same_as_listed_sizes(tmp_path):
    (tmp_path / "sizes.csv").write_text("bytes\n100\n100\n2500\n")
    laws = [{"file": tmp_path / "sizes.csv"}, {"name": "samples", "values": [100, 100, 2500]}]
    read, given = (run(LINK, {"size_distribution": law}, method="simulate", tolerance=0.03) for law in laws)
    xr.testing.assert_equal(read, given)
    assert "sizes.csv" in read.attrs["input_files"]
    assert np.all(abs(read.throughput - 0.5) <= 2 * read.throughput_error)


def test_percentiles_mean_a_simulation_whose_bits_do_not_depend_on_the_workers():
    one, two = (run(LINK, percentiles=[90, 10], loads=[0, 0.3, 1], tolerance=0.03, jobs=n) for n in (1, 2))
    xr.testing.assert_identical(one, two)
    assert one.percentile.values.tolist() == [10, 90]
    assert np.all(one.flow_throughput[1, :, 0] < 0.7) and np.all(one.flow_throughput[1, :, 1] == 1)
    assert one.stable.values.tolist() == [True, True, False]


def test_the_recorded_scenario_gives_the_same_result():
    traffic = {"size_distribution": "lognormal", "variants": [{"name": "a"}]}
    first = run(LINK, traffic, allocation=PREMIUM, loads=[0.2])
    assert not first.exact.any()
    xr.testing.assert_identical(cellfair.run(json.loads(first.attrs["scenario"]), jobs=1), first)


def test_a_function_of_ones_own(tmp_path):
    def priority(state):
        return [1, 0] if state[0] else [0, 1]

    found = run(LINK, out=tmp_path, allocation=[priority, allocations.Discriminatory([10, 1])])
    assert found.allocation.values.tolist() == ["priority", "discriminatory (weights 10:1)"]
    np.testing.assert_allclose(found.throughput[0, 0], [0.75, 0.25 / (1 - 1 / 3)], rtol=1e-5)


def test_the_rates_of_each_rule_in_chosen_states():
    found = run(allocation=["spinning", "pf"], states=[[1, 2, 3], [4, 8, 12], [16, 32, 48]], tolerance=0.01)
    np.testing.assert_allclose(found.state_rate_allocated[0], found.state_rate_store_and_forward)
    np.testing.assert_allclose(found.state_rate_allocated[1], found.state_flows / found.state_price)


def test_pooling_on_a_grid():
    grid = {"kind": "network", "topology": "grid", "rows": 2, "columns": 2}
    with pytest.warns(lp.AccuracyWarning, match="dependent"):
        found = run(grid, allocation=["pf", "spinning"], pooling=True, loads=[0, 0.999, 1])
    assert found.limit_order.values.tolist() == [3, 4] and not found.limit_conjectured.any()
    np.testing.assert_allclose(found.total_tail[:, 1], found.total_tail_limit, atol=0.003)
    np.testing.assert_allclose(found.mean_flows[:, 1] / 1000, found.limit_flows, rtol=0.003)
    np.testing.assert_allclose(found.throughput_pooled, found.throughput[1])


@pytest.mark.parametrize(
    ("traffic", "study", "message"),
    [
        ({}, {"allocation": "max-mim"}, "study.allocation: unknown allocation 'max-mim'; did you mean"),
        ({}, {"allocation": ["pf", "fifo"]}, r"allocation\[1\]: unknown allocation 'fifo'; choose from"),
        ({}, {"allocation": ["pf", "pf"]}, "listed twice"),
        ({}, {"allocation": "alpha-fair"}, "needs a value of alpha"),
        ({}, {"allocation": {"name": "max-min", "weight": [1]}}, "did you mean 'weights'"),
        ({}, {"allocation": PREMIUM}, "study.allocation: weights has 2 entries for 3 classes"),
        ({}, {"allocation": "custom"}, "holds no code"),
        ({}, {"allocation": lambda state: state}, "infeasible.*capacity of resource"),
        ({}, {"allocation": "max-min", "max_states": 20}, "Markov chain of max-min .* too large"),
        ({}, {"allocation": "max-min", "method": "line"}, "for balanced fairness only"),
        ({}, {"percentiles": [5], "method": "exact"}, "percentiles need a simulation"),
        ({"size_distribution": "fixed"}, {"allocation": "pf", "method": "chain"}, "only for exponential"),
        ({"size_distribution": {"name": "pareto", "shape": 1}}, {}, "size_distribution: .* has no mean"),
        ({"size_distribution": {"name": "pareto", "cv": 1}}, {}, "its parameter is shape"),
        ({"size_distribution": "lognorm"}, {}, "did you mean 'lognormal'"),
        ({"size_distribution": ["fixed", "pareto"]}, {}, "2 entries for 3 classes; to compare laws"),
        ({"size_distribution": {"file": "absent.csv"}}, {}, "there is no file"),
        ({"mean_size": [1, 2]}, {}, "traffic.mean_size has 2 entries"),
        ({"think_time": 3}, {}, "think_time needs sessions"),
        ({"variants": [{"name": "a"}, {"name": "a"}]}, {}, "also called 'a'"),
    ],
)
def test_bad_input(traffic, study, message):
    with pytest.raises(lp.InputError, match=message):
        run(LINE, traffic, **study)
