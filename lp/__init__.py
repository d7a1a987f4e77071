"""Capacity sets, and the one question that balanced fairness asks of them: the gauge of a demand."""

from lp._base import CapacitySet, Schedule, Solution
from lp._errors import AccuracyWarning, InputError
from lp._linear import Hull, OnOffCells, Polytope

__all__ = [
    "AccuracyWarning",
    "CapacitySet",
    "Hull",
    "InputError",
    "OnOffCells",
    "Polytope",
    "Schedule",
    "Solution",
]
