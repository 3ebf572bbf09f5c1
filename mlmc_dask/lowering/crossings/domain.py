"""The absorbing (Dirichlet) boundaries of the domain, as a step meets them."""

from ..boundary_methods.base import BoundaryMethod
from ..points import Point
from ..steps import Step
from .base import Encounters
from .bridges import BridgeMonitor


class Domain:
    def __init__(self, start: Point, boundary_method: BoundaryMethod) -> None:
        system = start.context.system
        crossable = set(system.crossable)
        boundaries = [x for x in system.absorbing if x in crossable]
        boundaries += [x for x in start.context.dynamics.bessel_windows if x not in boundaries]
        self.monitor = BridgeMonitor(
            "domain",
            start,
            boundaries,
            boundary_method,
            refine=True,
            known=lambda step: step.bessel.absorbed,
        )

    def cross(self, step: Step, met: Encounters) -> None:
        met.passages += self.monitor.advance(step)
