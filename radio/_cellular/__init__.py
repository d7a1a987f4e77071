"""Networks of cells: layouts, frequency reuse, coverage, coupled loads and coordinated clusters."""

from radio._cellular._carrier import Carrier
from radio._cellular._cells import Cells
from radio._cellular._cluster import Cluster
from radio._cellular._coupling import LoadCoupling
from radio._cellular._coverage import Coverage

__all__ = ["Carrier", "Cells", "Cluster", "Coverage", "LoadCoupling"]
