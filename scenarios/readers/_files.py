"""What all readers share: the keys that name a file, the limits on its size, and notes on what was done."""

import json
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path, PureWindowsPath
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import Field, model_validator

from cellbase import AccuracyWarning, InputError
from cellbase.checks import some
from scenarios.schema import InputFile, InputObject, Table, is_data

MAX_TABLE_BYTES = 100 * 2**20  # of a workbook too, once unpacked
MAX_ROWS = 1_000_000
MAX_COLUMNS = 4096
MAX_CELLS = 20_000_000
MAX_ARRAY_BYTES = 2 * 2**30

Result = TypeVar("Result")


class DataFile(Table):
    """A table of keys about one file. The file's name alone stands for a table with no other key.

    From Python, a DataFrame, an array or the result of `read()` can stand in place of the name.
    """

    file: InputFile = Field(description="The file, relative to the scenario.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str | os.PathLike) or is_data(given) else given

    def _already_read(self, kind: type[Result]) -> Result | None:
        """A reader's result that stands in place of the file. No other key can change it any more."""
        if not (isinstance(self.file, InputObject) and isinstance(self.file.content, kind)):
            return None
        if keys := sorted(self.model_fields_set - {"file"}):
            raise InputError(f"{self.file} has been read already, so {listed(keys)} would have no effect")
        return self.file.content

    def _say_ignored(self, keys: str, reason: str, notes: "Notes") -> None:
        """Warn of those among some keys that are set, though they do not apply to this file."""
        if idle := [
            name for name in keys.split() if name in self.model_fields_set and getattr(self, name) is not None
        ]:
            notes.warn(f"{' and '.join(idle)} {'were' if len(idle) > 1 else 'was'} ignored, as {reason}")

    def _reading(self) -> AbstractContextManager["Notes"]:
        return reading(self.file.written)


@contextmanager
def reading(name: str) -> Iterator["Notes"]:
    """Put the file's name before every error, and give the warnings once reading has succeeded."""
    notes = Notes(name)
    try:
        with np.errstate(invalid="ignore"):  # a damaged array may hold signalling NaNs
            yield notes
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    for doubt in dict.fromkeys(notes.doubts):
        warnings.warn(doubt, AccuracyWarning, stacklevel=4)


class TableFile(DataFile):
    """The keys of a file that holds a table."""

    sheet: str | None = Field(
        None,
        description="The sheet of a workbook, or the file in a zip archive, where several could be meant.",
    )
    encoding: str | None = Field(None, description='The encoding, such as "cp1250", if it is guessed wrong.')
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, where 1,234 is ambiguous.")


class RowsFile(TableFile):
    """The keys of a table that is still of use when a few of its values are not."""

    unreadable: Literal["few", "skip", "stop"] = Field(
        "few",
        description="Values that are no numbers, or out of range: `skip` takes them as empty, with a "
        "warning, "
        "`few` does so for up to 2 % of a column, and `stop` never.",
    )


class Notes:
    """Sentences for the report on how a file was read. Those in `doubts` are given as warnings instead."""

    def __init__(self, name: str) -> None:
        self.name, self.short_name = name, PureWindowsPath(name).name  # either kind of slash
        self.facts: list[str] = []
        self.doubts: list[str] = []

    def add(self, text: str) -> None:
        self.facts.append(f"{self.name}: {text}.")

    def warn(self, text: str) -> None:
        self.doubts.append(f"{self.name}: {text}.")


def check_size(path: Path, limit: int) -> None:
    """Refuse a file that is empty or too large, before any of it is read."""
    size = path.stat().st_size
    if size == 0:
        raise InputError("the file is empty")
    if size > limit:
        raise InputError(f"the file has {size / 2**20:,.0f} MiB, and the limit is {limit >> 20:,} MiB")


def check_archive(archive: zipfile.ZipFile, limit: int) -> None:
    """Refuse an archive by the sizes that it declares; `zipfile` never unpacks more than those."""
    size = sum(member.file_size for member in archive.infolist())
    if size > limit:
        raise InputError(f"it unpacks to {size / 2**20:,.0f} MiB, and the limit is {limit >> 20:,} MiB")


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, quoted if they are text, and how many more there are."""
    return some((repr(item[:60]) if isinstance(item, str) else str(item) for item in items), most)


def as_toml(value: Any) -> str:
    """A value as a scenario would have it, on one line."""
    if isinstance(value, dict):
        names = [name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else as_toml(name) for name in value]
        pairs = (f"{name} = {as_toml(entry)}" for name, entry in zip(names, value.values(), strict=True))
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the plural where need be."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
