"""A path with no horizon is stopped at its level's truncation time, as if that were one."""

import math
from collections.abc import Iterator

from ...kernels.lanes import Value, maximum, minimum, where
from ...kernels.program import Row
from ..points import Point, SampleContext
from ..protocols import Action, Ending, Instant

LARGEST_STATE = 1e120
"""With no horizon a state may grow for ever. It is held here, where its square is still finite."""


class Truncate(Action):
    def __init__(self, context: SampleContext, weight: Row) -> None:
        self._dynamics, self._weight = context.dynamics, weight
        self._truncated = context.program.row(0)

    @property
    def never_left(self) -> Value:
        """At the path's end, this is the weight that reached the horizon or was truncated."""
        return (self._truncated if self._dynamics.system.times.endless else self._weight).value

    def move(self, instant: Instant) -> None:
        for i, x in enumerate(instant.state):
            if self._dynamics.may_multiply(i):
                held = minimum(maximum(x, -LARGEST_STATE), LARGEST_STATE)
                instant.state[i] = where(abs(x) < math.inf, held, x)

    def look(self, point: Point, instant: Instant) -> Iterator[Ending]:
        self._truncated.value += where(instant.interval.is_last, self._weight.value, 0)
        yield Ending(instant.interval.is_last)
