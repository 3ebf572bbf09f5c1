"""The limits on the length of an adaptive step, which are applied one after another.

Let δ be the level's fraction, 1 / refine^level. A step starts as δ largest steps. With a local rate
r, which `analysis/local_rates.py` derives, it is then shortened to about 2δ / r. Near a
discontinuity or a corner the bias of a step is of order √h, so there it shrinks as δ².
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from ...analysis.local_rates import LocalRates
from ...analysis.motion import largest
from ...kernels.lanes import Value, maximum, minimum, product, staged, where
from ...problem.system import System
from ..path import Path
from ..points import Point

TIME_SCALES_A_STEP = 2
"""Level 0 is as rough as is stable, since the bias is judged on level 3 at the earliest."""
STEEPEST = 256
"""At a pole the rate is capped at this many per largest step on level 0, and at more on each finer
level. Without a cap, a path could never get across."""
AT_AN_EDGE = 2.0**-24
"""This is level 0's shortest step at the edge of a window, in largest steps. A window may be of any
size, and paths are so seldom near its edge that each halving costs no more than the last."""
BRIEFEST_PULSE = 2.0**-24
"""Two switches that are closer than this many largest steps are taken as one."""
AT_AN_INSTANT = 2.0**-7
"""This is level 0's shortest step beside a pole in t, in largest steps."""
FINEST_PART = 2.0**-44
"""Doubles cannot place a step that is much shorter than this part of the time so far."""
STALLED = 2.0**-6
"""A path that wants this part of the shortest step is on its way to infinity."""
MOST_STRETCH = 0.25
"""With no horizon, a step of level 0 may grow to this part of the time so far."""


@dataclass
class StepSize:
    """This is a step whose length is being decided. Lengths are in units, each `unit` long."""

    path: Path
    point: Point
    unit: Value
    largest_step: Value
    fraction: Value
    length: Value
    shortest: Value
    rate: Value
    """This is the local rate that the step resolves."""

    def shorten_to(self, length: Value) -> None:
        """A length that is no number is passed over."""
        self.length = where(length < self.length, length, self.length)

    def resolving(self, rate: Value) -> Value:
        return self.fraction * TIME_SCALES_A_STEP / (rate * self.unit)


StepLimit: TypeAlias = Callable[[StepSize, LocalRates], None]


def step_limits(rates: LocalRates, system: System, stretch: float | None) -> Iterator[StepLimit]:
    """Steps that stretch do so by the factor `stretch`. With None, they may not."""
    if system.times.endless and stretch is not None and rates.activity is not None:
        yield functools.partial(_stretch_where_idle, factor=stretch)
    yield _resolve_the_local_rate
    if rates.switches != 0:
        yield _stop_short_of_switches
    if rates.instants != 0:
        yield _grade_beside_poles_in_time
    if not system.counters:  # An explosion of jumps has its own message.
        yield _fail_if_stalled
    if rates.walls.edges != 0:
        yield _resolve_edges


def _stretch_where_idle(step: StepSize, rates: LocalRates, factor: float) -> None:
    stretched = minimum(step.point.time * MOST_STRETCH, 1 / step.point(rates.activity))
    if factor < 1:
        stretched *= step.point.context.program.setting(factor)
    step.length *= where(stretched > step.unit, stretched / step.unit, 1)


def _resolve_the_local_rate(step: StepSize, rates: LocalRates) -> None:
    # A term that is switched off may give −0 or no number. Neither asks for a short step.
    values = map(step.point, (rates.smooth, largest([rates.singular, rates.walls.corners])))
    smooth, pole = (where(x > 0, x, 0) if x.varying else x for x in values)
    pole = minimum(pole, STEEPEST / (step.largest_step * step.fraction))
    step.rate = staged(maximum(smooth, pole))
    step.shorten_to(step.fraction * TIME_SCALES_A_STEP / step.unit / step.rate)


def _stop_short_of_switches(step: StepSize, rates: LocalRates) -> None:
    """A switch is crossed by a step of δ² times the scale of what lies beyond it."""
    crossing = step.fraction * step.fraction
    if rates.pulses != 0:
        pulse = maximum(1 / (step.point(rates.pulses) * step.unit), BRIEFEST_PULSE)
        step.shorten_to(maximum(step.fraction * pulse, step.shortest))
        crossing = where(pulse < 1, maximum(crossing * pulse, step.shortest), crossing)
    step.shorten_to(maximum(1 / (step.point(rates.switches) * step.unit), crossing))


def _grade_beside_poles_in_time(step: StepSize, rates: LocalRates) -> None:
    """Steps halve on the way to such an instant. Beside it the other rates have no bound, so this
    limit overrules them there."""
    shortest = step.point.time / step.unit * FINEST_PART
    least = maximum(product([step.fraction] * rates.grading) * AT_AN_INSTANT, shortest)
    graded = step.resolving(step.point(rates.instants))
    is_clear = graded > least  # This is false for a length that is no number.
    step.rate = where(is_clear, step.rate, step.resolving(least))
    step.length = where(is_clear, minimum(step.length, graded), least)
    step.shortest = maximum(shortest, least * FINEST_PART)


def _fail_if_stalled(step: StepSize, rates: LocalRates) -> None:
    step.path.fail_where(step.length < step.shortest * STALLED)


def _resolve_edges(step: StepSize, rates: LocalRates) -> None:
    length = step.resolving(step.point(rates.walls.edges))
    step.shorten_to(maximum(length, step.fraction * step.fraction * AT_AN_EDGE))
