import csv
import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lp
from radio import propagation
from radio.propagation import PATH_LOSS_MODELS, Buildings, Channel

VECTOR_MODELS = {
    "RMa": PATH_LOSS_MODELS["tr38901-rma"],
    "UMa": PATH_LOSS_MODELS["tr38901-uma"],
    "UMi": PATH_LOSS_MODELS["tr38901-umi"],
    "hata_urban_large": PATH_LOSS_MODELS["hata-large-city"],
    "hata_urban_medium": PATH_LOSS_MODELS["hata-urban"],
    "hata_suburban_large": propagation.Hata("suburban", large_city=True),
    "hata_open_large": propagation.Hata("open", large_city=True),
    "cost231_medium": PATH_LOSS_MODELS["cost231-urban"],
}
lg = math.log10


def test_published_vectors(outside_data):
    with (outside_data / "reference" / "pathloss-vectors.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["use"] == "yes"]
    assert len(rows) == 29
    for row in rows:
        inputs = [float(row[key]) for key in ("d2d_m", "frequency_mhz", "h_bs_m", "h_ut_m")]
        loss = VECTOR_MODELS[row["scenario"]].loss_db(*inputs, row["condition"] == "LOS")
        assert loss == pytest.approx(float(row["expected_loss_db"]), abs=float(row["tolerance_db"])), row


def test_spot_values():
    macro = propagation.Macro36814().loss_db([0, 35, 100, 500, 1000])
    np.testing.assert_allclose(macro, [73.357, 73.357, 90.5, 116.78, 128.1], atol=0.005)
    assert propagation.Cost231("metropolitan").loss_db(2000, 2114, 30, 1) == pytest.approx(153.52, abs=0.01)
    assert propagation.PowerLaw(2).loss_db(1000, 1000) == pytest.approx(92.44, abs=0.01)  # Friis
    assert propagation.PowerLaw(3.76, 128.1).loss_db(500) == pytest.approx(116.78, abs=0.005)
    assert [Buildings.wall_loss_db(6000, high) for high in (False, True)] == pytest.approx(
        [13.40, 30.69], abs=0.005
    )


@given(st.floats(10, 5000), st.floats(0.5, 30), st.floats(1.5, 22.5))
def test_urban_models_equal_the_tables_as_printed(ground, ghz, user):
    for model, mast, near, slope, bend, blocked in [
        (propagation.UrbanMacro(), 25, 28, 22, 9, (13.54, 39.08, 20, 0.6)),
        (propagation.UrbanMicro(), 10, 32.4, 21, 9.5, (22.4, 35.3, 21.3, 0.3)),
    ]:
        direct, breakpoint_m = math.hypot(ground, mast - user), 4 * (mast - 1) * (user - 1) * ghz / 0.3
        clear = near + slope * lg(direct) + 20 * lg(ghz)
        if ground > breakpoint_m:
            clear = near + 40 * lg(direct) + 20 * lg(ghz) - bend * lg(breakpoint_m**2 + (mast - user) ** 2)
        other = np.dot(blocked, [1, lg(direct), lg(ghz), 1.5 - user])
        assert model.loss_db(ground, 1000 * ghz, mast, user, True) == pytest.approx(clear, abs=1e-4)
        assert model.loss_db(ground, 1000 * ghz, mast, user) == pytest.approx(max(clear, other), abs=1e-4)


@pytest.mark.parametrize("name", PATH_LOSS_MODELS)
@pytest.mark.parametrize("in_sight", [False, True])
def test_loss_is_finite_and_grows_with_distance(name, in_sight):
    for mast in (1.0, 1.5, 30.0):
        loss = PATH_LOSS_MODELS[name].loss_db(np.arange(0, 20000, 7), 1500, mast, 1.5, in_sight)
        assert np.isfinite(loss).all()
        assert np.diff(loss).min() > -0.02  # the rural formula takes a small step at its breakpoint


def test_line_of_sight_probability():
    assert propagation.RuralMacro().line_of_sight_probability([5, 1010]) == pytest.approx([1, 1 / math.e])
    assert propagation.UrbanMicro().line_of_sight_probability([0, 36]) == pytest.approx(
        [1, 0.5 + 0.5 / math.e]
    )
    street = 0.18 + 0.82 * math.exp(-100 / 63)
    assert propagation.UrbanMacro().line_of_sight_probability(100, [1.5, 23]) == pytest.approx(
        [street, street * (1 + 1.25 * math.exp(-2 / 3))]
    )


def test_one_warning_lists_everything_out_of_range():
    with pytest.warns(lp.AccuracyWarning) as caught:
        Channel("hata-urban", 2600).check_range([12, 20, 40], [300, 500, 2000, 3000])
    assert len(caught) == 1
    for part in ("frequency 2600 MHz", "site height 12 to 20 m", "50 % of the serving distances"):
        assert part in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        Channel("tr38901-uma", 3500, buildings=Buildings()).check_range(25, [0, 300])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Channel("tr38901-umaa"), "did you mean 'tr38901-uma'"),
        (lambda: Channel(frequency_mhz=2e9), "frequency_mhz must be at most"),
        (lambda: Channel(shadowing=8), "must be a Shadowing"),
        (lambda: propagation.Hata("town"), "unknown environment"),
        (lambda: propagation.PowerLaw().loss_db([5, -1]), r"distance_m\[1\]"),
        (lambda: Buildings(80), "indoor_fraction must be at most 1"),
        (lambda: Channel().gains([[0, 0]], 30, [], [[1, 1]]), "an entry for each"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(lp.InputError, match=message):
        make()
