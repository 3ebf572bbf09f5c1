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
    """A step's meeting with one smooth piece of a wall."""

    wall: Wall
    boundary: Boundary
    loading: dict[int, Value]
    segment: Segment
    """Of the free step."""
    depth: Value
    direction: geometry.Direction
    """Of the push, for each unit of depth."""
    touch: Point
    """Near the wall, and of no meaning unless the depth is positive."""
    enclosure: Enclosure
    survival: Value

    @property
    def exit_boundary(self) -> Boundary:
        return self.wall.boundary

    def share(self, boundary_method: BoundaryMethod) -> Value:
        """Of the weight that the step loses, up to a factor."""
        return 1 - self.survival

    def places(self, point: Point) -> list[Point]:
        """Where it touched, at the time of `point`, and a place just beyond."""
        return [*self.enclosure.onto(self.boundary, self.touch.at(point.time))]

    @functools.cached_property
    def on_wall(self) -> OnBoundary:
        on, beyond = self.places(self.touch.at(self.touch.regime_time))
        return OnBoundary(on.symbols, beyond.symbols)
