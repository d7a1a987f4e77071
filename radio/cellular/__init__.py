"""Networks of cells: layouts, frequency reuse, coverage, coupled loads and coordinated clusters."""

from radio.cellular._carrier import Carrier
from radio.cellular._cells import Cells
from radio.cellular._cluster import Cluster
from radio.cellular._coupling import LoadCoupling
from radio.cellular._coverage import Coverage

__all__ = ["Carrier", "Cells", "Cluster", "Coverage", "LoadCoupling"]
