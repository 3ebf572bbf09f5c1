"""Adaptive time steps: each ends at the next date or jump, or sooner where a step limit asks.

    step ≈ fraction × min(largest step, 2 / local rate),

where the largest step is level 0's, and the fraction is 1 / refine^level. Fine and coarse paths
then have different grids. Each sums the Brownian increments over the union of the two, and so has
the law that it would have alone (Giles, Lester and Whittle 2016).

Steps are powers of two of a unit, and end on their own multiples. So the grids mostly coincide, the
union is little longer than the fine grid, and the coarse path can follow the fine one's bridges.

With no horizon, each path is truncated at a time that grows by `refine` with its level, so what
that leaves out is part of the bias that the levels measure. Little is decided after level 0's
truncation time, so from there the fraction grows with the time, up to its own square root. It must
still tend to 0, or ever more rough steps would add up to a false exit. A growing population jumps
ever faster, so the number of jumps may be truncated too.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...analysis.dates import Calendar
from ...analysis.local_rates import LocalRates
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
    sqrt,
    staged,
    where,
)
from ...problem.times import SAME_DATE
from ..noise import Noise
from ..points import Point
from ..steps import TimeInterval
from ..substeps import fresh_substep
from .base import Paths
from .grids import PathGrid, PendingStep
from .limits import FINEST_PART, StepSize, step_limits

UNTAMED = 8
"""A step that cannot shrink to this many local time scales has its drift scaled down in proportion.
A few paths would otherwise be thrown so far that no level had a variance."""
LATEST_TRUNCATION = 2.0**34
"""This is in largest steps. A path that came back later could not take a fine level's steps."""
JUMP_ROUNDER = 2.0**22
"""Adding this rounds a position to 2^-30 of a unit, so that a pair's equal jumps coincide."""


class _Period(NamedTuple):
    """A period is the time from one date to the next, as a whole number of units."""

    closes: Value
    units: Value
    unit: Value
    open_ended: Value
    """Neither a date nor a horizon ends the period."""


class AdaptiveStepper:
    """Each pass is one piece of the union of the paths' grids.

    The dates cut time into periods. A period is a whole number of units, each at most the largest
    step. A position counts units from the period's start, so it is exact, and equal ones are equal.
    Without `local_rates`, only dates and jumps shorten a step. If steps are `exact`, nothing else
    ends one, and the unit is that of time. If the largest step is shorter than the one that the
    pilot chose, `stretch` is below 1, so that stretched steps shrink with it too.
    """

    def __init__(
        self,
        noise: Noise,
        paths: Paths,
        refine: int,
        *,
        local_rates: LocalRates | None,
        calendar: Calendar,
        exact: bool = False,
        most_jumps: float | None = None,
        stretch: float = 1,
    ) -> None:
        fine, twin, coarse = paths
        assert twin is None, "a twin mirrors equal steps"
        self._noise, self._context = noise, noise.context
        self._local_rates, self._calendar, self._exact = local_rates, calendar, exact
        program = noise.context.program
        program.defaults |= calendar
        self._period, self._opened, self._now = (program.row(0) for _ in range(3))
        self._grids = [PathGrid(fine, 1, alone=coarse is None)]
        if coarse:
            self._grids.append(PathGrid(coarse, refine, alone=False))
        self._coarsest = program.input("coarsest")
        self._largest_step = noise.context.horizon / self._coarsest
        self._fraction = self._coarsest / noise.context.steps
        self._endless = noise.context.system.times.endless
        self._most_jumps = program.setting(most_jumps) if most_jumps else None
        self._stretch = None if noise.resampled else stretch
        program.mark("time", [grid.time for grid in self._grids])

    @property
    def time(self) -> Value:
        return self._grids[0].time.value

    def _of_period(self, name: str) -> Value:
        values = np.asarray(self._calendar[name])
        if len(values) == 1:
            return lift(values[0])
        return lookup(self._context.program.array(name), self._period.value)

    def _present_period(self) -> _Period:
        context, date = self._context, self._of_period("times")
        opened = self._opened.value if date.varying else lift(0)
        closes = date if self._endless else minimum(context.horizon, date)
        units = -floor((closes - opened) / self._largest_step * -(1 - 1e-9))
        open_ended = date >= math.inf if self._endless else lift(False, "i1")
        unit = where(open_ended, self._largest_step, (closes - opened) / units)
        if self._exact:
            units, unit = closes - opened, lift(1)
        units = where(open_ended, self._in_units(context.steps), units)
        return _Period(where(open_ended, opened + units * unit, closes), units, unit, open_ended)

    def advance(self) -> None:
        context, now, opened = self._context, self._now.value, self._opened.value
        period = self._present_period()
        if self._noise.resampled:
            self._redraw_jumps()
        moving = [(grid, self._pending_step(grid, period)) for grid in self._grids]
        then = staged(functools.reduce(minimum, (x.next_substep(now, step) for x, step in moving)))
        piece = fresh_substep(self._noise, context.taken.value, (then - now) * period.unit)
        closing = then >= period.units
        end = where(closing, period.closes, opened + then * period.unit)
        next_regime_time = _just_after(end)
        if not self._endless:
            next_regime_time = minimum(next_regime_time, context.horizon)

        @functools.cache
        def date(column: str) -> Value:
            return where(closing, self._of_period(column), 0)

        for grid, pending in moving:
            due, substeps = grid.gather(piece, now, then, pending, period.unit, closing)
            due &= ~self._is_halted(grid)
            start, grid.time.value = grid.time.value, where(due, end, grid.time.value)
            interval = TimeInterval(
                start,
                end,
                substeps,
                regime_time=(start + end) * 0.5,
                next_regime_time=next_regime_time,
                date=date,
                jumps=pending.jumps,
                is_last=self._is_truncated(grid, then, due & pending.jumps) & period.open_ended,
                taming=pending.taming,
            )
            with context.program.only_where(due, grid.rows):
                grid.path.advance(interval)

        self._date = date("survival")
        self._now.value = where(closing, 0, then)
        self._opened.value = where(closing, period.closes, opened)
        last = period.open_ended if self._endless else period.closes >= context.horizon
        self._period.value += where(closing & ~last, 1, 0)
        context.taken.value += 1

    def _is_halted(self, grid: PathGrid) -> Value:
        """A path whose jump rates are at fault notes that, and stays as it is."""
        if not grid.jumps:
            return lift(False, "i1")
        fault = grid.path.rows.fault
        fault.value = where(grid.path.is_alive, grid.jumps.fault(self._largest_step), 0)
        return fault.value > 0

    def _is_truncated(self, grid: PathGrid, position: Value, has_jumped: Value) -> Value:
        is_late = position >= self._truncation(grid)
        if self._most_jumps is None:
            return is_late
        grid.jumps_made.value += where(has_jumped, 1, 0)
        return is_late | (
            grid.jumps_made.value * self._fraction * grid.substeps >= self._most_jumps
        )

    def _redraw_jumps(self) -> None:
        """Draw the next jumps afresh, so that the copies of a walker do not jump together."""
        fine, *coarse = (grid.jumps for grid in self._grids)
        if fine and coarse and coarse[0]:
            now, alive = self._now.value, [x.path.is_alive for x in self._grids]
            ready = every(x.began(now) >= now for x in self._grids)
            fine.draw_afresh_with(coarse[0], self._noise.generator, alive, ready)
        elif fine:
            fine.draw_afresh(self._noise.generator)

    def _truncation(self, grid: PathGrid) -> Value:
        """Return the path's truncation time, as a position in the open-ended period."""
        return self._in_units(self._context.steps / grid.substeps)

    def _in_units(self, largest_steps: Value) -> Value:
        return minimum(largest_steps, LATEST_TRUNCATION) * (
            self._largest_step if self._exact else 1
        )

    def _pending_step(self, grid: PathGrid, period: _Period) -> PendingStep:
        """Plan the path's next step from its own state alone, whatever its partner does."""
        began, time = grid.began(self._now.value), grid.time.value
        truncation = self._truncation(grid)
        point = grid.path.point(time, regime_time=_just_after(time))
        fraction = self._fraction * grid.substeps
        if self._endless:
            lateness = where(period.open_ended, began / self._coarsest, 0)
            fraction = minimum(fraction * maximum(lateness, 1), sqrt(fraction))
        size = lift(math.inf) if self._exact else self._size(grid, point, period.unit, fraction)
        limit = where(period.open_ended & (began < truncation), truncation, period.units)
        on_grid = (floor(over_power_of_two(began, size)) + 1) * size
        end = limit if self._exact else staged(minimum(on_grid, limit))
        if singular := self._context.dynamics.has_singular_instants:
            point = point.at(time + (end - began) * period.unit * 0.5)
        poles = self._local_rates.of_poles if self._local_rates else {}
        shares = {i: UNTAMED / (point(rate) * size * period.unit) for i, rate in poles.items()}
        taming = {i: where(share < 1, share, 1) for i, share in shares.items()}
        if not grid.jumps:
            return PendingStep(end, size, lift(False, "i1"), taming)
        jump = began + grid.jumps.wait(point) / period.unit
        if self._local_rates and not singular:  # where a unit is about the time between jumps
            jump = jump + JUMP_ROUNDER - JUMP_ROUNDER
        jump = staged(maximum(jump, began * (1 + 2.0**-50) + 2.0**-200))
        return PendingStep(where(jump < end, jump, end), size, jump < end, taming)

    def _size(self, grid: PathGrid, point: Point, unit: Value, fraction: Value) -> Value:
        if self._local_rates is None:
            return power_of_two_below(fraction)
        shortest = maximum(grid.began(self._now.value), 1) * FINEST_PART
        step = StepSize(
            grid.path, point, unit, self._largest_step, fraction, fraction, shortest, lift(0)
        )
        for limit in step_limits(self._local_rates, self._context.system, self._stretch):
            limit(step, self._local_rates)
        self.last_size = step
        """This is how the last step was sized, which a pilot reads."""
        return power_of_two_below(maximum(step.length, step.shortest))

    def at_horizon(self) -> Value:
        return lift(False, "i1") if self._endless else self._opened.value >= self._context.horizon

    def reporting_date(self) -> Value:
        return self._date


def _just_after(time: Value) -> Value:
    return time * (1 + 10 * SAME_DATE)
