"""The kinds `two-cell` and `shannon-cells`: coordinated cells with users at continuous positions."""

from scenarios._continuous._kinds import ShannonCellsScenario, TwoCellScenario

__all__ = ["ShannonCellsScenario", "TwoCellScenario"]
