"""A path's own clock: each step ends at the next date or jump, or sooner where the pace asks.

    step ≈ fraction × min(span, 2 / pace),

where the span is level 0's longest step and the fraction is 1 / refine^level. Fine and coarse paths
then have different grids. Each sums the Brownian increments over the union of the two, and so has
the law that it would have alone (Giles, Lester and Whittle 2016).

Steps are powers of two of a unit, and end on their own multiples. So the grids mostly coincide, the
union is little longer than the fine grid, and the coarse path can follow the fine one's bridges.

With no horizon, each path is cut off at a time that grows by `refine` with its level, so what the
cut leaves out is part of the bias that the ladder measures. Little is decided after level 0's
cut, so from there the fraction grows with the time, up to its own square root. It must still tend
to 0, or ever more rough steps would add up to a false exit. Steps also stretch far from every face.
A growing population jumps ever faster, so there may be a cut in the number of jumps, too.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...kernels.lanes import (
    Value,
    every,
    floor,
    lift,
    lookup,
    maximum,
    minimum,
    over_power_of_two,
    power_of_two_below,
    product,
    sqrt,
    staged,
    where,
)
from ...problem.times import SAME_DATE
from ..dates import Calendar
from ..motion import largest
from ..pace import Pace
from .noise import Noise
from .path import Path
from .points import Point
from .steps import Span
from .ticks import fresh_tick
from .walkers import Stride, Walker

PACES_A_STEP = 2
"""On level 0, which is as rough as is stable: the bias is judged on level 3 at the earliest."""
STEEPEST = 256
"""At a pole the pace is cut off at this many spans⁻¹ on level 0, and at more on each finer one.
Without a limit, a path could never get across."""
UNTAMED = 8
"""In paces. Only a step that this limit keeps from shrinking is longer, and its drift is scaled
down as far. A few paths would otherwise be thrown so far that no level had a variance."""
AT_AN_EDGE = 2.0**-24
"""The shortest step of level 0 there, in spans. A window or a pore may be of any size, and paths
are so seldom near its edge that each halving costs no more than the last."""
AT_AN_INSTANT = 2.0**-7
"""The same beside a pole in t."""
FINEST_PART = 2.0**-44
"""Of the time so far: doubles cannot place a much shorter step."""
STALLED = 2.0**-6
"""A path that wants this part of the shortest step is on its way to infinity."""
LATEST_CUT = 2.0**34
"""In spans. A path that comes back later could not take a fine level's steps."""
MOST_STRETCH = 0.25
"""Of the time so far, for a step of level 0."""
JUMP_ROUNDER = 2.0**22
"""Adding this rounds a position to 2^-30 of a unit, so that a pair's equal jumps coincide."""


class _Period(NamedTuple):
    """The time from one date to the next, as a whole number of units."""

    closes: Value
    units: Value
    unit: Value
    open_ended: Value
    """Whether no date or horizon ends it."""


class OwnClock:
    """Each pass is one piece of the union of the paths' grids.

    The dates cut time into periods, and a period is a whole number of units, each at most a span.
    A position counts units from the period's start, so it is exact, and equal ones are equal.
    Without a `pace`, only dates and jumps shorten a step. If steps are `exact`, nothing else ends
    one, and the unit is that of time. A span that is shorter than the scouts' has a `stretch` below
    1, so that stretched steps shrink with it too.
    """

    def __init__(
        self,
        noise: Noise,
        fine: Path,
        twin: Path | None,
        coarse: Path | None,
        refine: int,
        *,
        pace: Pace | None,
        calendar: Calendar,
        exact: bool = False,
        most_jumps: float | None = None,
        stretch: float = 1,
    ) -> None:
        assert twin is None, "a twin mirrors equal steps"
        self._noise, self._setting = noise, noise.setting
        self._pace, self._calendar, self._exact = pace, calendar, exact
        program = noise.setting.program
        program.defaults |= calendar
        self._period, self._opened, self._now = (program.row(0) for _ in range(3))
        self._walkers = [Walker(fine, 1, alone=coarse is None)]
        self._walkers += [Walker(coarse, refine, alone=False)] if coarse else []
        self._coarsest = coarsest = program.input("coarsest")
        self.span, self._fraction = noise.setting.horizon / coarsest, coarsest / noise.setting.steps
        self._endless = noise.setting.model.times.endless
        self._most_jumps = program.setting(most_jumps) if most_jumps else None
        self._stretch = stretch
        program.mark("time", [walker.time for walker in self._walkers])

    @property
    def time(self) -> Value:
        return self._walkers[0].time.value

    def _of_period(self, name: str) -> Value:
        values = np.asarray(self._calendar[name])
        if len(values) == 1:
            return lift(values[0])
        return lookup(self._setting.program.array(name), self._period.value)

    def _present_period(self) -> _Period:
        setting, date = self._setting, self._of_period("times")
        opened = self._opened.value if date.varying else lift(0)
        closes = date if self._endless else minimum(setting.horizon, date)
        units = -floor((closes - opened) / self.span * -(1 - 1e-9))
        open_ended = date >= math.inf if self._endless else lift(False, "i1")
        unit = where(open_ended, self.span, (closes - opened) / units)
        if self._exact:
            units, unit = closes - opened, lift(1)
        units = where(open_ended, self._in_units(setting.steps), units)
        return _Period(where(open_ended, opened + units * unit, closes), units, unit, open_ended)

    def advance(self) -> None:
        setting, now, opened = self._setting, self._now.value, self._opened.value
        period = self._present_period()
        if self._noise.resampled:
            self._part_from_copies()
        strides = [self._stride(walker, period) for walker in self._walkers]
        next_ticks = (x.next_tick(now, stride) for x, stride in zip(self._walkers, strides))
        then = staged(functools.reduce(minimum, next_ticks))
        piece = fresh_tick(self._noise, setting.taken.value, (then - now) * period.unit)
        closing = then >= period.units
        end = where(closing, period.closes, opened + then * period.unit)
        next_era = end * (1 + 10 * SAME_DATE)
        next_era = next_era if self._endless else minimum(next_era, setting.horizon)

        @functools.cache
        def date(column: str) -> Value:
            return where(closing, self._of_period(column), 0)

        for walker, stride in zip(self._walkers, strides):
            due, ticks = walker.gather(piece, now, then, stride, period.unit, closing)
            due &= ~walker.path.note_fault(self.span)
            start, walker.time.value = walker.time.value, where(due, end, walker.time.value)
            cut = then >= self._cut(walker)
            if self._most_jumps is not None:
                walker.jumps.value += where(due & stride.jumps, 1, 0)
                cut |= walker.jumps.value * self._fraction * walker.ticks >= self._most_jumps
            cut &= period.open_ended
            era = (start + end) * 0.5
            span = Span(start, end, ticks, era, next_era, date, stride.jumps, cut, stride.taming)
            with setting.program.only_where(due, walker.path.rows):
                walker.path.advance(span)

        self._date = date("survival")
        self._now.value = where(closing, 0, then)
        self._opened.value = where(closing, period.closes, opened)
        last = period.open_ended if self._endless else period.closes >= setting.horizon
        self._period.value += where(closing & ~last, 1, 0)
        setting.taken.value += 1

    def _part_from_copies(self) -> None:
        fine, *coarse = (walker.path.jumps for walker in self._walkers)
        if fine and coarse and coarse[0]:
            now, alive = self._now.value, [x.path.weight.value > 0 for x in self._walkers]
            ready = every(x.began(now) >= now for x in self._walkers)
            fine.draw_afresh_with(coarse[0], self._noise.generator, alive, ready)
        elif fine:
            fine.draw_afresh(self._noise.generator)

    def _cut(self, walker: Walker) -> Value:
        """In the open-ended period."""
        return self._in_units(self._setting.steps / walker.ticks)

    def _in_units(self, spans: Value) -> Value:
        return minimum(spans, LATEST_CUT) * (self.span if self._exact else 1)

    def _stride(self, walker: Walker, period: _Period) -> Stride:
        """It follows from the path's own state alone, whatever its partner does."""
        began, time, cut = walker.began(self._now.value), walker.time.value, self._cut(walker)
        point = walker.path.point(time, era=time * (1 + 10 * SAME_DATE))
        fraction = self._fraction * walker.ticks
        if self._endless:
            lateness = where(period.open_ended, began / self._coarsest, 0)
            fraction = minimum(fraction * maximum(lateness, 1), sqrt(fraction))
        size = lift(math.inf) if self._exact else self._size(walker, point, period.unit, fraction)
        limit = where(period.open_ended & (began < cut), cut, period.units)
        on_grid = (floor(over_power_of_two(began, size)) + 1) * size
        end = limit if self._exact else staged(minimum(on_grid, limit))
        if singular := self._setting.dynamics.has_singular_instants:
            point = point.at(time + (end - began) * period.unit * 0.5)
        taming = None
        if self._pace and self._pace.drift_is_singular:
            taming = minimum(UNTAMED / (point(self._pace.singular) * size * period.unit), 1)
        if not walker.path.jumps:
            return Stride(end, size, lift(False, "i1"), taming)
        jump = began + walker.path.jumps.wait(point) / period.unit
        if self._pace and not singular:  # where a unit is about the time between jumps
            jump = jump + JUMP_ROUNDER - JUMP_ROUNDER
        jump = staged(maximum(jump, began * (1 + 2.0**-50) + 2.0**-200))
        return Stride(where(jump < end, jump, end), size, jump < end, taming)

    def _size(self, walker: Walker, point: Point, unit: Value, fraction: Value) -> Value:
        pace, size = self._pace, fraction
        if pace is None:
            return power_of_two_below(size)
        if self._endless and pace.activity is not None and not self._noise.resampled:
            stretched = minimum(point.time * MOST_STRETCH, 1 / point(pace.activity))
            stretched *= self._setting.program.setting(self._stretch) if self._stretch < 1 else 1
            size *= where(stretched > unit, stretched / unit, 1)
        pole = point(largest([pace.singular, pace.walls.corners]))
        pole = minimum(pole, STEEPEST / (self.span * fraction))
        self.rate = staged(maximum(point(pace.smooth), pole))
        paced = fraction * PACES_A_STEP / unit / self.rate
        size = where(paced < size, paced, size)  # also for a state that is not a number
        if pace.switches != 0:
            # Near a switch the bias is of order √step, so there the step goes as fraction².
            clear = maximum(1 / (point(pace.switches) * unit), fraction * fraction)
            size = where(clear < size, clear, size)
        shortest = maximum(walker.began(self._now.value), 1) * FINEST_PART
        if pace.instants != 0:
            size, shortest = self._beside_instants(size, point, unit, fraction)
        if not walker.path.jumps:  # whose explosion has its own message
            walker.path.fail_where(size < shortest * STALLED)
        if pace.walls.edges != 0:
            edge = fraction * PACES_A_STEP / (point(pace.walls.edges) * unit)
            edge = maximum(edge, fraction * fraction * AT_AN_EDGE)
            size = where(edge < size, edge, size)
        return power_of_two_below(maximum(size, shortest))

    def _beside_instants(
        self, size: Value, point: Point, unit: Value, fraction: Value
    ) -> tuple[Value, Value]:
        """The size, and the shortest. Beside such an instant the rest of the pace has no bound."""
        assert self._pace
        shortest = point.time / unit * FINEST_PART
        least = product([fraction] * self._pace.grading) * AT_AN_INSTANT
        least = maximum(least, shortest)
        graded = fraction * PACES_A_STEP / (point(self._pace.instants) * unit)
        clear = graded > least  # and not if it is no number
        self.rate = where(clear, self.rate, fraction * PACES_A_STEP / (least * unit))
        return where(clear, minimum(size, graded), least), maximum(shortest, least * FINEST_PART)

    def at_horizon(self) -> Value:
        return lift(False, "i1") if self._endless else self._opened.value >= self._setting.horizon

    def survival_date(self) -> Value:
        return self._date

    def reports(self) -> list[Value]:
        return []
