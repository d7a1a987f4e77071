import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import cellfair
import lp
from scenarios import _scheduler


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback, started away from the user's files."""
    home = tmp_path / "cluster"
    home.mkdir()
    processes, stopped = [], []
    environment = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}

    def stop(*victims):
        for process in victims:
            stopped.append(process)
            process.kill()
            process.wait()

    def start(*arguments):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with (home / f"{len(processes)}.log").open("w") as log:
            line = [sys.executable, "-m", "dask", *arguments, *common, "--scheduler-file", "scheduler.json"]
            processes.append(subprocess.Popen(line, cwd=home, stdout=log, stderr=log, env=environment))

    def wait_for(ready):
        deadline = time.monotonic() + 120
        while not ready():
            assert time.monotonic() < deadline and all(p.poll() is None or p in stopped for p in processes)
            time.sleep(0.05)

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", str(home))
        wait_for(lambda: all("Registered to" in (home / f"{i}.log").read_text() for i in (1, 2)))
        address = json.loads((home / "scheduler.json").read_text())["address"]
        yield SimpleNamespace(
            address=address,
            home=home,
            scheduler=processes[0],
            workers=processes[1:],
            stop=stop,
            wait_for=wait_for,
        )
    finally:
        stop(*processes)


def test_a_cluster_that_loses_a_worker_gives_the_same_bits(cluster, scenario, tmp_path, monkeypatch):
    address, workers = cluster.address, cluster.workers
    path = scenario("tolerance = 0.01\nseed = 1", "tolerance = 0.0002\n[sweep]\nnoise = [1.0, 2.0]")
    alone = cellfair.run(path, jobs=1)
    xr.testing.assert_identical(cellfair.run(path, jobs=2), alone)

    monkeypatch.setattr(_scheduler, "run_block", None)  # here, and not in the workers

    def saved():
        return len(list(tmp_path.glob("out/checkpoint/*.block")))

    with ThreadPoolExecutor(1) as background:
        run = background.submit(cellfair.run, path, tmp_path / "out", scheduler=address)
        while saved() < 8 and not run.done():
            time.sleep(0.005)
        workers[0].kill()
        at_the_kill = saved()
        xr.testing.assert_identical(run.result(timeout=240), alone)
    assert at_the_kill < saved()


@pytest.mark.parametrize(
    ("lost", "message"),
    [
        ("block", "gave up a block, as 2 workers died"),
        ("workers", "has no workers"),
        ("scheduler", "was lost"),
    ],
)
def test_what_is_lost_for_good_is_named(cluster, lost, message, tmp_path, monkeypatch):
    def block(index, function, task):
        """The first ends. The second says which worker holds it, and never ends."""
        if index:
            Path(f"{os.getpid()}.held").touch()
            time.sleep(600)
        return index, np.zeros(1)

    def holder():
        cluster.wait_for(lambda: list(cluster.home.glob("*.held")) and list(tmp_path.glob("out/*/*.block")))
        [held] = cluster.home.glob("*.held")
        held.unlink()
        return next(worker for worker in cluster.workers if worker.pid == int(held.stem))

    monkeypatch.setattr(_scheduler, "_run", block)
    monkeypatch.setattr(_scheduler, "POLL_SECONDS", 0.05)
    monkeypatch.setattr(_scheduler, "CONNECT_SECONDS", 2)
    tables = {
        "model": {"kind": "loss", "capacities": [4]},
        "traffic": {"erlangs": [2]},
        "study": {"scales": [2]},
    }
    background = ThreadPoolExecutor(1)
    run = background.submit(cellfair.run, tables, tmp_path / "out", scheduler=cluster.address)
    background.shutdown(wait=False)
    first = holder()
    if lost == "block":
        cluster.stop(first)
        cluster.stop(holder())
    elif lost == "workers":
        cluster.stop(*(worker for worker in cluster.workers if worker is not first))
        cluster.wait_for(lambda: "Remove worker" in (cluster.home / "0.log").read_text())
        monkeypatch.setattr(_scheduler, "PATIENCE_SECONDS", 2)
        cluster.stop(first)
    else:
        cluster.stop(cluster.scheduler)
    with pytest.raises(lp.InputError, match=f"(?s){message}.*Finished blocks are saved"):
        run.result(timeout=60)
    assert len(list(tmp_path.glob("out/checkpoint/*.block"))) == 1


def test_an_unreachable_scheduler_is_named(command, scenario, monkeypatch):
    monkeypatch.setattr(_scheduler, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:  # our own port, on which nothing listens
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        done = command("run", scenario(), "--scheduler", address)
    assert done.status == 2 and f"cannot reach a Dask scheduler at {address}" in done.err


def test_a_missing_extra_is_named(command, scenario, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = command("run", scenario(), "--scheduler", "unused")
    assert done.status == 2 and "`cluster` extra" in done.err
