"""Every built-in study runs, and keeps the rules for results."""

import tomllib
from pathlib import Path

import pytest
import xarray as xr

import cellfair
from cellfair._outputs import output_names
from scenarios import builtin_studies
from scenarios.builtin import builtin_text

VARIABLES = Path(__file__).parents[1] / "docs/reference/variables.md"
LONG = {
    "two-cell-scheduler": 4,
    "insensitivity": 4,
    "spinning": 100,
    "fairness-rules": 100,
    "three-cell": 3,
    "two-cell-sweep": 3,
}


@pytest.mark.parametrize("name", builtin_studies())
def test_built_in_study(name, tmp_path):
    """Those that sample for long get a wider tolerance here; `make docs` runs them as they are."""
    tables = tomllib.loads(builtin_text(name))
    if name in LONG:
        tables["study"]["tolerance"] *= LONG[name]
    result = cellfair.run(tables if name in LONG else name, tmp_path, jobs=1)
    xr.testing.assert_identical(cellfair.load(tmp_path), result)
    assert {"result.csv", "report.html"} <= {path.name for path in tmp_path.iterdir()}
    assert list(tmp_path.glob("*.png"))
    expected = output_names(result.kind, result.attrs.get("sweep", "").split())
    assert {path.name for path in tmp_path.iterdir() if path.is_file()} <= set(expected)
    assert {"scenario", "seed", "method", "version", "format"} <= result.attrs.keys()
    for key, variable in result.variables.items():
        assert variable.attrs["units"] is not None and variable.attrs["long_name"], key
        assert "comment" in variable.attrs or not variable.isnull().any(), key
        assert f"`{key}`" in VARIABLES.read_text("utf-8") or key in result.attrs.get("sweep", "").split()
