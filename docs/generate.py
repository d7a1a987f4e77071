"""Write the reference pages and the README's figures from the code: `make docs`."""

import importlib
import inspect
import json
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cellfair
from cellfair._views import _VIEWS
from scenarios import builtin_studies
from scenarios._kinds import KINDS, scenario_class

DOCS = Path(__file__).parent
NOTICE = "<!-- Written by `make docs`; edit the code instead. -->"
MODULES = [
    "cellfair",
    "radio",
    "radio.propagation",
    "contclass",
    "discclass",
    "discclass.allocations",
    "discclass.pooling",
    "discclass.teletraffic",
    "flowsim",
    "lp",
    "scenarios",
    "scenarios.readers",
]
IMAGES = {"two-cell": "throughput-position.png", "small-town": "throughput-map.png"}


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def page(title: str, introduction: str, sections: list[str]) -> str:
    return "\n\n".join([NOTICE, f"# {title}", introduction, *sections]) + "\n"


def summary(thing: Any) -> str:
    if isinstance(thing, Mapping):
        return "By name: " + ", ".join(f"`{name}`" for name in thing)
    return " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())


def functions() -> str:
    """Every public name."""
    sections = []
    for module in map(importlib.import_module, MODULES):
        rows = [
            [f"`{name}{arguments(getattr(module, name))}`", summary(getattr(module, name))]
            for name in module.__all__
        ]
        sections += [f"## {module.__name__}", summary(module), table(["Name", "What it is"], rows)]
    introduction = (
        "These names are the public interface. `help()` on any of them gives shapes, units and limits."
    )
    return page("Functions and classes", introduction, sections)


def arguments(thing: Any) -> str:
    """The arguments that must be given."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return ""
    needed = [p.name for p in parameters if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]
    if inspect.isabstract(thing) or getattr(thing, "_is_protocol", False):
        return ""
    return f"({', '.join(needed + ['...'] * (len(needed) < len(parameters)))})"


def scenario_keys() -> str:
    """Every key of every kind. A table that an earlier kind has, too, is referred to."""
    sections, seen = [], {}
    for kind in KINDS:
        schema = scenario_class(kind).model_json_schema()
        sections += [f"## {kind}", summary(scenario_class(kind))]
        rows, shared = [], {}
        for row in keys_of(schema, schema["$defs"], ""):
            if (owner := seen.setdefault(tuple(row), kind)) == kind:
                rows.append(row)
            else:
                shared.setdefault(owner, []).append(row[0])
        sections.append(table(["Key", "Default", "Meaning"], rows))
        sections += [f"As for [{owner}](#{owner}): {', '.join(keys)}." for owner, keys in shared.items()]
    introduction = (
        "A scenario is a TOML file whose `model.kind` is one of the kinds below. It may have a `title`, "
        "and a [`[sweep]`](../guides/sweeps-and-clusters.md) table. File names are relative to the "
        "scenario. `cellfair schema` prints the types and ranges as a JSON Schema."
    )
    return page("Scenario keys", introduction, sections)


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


def variables() -> str:
    """The variables of all built-in studies. Running them also gives the README's figures."""
    groups: dict[str, dict[str, list[str]]] = {}
    for name in builtin_studies():
        with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(action="ignore"):
            result = cellfair.run(name, out if name in IMAGES else None)
            if name in IMAGES:
                shutil.copy(Path(out, IMAGES[name]), DOCS / "images" / f"{name}.png")
        kinds = ", ".join(kind for kind, view in _VIEWS.items() if view == _VIEWS[result.attrs["kind"]])
        swept = result.attrs.get("sweep", "").split()
        for key, variable in result.variables.items():
            if key not in swept:
                dimensions = ", ".join(str(d) for d in variable.dims if d not in swept)
                row = [f"`{key}`", dimensions, variable.attrs["units"], variable.attrs["long_name"]]
                known = groups.setdefault(kinds, {}).setdefault(str(key), row)
                known[:] = min(known, row, key=lambda row: len(row[1]))
    sections = []
    for kinds in dict.fromkeys(sorted(groups, key=lambda kinds: list(KINDS).index(kinds.split(",")[0]))):
        rows = [groups[kinds][key] for key in sorted(groups[kinds])]
        sections += [f"## {kinds}", table(["Variable", "Dimensions", "Units", "Meaning"], rows)]
    introduction = (
        "The variables that the built-in studies give; a study holds those that apply to it. A sweep, "
        "or a list of allocations, puts its dimensions first. See [reading results](../guides/results.md)."
    )
    return page("Variables", introduction, sections)


if __name__ == "__main__":
    for write in (functions, scenario_keys, variables):
        (DOCS / "reference" / f"{write.__name__.replace('_', '-')}.md").write_text(write(), "utf-8")
