"""A cluster's load comes from all its points, and its errors are those of the cluster, not of one cell."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import cellular
import contclass
from cellbase.pool import Pool
from cellular._answers import throughputs
from cellular._prepare import prepare
from cellular._study import Study

pytestmark = pytest.mark.filterwarnings("ignore::lp.AccuracyWarning")

SITES = np.array([[0, 0], [500, 0]])


def pair(power_dbm=46):
    table = pd.DataFrame(SITES, columns=["x_m", "y_m"])
    area = [[-200, -200], [600, -200], [600, 300], [-200, 300]]
    radio = {"shadowing_db": 0, "penetration_loss_db": 20, "power_dbm": power_dbm}
    return cellular.Network.from_table(table, area_m=area, pixel_m=50, **radio)


class ByHand:
    def __init__(self, power_dbm):
        self.power_dbm = power_dbm

    def mode_rates(self, points):
        distances = np.maximum(np.linalg.norm(SITES[:, None] - points, axis=2), 35)
        over_noise = 10 ** ((self.power_dbm - 20 + 95 - 128.1 - 37.6 * np.log10(distances / 1000)) / 10)
        cells, signal, other = over_noise.argmax(axis=0), over_noise.max(axis=0), over_noise.min(axis=0)
        alone, both = (np.minimum(6 * np.log2(1 + signal / (1 + heard)), 44) for heard in (0, other))
        return cells, np.column_stack([alone * (cells == 0), alone * (cells == 1), both])


@pytest.mark.parametrize("power_dbm", [46, 30])
def test_errors_cover_the_continuum_over_draws_of_few_points(power_dbm):
    network, model, place = pair(power_dbm), ByHand(power_dbm), [[150, 20]]
    everywhere = contclass.Traffic.in_polygon([[-200, -200], [600, -200], [600, 300], [-200, 300]])
    truth = contclass.throughput(model, [0.7], place, everywhere, tolerance=0.003)
    capacity = truth.capacity.item()
    exact = np.array([capacity, truth.mean_throughput.item(), truth.throughput.item()])
    study = Study.checked(
        "coordinated", {"traffic_mbps": 0.7 * capacity}, "auto", 4096, (0.015, 0.1, 0, Pool(1)), place
    )
    misses, errors = [], []
    for draw in range(10):
        found = prepare(network, None, dataclasses.replace(study, draw=draw))
        [scheme] = found.schemes.values()
        limit, [level] = (
            scheme.capacity(found.case),
            found.case.levels(scheme, found.traffic_mbps, study.accuracy),
        )
        figures = throughputs(found.case, level)
        misses.append(np.append(limit.mbps, figures.values) / exact - 1)
        errors.append(np.append(limit.error, figures.relative))
    assert np.mean(np.abs(misses) <= errors) >= 0.9
    assert np.all(np.median(errors, axis=0) < 8 * np.sqrt(np.mean(np.square(misses), axis=0)))


def test_traffic_that_only_coordination_carries_gets_more_points():
    limits = cellular.evaluate(pair(), 0, schemes=["load-coupled", "coordinated"]).capacity.values
    assert limits[0] < 0.93 * limits[1]
    asked = {"schemes": "coordinated", "positions_m": [[150, 20]], "tolerance": 0.01, "budget_s": 0.1}
    found, first = (
        cellular.evaluate(pair(), 0.95 * limits[1], traffic_points=points, **asked)
        for points in (None, 2**15)
    )
    assert found.throughput_shifts.std() < first.throughput_shifts.std() / 2
    assert found.capacity_error < 0.002 * found.capacity


@pytest.mark.parametrize("large", [False, True])
def test_the_map_agrees_with_positions_up_to_heavy_load(large, monkeypatch):
    """A large cluster follows its anchors only along short paths, far shorter than these loads need."""
    if large:
        monkeypatch.setattr("cellular._cluster_load._SMALL", 1)
    network, ends = pair(), np.array([[-150, -100], [550, 200]])
    study = {"schemes": ["coordinated"], "tolerance": 0.03, "budget_s": 6}
    capacity = cellular.evaluate(network, traffic_mbps=[0], **study).capacity.item()
    places = {"path_m": ends, "positions_m": np.linspace(*ends, 21)}
    result = cellular.evaluate(network, traffic_mbps=capacity * np.array([0.5, 0.97]), **places, **study)
    np.testing.assert_allclose(result.path_throughput[..., ::10], result.throughput, rtol=0.08)
