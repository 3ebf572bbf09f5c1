"""Defines the record of a place where a component's noise vanishes or its drift has a pole."""

from dataclasses import dataclass

from sympy import Expr

from ..problem import functions as f
from ..problem.boundaries import Boundary, Wall

RESTARTING = (1, 2)
"""A path can leave the place again for these powers q: a square-root and a radial process's."""


@dataclass(frozen=True)
class SingularPoint:
    """A singular point's fields are expressions in the state and t, but `power` is a number.

    In the notation of `feller.py`, `power` is q, `distance` is y, `dimension` is δ, `growth` is κ
    and `scale` is c.
    """

    place: Expr
    side: int
    """This is 1 if the component stays above the place, and -1 if it stays below."""
    power: Expr
    distance: Expr
    dimension: Expr
    growth: Expr
    scale: Expr
    beside: Expr
    """This value of the component is so near the place that its noises barely have a direction."""
    boundaries: tuple[Boundary, ...]
    """These boundaries lie on the place."""
    walls: tuple[Wall, ...]
    windows: tuple[tuple[Boundary, Expr], ...]
    """Each of these walls absorbs a path that touches it while its condition holds."""
    applies: Expr
    """The equation has a Bessel process's form where this holds. It is 1 if that is proved."""
    needs_bessel: bool
    """If this is false, paths keep clear of the place, and ordinary steps will do."""

    @property
    def is_guarded(self) -> bool:
        return bool(self.applies != 1)

    @property
    def restarts(self) -> bool:
        """Tell whether a path that has reached the place can leave it again."""
        return self.power in RESTARTING

    @property
    def height(self) -> Expr:
        """This is Z = y^q, the squared Bessel process."""
        return f.Largest(self.distance, 0) ** self.power
