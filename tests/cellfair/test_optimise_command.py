import csv
import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import cellfair
from cellular.optimising import _problem, _search
from scenarios._cellular._changed import changed_scenario
from scenarios.plan import plan
from scenarios.rewriting import scenario_text

pytestmark = pytest.mark.filterwarnings("ignore::lp.AccuracyWarning")

LIST = """\
Site,x,y,Azimuth,Tilt,Owner
Church,-250,0,80,3,us
Church,-250,0,200,3,us
Mill,280,90,260,3,us
Mill,280,90,20,3,us
"""
MODEL = '[model]\nkind = "cellular"\nshadowing_db = 0\npixel_m = 25\n'
BY_CELL = '[traffic]\ncells = { "Church/80" = 7, "Church/200" = 2, "Mill/260" = 2, "Mill/20" = 1 }\n'


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr(_problem, "_POINTS", 2048)
    monkeypatch.setattr(_search, "_STARTS", 2)
    monkeypatch.setattr(_search, "_TURNS", 0)

    def write(model='sites = "list.csv"\n', rest="", sites=LIST, name="list.csv", study=""):
        (tmp_path / name).write_text(sites, "utf-8")
        text = f"{MODEL}{model}{rest}[study]\ntraffic_points = 4096\nvariations = false\n{study}"
        (tmp_path / "town.toml").write_text(text, "utf-8")
        return tmp_path / "town.toml"

    return write


def test_the_reference_network_is_retilted(command, data, tmp_path):
    done = command("optimise", data / "retilt.toml", "--vary", "tilt", "--out", "out", "--jobs", 1)
    assert done.status == 0 and "from 21.1 to 31.8 Mbit/s" in done.out
    tilts = pd.read_csv(tmp_path / "out/sites.csv")
    assert tilts.drop(columns="tilt").equals(pd.read_csv(data / "retilt.csv").drop(columns="tilt"))
    assert tilts.tilt.isin(range(17)).all()
    again = cellfair.run(tmp_path / "out/scenario.toml")
    assert again.mean_throughput.item() + again.mean_throughput_error.item() >= 31.8


def test_traffic_by_cell_stays_in_place_and_the_run_resumes(command, study, tmp_path):
    arguments = (
        "optimise",
        study(rest=BY_CELL),
        "--vary",
        "tilt=0:12:0.5,azimuth",
        "--max-changes",
        2,
        "--out",
        "out",
    )
    first = command(*arguments)
    result, again = cellfair.load(tmp_path / "out"), cellfair.run(tmp_path / "out/scenario.toml")
    after = result.sel(state="after")
    assert first.status == 0 and len(set(result.changed_cell.values)) == 2
    assert again.mean_throughput.values[-1, -1] == pytest.approx(after.mean_throughput.item(), rel=0.003)
    assert again.traffic_share.values == pytest.approx(after.traffic_share.values, abs=1e-3)
    assert abs(after.traffic_share - result.traffic_share.sel(state="before")).max() > 0.02
    written = (tmp_path / "out/sites.csv").read_bytes()
    second = command(*arguments)
    assert (
        "Reused" in second.err
        and second.out == first.out
        and (tmp_path / "out/sites.csv").read_bytes() == written
    )
    refused = command("optimise", "out/scenario.toml", "--out", "out")
    assert refused.status == 2 and "sites.csv is an input" in refused.err


def test_no_gain_is_said_and_the_levels_of_traffic_stay(command, study, tmp_path):
    done = command("optimise", study(study="loads = [0.5]"), "--vary", "tilt=-8:-4", "--out", "out")
    assert "No gain was found, so nothing is changed" in done.out
    assert (tmp_path / "out/sites.csv").read_text() == LIST
    written = tomllib.loads((tmp_path / "out/scenario.toml").read_text())["study"]
    assert (
        written["traffic_mbps"] == [cellfair.load(tmp_path / "out").traffic.item()] and "loads" not in written
    )


@pytest.mark.parametrize(
    ("rest", "options", "message"),
    [
        ("", ["--vary", "tilt=low"], "write --vary as in"),
        ("", ["--cell", "Chruch"], "did you mean 'Church'"),
        ('direction = "uplink"', [], "only the downlink"),
        ('[sweep]\n"model.bandwidth_mhz" = [5, 10]', [], "no sweep"),
    ],
)
def test_what_cannot_be_done_is_refused(command, study, rest, options, message):
    done = command("optimise", study(study=rest), *options)
    assert done.status == 2 and message in done.err


def rewritten(path, changes):
    """The rows and the model that are written, once shown to give the changed network."""
    (folder := path.parent / "deep/out").mkdir(parents=True)
    tables, _, sites = changed_scenario(checked := plan(path), changes, folder)
    text = sites.decode("utf-8-sig") if isinstance(sites, bytes) else sites.to_csv()
    (folder / "sites.csv").write_text(text, "utf-8")
    (folder / "scenario.toml").write_text(scenario_text(tables, ["A note."]), "utf-8")
    wanted = checked.points[0].objects()[0].with_cells(changes).table
    pd.testing.assert_frame_equal(
        plan(folder / "scenario.toml").points[0].objects()[0].table, wanted, atol=0.005
    )
    return list(csv.reader(text.splitlines(), delimiter=";" if ";" in text else ",")), tables["model"]


SITES = 'sites = "list.csv"\n'
FEATURES = [
    {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": [3 + 0.01 * i, 47]},
        "properties": {"name": name, "azimuth": 90, "tilt": 2.125},
    }
    for i, name in enumerate("AB")
]
LISTS = {
    "two parts of the tilt": (
        "name,x,y,azimuth,mech tilt,elec tilt,total tilt\nA,0,0,90,4,2,6\nB,500,0,270,4,2,6\n",
        SITES,
        {"A": {"tilt_deg": 9}, "B": {"tilt_deg": 1}},
        [["A", "0", "0", "90", "4", "5", "9"], ["B", "500", "0", "270", "1", "0", "1"]],
    ),
    "other units, and decimal commas": (
        "Name;x;y;Azimuth;Tilt (0.1 deg);Power (W)\nA;0,5;0;NE;60;40\nB;500;0;270;25;12,5\n",
        SITES,
        {"A": {"tilt_deg": 8.5, "azimuth_deg": 50}, "B": {"power_dbm": 10 * np.log10(6250)}},
        [["A", "0,5", "0", "50", "85", "40"], ["B", "500", "0", "270", "25", "6,25"]],
    ),
    "sectors in one row, and no tilts": (
        "site,x,y,azimuths\nA,0,0,0/180\nB,500,0,90\n",
        SITES + "tilt_deg = 4\n",
        {"A/180": {"tilt_deg": 7, "azimuth_deg": 170}},
        [
            ["A", "0", "0", "0", "A/0", "4"],
            ["A", "0", "0", "170", "A/180", "7"],
            ["B", "500", "0", "90", "B", "4"],
        ],
    ),
    "merged rows, a filter and an empty tilt": (
        "site,x,y,azimuth,tilt,owner\nA,0,0,90,2,us\nA,0,0,90,4,us\nB,500,0,270,,us\nC,9,700,0,1,they\n",
        'sites = { file = "list.csv", filter = { owner = "us" } }\n',
        {"A": {"tilt_deg": 7}, "B": {"tilt_deg": 5}},
        [
            ["A", "0", "0", "90", "5", "us"],
            ["A", "0", "0", "90", "7", "us"],
            ["B", "500", "0", "270", "5", "us"],
        ],
    ),
    "the reference signal's power": (
        "name,x,y,RS\nA,0,0,15.2\nB,500,0,18.2\n",
        'sites = { file = "list.csv", columns = { rs_power_dbm = "RS" } }\n'
        "rs_power_dbm = 15.2\nchanges = { B = { height_m = 20 } }\n",
        {"A": {"offset_db": 3}},
        [["A", "0", "0", "15.2", "3"], ["B", "500", "0", "18.2", "0"]],
    ),
    "a row for each layer": (
        "site,x,y,azimuth,band,tilt\nA,0,0,90,B20,2\nA,0,0,90,B7,4\n",
        'sites = { file = "list.csv", layers = true }\n',
        {"A/B7": {"tilt_deg": 7}},
        [["A", "0", "0", "90", "B20", "2"], ["A", "0", "0", "90", "B7", "7"]],
    ),
    "sites that are split into sectors": (
        "site,x,y\nA,0,0\n",
        SITES + "sectors = 3\n",
        {"A/120": {"power_dbm": 43}},
        [
            ["A", "0", "0", f"A/{turn}", power, turn]
            for turn, power in (("0", "46"), ("120", "43"), ("240", "46"))
        ],
    ),
}


@pytest.mark.parametrize("name", LISTS)
def test_a_list_keeps_its_own_columns(study, name):
    sites, model, changes, rows = LISTS[name]
    found, keys = rewritten(study(model, sites=sites), changes)
    assert found[1:] == rows and not set(changes) & set(keys.get("changes", ()))


def test_a_list_in_degrees_with_a_grid_north(study):
    sites = json.dumps({"type": "FeatureCollection", "features": FEATURES})
    path = study('sites = { file = "list.geojson", crs = "EPSG:32632" }\n', sites=sites, name="list.geojson")
    turned = plan(path).points[0].objects()[0].table.azimuth_deg["A"] + 10
    rows, keys = rewritten(path, {"A": {"azimuth_deg": turned}})
    assert rows[1][rows[0].index("azimuth")] == "100" and "changes" not in keys


@pytest.mark.parametrize(
    ("model", "sites", "cell"),
    [("sites = 7\n", "", "S2/120"), (SITES, LIST.replace("Mill", "=Mill"), "=Mill/20")],
)
def test_where_no_list_can_stand_for_the_network_the_scenario_has_the_changes(study, model, sites, cell):
    rows, keys = rewritten(study(model, sites=sites), {cell: {"tilt_deg": 7}})
    assert keys["changes"] == {cell: {"tilt_deg": 7}} and not any(row[0].startswith("=") for row in rows)


def test_changes_in_a_scenario_leave_the_cells_traffic_where_it_was(study):
    result = cellfair.run(study(SITES + 'changes = { "Church/80" = { power_dbm = 36 } }\n', BY_CELL))
    assert result.power[0] == 36 and result.traffic_share[0] < 0.9 * 7 / 12


UPGRADES = """\
cell_target = { load = 0.5, share = 1 }
[[study.upgrades]]
carrier = { name = "L2600", frequency_mhz = 2600 }
cells = ["Church"]
cost = 9
[[study.upgrades]]
split = true
cells = ["Mill/260"]
cost = 30
[[study.upgrades]]
sites = "candidates.csv"
cost = "Rent"
"""


def test_upgrades_come_from_the_scenario(command, study, tmp_path):
    (tmp_path / "candidates.csv").write_text("name,x,y,azimuth,Rent\nPark,-40,0,270,25\nFar,400,300,0,7\n")
    done = command(
        "upgrade", study(rest=BY_CELL, study=UPGRADES), "--growth-per-year", 0.3, "--years", 2, "--out", "out"
    )
    assert done.status == 0 and "To meet it at 1.69 times today's 12 Mbit/s, build" in done.out
    steps = pd.read_csv(tmp_path / "out/result.csv")
    assert "of the 5 options" in done.out and steps.growth.iloc[-1] >= 1.69 > steps.growth[0]
    assert steps.set_index("upgrade").cost["L2600 on Church/80"] == 9
    assert "nothing to build" in command("upgrade", study(rest=BY_CELL)).err


def test_each_layer_of_a_list_keeps_its_own_tilt(study):
    layers = 'layers = [{ name = "L8", frequency_mhz = 800 }, { name = "L26", frequency_mhz = 2600 }]\n'
    rewritten(study(SITES + layers), {"Mill/20/L8": {"tilt_deg": 7}})
