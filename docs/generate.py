"""Write the reference pages and the README's figures from the code: `make docs`.

With `--quick`, only the pages that need no study to run: all but the variables.
"""

import json
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr
from _functions import faults, function_pages
from _markdown import page, summary, table
from _variables import EXAMPLES, variables_page

import cellfair
from scenarios import builtin_studies
from scenarios._kinds import KINDS, scenario_class

DOCS = Path(__file__).parent
IMAGES = {"two-cell": "throughput-position.png", "small-town": "throughput-map.png"}


def quick_pages() -> dict[str, str]:
    """The pages that come from docstrings and schemas, by file name."""
    return function_pages() | {"scenario-keys.md": scenario_keys()}


def scenario_keys() -> str:
    """Every key of every kind. A table that an earlier kind has, too, is referred to."""
    sections, seen = [], {}
    for kind in KINDS:
        schema = scenario_class(kind).model_json_schema()
        sections += [f"## {kind}", summary(scenario_class(kind))]
        rows, shared = [], {}
        for row in without_copies(list(keys_of(schema, schema["$defs"], ""))):
            if (owner := seen.setdefault(tuple(row), kind)) == kind:
                rows.append(row)
            elif row[0].rpartition(".")[0] + "`" not in shared.get(owner, ()):
                shared.setdefault(owner, []).append(row[0])
        sections.append(table(["Key", "Default", "Meaning"], rows))
        sections += [f"As for [{owner}](#{owner}): {', '.join(keys)}." for owner, keys in shared.items()]
    introduction = (
        "A scenario is a TOML file whose `model.kind` is one of the kinds below. It may have a `title`, "
        "and a [`[sweep]`](../guides/sweeps-and-clusters.md) table. File names are relative to the "
        "scenario. `cellfair schema` prints the types and ranges as a JSON Schema."
    )
    return page("Scenario keys", introduction, sections)


def without_copies(rows: list[list[str]]) -> Iterator[list[str]]:
    """The rows, less those of a table that stands earlier under another key."""
    owners: dict[tuple[Any, ...], str] = {}
    copied: tuple[str, ...] = ()
    for key, default, meaning in rows:
        if key.startswith(copied):
            continue
        start = key[:-1] + "."
        inner = tuple((row[0].removeprefix(start), *row[1:]) for row in rows if row[0].startswith(start))
        if inner and (owner := owners.setdefault(inner, key)) != key:
            copied, meaning = (*copied, start), f"{meaning} As a table, it has the keys of {owner}."
        yield [key, default, meaning]


def keys_of(schema: dict[str, Any], definitions: dict[str, Any], prefix: str) -> Iterator[list[str]]:
    for name, key in schema["properties"].items():
        if prefix + name in ("title", "model.kind"):
            continue
        if prefix:
            default = (
                "" if key.get("default") in (None, [], {}) or "$ref" in key else json.dumps(key["default"])
            )
            default = f"`{default if len(default) < 32 else default[:24] + ' ...'}`" * bool(default)
            needed = name in schema.get("required", ())
            yield [f"`{prefix}{name}`", "needed" if needed else default, key.get("description", "")]
        inner = [
            row
            for table in tables_in(key, definitions)
            for row in keys_of(table, definitions, f"{prefix}{name}.")
        ]
        yield from (row for i, row in enumerate(inner) if row not in inner[:i])


def tables_in(key: Any, definitions: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if "$ref" in key:
        key = definitions[key["$ref"].rpartition("/")[2]]
    if "properties" in key:
        yield key
    for inner in [*key.get("anyOf", []), *key.get("oneOf", []), *([key["items"]] if "items" in key else [])]:
        yield from tables_in(inner, definitions)


def results() -> Iterator[xr.Dataset]:
    """Those of the built-in studies, which also give the README's figures, and of some small examples."""
    for scenario in [*builtin_studies(), *EXAMPLES]:
        image = IMAGES.get(scenario) if isinstance(scenario, str) else None
        with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(action="ignore"):
            result = cellfair.run(scenario, out if image else None)
            if image:
                shutil.copy(Path(out, image), DOCS / "images" / f"{scenario}.png")
        yield result


if __name__ == "__main__":
    pages = quick_pages()
    if "--quick" not in sys.argv:
        pages["variables.md"] = variables_page(results())
    for earlier in DOCS.glob("reference/functions-*.md"):
        earlier.unlink()
    for name, text in pages.items():
        (DOCS / "reference" / name).write_text(text, "utf-8")
    sys.exit("\n".join(faults()) or None)
