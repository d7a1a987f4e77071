"""Finitely many classes of flows: balanced fairness exactly, its bounds, and its approximation."""

from discclass._balance import BalanceFunction, StoreAndForwardFunction
from discclass._builders import from_routes, grid, line, parking_lot, star, tree
from discclass._multipath import MultiPath
from discclass._network import Network

__all__ = [
    "BalanceFunction",
    "MultiPath",
    "Network",
    "StoreAndForwardFunction",
    "from_routes",
    "grid",
    "line",
    "parking_lot",
    "star",
    "tree",
]
