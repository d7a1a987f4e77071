"""Radio models: from geometry and power to rate vectors."""

from radio._shannon_cells import ShannonCells
from radio._two_cell import TwoCell

__all__ = ["ShannonCells", "TwoCell"]
