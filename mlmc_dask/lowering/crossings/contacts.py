"""What a step keeps of its meeting with a wall, for exits, extrema and control variates."""

import functools
from dataclasses import dataclass

from ...kernels.lanes import Value
from ...problem.boundaries import Boundary, Wall
from .. import geometry
from ..boundary_methods.base import BoundaryMethod, Segment
from ..points import OnBoundary, Point
from .enclosure import Enclosure


@dataclass(frozen=True)
class Contact:
    """A contact is a step's meeting with one smooth piece of a reflecting wall."""

    wall: Wall
    boundary: Boundary
    loading: dict[int, Value]
    segment: Segment
    """This is the distance to the wall over the free step, before any push."""
    depth: Value
    direction: geometry.Direction
    """This is the push for each unit of depth."""
    touch: Point
    """This point is near the wall. It has no meaning unless the depth is positive."""
    enclosure: Enclosure
    survival: Value

    @property
    def exit_boundary(self) -> Boundary:
        return self.wall.boundary

    def share(self, boundary_method: BoundaryMethod) -> Value:
        """Return this exit's share of the weight that the step loses, up to a factor."""
        return 1 - self.survival

    def places(self, point: Point) -> list[Point]:
        """Return where the step touched, at the time of `point`, and a point just beyond."""
        return [*self.enclosure.onto(self.boundary, self.touch.at(point.time))]

    @functools.cached_property
    def on_wall(self) -> OnBoundary:
        on, beyond = self.places(self.touch.at(self.touch.regime_time))
        return OnBoundary(on.symbols, beyond.symbols)
