"""Scenarios with finitely many classes: their answers, their pages and their complaints."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cellfair
import lp
from cellfair._views import present

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*linearly dependent")

STAR = {"kind": "network", "topology": "star", "capacities": [1, 1, 1]}
CHAIN = {"kind": "multihop", "nodes": [[0, 0], [1, 0], [2, 0], [3, 0]], "routes": [[0, 1, 2, 3], [2, 3]]}


def run(model, traffic=None, **study):
    return cellfair.run({"model": model, "traffic": traffic or {}, "study": study}, jobs=1)


def shown(dataset):
    page = present(dataset)
    return {plate.name for plate in page.plates} | {table.title for table in page.tables if table.cells()}


@pytest.mark.parametrize("name", ["broadcast", "star", "multihop", "access-tree"])
def test_reference_scenario(name, data, assert_expected):
    found = cellfair.run(data / f"{name}.toml", jobs=1)
    assert_expected(name, found)
    assert found.converged.all() and found.exact.all()
    for variable in ("throughput", "throughput_error", "throughput_approx"):
        assert found[variable].dims == ("load", "flow_class")
    assert all({"units", "long_name"} <= variable.attrs.keys() for variable in found.variables.values())


def test_a_saved_result_shows_the_same_page(data, tmp_path):
    found = cellfair.run(data / "multihop.toml", tmp_path, jobs=1)
    assert present(cellfair.load(tmp_path)).answers == present(found).answers
    assert {"throughput.png", "network.png", "schedule.png", "schedule.csv"} <= {
        p.name for p in tmp_path.iterdir()
    }
    assert_allclose(found.schedule_share.sum(), 1)
    assert np.all(found.schedule_share @ found.schedule_rate >= found.link_traffic * (1 - 1e-9))


@pytest.mark.parametrize(
    ("keys", "capacity", "method"),
    [
        ({"topology": "line", "capacities": [1, 2]}, 1.5, "line"),
        ({"topology": "parking-lot", "capacities": [1, 1.5, 2]}, 2, "parking-lot"),
        ({"topology": "tree", "capacities": [3, 2, 2], "parents": [-1, 0, 0]}, 3, "tree"),
        ({"topology": "grid", "rows": 2, "columns": 2}, 2, "grid"),
        ({"usage": [[1], [3]], "capacities": 2}, 1, "link"),
        ({"rate_vectors": [[1, 0], [0, 1], [0.8, 0.8]]}, 1.6, "recursion"),
        ({"routes_per_class": [[[0], [1]], [[0]]], "capacities": [1, 2]}, 2, "parking-lot"),
    ],
)
def test_each_way_to_give_a_network(keys, capacity, method):
    found = run({"kind": "network"} | keys, loads=[0.5])
    assert_allclose(found.capacity, capacity)
    assert found.method == method
    assert {"throughput", "classes", "capacity-set", "Flow throughput"} <= shown(found)


@pytest.mark.parametrize(
    ("keys", "capacity"),
    [
        ({"interference": "conflict-graph", "link_rate": 3}, 2),
        ({"interference": "conflict-graph", "conflicts": [[[0, 1], [2, 3]]], "nodes": 4}, 0.5),
        ({"interference": "protocol", "guard": 0.1, "solver": "pulp", "max_listed": 0}, 0.5),
    ],
)
def test_each_model_of_interference(keys, capacity):
    found = run(CHAIN | keys, loads=[0.5])
    assert_allclose(found.capacity, capacity)
    assert {"schedule", "Optimal schedule"} <= shown(found)


def test_inequalities_give_the_set_that_they_describe():
    known = run({"kind": "ellipsoid", "axes": [1, 2], "alpha": 3}, loads=[0.5])
    own = run(
        {"kind": "smooth", "feasible": "r[0]^3 + exp(3 * log(r[1] / 2)) <= 1 and 5 > r[0]"}, loads=[0.5]
    )
    assert_allclose(own.throughput, known.throughput, rtol=1e-9)
    assert_allclose(own.throughput_approx, known.throughput_approx, rtol=1e-5)
    assert "capacity-set" in shown(own)


def test_time_sharing_is_a_processor_sharing_queue_with_the_same_traffic():
    found = run({"kind": "broadcast", "snr_db": [0, 20, 10]}, loads=[0.4])
    usage = (1 / found.rate_alone.values[:, None]).tolist()
    shared = run(
        {"kind": "network", "usage": usage, "capacities": [1]}, {"demand": found.demand[0].values.tolist()}
    )
    assert_allclose(found.throughput_time_sharing, shared.throughput)
    assert_allclose(found.capacity_time_sharing, shared.capacity)
    assert_allclose(found.power_share.sum(), 1)


def test_several_profiles_equal_separate_runs():
    model = CHAIN | {"attenuation": 3, "noise": 0.1, "class_names": ["far", "$near$"]}
    found = run(model, {"profiles": [[1, 1], [0, 1]]}, loads=[0.2, 0.6])
    assert found.throughput.dims == ("profile", "load", "flow_class")
    assert_allclose(found.throughput[1], run(model, {"profile": [0, 1]}, loads=[0.2, 0.6]).throughput)
    assert_allclose(found.schedule_share.sum("step"), 1)
    assert "throughput" in shown(found)


def test_states_and_blocking():
    states = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0]]
    found = run(STAR | {"max_flows": 1}, loads=[0.5, 2], states=states)
    assert_allclose(found.state_probability[1], [0.25, 0.25, 0.25, 0.25, 0])
    assert_allclose(found.blocking[1], 0.75)
    assert_allclose(found.state_rate[-1], [0.5, 0.5, 0])
    assert {"blocking", "Chosen states", "Probabilities of the chosen states"} <= shown(found)


def test_congestion_of_one_link():
    model = {"kind": "network", "capacities": [100], "routes": [[0]], "rate_limits": 5}
    assert_allclose(run(model, {"demand": [85]}).congestion, 0.327297795409)


def test_overload_is_reported():
    found = run(STAR, {"demand": [1, 1, 1]})
    assert not found.stable.any() and not found.throughput.any()
    assert "unstable" in present(found).answers[0]


def test_an_approximation_is_named():
    with pytest.warns(lp.AccuracyWarning, match="approximation"):
        found = run(STAR, loads=[0.1, 0.9], max_states=1000)
    assert present(found).tables[0].rows["status"].tolist() == ["exact"] * 3 + ["approximation"] * 3


WIRED = {"kind": "network", "capacities": [1, 1]}


@pytest.mark.parametrize(
    ("model", "traffic", "study", "message"),
    [
        (WIRED | {"routes": [[0], [2]]}, {}, {}, r"routes\[1\] crosses link 2"),
        (WIRED | {"usage": [[1, 0], [0, 0]]}, {}, {}, "class 1 uses no resource"),
        (WIRED | {"usage": [[1, 0], [1]]}, {}, {}, r"usage\[1\] has 1 entries"),
        (STAR | {"capacities": [1, -1]}, {}, {}, r"capacities\[1\]: must be greater than 0"),
        (WIRED, {}, {}, "give one of routes"),
        (STAR | {"routes": [[0]]}, {}, {}, "not routes and topology"),
        (STAR | {"rows": 2}, {}, {}, "rows does not go with"),
        (STAR | {"class_names": ["a"]}, {}, {}, "class_names has 1 entries"),
        (STAR, {"profile": [1, 1]}, {}, "traffic.profile has 2 entries for 3"),
        (STAR, {"profile": [1, 1, 1], "demand": [1, 1, 1]}, {}, "not profile and demand"),
        (STAR, {"demand": [1, 1, 1]}, {"loads": [0.5]}, "study.loads does not go with"),
        (STAR, {}, {"states": [[1, 1]]}, r"states\[0\] has 2 entries"),
        (STAR, {}, {"shown_classes": [3]}, r"shown_classes\[0\] is 3"),
        (CHAIN | {"noise": 1}, {}, {}, "needs the key attenuation"),
        (
            CHAIN | {"interference": "protocol", "routes": [[0, 4]]},
            {},
            {},
            r"routes\[0\] has the hop \(0, 4\)",
        ),
        ({"kind": "smooth", "feasible": "r[0] + r[2] <= 1"}, {}, {}, r"does not limit r\[1\]"),
        (
            {"kind": "smooth", "feasible": "r[0] + sin(r[1]) <= 1"},
            {},
            {},
            r"'sin\(r\[1\]\)' is not understood",
        ),
        ({"kind": "smooth", "feasible": "r[0] + r[1]"}, {}, {}, "not an inequality"),
        ({"kind": "smooth", "feasible": "r[0] <= "}, {}, {}, "not a formula"),
    ],
)
def test_bad_input_names_its_entry(model, traffic, study, message):
    with pytest.raises(lp.InputError, match=message):
        run(model, traffic, **study)
