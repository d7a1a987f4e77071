"""Proportional fairness and product form, after Kelly, Massoulié and Walton's paper on resource pooling."""

from discclass.pooling._grid import GridLaw
from discclass.pooling._limits import HeavyTrafficLaw, heavy_traffic_law, rate_function
from discclass.pooling._queues import QueueNetwork, transfer_time

__all__ = [
    "GridLaw",
    "HeavyTrafficLaw",
    "QueueNetwork",
    "heavy_traffic_law",
    "rate_function",
    "transfer_time",
]
