"""Conversion of users' arguments to checked numbers and arrays, shared by all packages."""

import difflib
import numbers
from collections.abc import Collection, Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellbase.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Sign = Literal["any", "non-negative", "positive"]


def as_array(
    name: str,
    values: ArrayLike,
    ndim: int | None = None,
    sign: Sign = "non-negative",
    allow_inf: bool = False,
) -> Floats:
    """Return a writable, contiguous copy of `values`, or raise an error that names the bad entry."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(_why_not_numbers(name, values)) from None
    if ndim is not None and array.ndim != ndim:
        wanted = {0: "one number", 1: "a list of numbers", 2: "a list of rows"}.get(ndim, f"{ndim}-D")
        raise InputError(f"{name} must be {wanted}, not an array of shape {array.shape}")
    refuse_entries(name, array, np.isnan(array), "a number")
    if not allow_inf:
        refuse_entries(name, array, np.isinf(array), "finite")
    if sign != "any":
        refuse_entries(name, array, array <= 0 if sign == "positive" else array < 0, sign)
    return array


def one_each(name: str, array: Floats, count: int, things: str = "classes") -> Floats:
    """Return an entry for each of `count` things; a single number serves them all."""
    if array.ndim and array.shape != (count,):
        raise InputError(f"{name} has {array.size} entries for {count} {things}")
    return np.full(count, array)


def as_number(name: str, value: Any, sign: Sign = "positive", allow_inf: bool = False) -> float:
    """Return `value` as a float of the given sign."""
    return float(as_array(name, value, 0, sign, allow_inf))


def as_tolerance(value: Any) -> float:
    """Return `value` as a relative error to reach."""
    if (tolerance := as_number("tolerance", value)) >= 1:
        raise InputError(f"tolerance is relative and must be below 1, not {tolerance:g}")
    return tolerance


def as_count(name: str, value: Any, minimum: int = 0, maximum: int | None = None) -> int:
    """Return `value` as a whole number within the limits."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if value < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {value}")
    if maximum is not None and value > maximum:
        raise InputError(f"{name} must be at most {maximum}, not {value}")
    return int(value)


def as_counts(name: str, values: ArrayLike, ndim: int | None = 1) -> Ints:
    """Return `values` as an array of whole numbers that are not negative."""
    array = as_array(name, values, ndim)
    refuse_entries(name, array, (array != np.floor(array)) | (array > 2**53), "a whole number below 2^53")
    return array.astype(np.int64)


def as_points(name: str, values: ArrayLike) -> Floats:
    """Return `values` as rows [x, y]."""
    points = as_array(name, values, sign="any")
    if points.size and (points.ndim != 2 or points.shape[1] != 2):
        raise InputError(f"{name} must be a list of [x, y] pairs, not an array of shape {points.shape}")
    return points.reshape(-1, 2)


def as_choice(name: str, value: Any, known: Collection[str]) -> str:
    """Return `value` if it is one of the `known` names."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"unknown {name} {value!r}; {suggest(str(value), known)}")
    return value


def suggest(word: str, known: Collection[str]) -> str:
    """Name the known word nearest to a misspelt one, or else all of them."""
    spelt = {name.lower(): name for name in known}
    if nearest := difflib.get_close_matches(word.lower(), spelt, n=1):
        return f"did you mean {spelt[nearest[0]]!r}?"
    return "choose from " + ", ".join(list(known)[:60]) + (", ..." if len(known) > 60 else "")


def some(names: Iterable[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most:,} more" if len(every) > most else "")


def refuse_entries(name: str, array: Floats, bad: NDArray[np.bool_], wanted: str) -> None:
    if bad.any():
        index = tuple(np.argwhere(bad)[0])
        entry = name + "".join(f"[{i}]" for i in index)
        raise InputError(f"{entry} must be {wanted}, not {array[index]:g}")


def _why_not_numbers(name: str, values: Any) -> str:
    if isinstance(values, list | tuple) and all(hasattr(row, "__len__") for row in values):
        for i, row in enumerate(values):
            if len(row) != len(values[0]):
                return f"{name}[{i}] has {len(row)} entries, but {name}[0] has {len(values[0])}"
    return f"{name} must hold numbers only, in rows of equal length"
