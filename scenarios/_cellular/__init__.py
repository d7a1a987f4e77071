"""The kind `cellular`: from sites and traffic to capacity, throughput maps and a dimensioning answer."""

from scenarios._cellular._scenario import CellularScenario

__all__ = ["CellularScenario"]
