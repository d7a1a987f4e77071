"""Radio models: from geometry and power to rate vectors."""

from radio._broadcast import Broadcast
from radio._interference import ConflictGraph, ProtocolModel, Sinr
from radio._multihop import MultiHop
from radio._shannon_cells import ShannonCells
from radio._two_cell import TwoCell

__all__ = ["Broadcast", "ConflictGraph", "MultiHop", "ProtocolModel", "ShannonCells", "Sinr", "TwoCell"]
