"""The manual's examples run, in Python and in the shell, and its links lead somewhere."""

import contextlib
import io
import pkgutil
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
import typer

import cellfair
from cellfair._cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SET_UP = re.compile(r"(make|pip|pytest|python -m venv|bash \.ci/run)\b")  # what these tests run inside
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def blocks(page):
    """Language, the rest of the fence's line, and text."""
    return re.findall(r"^```(\w*) ?(.*)\n((?:.*\n)*?)```$", page.read_text("utf-8"), re.MULTILINE)


def shell_lines(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [line for line in lines if shlex.split(line, comments=True) and not SET_UP.match(line)]


def run_line(line, only_parse):
    """Run `cellfair` in this process, where it is imported already, and anything else in a shell."""
    program, *words = shlex.split(line, comments=True)
    target = words[-1] if words[-2:-1] == [">"] else None
    arguments, commands = words[:-2] if target else words, typer.main.get_command(app)
    if only_parse:
        if program == "cellfair":
            commands.commands[arguments[0]].make_context(arguments[0], arguments[1:])
    elif program == "cellfair":
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert not commands.main(arguments, "cellfair", standalone_mode=False), line
        assert printed.getvalue(), line
        if target:
            Path(target).write_text(printed.getvalue(), "utf-8")
    else:
        subprocess.run(["bash", "-ec", line], check=True)


@every_page
@pytest.mark.filterwarnings("ignore::lp.AccuracyWarning")
def test_examples_run(page, tmp_path, monkeypatch):
    """A fence that names a file writes it, for later examples. One marked `not-run` is only parsed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "__main__"}
    for language, note, text in blocks(page):
        if note and note != "not-run":
            Path(note).write_text(text, "utf-8")
        if language == "python":
            code = compile(text, page.name, "exec")
            if note != "not-run":
                exec(code, names)
        elif language in ("sh", "bash", "shell"):
            for line in shell_lines(text):
                run_line(line, only_parse=note == "not-run")
        elif language == "toml" and "kind" in (tables := tomllib.loads(text)).get("model", {}):
            run_later = note and f"\ncellfair run {note}" in page.read_text("utf-8")
            assert note == "not-run" or run_later or cellfair.run(tables).data_vars


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in slugs or (anchor.endswith("-1") and slugs.count(anchor[:-2]) > 1), anchor


def test_the_table_of_the_papers_names_real_functions():
    text = (ROOT / "docs/reference/papers.md").read_text("utf-8")
    names = re.findall(r"`((?:lp|radio|contclass|discclass|flowsim|cellfair)\.[\w.]+)", text)
    assert len(names) > 40
    for name in names:
        assert pkgutil.resolve_name(name) is not None
