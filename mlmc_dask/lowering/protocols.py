"""Observers and actions, which with the crossings of `crossings/base.py` are the parts of a path.

An observer keeps account of a step and changes nothing. An action happens at an instant: the start,
or the end of a step.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..kernels.lanes import Value
from ..kernels.program import Row
from ..problem.boundaries import Boundary
from .crossings.base import Encounters
from .points import Point
from .steps import Step, TimeInterval


class Observer:
    """An observer makes its rows when the path begins, and updates them in these methods."""

    def observe(self, step: Step, met: Encounters) -> None:
        """Take in a step. Whatever left during it has already been given its payoff."""

    def note_exit(self, boundary: Boundary, weight: Value) -> None:
        """Take in that this much of the path's weight has left by the boundary."""


@dataclass
class Instant:
    """This is the end of a step, at which the actions take place."""

    step: Step
    interval: TimeInterval
    state: list[Value]
    weight: Row
    is_alive: Value
    """The path was still in the domain when the step began."""


class Ending(NamedTuple):
    """Where the condition holds, the path stops at this instant with all its weight."""

    condition: Value
    exits: Sequence[Boundary] = ()
    """It leaves by the one that it is furthest beyond. With none, it stops as at a horizon."""


class Action:
    """At a step's end all actions first move the state, and then all look at where it is."""

    def at_start(self, point: Point) -> Iterable[Ending]:
        return ()

    def move(self, instant: Instant) -> None:
        """Change the instant's state, and perhaps its weight."""

    def look(self, point: Point, instant: Instant) -> Iterable[Ending]:
        return ()
