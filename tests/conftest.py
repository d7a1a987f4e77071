import gc
import json
import os
from pathlib import Path

import hypothesis
import numpy as np
import pytest
import threadpoolctl
from hypothesis.internal.conjecture import providers

from cellfair import _page

DATA = Path(__file__).parent / "data"

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None
)
hypothesis.settings.load_profile("seeded")
# Hypothesis also draws literals from whatever modules are imported, so that examples would depend on which
# tests a worker ran before. It has no setting for that.
providers._get_local_constants = lambda: providers._local_constants
threadpoolctl.threadpool_limits(1)  # the test processes already fill the cores


def pytest_collection_finish():
    """What is imported by now stays, and the collector would walk through it again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def small_figures(request, monkeypatch):
    """Pixels take much of a figure's time. A test that looks at them asks for `full_figures`."""
    if "full_figures" not in request.fixturenames:
        monkeypatch.setitem(_page.STYLE, "savefig.dpi", 20)


@pytest.fixture
def full_figures():
    """Figures at the resolution that users get."""


@pytest.fixture(scope="session")
def data():
    """The folder of reference scenarios and their answers."""
    return DATA


@pytest.fixture(scope="session")
def outside_data():
    """The folder of other people's data, which holds `sites/` and `reference/`."""
    folder = os.environ.get("CELLFAIR_OUTSIDE_DATA")
    if not folder or not (Path(folder) / "sites").is_dir():
        pytest.skip("CELLFAIR_OUTSIDE_DATA does not name the folder of third-party data")
    return Path(folder)


@pytest.fixture(scope="session")
def assert_expected():
    """Check a dataset against the independent answers for a reference scenario."""
    expected = json.loads((DATA / "expected.json").read_text())

    def check(name, dataset):
        for case in expected[name]:
            values = dataset[case["variable"]].sel(case.get("select", {}))
            np.testing.assert_allclose(values, case["values"], rtol=case["rel_tol"], err_msg=str(case))

    return check
