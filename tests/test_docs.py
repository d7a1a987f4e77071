"""The manual's examples run, its links lead somewhere, and its reference is that of the code."""

import pkgutil
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
import typer

import cellfair
from cellfair._cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def blocks(page):
    """Language, the rest of the fence's line, and text."""
    return re.findall(r"^```(\w*) ?(.*)\n((?:.*\n)*?)```$", page.read_text("utf-8"), re.MULTILINE)


@every_page
@pytest.mark.filterwarnings("ignore::lp.AccuracyWarning")
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "__main__"}
    for language, note, text in blocks(page):
        if note == "not-run":
            compile(text, page.name, "exec")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif note:
            Path(note).write_text(text, "utf-8")
        if language == "toml" and "kind" in tomllib.loads(text).get("model", {}):
            assert cellfair.run(tomllib.loads(text)).data_vars
        for line in re.findall(r"^cellfair ([^#>\n]*)", text, re.MULTILINE):
            name, *arguments = shlex.split(line)
            typer.main.get_command(app).commands[name].make_context(name, arguments)


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", ["functions", "scenario_keys"])
def test_reference_is_current(name):
    written = runpy.run_path(str(ROOT / "docs/generate.py"))[name]()
    stored = (ROOT / "docs/reference" / f"{name.replace('_', '-')}.md").read_text("utf-8")
    assert stored == written, "run `make docs`"
    assert not re.search(r"\|  \|$", written, re.MULTILINE), "something has no description"


def test_the_table_of_the_papers_names_real_functions():
    text = (ROOT / "docs/reference/papers.md").read_text("utf-8")
    names = re.findall(r"`((?:lp|radio|contclass|discclass|flowsim|cellfair)\.[\w.]+)", text)
    assert len(names) > 40
    for name in names:
        assert pkgutil.resolve_name(name) is not None
