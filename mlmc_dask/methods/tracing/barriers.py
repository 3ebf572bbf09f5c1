"""Counts the barriers that a path has crossed.

Each has a flag that is 1 until then, and is multiplied by every step's survival, 0 or 1.
"""

from collections.abc import Callable, Sequence

from sympy import Expr

from ...kernels.lanes import Value, every, product, total, where
from ...problem.faces import Face
from ..boundaries import BOUNDARIES
from ..boundaries.base import Boundary
from .crossing import Passage, Watch
from .noise import BarrierView
from .points import Point
from .steps import Step


class Barriers:
    """Their faces are watched through sampled bridges, unless they count `on_dates` alone."""

    def __init__(self, start: Point, boundary: Boundary, *, on_dates: bool) -> None:
        model, program = start.setting.model, start.setting.program
        self._regions, self._on_dates = model.barriers, on_dates
        self._conditions = model.conditions["barriers"]
        watched = set() if on_dates else set(model.watched)
        self._watched = [[face for face in region if face in watched] for region in self._regions]
        if boundary.weighted:  # a count needs a yes or no for each barrier
            boundary = BOUNDARIES["minimum"]
        faces = [face for region in self._watched for face in region]
        self.watch = Watch("barriers", start, faces, boundary, refine=not model.faces)
        self._uncrossed = [
            program.row(1 if model.times.monitored else where(holds, 1, 0))
            for holds in self._hold(start)
        ]

    def _hold(self, point: Point) -> list[Value]:
        """For each barrier, whether the point is short of it."""
        if point.setting.model.counters:  # which can land on a face, where > and >= differ
            return [point.raw.holds(condition) for condition in self._conditions]
        return [every(point.raw(face.level) > 0 for face in region) for region in self._regions]

    @property
    def count(self) -> Value:
        return len(self._uncrossed) - total(row.value for row in self._uncrossed)

    def view(self, point: Point) -> list[BarrierView]:
        return [
            BarrierView(row.value, [self.watch.distance(face, point) for face in region])
            for row, region in zip(self._uncrossed, self._regions)
        ]

    def count_at_exit(self, place: Point) -> Value:
        """Those crossed before this step, and those that hold at the exit itself."""
        if self._on_dates:
            return self.count
        pairs = zip(self._uncrossed, self._hold(place))
        return len(self._uncrossed) - total(where(holds, row.value, 0) for row, holds in pairs)

    def advance(self, step: Step, domain: Sequence[Passage]) -> None:
        """For the part of the path's weight that stays in the domain."""
        pairs = list(zip(self._uncrossed, self._watched))
        open_faces = [row.value > 0 for row, faces in pairs for _ in faces]
        passages = iter(self.watch.advance(step, open_faces, domain))
        for row, faces in pairs:
            row.value *= product(next(passages).survival for _ in faces)

    def look(self, is_beyond: Callable[[Sequence[Face], Sequence[Expr]], Value]) -> None:
        """Count those that a path is beyond at an instant, by their faces and conditions."""
        for row, faces, condition in zip(self._uncrossed, self._regions, self._conditions):
            row.value = where(is_beyond(faces, [condition]), 0, row.value)
