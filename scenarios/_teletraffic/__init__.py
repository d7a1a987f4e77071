"""The kinds `loss` (calls that are blocked) and `link` (elastic flows on one link)."""

from scenarios._teletraffic._link import LinkScenario
from scenarios._teletraffic._loss import LossScenario

__all__ = ["LinkScenario", "LossScenario"]
