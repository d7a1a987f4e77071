"""Which measured antenna pattern each cell of a table has."""

import re
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from cellbase import AccuracyWarning, InputError
from cellbase.checks import some
from cellular.settings import Settings, given
from radio.propagation import Antenna, Pattern

_MOST_NAMED = 8


def patterns_of(table: pd.DataFrame, patterns: Mapping[str, Pattern] | None) -> list[Pattern | None]:
    """By the column `pattern`; without one, a single pattern serves all the cells that it can."""
    if patterns is None:
        if table.pattern.any():
            warnings.warn(
                "the column `pattern` has no effect without `patterns`", AccuracyWarning, stacklevel=2
            )
        return [None] * len(table)
    if not (isinstance(patterns, Mapping) and all(isinstance(each, Pattern) for each in patterns.values())):
        raise InputError("patterns must be a dict of Pattern by name, as PatternFiles reads them")
    if not table.pattern.any():
        if len(distinct := set(patterns.values())) != 1:
            raise InputError(
                f"there are {len(distinct)} patterns, but no column says which cell has which; it is called "
                "`pattern`, or in a scenario named with sites.columns.pattern"
            )
        only = distinct.pop()
        aimed = table.azimuth_deg.notna()
        if not (aimed.any() or only.is_omnidirectional):
            raise InputError(
                f"the pattern {only.name!r} is directional, but no cell has an azimuth; set sectors = 3"
            )
        fits = ~aimed if only.is_omnidirectional and not aimed.all() else aimed
        return [only if fit else None for fit in fits]
    loosely = {_simplified(name): pattern for name, pattern in patterns.items()}
    found = {name: patterns.get(name) or loosely.get(_simplified(name)) for name in set(table.pattern) - {""}}
    if unknown := sorted(name for name, pattern in found.items() if pattern is None):
        if len(unknown) == len(found):
            raise InputError(
                f"the cells name the patterns {_some(unknown)}, but there are only {_some([*patterns])}"
            )
        message = (
            f"there is no pattern {_some(unknown)}, so {table.pattern.isin(unknown).sum():,} cells take the "
            "model's antenna"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return [found.get(name) for name in table.pattern]


def with_patterns(antennas: list[Antenna], table: pd.DataFrame, settings: Settings) -> list[Antenna]:
    """The antennas, with a measured one where a cell has a pattern.

    Its gain is the table's, or else its own. Its tilt is the table's, the settings', or else its own.
    """
    measured = list(antennas)
    for cell, pattern in enumerate(patterns_of(table, settings.patterns)):
        if pattern:
            azimuth, tilt, gain = (table[name].iloc[cell] for name in ("azimuth_deg", "tilt_deg", "gain_dbi"))
            values = given(tilt_deg=settings.tilt_deg) | given(tilt_deg=tilt, gain_dbi=gain)
            try:
                measured[cell] = pattern.antenna(None if np.isnan(azimuth) else azimuth, **values)
            except InputError as error:
                raise InputError(f"{table.name.iloc[cell]}: {error}") from None
    return measured


def _simplified(name: str) -> str:
    """Without folder, ending, letter case and punctuation."""
    return re.sub(
        r"[\W_]", "", re.sub(r"^.*[\\/](?=.*\.(msi|pln|txt)$)|\.(msi|pln|txt)$", "", str(name).casefold())
    )


def _some(names: list[str]) -> str:
    return some(map(repr, names), _MOST_NAMED)
