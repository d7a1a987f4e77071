import errno
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cellfair
import lp
from cellfair._folder import claim
from scenarios._checkpoint import CheckpointWarning

LONG = "tolerance = 0.01", "tolerance = 0.00015"


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def blocks(folder):
    return set(folder.glob("checkpoint/*.block"))


def reused(done):
    assert done.status == 0, done.err
    return int(found[1]) if (found := re.search(r"Reused (\d+) blocks", done.err)) else 0


def test_a_run_goes_on_after_ctrl_c_and_after_a_kill(command, scenario, tmp_path):
    path, out = scenario(*LONG), tmp_path / "out"
    unbroken = cellfair.run(path)
    for stop, status in [(signal.SIGINT, 130), (signal.SIGKILL, -9)]:
        wanted = len(blocks(out)) + 3
        arguments = [sys.executable, "-m", "cellfair", "run", path, "--out", out, "--jobs", "1"]
        # A test runner in the background may have been told to ignore Ctrl-C.
        listen = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
        with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as child:
            while len(blocks(out)) < wanted and child.poll() is None:
                time.sleep(0.005)
            child.send_signal(stop)
            said = child.communicate(timeout=60)[1]
        assert child.returncode == status and not (out / "result.nc").exists()
        assert ("the same command goes on" in said) == (stop == signal.SIGINT) and "Traceback" not in said
    assert reused(command("run", path, "--out", out, "--jobs", 2)) >= 6
    xr.testing.assert_identical(cellfair.load(out), unbroken)


def test_a_tighter_tolerance_adds_to_the_work_and_a_changed_model_does_not(command, scenario, tmp_path):
    out = tmp_path / "out"
    assert reused(command("run", scenario(), "--out", out)) == 0
    earlier = len(blocks(out))
    tighter = scenario("tolerance = 0.01", "tolerance = 0.0002")
    assert reused(command("run", tighter, "--out", out)) == earlier < len(blocks(out))
    xr.testing.assert_identical(cellfair.load(out), cellfair.run(tighter))
    changed = scenario("noise = 1.0", "noise = 1.000001")
    assert reused(command("run", changed, "--out", out)) == 0


def test_damaged_blocks_are_reported_and_computed_again(scenario, tmp_path):
    whole = cellfair.run(scenario(), tmp_path / "out")
    first, second, third = sorted(blocks(tmp_path / "out"))[:3]
    first.write_bytes(second.read_bytes())
    second.write_bytes(second.read_bytes()[:-1])
    third.write_bytes(b"")
    with pytest.warns(CheckpointWarning, match="damaged"):
        xr.testing.assert_identical(cellfair.run(scenario(), tmp_path / "out"), whole)
    for block in blocks(tmp_path / "out"):
        assert np.load(block, allow_pickle=False).dtype == float


def test_a_second_run_on_one_folder_is_refused(command, scenario):
    with claim("out"):
        done = command("run", scenario(), "--out", "out")
    assert done.status == 2 and "another run is using out" in done.err


@pytest.mark.parametrize("victim", [".partial", "result.nc", "report.html"])
def test_a_full_disk_leaves_the_earlier_result_whole(command, scenario, tmp_path, monkeypatch, victim):
    cellfair.run(scenario(), tmp_path / "out")
    earlier, real_open = files(tmp_path / "out"), Path.open

    def open_until_full(path, mode="r", *arguments, **options):
        if "w" in mode and path.name.endswith(victim):
            real_open(path, mode).close()
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real_open(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", open_until_full)
    done = command("run", scenario(), "--out", "out", "--seed", 9)
    assert done.status == 2 and "No space left on device" in done.err
    assert files(tmp_path / "out") == earlier


def test_merge_pools_seeds_and_shrinks_only_the_sampling_error(command, scenario, tmp_path):
    runs = [cellfair.run(scenario(), seed=seed) for seed in range(4)]
    merged = cellfair.merge([cellfair.merge(runs[:3]), runs[3]])
    stack = xr.concat(runs, "seed")
    np.testing.assert_allclose(merged.throughput, stack.throughput.mean("seed"))
    sampling = np.sqrt((stack.throughput_sampling_error**2).sum("seed")) / 4
    rest = (stack.throughput_error - stack.throughput_sampling_error).mean("seed")
    np.testing.assert_allclose(merged.throughput_error, sampling + rest)
    assert merged.capacity == runs[0].capacity and merged.attrs["seed"] == "0, 1, 2, 3"

    cellfair.save(runs[0], "a")
    runs[1].to_netcdf("b.nc")
    assert command("merge", "a", "b.nc", "--out", "both").status == 0
    xr.testing.assert_identical(cellfair.load("both"), cellfair.merge(runs[:2]))


def test_merge_refuses_other_runs(scenario):
    run, other = cellfair.run(scenario()), cellfair.run(scenario("noise = 1.0", "noise = 2.0"), seed=2)
    edited = cellfair.run(scenario(), seed=2).assign_attrs(input_files='{"sites.csv": "0f"}')
    for runs, cause in [
        ([run], "at least two"),
        ([run, run], "both have seed 1"),
        ([run, other], r"model\.noise is 1\.0 and 2\.0"),
        ([run, edited], r"the digest of sites\.csv"),
    ]:
        with pytest.raises(lp.InputError, match=cause):
            cellfair.merge(runs)
