"""The instants at which a path is tested against the conditions as they were written.

Within a step, a boundary method decides whether a path has crossed. These actions cover what no
step sees: the start, the dates of monitoring, and the moment after a jump or a switch in time.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

from sympy import Expr

from ...kernels.lanes import Value, every, lift, some
from ...problem.boundaries import Boundary
from ..crossings.barriers import Barriers
from ..crossings.bridges import switched_onto
from ..points import Point
from ..protocols import Action, Ending, Instant

IsBeyond = Callable[[Sequence[Boundary], Sequence[Expr]], Value]
"""It tells whether the path is outside a region, from its boundaries and its conditions."""


def _fails(conditions: Sequence[Expr], point: Point) -> Value:
    return ~every(map(point.instant.holds, conditions))


def _look(point: Point, barriers: Barriers | None, is_beyond: IsBeyond) -> Iterator[Ending]:
    system = point.context.system
    if barriers:
        barriers.look(is_beyond)
    if system.absorbing:
        yield Ending(is_beyond(system.absorbing, system.domain_conditions), system.absorbing)


class StartOutside(Action):
    """A random or swept start may be outside the domain, and the path then leaves at once."""

    def at_start(self, point: Point) -> Iterator[Ending]:
        system = point.context.system
        # A diffusion leaves from a boundary that the condition includes, but a count need not.
        touchable = () if system.can_jump else system.absorbing
        on_a_boundary = some(point.raw(x.level) <= 0 for x in touchable)
        yield Ending(on_a_boundary | _fails(system.domain_conditions, point), system.absorbing)


class Monitoring(Action):
    """The domain and the barriers count on the dates of `monitoring`, and at no other time."""

    def __init__(self, barriers: Barriers) -> None:
        self._barriers = barriers

    def at_start(self, point: Point) -> Iterator[Ending]:
        system = point.context.system
        if system.times.dates and min(system.times.looks(system.declarations.value)) == 0:
            yield from _look(point, self._barriers, lambda _, held: _fails(held, point))

    def look(self, point: Point, instant: Instant) -> Iterator[Ending]:
        is_a_date = instant.interval.date("looks") > 0
        return _look(point, self._barriers, lambda _, held: is_a_date & _fails(held, point))


class BarrierDates(Action):
    """The barriers alone count on dates, as `rare --monitoring` asks."""

    def __init__(self, barriers: Barriers) -> None:
        self._barriers = barriers

    def look(self, point: Point, instant: Instant) -> Iterable[Ending]:
        self._barriers.look(
            lambda _, held: (instant.interval.date("looks") > 0) & _fails(held, point)
        )
        return ()


class LookAfterChange(Action):
    """A jump may have carried the path out, or a boundary may have switched on behind it."""

    def __init__(self, barriers: Barriers | None) -> None:
        self._barriers = barriers

    def look(self, point: Point, instant: Instant) -> Iterator[Ending]:
        can_jump = lift(point.context.system.can_jump, "i1")

        def is_beyond(boundaries: Sequence[Boundary], conditions: Sequence[Expr]) -> Value:
            return switched_onto(boundaries, point) | (can_jump & _fails(conditions, point))

        return _look(point, self._barriers, is_beyond)
