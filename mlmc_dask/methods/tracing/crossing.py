"""Whether a path crosses each of a set of faces during a step.

A coarse path follows the fine one closely if it interpolates its distance at the fine times, from
the fine increments. For one face that leaves its law unchanged. For faces with dependent noises it
does not: a fine path treats their crossings as independent given a step's ends, and shared
midpoints would tie them together. So in each group of dependent faces only the one most likely to
be crossed, judged from the step's ends, is interpolated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...kernels.lanes import Value, lift, where
from ...problem.faces import Face
from ..boundaries.base import Boundary, Segment
from . import geometry
from .points import Point
from .steps import Step, Tick, bridge


@dataclass
class Passage:
    """A step's passage by one face."""

    face: Face
    segment: Segment
    loading: dict[int, Value]
    survival: Value


def given_survival(
    uniform: Value, step: Step, loading: dict[int, Value], passages: Sequence[Passage]
) -> Value:
    """The uniform that decides how far a bridge dips, for a path that stayed in the domain.

    `loading` is of the dipping quantity. If a face lies that way, the bridge stopped short of it.
    """
    covariance = step.setting.mixing.covariance
    for passage in passages:
        together = covariance(loading, passage.loading)
        lengths = covariance(loading, loading) * covariance(passage.loading, passage.loading)
        parallel = together * abs(together) > lengths * (1 - 1e-9)
        uniform += where(parallel, passage.segment.bridge_crossing, 0) * (1 - uniform)
    return uniform


class Watch:
    """Follows one path's distances to some faces."""

    def __init__(
        self, name: str, start: Point, faces: Sequence[Face], boundary: Boundary, *, refine: bool
    ) -> None:
        self.faces, self.boundary, self._refine = faces, boundary, refine and boundary.bridged
        self._name = name
        program, dynamics = start.setting.program, start.setting.dynamics
        # A flat face's distance is cheaper to compute again than to carry.
        self._carried = {
            face: program.row(start.raw(face.distance)) for face in faces if not face.flat
        }
        self._groups = dynamics.independent_groups([dynamics.noises_of(x.level) for x in faces])

    def distance(self, face: Face, point: Point) -> Value:
        """From where the path is now."""
        return point.raw(face.distance) if face.flat else self._carried[face].value

    def advance(
        self, step: Step, open_faces: Sequence[Value] = (), survived: Sequence[Passage] = ()
    ) -> list[Passage]:
        """`open_faces` may say, for each face, whether crossing it still matters. The path is
        taken not to have crossed the faces of `survived`."""
        passages = [self._passage(step, k, survived) for k in range(len(self.faces))]
        if self._refine and len(step.ticks) > 1:
            for group in self._groups:
                self._refine_likeliest(step, {k: passages[k] for k in group}, open_faces)
        for passage in passages:
            if not passage.face.flat:
                self._carried[passage.face].value = passage.segment.end
        return passages

    def _purpose(self, k: int) -> tuple[str, int]:
        return self._name, k

    def _passage(self, step: Step, k: int, survived: Sequence[Passage]) -> Passage:
        face = self.faces[k]
        start = self.distance(face, step.start)
        loading = step.frozen.loading(geometry.normal(face, step.start, start))
        segment = Segment(
            start,
            step.end.raw(face.distance),
            step.variance(loading) * len(step.ticks),
            step.end.raw(face.level) > 0,
            lambda: given_survival(
                step.ticks[0].uniform(self._purpose(k)), step, loading, survived
            ),
        )
        return Passage(face, segment, loading, self.boundary.survival(segment))

    def _refine_likeliest(
        self, step: Step, group: dict[int, Passage], open_faces: Sequence[Value]
    ) -> None:
        chosen = self._likeliest(group, open_faces)

        def pick(values: list[Value]) -> Value:
            result = values[0]
            for is_chosen, value in zip(chosen[1:], values[1:]):
                result = where(is_chosen, value, result)
            return result

        passages = list(group.values())
        excursions = zip(*(step.excursions(passage.loading) for passage in passages))
        distances = bridge(
            pick([passage.segment.start for passage in passages]),
            pick([passage.segment.end for passage in passages]),
            [pick(list(at_tick)) for at_tick in excursions],
        )
        variance = pick([step.variance(passage.loading) for passage in passages])
        survival = lift(1)
        for tick, start, end in zip(step.ticks, distances, distances[1:]):

            def uniform(tick: Tick = tick) -> Value:
                return pick([tick.uniform(self._purpose(k)) for k in group])

            survival *= self.boundary.survival(Segment(start, end, variance, end > 0, uniform))
        for is_chosen, passage in zip(chosen, passages):
            passage.survival = where(is_chosen, survival, passage.survival)

    @staticmethod
    def _likeliest(group: dict[int, Passage], open_faces: Sequence[Value]) -> list[Value]:
        """For each face, whether it is the one. A face that is surely crossed needs no refining."""
        best, leads = lift(math.inf), list[Value]()
        for k, passage in group.items():
            in_doubt = passage.segment.clearance > 0
            in_doubt &= open_faces[k] if open_faces else True
            exponent = where(in_doubt, passage.segment.exponent, math.inf)
            leads.append(exponent < best if leads else lift(True, "i1"))
            best = where(leads[-1], exponent, best)
        overtaken, chosen = lift(False, "i1"), []
        for lead in reversed(leads):
            chosen.append(lead & ~overtaken)
            overtaken |= lead
        return chosen[::-1]
