"""Capacity sets, and the one question that balanced fairness asks of them: the gauge of a demand."""

from lp._base import CapacitySet, Schedule, Solution
from lp._columns import GeneratedHull
from lp._errors import AccuracyWarning, InputError
from lp._facets import facets
from lp._linear import Hull, OnOffCells, Polytope
from lp._smooth import Ellipsoid, MembershipSet, SmoothSet

__all__ = [
    "AccuracyWarning",
    "CapacitySet",
    "Ellipsoid",
    "GeneratedHull",
    "Hull",
    "InputError",
    "MembershipSet",
    "OnOffCells",
    "Polytope",
    "Schedule",
    "SmoothSet",
    "Solution",
    "facets",
]
