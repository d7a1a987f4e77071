"""Gain maps, traffic, rate tables and flow sizes, and the limits on all files."""

import io
import zipfile

import h5py
import numpy as np
import pytest
import xarray as xr

import lp
from scenarios.readers import GainMapFile, Projection, RateFile, SiteFile, SizeFile, TrafficFile

pytestmark = pytest.mark.filterwarnings("error::lp.AccuracyWarning")

X, Y = np.array([105.0, 115, 125, 135]), np.array([-15.0, -5, 5])
GAINS = 10 ** np.random.default_rng(0).uniform(-12, -7, (2, 3, 4))
CENTRES = np.stack([*np.meshgrid(X, Y), np.full((3, 4), 1.5)], axis=-1)
PLACE = {"origin_m": [100, -20], "pixel_m": 10}
LABELLED = xr.DataArray(GAINS, {"cell": ["north", "south"], "y": Y, "x": X}, name="path_gain")


@pytest.fixture
def save(tmp_path):
    def save_content(content, engine="h5netcdf"):
        path = tmp_path / "data"
        if isinstance(content, xr.DataArray):
            content.to_netcdf(path, engine=engine)
            return path
        with path.open("wb") as file:
            if isinstance(content, dict):
                np.savez_compressed(file, **content)
            elif isinstance(content, np.ndarray):
                np.save(file, content)
            else:
                file.write(content.encode() if isinstance(content, str) else content)
        return path

    return save_content


GAIN_FORMS = {
    "npy": (GAINS, PLACE),
    "npy from the north": (10 * np.log10(GAINS[:, ::-1]), {**PLACE, "first_row": "north", "unit": "db"}),
    "sionna": ({"path_gain": GAINS.astype("f4"), "rss": 25 * GAINS, "cell_centers": CENTRES}, {}),
    "npz with axes": ({"path_loss_db": -10 * np.log10(GAINS[:, ::-1]), "x_m": X, "y_m": Y[::-1]}, {}),
    "netcdf": (LABELLED, {}),
    "netcdf turned": (LABELLED.transpose("x", "cell", "y").sortby("y", ascending=False), {}),
    "netcdf in dB": ((10 * np.log10(LABELLED)).assign_attrs(units="dB"), {}),
    "netcdf in km": (LABELLED.assign_coords(x=("x", X / 1000, {"units": "km"})), {}),
}


@pytest.mark.parametrize("form", GAIN_FORMS)
def test_gain_map_forms(save, form):
    content, keys = GAIN_FORMS[form]
    found = GainMapFile(file=save(content), **keys).read()
    np.testing.assert_allclose(found.gains, GAINS, rtol=1e-6)
    np.testing.assert_allclose([*found.x_m, *found.y_m, *found.pixel_m], [*X, *Y, 10, 10])
    assert found.names == (("north", "south") if "netcdf" in form else None)
    at = found.at([[101, -19], [129, 9], [141, 0]])
    np.testing.assert_allclose(at.T, [GAINS[:, 0, 0], GAINS[:, 2, 2], [0, 0]], rtol=1e-6)


def test_classic_netcdf_with_missing_values(save):
    found = GainMapFile(file=save(LABELLED.where(LABELLED.x > 110), "scipy")).read()
    np.testing.assert_allclose(found.gains, GAINS * (X > 110), rtol=1e-6)
    assert "6 missing values became no signal" in found.notes[0]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (GAINS, {}, "no coordinates; give origin_m"),
        (10 * np.log10(GAINS), PLACE, "no path gain with unit 'linear'"),
        (GAINS, {**PLACE, "unit": "db"}, "no path gain with unit 'db'"),
        (0 * GAINS, PLACE, "no signal arrives"),
        (GAINS + 0j, PLACE, "not real numbers"),
        (GAINS[0, 0], PLACE, "must have the shape"),
        ({"a": GAINS, "b": GAINS}, PLACE, "name the array to read"),
        ({"rss": GAINS}, PLACE, "includes the transmit power"),
        ({"gain": GAINS.transpose(0, 2, 1), "x": X, "y": Y}, {}, "order of its axes"),
        ({"gain": GAINS, "cell_centers": CENTRES[..., :2] @ [[0.8, 0.6], [-0.6, 0.8]]}, {}, "turned"),
        ({"gain": GAINS.reshape(2, 12), "cell_centers": CENTRES.reshape(12, 3)}, {}, "mesh"),
        (b"\x93NUMPY\x01\x00", PLACE, "damaged"),
        (b"\x89HDF and no more", PLACE, "damaged"),
        ("1,2\n3,4\n", PLACE, "not a .npy"),
    ],
)
def test_bad_gain_maps(save, content, keys, message):
    with pytest.raises(lp.InputError, match=message):
        GainMapFile(file=save(content), **keys).read()


def test_pickles_are_never_loaded(save, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "loaded").touch, ()

    objects = np.full((2, 2), Marker())
    for content in (objects, {"path_gain": objects}):
        with pytest.raises(lp.InputError, match="Python objects"):
            GainMapFile(file=save(content), **PLACE).read()
    assert GainMapFile(file=save({"gain": GAINS, "names": objects[0]}), **PLACE).read().names is None
    assert not (tmp_path / "loaded").exists()


WEIGHTS = np.array([[1.0, 0, 2, 0], [0, 3, 4, 0], [5, 6, 0, 7]])
TABLE = "".join(f"{x};{y};{WEIGHTS[j, i]}\n" for j, y in enumerate(Y) for i, x in enumerate(X))
TRAFFIC_FORMS = {
    "npy": (np.where(WEIGHTS > 0, WEIGHTS, np.nan), PLACE),
    "netcdf": (xr.DataArray(WEIGHTS.T, {"x": X, "y": Y}, name="people"), {}),
    "bare csv": ("5,6,,7\n0,3,4,0\n1,0,2,0\n", PLACE),
    "esri": (
        "ncols 4\nnrows 3\nxllcorner 100\nyllcenter -15\ncellsize 10\n5 6 -9999 7\n0 3 4 0\n1 0 2 0",
        {},
    ),
    "gridded table": ("X;Y;Traffic (Mbit/s)\n" + TABLE.replace(".", ","), {}),
}


@pytest.mark.parametrize("form", TRAFFIC_FORMS)
def test_traffic_forms(save, form):
    content, keys = TRAFFIC_FORMS[form]
    found = TrafficFile(file=save(content), **keys).read()
    np.testing.assert_allclose(found.points_m, CENTRES[WEIGHTS > 0][:, :2])
    np.testing.assert_allclose(found.weights, WEIGHTS[WEIGHTS > 0] / 28)
    assert found.pixel_m == (10, 10)


def test_traffic_in_degrees_follows_the_sites(save):
    projection = Projection.around(10, 60)
    table = TrafficFile(file=save("lat,lon,users\n60,10,1\n60.01,10,3\n"))
    found = table.read(projection)
    np.testing.assert_allclose(found.points_m, [[0, 0], [0, 1114.1]], atol=0.1)
    assert (found.weights.tolist(), found.pixel_m) == ([0.25, 0.75], None)
    with pytest.raises(lp.InputError, match="sites are in plain metres"):
        table.read()
    raster = xr.DataArray(np.ones((2, 2)), {"lat": [60, 60.01], "lon": [10, 10.01]})
    assert TrafficFile(file=save(raster)).read(projection).pixel_m == pytest.approx((558, 1114), abs=0.5)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("x,y,weight\n0,0,1\n50,0,-2\n", {}, "line 3, column 'weight': '-2' is negative"),
        ("x,y,weight\n0,0,0\n", {}, "all weights are 0"),
        ("x,y,households\n0,0,1\n", {}, "name them with columns.weight"),
        (TABLE, {}, "there is no header"),
        (WEIGHTS - 1, PLACE, r"pixel at \(115, -15\) has the weight -1"),
        (0 * WEIGHTS, PLACE, "all weights are 0"),
        (GAINS, PLACE, "one layer"),
        ("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3", {}, "nrows by ncols"),
    ],
)
def test_bad_traffic(save, content, keys, message):
    with pytest.raises(lp.InputError, match=message):
        TrafficFile(file=save(content), **keys).read()


@pytest.mark.parametrize(
    "text",
    [
        "-6.5,0.152\n10,2.406\n",
        "CQI;SINR (dB);Spectral efficiency (bit/s/Hz)\n0;;0\n2;10;2,406\n1;-6,5;0,152\n",
    ],
)
def test_rate_table(save, text):
    table = RateFile(file=save(text)).read()
    assert (table.sinr_db, table.efficiencies) == ((-6.5, 10), (0.152, 2.406))


def test_rates_in_another_unit_are_refused(save):
    with pytest.raises(lp.InputError, match="line 2, column 'rate': '1500' is no spectral efficiency"):
        RateFile(file=save("sinr,rate\n0,1500\n")).read()


@pytest.mark.parametrize(
    "text", ["1200\n2.5\n", "Length\n1200\n2.5\n", "size\n1.200\n2,5\n", "id,Size (bytes)\na,1200\nb,2.5\n"]
)
def test_sizes(save, text):
    assert SizeFile(file=save(text)).read().tolist() == [1200, 2.5]


def test_doubtful_sizes(save):
    with pytest.warns(lp.AccuracyWarning, match=r"empty or 0 \(lines 3, 4\)"):
        assert SizeFile(file=save("size\n5\n0\nn/a\n")).read().tolist() == [5]
    with pytest.raises(lp.InputError, match="set `column` to one of the columns 'up', 'down'"):
        SizeFile(file=save("up,down\n1,2\n")).read()


def test_limits_on_tables(save):
    path = save("x,y\n" + "0,0\n" * 1_100_000)
    with pytest.raises(lp.InputError, match="at most 1,000,000 rows"):
        SiteFile(file=path).read()
    with path.open("ab") as file:
        file.truncate(101 * 2**20)
    with pytest.raises(lp.InputError, match="limit is 100 MiB"):
        SiteFile(file=path).read()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(101 * 2**20))
    with pytest.raises(lp.InputError, match="unpacks to 101 MiB"):
        SiteFile(file=path).read()


def test_arrays_are_refused_by_their_declared_shape(save, tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f4", "fortran_order": False, "shape": (9999,) * 3}
    )
    with pytest.raises(lp.InputError, match="too large"):
        GainMapFile(file=save(header.getvalue()), **PLACE).read()
    for shape, message in [((9999,) * 3, "too large"), ((10**10,), "the limit is 1,000,000")]:
        with h5py.File(tmp_path / "huge.nc", "w") as file:
            file.create_dataset("gain", shape, "f4", chunks=True)
        with pytest.raises(lp.InputError, match=message):
            GainMapFile(file=tmp_path / "huge.nc", **PLACE).read()
