"""The record of a place where a component's noise vanishes or its drift has a pole."""

from dataclasses import dataclass

from sympy import Expr

from ..problem import functions as f
from ..problem.boundaries import Boundary, Wall

RESTARTING = (1, 2)
"""The powers q of a square-root process and of a radial one."""


@dataclass(frozen=True)
class SingularPoint:
    """Its expressions are in the state and t, but for `power`, which is a number."""

    place: Expr
    side: int
    """1 if the component stays above the place, -1 if below."""
    power: Expr
    distance: Expr
    dimension: Expr
    growth: Expr
    scale: Expr
    beside: Expr
    """The component's value so near the place that its noises only just have a direction."""
    boundaries: tuple[Boundary, ...]
    """Those that lie on the place."""
    walls: tuple[Wall, ...]
    needs_bessel: bool
    """If not, paths keep clear of the place, and ordinary steps will do."""

    @property
    def restarts(self) -> bool:
        """Whether a path that has reached the place can leave it again."""
        return self.power in RESTARTING

    @property
    def height(self) -> Expr:
        """Z."""
        return f.Largest(self.distance, 0) ** self.power
