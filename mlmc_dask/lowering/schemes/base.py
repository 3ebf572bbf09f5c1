"""What a scheme declares: how it moves the state, its orders, and where it is valid."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from ...analysis.facts import Facts
from ...kernels.lanes import Value
from ..points import Point

Moves: TypeAlias = dict[int, Value]
"""These are the components' new values, but for those that take Bessel steps."""


@dataclass(frozen=True)
class Scheme:
    move: Callable[[Point, Value, list[Value]], Moves]
    """It is given the frozen coefficients, the step's length, and the Brownian increments."""
    has_strong_order_one: Callable[[Facts], bool]
    """A fine path and its coarse partner then differ by O(h), and not by O(√h)."""
    why_invalid: Callable[[Facts], str | None] = lambda facts: None
    """This says why the scheme cannot serve a problem, and what to do, or else gives None."""
    weak_order: int = 1
    """This is the order on a smooth problem. One above 1 is believed only once it is measured."""
    is_exact: bool = False
    """Its steps have no bias at any length, so only dates and jumps need end one."""
    has_twin: bool = False
    """A second fine path takes the increments in reverse order. That needs equal steps."""
    reads_time_halfway: bool = False
    samples_extrema: bool = False
    """An extremum is drawn from the step's bridge, and not estimated from its ends."""
    samples_areas: bool = False
    """An integral gains the area between the step's bridge and its chord."""
    is_rough: bool = False
    """Its level variance falls so slowly that refining by 4 is cheaper than refining by 2."""
