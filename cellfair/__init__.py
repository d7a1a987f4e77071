"""Capacity and flow throughput of wireless networks under balanced fairness."""

from cellfair._api import load, merge, run, save

__all__ = ["load", "merge", "run", "save"]
