"""Counts the barriers that a path has crossed.

Each has a flag that is 1 until then, and is multiplied by every step's survival, 0 or 1.
"""

from collections.abc import Sequence

from ...kernels.lanes import Value, equal, every, nearest, product, total, where
from ..boundaries import BOUNDARIES
from ..boundaries.base import Boundary
from .crossing import Passage, Watch, switched_onto
from .noise import BarrierView, whole_periods
from .points import Point
from .steps import Step


class Barriers:
    """Watched through sampled bridges, or on `dates` dates alone if that is given."""

    def __init__(self, start: Point, boundary: Boundary, dates: int | None) -> None:
        model, program = start.setting.model, start.setting.program
        self._regions = model.barriers
        self._period = start.setting.steps / program.setting(dates) if dates else None
        if dates or boundary.weighted:  # a count needs a yes or no for each barrier
            boundary = BOUNDARIES["simple" if dates else "minimum"]
        faces = [face for region in self._regions for face in region]
        self._watch = Watch("barriers", start, faces, boundary, refine=not model.faces)
        self._uncrossed = [
            program.row(where(every(start.raw(face.level) > 0 for face in region), 1, 0))
            for region in self._regions
        ]

    @property
    def count(self) -> Value:
        return len(self._uncrossed) - total(row.value for row in self._uncrossed)

    def view(self, point: Point) -> list[BarrierView]:
        return [
            BarrierView(row.value, [self._watch.distance(face, point) for face in region])
            for row, region in zip(self._uncrossed, self._regions)
        ]

    def count_at_exit(self, place: Point) -> Value:
        """Those crossed before this step, and those that hold at the exit itself."""
        if self._period is not None:
            return self.count
        return len(self._uncrossed) - total(
            where(every(place.raw(face.level) > 0 for face in region), row.value, 0)
            for row, region in zip(self._uncrossed, self._regions)
        )

    def advance(self, step: Step, domain: Sequence[Passage]) -> None:
        """For the part of the path's weight that stays in the domain."""
        pairs = list(zip(self._uncrossed, self._regions))
        open_faces = [row.value > 0 for row, faces in pairs for _ in faces]
        passages = iter(self._watch.advance(step, open_faces, domain))
        for row, faces in pairs:
            survival = product(next(passages).survival for _ in faces)
            if self._period is not None:
                index = nearest(step.end.time / step.setting.step)
                date = whole_periods(index, self._period) * self._period
                survival = where(equal(date, index), survival, 1)
            row.value *= survival

    def look(self, point: Point) -> None:
        """Count those that hold at this instant, because a condition in t has just switched."""
        for row, faces in zip(self._uncrossed, self._regions) if self._period is None else ():
            row.value = where(switched_onto(faces, point), 0, row.value)
