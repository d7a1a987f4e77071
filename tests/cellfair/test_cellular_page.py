"""What the page of a cellular study leads with, and its curves, outlines and size."""

import io
import json

import numpy as np
import pytest
import shapely
import xarray as xr
from PIL import Image

import cellfair
from cellfair import _render
from cellfair._explorer import Scale, _explorer, _globe
from cellfair._page import Plate, new_figure
from cellfair._views import present
from cellfair._views.cellular_outlines import outlines
from scenarios.readers import Projection

pytestmark = pytest.mark.filterwarnings("ignore::lp.AccuracyWarning")


def run(data, **study):
    model = {"kind": "cellular", "sites": data / "three-sites.csv", "pixel_m": 30, "penetration_loss_db": 20}
    return cellfair.run({"model": model, "study": {"traffic_points": 2048, "variations": False} | study})


@pytest.fixture(scope="module")
def result(data):
    return run(data, traffic_mbps=[2, 4, 6, 8, 10])


def test_the_assumption_comes_first_and_then_the_realistic_scheme(result):
    page = present(result)
    assert "The limiting cells come from that assumption" in page.answers[0]
    assert "the network serves" in page.answers[1] and "carries up to" in page.answers[2]
    assert len(page.answers) <= 6 and "always-on" not in " ".join(page.answers)
    assert any("Under always-on the network carries up to" in answer for answer in page.details)
    assert page.tables[0].rows.scheme[0] == "load-coupled"


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("scheme", ["always-on", "load-coupled"])
def test_curves_reach_capacity_and_agree_with_a_study_at_their_points(data, scheme, direction):
    study = {"schemes": [scheme], "direction": direction}
    drawn = run(data, traffic_mbps=[1], **study).isel(scheme=0)
    assert drawn.curve_traffic[0] == 0 and drawn.curve_traffic[-1] == pytest.approx(0.99 * drawn.capacity)
    solved = run(data, traffic_mbps=drawn.curve_traffic.values.tolist(), **study).isel(scheme=0)
    for name in ("mean_throughput", "percentile_throughput"):
        top = drawn[f"curve_{name}"].values[0].min()
        np.testing.assert_allclose(drawn[f"curve_{name}"], solved[name], rtol=0.02, atol=0.005 * top)


def test_outlines_drop_the_specks_but_keep_small_cells_and_the_true_border():
    rng, axis = np.random.default_rng(0), np.arange(120) * 10.0
    serving = (axis + rng.normal(0, 60, (120, 120)) > 595).astype(int)
    serving[20:24, 20:24], serving[:, :3] = 2, -2
    scene = xr.Dataset({"pixel_width": 10.0, "pixel_height": 10.0}, {"x": axis, "y": axis, "cell": [*"abcd"]})
    found = outlines(scene, serving, 10)
    assert sorted(found.cells) == [0, 1, 2] and len(set(found.colours[:3])) == 3
    shapes = dict(zip(found.cells, map(shapely.Polygon, found.rings), strict=True))
    for cell, box in enumerate([(25, -5, 595, 1195), (595, -5, 1195, 1195), (195, 195, 235, 235)]):
        true = shapely.box(*box)
        assert shapes[cell].symmetric_difference(true).area < (0.03 if cell < 2 else 0.2) * true.area
        assert shapes[cell].length < 1.05 * true.length
    assert outlines(scene, np.full((120, 120), -1), 10).rings == []


def test_a_large_result_is_thinned_and_says_so(result, monkeypatch):
    monkeypatch.setattr(_explorer, "_MOST_BYTES", int((result.best_server > -2).sum()) * 4)
    explorer = present(result).explorer
    data = json.loads(explorer.parts()["data"])
    assert data["levels"] == ["2 Mbit/s", "10 Mbit/s"] and data["grid"]["sides"] == [60, 60]
    assert "2 of the 5 levels" in data["notes"][0] and "one pixel of result.nc in 4" in data["notes"][1]
    room = len(explorer.parts()["data"].encode()) - 1
    assert len(explorer.parts(room)["data"].encode()) <= room


@pytest.mark.parametrize("scale", [Scale("viridis", -5, 25), Scale("viridis", 0.5, 200, log=True)])
def test_a_byte_reads_back_as_its_value(scale):
    values, texts = np.array([0.3, 1, 7.7, 24]), scale.legend()["texts"]
    read = [float(texts[code].removeprefix("about ")) for code in scale.codes(values)]
    assert read == pytest.approx(values, rel=0.05, abs=0.15 * (not scale.log))
    beyond = [texts[code].partition(" ")[0] for code in scale.codes(np.array([-np.inf, np.inf, np.nan]))]
    assert beyond == ["under", "over", ""]


@pytest.mark.parametrize("place", [(2, 48), (179.99, -17), (25, 70)])
def test_the_page_places_a_region_of_200_km_within_a_metre(place):
    crs = Projection.around(*place).crs
    fit = _globe.placement(crs, np.full(2, -1e5), np.full(2, 1e5))["toStudy"]
    points = np.random.default_rng(0).uniform(-1e5, 1e5, (50, 2))
    longitudes, latitudes = np.radians(Projection(crs).to_degrees(points))
    mercator = 6378137 * np.column_stack([longitudes, np.log(np.tan(np.pi / 4 + latitudes / 2))])
    world = 2 * np.pi * 6378137
    u, v = (((mercator - fit["centre"] + world / 2) % world - world / 2) / fit["size"]).T
    found = sum(np.outer(u**i * v**j, factors) for i, j, *factors in fit["terms"])
    assert np.abs(found - points).max() < 1


def test_a_png_has_the_pixels_that_matplotlib_would_save(full_figures):
    figure, axes = new_figure(size=(2, 1.5), margins=(0.4, 0.1, 0.3, 0.1))
    axes.imshow(np.random.default_rng(0).random((9, 9)))
    figure.savefig(theirs := io.BytesIO(), dpi=200)
    ours = Image.open(io.BytesIO(_render._png(Plate("noise", "", figure))))
    assert ours.tobytes() == Image.open(theirs).convert("RGB").tobytes() and round(ours.info["dpi"][0]) == 200
