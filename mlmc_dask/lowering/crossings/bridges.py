"""Whether a path crosses each of a set of boundaries during a step.

A coarse path follows the fine one closely if it interpolates its distance at the fine times, from
the fine increments. As `fine_increments.py` explains, only one of a group of boundaries with
dependent noises may do so. It is the one most likely to be crossed, judged from the step's ends.

A union is left only where all its clauses fail. For one step it is taken as the clause that is
least likely to fail, each measured in its own noise. That is exact except near a corner.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

from ...kernels.lanes import Value, lift, minimum, some, sqrt, where
from ...problem.boundaries import Boundary, Union
from .. import geometry
from ..boundary_methods.base import BoundaryMethod, Segment
from ..points import Point
from ..steps import Step
from ..substeps import Substep

ON_THE_BOUNDARY = 1e-150
"""This margin keeps a step from deciding about a jump that lands exactly on a boundary. The
condition as written decides that."""


class Bridge(Protocol):
    """A bridge is a step's distance to an absorbing boundary, a barrier or a wall."""

    @property
    def segment(self) -> Segment: ...

    @property
    def loading(self) -> dict[int, Value]: ...


@dataclass
class Passage:
    """A passage records how one step went by one boundary."""

    boundary: Boundary
    approach: "_Approach"
    segment: Segment
    survival: Value

    @property
    def loading(self) -> dict[int, Value]:
        return self.approach.loading

    @property
    def exit_boundary(self) -> Boundary:
        return self.boundary

    def share(self, boundary_method: BoundaryMethod) -> Value:
        """Return this exit's share of the weight that the step loses, up to a factor.

        It comes from the step's ends alone, or the coarse path would have another law.
        """
        return self.segment.bridge_crossing if boundary_method.bridged else 1 - self.survival

    def places(self, point: Point) -> list[Point]:
        """Return the point on the boundary nearest to `point`, and one just outside it."""
        if len(self.approach.clauses) > 1:
            point = _beyond(self.boundary, point)
        (_, first), *others = self.approach.clauses
        places = list(geometry.project(first, point))
        for chosen, clause in others:
            pairs = zip(places, geometry.project(clause, point))
            places = [geometry.either(chosen, new, old) for old, new in pairs]
        return places


def _beyond(boundary: Boundary, point: Point) -> Point:
    """Move the point just past each clause of a union that still holds and is a part by itself.

    A path leaves a union only where all its clauses fail, but one may hold again by the step's end.
    """
    if not isinstance(boundary, Union):
        return point
    for part in boundary.parts:
        if len(part) == 1 and not isinstance(part[0], Union):
            point = geometry.either(
                point.raw(part[0].level) > 0, geometry.project(part[0], point)[1], point
            )
    return point


@dataclass(frozen=True)
class _Approach:
    """An approach has a step's distances to the one clause that stands for a boundary."""

    start: Value
    end: Value
    loading: dict[int, Value]
    safety: Value
    """This rises with the chance that the clause holds throughout the step."""
    clauses: list[tuple[Value, Boundary]]
    """These are the candidates. In each lane, the last one whose condition holds is the clause."""

    def unless(self, condition: Value, other: "_Approach") -> "_Approach":
        noises = sorted({*self.loading, *other.loading})
        return _Approach(
            where(condition, other.start, self.start),
            where(condition, other.end, self.end),
            {k: where(condition, other.loading.get(k, 0), self.loading.get(k, 0)) for k in noises},
            where(condition, other.safety, self.safety),
            [
                *self.clauses,
                *((condition & chosen, boundary) for chosen, boundary in other.clauses),
            ],
        )


def _has_timer(boundary: Boundary, point: Point) -> bool:
    return any(map(boundary.level.has, point.context.dynamics.timers))


def switched_onto(boundaries: Sequence[Boundary], point: Point) -> Value:
    """Tell whether the point is beyond one of the boundaries that a condition in t can switch."""
    return some(
        point.raw(boundary.level) <= 0 for boundary in boundaries if _has_timer(boundary, point)
    )


def given_survival(
    uniform: Value, step: Step, loading: dict[int, Value], passages: Sequence[Bridge]
) -> Value:
    """Condition the uniform that decides how far a bridge dips on the path's staying inside.

    `loading` is that of the dipping quantity. If a boundary lies in that direction, the bridge
    stopped short of it.
    """
    covariance = step.context.mixing.covariance
    for passage in passages:
        together = covariance(loading, passage.loading)
        lengths = covariance(loading, loading) * covariance(passage.loading, passage.loading)
        parallel = together * abs(together) > lengths * (1 - 1e-9)
        uniform += where(parallel, passage.segment.bridge_crossing, 0) * (1 - uniform)
    return uniform


class BridgeMonitor:
    """A monitor follows one path's distances to some boundaries."""

    def __init__(
        self,
        name: str,
        start: Point,
        boundaries: Sequence[Boundary],
        boundary_method: BoundaryMethod,
        *,
        refine: bool,
        known: Callable[[Step], Mapping[Boundary, Value]] = lambda step: step.bessel.touched,
    ) -> None:
        """`known` gives the crossings that a step has decided itself, and that need no bridge."""
        self.boundaries, self.boundary_method, self._known = boundaries, boundary_method, known
        self._refine = refine and boundary_method.bridged
        self._name = name
        program, dynamics = start.context.program, start.context.dynamics
        # A flat boundary's distance is cheaper to compute again than to carry.
        lasting = (
            x for x in boundaries if not (x.flat or isinstance(x, Union) or _has_timer(x, start))
        )
        carried = () if dynamics.is_displaced else lasting
        self._carried = {x: program.row(start.raw(x.distance)) for x in carried}
        self._margin = ON_THE_BOUNDARY if dynamics.system.can_jump else 0
        self._groups = dynamics.independent_groups(
            [dynamics.noises_of(x.level) for x in boundaries]
        )

    def distance(self, boundary: Boundary, point: Point) -> Value:
        """Return the distance to the boundary from `point`, which must be where the path is now."""
        return (
            self._carried[boundary].value
            if boundary in self._carried
            else point.raw(boundary.distance)
        )

    def advance(
        self, step: Step, uncrossed: Sequence[Value] = (), survived: Sequence[Passage] = ()
    ) -> list[Passage]:
        """Return the step's passage by each boundary.

        `uncrossed` may say for each whether crossing it still matters. The path is taken not to
        have crossed the boundaries of `survived`.
        """
        passages = [self._passage(step, k, survived) for k in range(len(self.boundaries))]
        if self._refine and len(step.substeps) > 1:
            for group in self._groups:
                self._refine_likeliest(step, {k: passages[k] for k in group}, uncrossed)
        for boundary, row in self._carried.items():
            row.value = step.end.raw(boundary.distance)
        return passages

    def _purpose(self, k: int) -> tuple[str, int]:
        return self._name, k

    def _passage(self, step: Step, k: int, survived: Sequence[Passage]) -> Passage:
        boundary = self.boundaries[k]
        approach = self._approach(step, boundary)
        segment = Segment(
            approach.start,
            approach.end,
            step.variance(approach.loading),
            approach.end > 0
            if boundary in self._known(step)
            else step.end.raw(boundary.level) + self._margin > 0,
            lambda: given_survival(
                step.substeps[0].uniform(self._purpose(k)), step, approach.loading, survived
            ),
        )
        return Passage(boundary, approach, segment, self.boundary_method.survival(segment))

    def _approach(self, step: Step, boundary: Boundary) -> _Approach:
        if isinstance(boundary, Union):
            parts = ([self._approach(step, piece) for piece in part] for part in boundary.parts)
            weakest = (reduce(lambda a, b: a.unless(b.safety < a.safety, b), x) for x in parts)
            return reduce(lambda a, b: a.unless(b.safety > a.safety, b), weakest)
        if boundary in self._known(step):
            start, end, loading = lift(1), where(self._known(step)[boundary], -1, 1), {}
        else:
            start, end = self.distance(boundary, step.start), step.end.raw(boundary.distance)
            loading = step.frozen.loading(geometry.normal(boundary, step.start, start))
            start, end = start + self._margin, end + self._margin
        variance = step.variance(loading)
        # Of clauses that have all failed, the one that is least far gone was the last to.
        safety = end / sqrt(variance + (end - start) * (end - start) + 1e-300)
        if self.boundary_method.bridged:
            safety = where((start > 0) & (end > 0), start * end / variance, minimum(safety, 0))
        return _Approach(start, end, loading, safety, [(lift(True, "i1"), boundary)])

    def _refine_likeliest(
        self, step: Step, group: dict[int, Passage], uncrossed: Sequence[Value]
    ) -> None:
        chosen = self._likeliest(group, uncrossed)

        def pick(values: list[Value]) -> Value:
            result = values[0]
            for is_chosen, value in zip(chosen[1:], values[1:]):
                result = where(is_chosen, value, result)
            return result

        passages = list(group.values())
        excursions = zip(*(step.fine.excursions(passage.loading) for passage in passages))
        distances = step.fine.bridge(
            pick([passage.segment.start for passage in passages]),
            pick([passage.segment.end for passage in passages]),
            [pick(list(at_substep)) for at_substep in excursions],
        )
        covariance = step.context.mixing.covariance
        rate = pick([covariance(passage.loading, passage.loading) for passage in passages])
        survival = lift(1)
        for substep, start, end in zip(step.substeps, distances, distances[1:]):

            def uniform(substep: Substep = substep) -> Value:
                return pick([substep.uniform(self._purpose(k)) for k in group])

            segment = Segment(start, end, rate * substep.duration, end > 0, uniform)
            survival *= self.boundary_method.survival(segment)
        for is_chosen, passage in zip(chosen, passages):
            # Without noise there is nothing to refine, and rounding could undo the margin.
            is_chosen &= rate > 0 if self._margin else True
            is_chosen &= ~step.fine.are_claimed(
                step.context.dynamics.noises_of(passage.boundary.level)
            )
            passage.survival = where(is_chosen, survival, passage.survival)

    @staticmethod
    def _likeliest(group: dict[int, Passage], uncrossed: Sequence[Value]) -> list[Value]:
        """Tell for each boundary whether it is the likeliest to be crossed.

        One that is surely crossed needs no refining, and is passed over.
        """
        best, leads = lift(math.inf), list[Value]()
        for k, passage in group.items():
            in_doubt = passage.segment.clearance > 0
            in_doubt &= uncrossed[k] if uncrossed else True
            exponent = where(in_doubt, passage.segment.exponent, math.inf)
            leads.append(exponent < best if leads else lift(True, "i1"))
            best = where(leads[-1], exponent, best)
        overtaken, chosen = lift(False, "i1"), []
        for lead in reversed(leads):
            chosen.append(lead & ~overtaken)
            overtaken |= lead
        return chosen[::-1]
