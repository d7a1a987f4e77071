import logging
import sys
import warnings
from types import SimpleNamespace

import pytest

from cellfair import _cli

SMALL = """\
[model]
kind = "two-cell"
attenuation = 3.0
noise = 1.0

[study]
loads = [0.25, 0.6]
positions = [0.1, 0.5]
tolerance = 0.01
seed = 1
"""


@pytest.fixture
def scenario(tmp_path):
    """Write a quick scenario, with some text replaced or added."""

    def write(old="", new="", name="study.toml"):
        assert old in SMALL
        path = tmp_path / name
        path.write_text(SMALL.replace(old, new) if old else SMALL + new)
        return path

    return write


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    log = logging.getLogger("cellfair")
    monkeypatch.setattr(log, "propagate", True)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cellfair", *map(str, arguments)])
        monkeypatch.setattr(log, "handlers", [])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            _cli.main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run
