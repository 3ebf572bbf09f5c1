"""A clock says where each path's next step ends, and hands it that step's noise.

On the uniform clock every path takes the level's equal steps. `own_clock.py` has the other kind.
"""

from typing import Protocol

from ...kernels.lanes import Value, equal, lift, minimum, where
from .noise import Noise, whole_periods
from .path import Path
from .steps import Span
from .ticks import Tick, fresh_tick


class Clock(Protocol):
    @property
    def time(self) -> Value:
        """The fine path's."""

    def advance(self) -> None:
        """Move the paths on, and count the fine steps."""

    def at_horizon(self) -> Value: ...

    def survival_date(self) -> Value:
        """After `advance`: which point of the survival curve has been reached, from 1; else 0."""

    def reports(self) -> list[Value]:
        """What else the lane gives at its end."""


class UniformClock:
    """Each pass is one coarse step, with the fine steps in it.

    Its only dates are the ends of equal periods, which are whole numbers of steps on every level.
    """

    def __init__(
        self,
        noise: Noise,
        fine: Path,
        twin: Path | None,
        coarse: Path | None,
        refine: int,
        *,
        looks: int = 1,
    ) -> None:
        self._noise, self._setting = noise, noise.setting
        self._fine, self._twin, self._coarse, self._refine = fine, twin, coarse, refine
        self._looks = noise.setting.program.setting(looks)

    @property
    def time(self) -> Value:
        return self._setting.taken.value * self._setting.step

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
        if path is None:
            return
        step, horizon, never = self._setting.step, self._setting.horizon, lift(False, "i1")
        start, end = index * step, (index + len(ticks)) * step
        # A switch between grid points, read at a random time, acts for the right time on average.
        # Read at the step's start, it can err alike on many levels.
        within = step * len(ticks) * path.phase

        def date(column: str) -> Value:
            assert column == "looks"
            return _period_ended(index + len(ticks), self._setting.steps / self._looks)

        next_era = minimum(end + within, horizon)
        path.advance(Span(start, end, ticks, start + within, next_era, date, never, never))

    def at_horizon(self) -> Value:
        return self._setting.taken.value >= self._setting.steps

    def survival_date(self) -> Value:
        return _period_ended(self._setting.taken.value, self._setting.program.input("stride"))

    def reports(self) -> list[Value]:
        return []


def _period_ended(steps: Value, stride: Value) -> Value:
    """Which period these steps complete, from 1; 0 if they end within one."""
    count = whole_periods(steps, stride)
    return where(equal(count * stride, steps), count, 0)
