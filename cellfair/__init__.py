"""Capacity and flow throughput of wireless networks under balanced fairness."""

from cellfair._api import load, merge, run, save
from cellfair._dimension import dimension

__all__ = ["dimension", "load", "merge", "run", "save"]
