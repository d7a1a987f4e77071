"""From the arguments that the public functions share to a problem."""

import numpy as np
from numpy.typing import ArrayLike

from cellbase import InputError
from cellbase.checks import Floats, Ints, as_array, as_counts
from contclass._traffic import Traffic
from contclass._vector_problem import vector_problem
from contclass.ladder import MAX_ORDER
from contclass.models import Model, as_positions, has_cells, traffic_of
from contclass.problem import Problem
from contclass.programme import Programme

BUDGET_S = 150.0
MAX_LOADS = 1000
MAX_POSITIONS = 2000


def discretise(model: Model, traffic: Traffic | None, positions: np.ndarray | None) -> Problem:
    """Lay the grid and solve the capacity programme. Without positions, one node stands in for them."""
    by_cells, traffic = has_cells(model), traffic_of(model, traffic)
    example = traffic.nodes(2**14)[0][:1]
    if positions is None:
        positions = example
    elif positions.shape[1:] != example.shape[1:]:
        raise InputError(
            f"each position must have the form of the traffic's points, such as {example[0].tolist()}"
        )
    if example.dtype.kind == "f":
        positions = positions.astype(float)
    return (
        Programme(model, traffic).problem(positions)
        if by_cells
        else vector_problem(model, traffic, positions)
    )


def as_loads(loads: ArrayLike) -> Floats:
    """Loads as shares of the capacity."""
    shares = np.atleast_1d(as_array("loads", loads))
    if shares.ndim != 1 or not 1 <= len(shares) <= MAX_LOADS:
        raise InputError(f"loads must be a list of 1 to {MAX_LOADS} numbers")
    return shares


def as_tags(positions: ArrayLike) -> np.ndarray:
    """The positions at which results are wanted."""
    tags = as_positions(positions)
    if not 1 <= len(tags) <= MAX_POSITIONS:
        raise InputError(f"positions must list 1 to {MAX_POSITIONS} places, not {len(tags)}")
    return tags


def as_orders(orders: ArrayLike) -> Ints:
    """Orders of the series, sorted."""
    checked = np.unique(as_counts("orders", orders))
    if len(checked) and checked[0] < 1:
        raise InputError("an order must be at least 1")
    if len(checked) and checked[-1] > MAX_ORDER:
        raise InputError(
            f"order {checked[-1]} needs 2^{checked[-1]} subsets of each sample, too many to hold in memory; "
            f"the highest order is {MAX_ORDER}"
        )
    return checked
