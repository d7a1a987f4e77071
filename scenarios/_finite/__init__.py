"""The kinds of scenario with finitely many classes."""

from scenarios._finite._scenario import (
    BroadcastScenario,
    EllipsoidScenario,
    MultihopScenario,
    NetworkScenario,
    SmoothScenario,
)

__all__ = ["BroadcastScenario", "EllipsoidScenario", "MultihopScenario", "NetworkScenario", "SmoothScenario"]
