"""A clock says where each path's next step ends, and hands it that step's noise.

On the uniform clock every path takes the level's equal steps. On a path's own clock, a step ends at
the next date, or sooner where the equation's pace asks for it:

    step ≈ fraction × min(span, 2 / pace),

where the span is level 0's longest step and the fraction is 1 / refine^level. Fine and coarse paths
then have different grids. Each sums the Brownian increments over the union of the two, and so has
the law that it would have alone (Giles, Lester and Whittle 2016).

Steps are powers of two of a unit, and end on their own multiples. So the grids mostly coincide, the
union is little longer than the fine grid, and the coarse path can follow the fine one's bridges.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Protocol

from ...kernels.lanes import (
    Value,
    equal,
    floor,
    lift,
    lookup,
    maximum,
    minimum,
    power_of_two_below,
    staged,
    where,
)
from ..dates import SAME_DATE, Calendar
from ..pace import Pace
from .noise import Noise, whole_periods
from .path import Path
from .steps import Span
from .ticks import Law, Tick, fresh_tick

PACES_A_STEP = 2
"""On level 0, which is as rough as is stable: the bias is judged on level 3 at the earliest."""
STEEPEST = 256
"""At a pole the pace is cut off at this many spans⁻¹ on level 0, and at more on each finer one.
Without a limit, a path could never get across."""
FINEST_PART = 2.0**-44
"""Of the time so far: doubles cannot place a much shorter step."""
STALLED = 2.0**-6
"""A path that wants this part of the shortest step is on its way to infinity."""


class Clock(Protocol):
    def advance(self) -> None:
        """Move the paths on, and count the fine steps."""

    def at_horizon(self) -> Value: ...

    def survival_date(self) -> Value:
        """After `advance`: which point of the survival curve has been reached, from 1; else 0."""

    def reports(self) -> list[Value]:
        """What else the lane gives at its end."""


class UniformClock:
    """Each pass is one coarse step, with the fine steps in it."""

    def __init__(
        self, noise: Noise, fine: Path, twin: Path | None, coarse: Path | None, refine: int
    ) -> None:
        self._noise, self._setting = noise, noise.setting
        self._fine, self._twin, self._coarse, self._refine = fine, twin, coarse, refine

    def advance(self) -> None:
        taken, ticks = self._setting.taken, []
        first = taken.value
        for done in range(self._refine if self._coarse else 1):
            ticks.append(fresh_tick(self._noise, taken.value, self._setting.step))
            self._move(self._fine, taken.value, ticks[-1:])
            taken.value = first + (done + 1)
        for done, tick in enumerate(reversed(ticks)) if self._twin else ():
            self._move(self._twin, first + done, [tick])
        self._move(self._coarse, first, ticks)

    def _move(self, path: Path | None, index: Value, ticks: list[Tick]) -> None:
        if path:
            # A switch between grid points, read at a random time, acts for the right time on
            # average. Read at the step's start, it can err alike on many levels.
            step, horizon = self._setting.step, self._setting.horizon
            start, end, within = (
                index * step,
                (index + len(ticks)) * step,
                step * len(ticks) * path.phase,
            )
            path.advance(Span(start, end, ticks, start + within, minimum(end + within, horizon)))

    def at_horizon(self) -> Value:
        return self._setting.taken.value >= self._setting.steps

    def survival_date(self) -> Value:
        taken, stride = self._setting.taken.value, self._setting.program.input("stride")
        date = whole_periods(taken, stride)
        return where(equal(date * stride, taken), date, 0)

    def reports(self) -> list[Value]:
        return []


class OwnClock:
    """Each pass is one piece of the union of the paths' grids.

    The dates cut time into periods, and a period is a whole number of units, each at most a span.
    A position counts units from the period's start, so it is exact, and equal ones are equal.
    """

    def __init__(
        self,
        noise: Noise,
        fine: Path,
        twin: Path | None,
        coarse: Path | None,
        refine: int,
        *,
        pace: Pace,
        calendar: Calendar,
    ) -> None:
        assert twin is None, "a twin mirrors equal steps"
        self._noise, self._setting, self._pace, self._calendar = (
            noise,
            noise.setting,
            pace,
            calendar,
        )
        program = noise.setting.program
        self._period, self._opened, self._now = (program.row(0) for _ in range(3))
        self._walkers = [_Walker(fine, 1, alone=coarse is None)]
        self._walkers += [_Walker(coarse, refine, alone=False)] if coarse else []
        coarsest = program.input("coarsest")
        self.span, self._fraction = noise.setting.horizon / coarsest, coarsest / noise.setting.steps
        self.time = self._walkers[0].time
        program.mark("time", [self.time])

    def _of_period(self, name: str) -> Value:
        values = getattr(self._calendar, name)
        if len(values) == 1:
            return lift(values[0])
        return lookup(self._setting.program.array(name, values), self._period.value)

    def advance(self) -> None:
        setting, now, opened = self._setting, self._now.value, self._opened.value
        closes = minimum(self._of_period("times"), setting.horizon)
        length = closes - (opened if len(self._calendar.times) > 1 else 0)
        units = -floor(length / self.span * -(1 - 1e-9))
        unit = length / units

        ends = [self._step_end(x, unit, units) for x in self._walkers]
        then = staged(
            functools.reduce(
                minimum, (x.next_tick(now, end) for x, end in zip(self._walkers, ends))
            )
        )
        piece = fresh_tick(self._noise, setting.taken.value, (then - now) * unit)
        end = where(then < units, opened + then * unit, closes)
        next_era = minimum(end * (1 + 10 * SAME_DATE), setting.horizon)
        closing = then >= units
        for walker, position in zip(self._walkers, ends):
            due, ticks = walker.gather(piece, now, then, position, unit, closing)
            start, walker.time.value = walker.time.value, where(due, end, walker.time.value)
            with setting.program.only_where(due, walker.path.rows):
                walker.path.advance(Span(start, end, ticks, (start + end) * 0.5, next_era))

        self._date = where(closing, self._of_period("survival"), 0)
        self._now.value = where(closing, 0, then)
        self._opened.value = where(closing, closes, opened)
        self._period.value += where(closing & (closes < setting.horizon), 1, 0)
        setting.taken.value += 1

    def _step_end(self, walker: "_Walker", unit: Value, units: Value) -> Value:
        """It follows from the path's own state alone, whatever its partner does."""
        began, fraction = walker.began(self._now.value), self._fraction * walker.ticks
        time = walker.time.value
        point = walker.path.point(time, era=time * (1 + 10 * SAME_DATE))
        pole = minimum(point(self._pace.singular), STEEPEST / (self.span * fraction))
        self.rate = staged(maximum(point(self._pace.smooth), pole))
        size = fraction * PACES_A_STEP / unit / self.rate
        size = where(size < fraction, size, fraction)  # also for a state that is not a number
        if self._pace.switches != 0:
            # Near a switch the bias is of order √step, so there the step goes as fraction².
            clear = maximum(1 / (point(self._pace.switches) * unit), fraction * fraction)
            size = where(clear < size, clear, size)
        shortest = maximum(began, 1) * FINEST_PART
        walker.path.fail_where(size < shortest * STALLED)
        size = power_of_two_below(maximum(size, shortest))
        return staged(minimum((floor(began / size) + 1) * size, units))

    def at_horizon(self) -> Value:
        return self._opened.value >= self._setting.horizon

    def survival_date(self) -> Value:
        return self._date

    def reports(self) -> list[Value]:
        return []


class _Walker:
    """A path on its own clock, with the noise that it has gathered towards its next step."""

    def __init__(self, path: Path, ticks: int, *, alone: bool) -> None:
        self.path, self.ticks, self._alone = path, ticks, alone
        program, noises = path.setting.program, path.setting.noises
        self._began, self.time = program.row(0), program.row(0)
        """The position and the time at which its present step began."""
        self._sums = [[program.row(0) for _ in range(noises)] for _ in range(ticks)]

    def began(self, now: Value) -> Value:
        return now if self._alone else self._began.value

    def _marks(self, began: Value, end: Value) -> list[Value]:
        return [began + (end - began) * (j / self.ticks) for j in range(self.ticks)] + [end]

    def next_tick(self, now: Value, end: Value) -> Value:
        """A path that has left asks for none, and takes its partner's pieces as they come."""
        if self._alone:
            return end
        following = end
        for mark in self._marks(self._began.value, end)[-2:0:-1]:
            following = where(mark > now, mark, following)
        return where(self.path.weight.value > 0, following, math.inf)

    def gather(
        self, piece: Tick, now: Value, then: Value, end: Value, unit: Value, closing: Value
    ) -> tuple[Value, list[Tick]]:
        """Take in the piece from `now` to `then`. Returns if the step is due, and its ticks."""
        if self._alone:
            return lift(True, "i1"), [piece]
        began, ticks = self._began.value, []
        due = (then >= end) | ~(self.path.weight.value > 0)
        marks, duration = self._marks(began, end), (end - began) * unit / self.ticks
        for rows, opens, shuts in zip(self._sums, marks, marks[1:]):
            inside = (opens <= now) & (now < shuts) if self.ticks > 1 else lift(True, "i1")
            sums = [row.value + where(inside, x, 0) for row, x in zip(rows, piece.increments)]
            draw = piece.draw if shuts is end else self._kept(piece, inside)
            ticks.append(Tick(piece.setting, duration, sums, draw))
            for row, value in zip(rows, sums):
                row.value = where(due, 0, value)
        self._began.value = where(closing, 0, where(due, then, began))
        return due, ticks

    @staticmethod
    def _kept(piece: Tick, inside: Value) -> Callable[[Law, Hashable], Value]:
        """A tick's other draws are those of its last piece, as a fine step's are."""

        @functools.cache
        def draw(law: Law, purpose: Hashable) -> Value:
            row = piece.setting.program.blank_row()
            row.value = where(inside, piece.draw(law, purpose), row.value)
            return row.value

        return draw
