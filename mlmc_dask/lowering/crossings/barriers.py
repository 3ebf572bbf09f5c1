"""Counts the barriers that a path has crossed.

Each has a flag that is 1 until then, and is multiplied by every step's survival, 0 or 1.
"""

from collections.abc import Callable, Sequence

from sympy import Expr

from ...kernels.lanes import Value, every, product, total, where
from ...problem.boundaries import Boundary
from ..boundary_methods import BOUNDARY_METHODS
from ..boundary_methods.base import BoundaryMethod
from ..noise import BarrierView
from ..points import Point
from ..steps import Step
from .base import Encounters
from .bridges import BridgeMonitor


class Barriers:
    """Barriers are monitored through sampled bridges, unless they count `on_dates` alone."""

    def __init__(self, start: Point, boundary_method: BoundaryMethod, *, on_dates: bool) -> None:
        system, program = start.context.system, start.context.program
        self._regions, self._on_dates = system.barriers, on_dates
        self._conditions = system.barrier_conditions
        crossable = set() if on_dates else set(system.crossable)
        self._crossable = [
            [boundary for boundary in region if boundary in crossable] for region in self._regions
        ]
        if boundary_method.weighted:  # a count needs a yes or no for each barrier
            boundary_method = BOUNDARY_METHODS["minimum"]
        boundaries = [boundary for region in self._crossable for boundary in region]
        self.monitor = BridgeMonitor(
            "barriers", start, boundaries, boundary_method, refine=not system.absorbing
        )
        self._uncrossed = [
            program.row(1 if system.times.monitored else where(holds, 1, 0))
            for holds in self._hold(start)
        ]

    def _hold(self, point: Point) -> list[Value]:
        """Tell for each barrier whether the point is short of it."""
        if point.context.system.can_jump:  # A jump can land on a boundary, where > and >= differ.
            return [point.raw.holds(condition) for condition in self._conditions]
        return [
            every(point.raw(boundary.level) > 0 for boundary in region) for region in self._regions
        ]

    @property
    def count(self) -> Value:
        return len(self._uncrossed) - total(row.value for row in self._uncrossed)

    def view(self, point: Point) -> list[BarrierView]:
        return [
            BarrierView(row.value, [self.monitor.distance(boundary, point) for boundary in region])
            for row, region in zip(self._uncrossed, self._regions)
        ]

    def count_at_exit(self, place: Point) -> Value:
        """Count the barriers crossed before this step, and those that the exit itself is beyond."""
        if self._on_dates:
            return self.count
        pairs = zip(self._uncrossed_before_step, self._hold(place))
        return len(self._uncrossed) - total(where(holds, flag, 0) for flag, holds in pairs)

    def cross(self, step: Step, met: Encounters) -> None:
        """Update the flags for the part of the path's weight that stays in the domain."""
        self._uncrossed_before_step = [row.value for row in self._uncrossed]
        pairs = list(zip(self._uncrossed, self._crossable))
        uncrossed = [row.value > 0 for row, boundaries in pairs for _ in boundaries]
        passages = iter(self.monitor.advance(step, uncrossed, met.passages))
        for row, boundaries in pairs:
            row.value *= product(next(passages).survival for _ in boundaries)

    def look(self, is_beyond: Callable[[Sequence[Boundary], Sequence[Expr]], Value]) -> None:
        """Mark as crossed each barrier that the path is beyond at an instant."""
        for row, boundaries, condition in zip(self._uncrossed, self._regions, self._conditions):
            row.value = where(is_beyond(boundaries, [condition]), 0, row.value)
