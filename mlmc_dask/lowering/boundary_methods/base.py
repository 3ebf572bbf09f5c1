"""What a boundary method sees, and what it declares.

Over a step, a path's distance to a boundary is taken as a Brownian motion with the noise frozen at
the step's start. Given its ends D₀ and D₁, both inside, it has touched the boundary with the
probability

    exp(−2 D₀ D₁ / σ²h).
"""

from collections.abc import Callable
from dataclasses import dataclass

from ...kernels.elementary import decay
from ...kernels.lanes import Value, maximum, staged, where, zero_unless

NEGLIGIBLE = 38
"""Beyond this exponent, the chance of crossing is lost in rounding when it is taken from 1."""


@dataclass(frozen=True)
class Segment:
    """A segment is a path's distance to one boundary over one step."""

    start: Value
    end: Value
    variance: Value
    """This is σ²h, for the noise σ along the boundary's normal at the step's start."""
    ends_inside: Value
    uniform: Callable[[], Value]

    @property
    def clearance(self) -> Value:
        """This is positive if both ends are inside."""
        return maximum(self.start, 0) * self.end

    @property
    def exponent(self) -> Value:
        return self.clearance * (2 / self.variance)

    @property
    def bridge_crossing(self) -> Value:
        """This is the chance that a Brownian bridge between the ends touches the boundary."""
        exponent = staged(self.exponent)
        return where(self.clearance > 0, zero_unless(exponent < NEGLIGIBLE, decay, exponent), 1)


@dataclass(frozen=True)
class BoundaryMethod:
    survival: Callable[[Segment], Value]
    """This gives the share of a path's weight that stays inside over the segment."""
    weak_order: float
    variance_order: float
    """This is the order of the level variance with a scheme of strong order 1."""
    bridged: bool = False
    """The method looks between a step's ends. Exits are then dated mid-step, not at the end."""
    weighted: bool = False
    """Survival is a probability, and not only 0 or 1."""
    splits: bool = False
    """Once one path of a pair has left, the other goes on as several copies."""
