"""Equal time steps, which all the paths of a level share."""

from ...kernels.lanes import Value, equal, lift, minimum, where
from ..assembly import Assembled
from ..noise import Noise, whole_periods
from ..steps import TimeInterval
from ..substeps import Substep, fresh_substep
from .base import Paths


class UniformStepper:
    """Each pass is one coarse step, with the fine steps in it.

    Its only dates are the ends of equal periods, which are whole numbers of steps on every level.
    """

    def __init__(self, noise: Noise, paths: Paths, refine: int, *, looks: int = 1) -> None:
        self._noise, self._context, self._paths, self._refine = noise, noise.context, paths, refine
        self._looks = noise.context.program.setting(looks)

    @property
    def time(self) -> Value:
        return self._context.taken.value * self._context.step

    def advance(self) -> None:
        (fine, twin, coarse), taken = self._paths, self._context.taken
        first, substeps = taken.value, []
        for done in range(self._refine if coarse else 1):
            substeps.append(fresh_substep(self._noise, taken.value, self._context.step))
            self._move(fine, taken.value, substeps[-1:])
            taken.value = first + (done + 1)
        if twin:
            for done, substep in enumerate(reversed(substeps)):
                self._move(twin, first + done, [substep])
        if coarse:
            self._move(coarse, first, substeps)

    def _move(self, assembled: Assembled, index: Value, substeps: list[Substep]) -> None:
        step, horizon, never = self._context.step, self._context.horizon, lift(False, "i1")
        start, end = index * step, (index + len(substeps)) * step
        # A switch between grid points, read at a random time, acts for the right time on average.
        # Read at the step's start, it can err alike on many levels.
        within = step * len(substeps) * assembled.path.rows.phase.value

        def date(column: str) -> Value:
            assert column == "looks"
            return _period_ended(index + len(substeps), self._context.steps / self._looks)

        next_regime_time = minimum(end + within, horizon)
        assembled.path.advance(
            TimeInterval(start, end, substeps, start + within, next_regime_time, date, never, never)
        )

    def at_horizon(self) -> Value:
        return self._context.taken.value >= self._context.steps

    def reporting_date(self) -> Value:
        return _period_ended(self._context.taken.value, self._context.program.input("stride"))


def _period_ended(steps: Value, stride: Value) -> Value:
    """Return which period these steps complete, from 1, or 0 if they end within one."""
    count = whole_periods(steps, stride)
    return where(equal(count * stride, steps), count, 0)
