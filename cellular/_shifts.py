"""Errors from replicates.

The traffic's points come in independent replicates. The error of any figure follows from its *shifts*: the
relative changes in it if one replicate stood for all, a row for each, and in a last row if the lumped
interferers were as active as the whole network. `half_width` turns the rows into a 95 % error.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cellbase.checks import Floats
from cellbase.student import STUDENT
from cellular._points import EXACT, REPLICATES


def half_width(shifts: Floats) -> Floats:
    """The 95 % error of a figure, from its shifts."""
    spread = np.std(shifts[:-1], axis=0, ddof=1) / np.sqrt(REPLICATES)
    return STUDENT[REPLICATES] * spread + np.abs(shifts[-1])


def summed(parts: Floats) -> tuple[Floats, Floats]:
    """The totals of `parts[replicate, figure]`, and their shifts. A last row holds what is not sampled."""
    totals, changes = parts.sum(axis=0), REPLICATES * (parts[:EXACT] - parts[:EXACT].mean(axis=0))
    return totals, np.vstack([changes, 0 * totals]) / np.maximum(totals, 1e-300)


def shifts_of(figure: Callable[[Floats], Any], shifts: Floats) -> Floats:
    """The absolute shifts of a figure that is no linear function of its inputs' shifts, such as a maximum.

    A replicate's row is first shrunk to the size of the error of all replicates together.
    """
    scales = np.append(np.full(REPLICATES, np.sqrt(REPLICATES)), 1)
    centre = figure(0 * shifts[0])
    return np.array(
        [scale * (figure(row / scale) - centre) for row, scale in zip(shifts, scales, strict=True)]
    )
