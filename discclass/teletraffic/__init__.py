"""The insensitive teletraffic formulas and their inverses: loss systems, and one link of elastic flows."""

from discclass.teletraffic._circuits import (
    engset,
    engset_circuits,
    engset_traffic,
    erlang_b,
    erlang_circuits,
    erlang_traffic,
)
from discclass.teletraffic._elastic import LinkPerformance, link_capacity, link_traffic, shared_link
from discclass.teletraffic._loss import kaufman_roberts, loss_blocking, occupancy
from discclass.teletraffic._loss_inverses import loss_capacities, loss_scale

__all__ = [
    "LinkPerformance",
    "engset",
    "engset_circuits",
    "engset_traffic",
    "erlang_b",
    "erlang_circuits",
    "erlang_traffic",
    "kaufman_roberts",
    "link_capacity",
    "link_traffic",
    "loss_blocking",
    "loss_capacities",
    "loss_scale",
    "occupancy",
    "shared_link",
]
