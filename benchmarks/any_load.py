"""Growth paths: close to capacity, with many cells, and against the heavy-traffic formula.

Name some of the parts to run only those: solver, demo, two, seven, nine, twelve, large_map, exponents,
smooth.
"""

import json
import os
import sys
import tempfile
import time
import tomllib
import warnings
from pathlib import Path
from unittest import mock

from _harness import ROOT, checkout, in_own_process, show  # isort: skip

import numpy as np
from two_cell import by_linprog, per_solve

import cellfair
import contclass
import discclass
import lp
import radio
from contclass.inputs import discretise
from discclass._levels import open_levels
from discclass.network import as_network
from discclass.paths.rungs import Rung, squared_error
from discclass.paths.sources import Paths
from discclass.paths.terms import last_rates, marks_to, pooled
from lp.batch import batch

HERE = Path(__file__).parent
DATA = HERE.parent / "tests" / "data"
SECTORS = {"kind": "cellular", "sectors": 3, "penetration_loss_db": 20, "shadowing_db": 0}
THREE_SITES = [[0.0, 0.0], [500, 0], [250, 433]]
# The command itself, and then its processor time, which a busy machine disturbs less than the clock's.
COMMAND = (
    "import atexit, runpy, time; atexit.register(lambda: print(time.process_time())); "
    "runpy.run_module('cellfair', run_name='__main__')"
)


def solver() -> None:
    script = str(HERE / "_fair_step.py")
    few, many = map(float, in_own_process([script, "80", "320"])[2].split())
    with checkout() as source:
        before = float(in_own_process([script, "80"], source)[2])
    show("proportional-fair step, seven cells and 80 flows", 1e6 * few, "us")
    show("    times as fast as at commit de4092a", before / few, least=20)
    show("    320 flows against 80", many / few, "times", most=6)


def demo() -> None:
    """The built-in two-cell study by the clock, with nothing compiled and then again; the best of three."""
    seconds = np.empty((3, 2, 2))
    with checkout() as before:
        for run, k in np.ndindex(3, 2):
            with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder):
                for again in range(2):
                    arguments = ["-c", COMMAND, "run", "two-cell", "--out", f"{folder}/out{again}"]
                    seconds[run, k, again] = in_own_process(arguments, (ROOT, before)[k])[0]
    for name, now, then in zip(("first", "later"), *seconds.min(axis=0), strict=True):
        show(f"the demo's {name} run", now, "s")
        show("    against commit de4092a", now / then, "times", most=1)


def command(name: str, calls: float) -> None:
    """A whole run on one core, against the stored answers."""
    tables = tomllib.loads((DATA / f"{name}.toml").read_text())
    cellfair.run(tables | {"study": tables["study"] | {"loads": [0.1]}})  # compiles
    call = per_solve(by_linprog)
    with tempfile.TemporaryDirectory() as out:
        arguments = ["-c", COMMAND, "run", str(DATA / f"{name}.toml"), "--out", out, "--jobs", "1"]
        _, memory, output = in_own_process(arguments)
        result = cellfair.load(out)
    spent, call = float(output.split()[-1]), min(call, per_solve(by_linprog))
    show(f"whole command on {name}.toml, one core", spent, "s")
    show(f"    in calls of linprog, at {1e3 * call:.2g} ms", spent / call, most=calls)
    show("    peak memory", memory, "MB", most=1000)
    error = max(
        float((result[f"{key}_error"] / result[key]).max()) for key in ("throughput", "mean_throughput")
    )
    show("    largest error", 100 * error, "%", most=100 * tables["study"]["tolerance"])
    for case in json.loads((DATA / "expected.json").read_text())[name]:
        miss = np.abs(result[case["variable"]].sel(case.get("select", {})).values / case["values"] - 1).max()
        show(f"    {case['variable']} against the stored answer", 100 * miss, "%", most=100 * case["rel_tol"])
    miss = float(abs(result.throughput_interpolated / result.throughput - 1).max())
    show("    largest error of the interpolation", 100 * miss, "%")


def two() -> None:
    command("two-cell-heavy", 10_000)


def seven() -> None:
    command("seven-cell", 100_000)


def sectors(sites: list[list[float]], load: float, budget_s: float, most_s: float | None) -> None:
    """One cluster of three-sector sites."""
    cells = 3 * len(sites)
    model = SECTORS | {"sites": sites}
    study = {
        "schemes": ["coordinated"],
        "clusters": "interference",
        "cluster_size": cells,
        "budget_s": budget_s,
    }
    study |= {"positions_m": [[100, 50], [230, 100]], "tolerance": 0.02}
    capacity = cellfair.run({"model": model, "study": study | {"traffic_mbps": [0]}}).capacity.item()
    start, clock = time.process_time(), time.perf_counter()
    result = cellfair.run({"model": model, "study": study | {"traffic_mbps": [load * capacity]}}, jobs=2)
    error = max(
        float((result[f"{key}_error"] / result[key]).max()) for key in ("throughput", "mean_throughput")
    )
    show(f"{cells} coordinated sectors at load {load}: largest error", 100 * error, "%", most=2)
    show("    on two cores", time.perf_counter() - clock, "s", most=most_s)
    show("    processor time", time.process_time() - start, "s")


def nine() -> None:
    sectors(THREE_SITES, 0.9, 560, 300)


def twelve() -> None:
    sectors([*THREE_SITES, [750, 433]], 0.6, 120, None)


def large_map() -> None:
    """Nine cells: a path, which is interpolated as maps are, against positions on it."""
    ends = np.array([[-100, -50], [550, 400]])
    model = SECTORS | {"sites": THREE_SITES}
    study = {"schemes": ["coordinated"], "clusters": "interference", "cluster_size": 9, "tolerance": 0.02}
    capacity = cellfair.run({"model": model, "study": study | {"traffic_mbps": [0]}}).capacity.item()
    study |= {"path_m": ends.tolist(), "positions_m": np.linspace(*ends, 21).tolist(), "budget_s": 240}
    result = cellfair.run(
        {"model": model, "study": study | {"traffic_mbps": [0.6 * capacity, 0.9 * capacity]}}
    )
    misses = 100 * (result.path_throughput.values[0, :, ::10] / result.throughput.values[0] - 1)
    for load, miss in zip((0.6, 0.9), misses, strict=True):
        show(f"map of nine cells at load {load}: rms error", np.mean(miss**2) ** 0.5, "%")


def exponents() -> None:
    """The formula beside the exponent of the odds along long paths, octave by octave."""
    for name, length, samples in ("two-cell", 1024, 512), ("three-cell", 512, 128), ("seven-cell", 2048, 48):
        model = tomllib.loads((DATA / f"{name}.toml").read_text())["model"]
        if "sites" in model:
            cells, traffic = radio.ShannonCells(model["sites"]), contclass.Traffic.in_polygon(model["area"])
        else:
            cells, traffic = radio.TwoCell(), None
        problem = discretise(cells, traffic, None)
        assert problem.exponent
        formula = problem.exponent()
        show(f"{name}: beta by the formula, with an error of {formula.error:.1g}", formula.value)
        rung = Rung(Paths(problem.walker(min(2 * (1 - formula.softest), 1)), length, False))
        sums = [rung.source.sums((replicate, 0), 0, samples) for replicate in range(16)]
        rung.sums = np.array([np.vstack([own, own[1:]]) for own in sums])
        for last in length >> np.arange(4, -1, -1):
            marks = marks_to(last)
            found, resampled = (
                last_rates(pooled([rung.total(left_out)[..., : len(marks)]], 1), marks)[0][..., 1]
                for left_out in (False, True)
            )
            error = np.sqrt(squared_error(resampled))
            show(f"    along paths, from {last // 2} to {last} flows, with an error of {error:.1g}", found)


class Blend(lp.SmoothSet):
    """The sum of a Euclidean norm and a fourth-power one, each with its own axes."""

    def __init__(self, axes: np.ndarray) -> None:
        self.axes = axes

    @property
    def n_classes(self) -> int:
        return self.axes.shape[1]

    def gauges(self, demands: np.ndarray) -> np.ndarray:
        first, second = (demands * axes[:, None] for axes in self.axes)
        return np.sqrt(np.sum(first**2, axis=0)) + np.sum(second**4, axis=0) ** 0.25


def smooth() -> None:
    """The formula beside the exponent of the exact terms of G, at three orders."""
    rng = np.random.default_rng(0)
    regions = {
        "broadcast, 2 classes": radio.Broadcast([100, 3]),
        "broadcast, 3 classes": radio.Broadcast([100, 10, 1]),
        "two norms, 2 classes": Blend(rng.uniform(0.2, 2, (2, 2))),
        "two norms, 3 classes": Blend(rng.uniform(0.2, 2, (2, 3))),
    }
    for name, region in regions.items():
        profile, levels = np.ones(region.n_classes), 2048 if region.n_classes == 2 else 256
        rows = open_levels(as_network(region), batch(region), profile / region.gauge(profile), levels)
        steps = np.expm1(np.diff([row[0] for row in rows], prepend=0))
        show(f"{name}: beta by the formula", discclass.heavy_exponent(region, profile)[0])
        for level in levels // 16, levels // 4, levels:
            show(f"    by the recursion, at {level} flows", level * steps[level])


if __name__ == "__main__":
    warnings.simplefilter("ignore", lp.AccuracyWarning)
    for part in solver, demo, two, seven, nine, twelve, large_map, exponents, smooth:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
