"""Sends a few paths ahead, to learn how long they live and what pace they meet.

The scouts are ordinary paths on their own clocks, with a fixed seed and nothing to pay. What they
report only chooses between valid methods and sets the unit of the levels, so it biases nothing.

The span, level 0's longest step, is at most the paths' life and one over the geometric mean of
their pace. That mean is below the arithmetic one, so the limit at most doubles a path's steps.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.elementary import log
from ..kernels.kernel import WIDTH
from ..kernels.lanes import Value, maximum
from ..kernels.random import KEY_NAMES
from ..request import Method
from ..statistics.traits import MOST_STEPS
from .dates import calendar
from .dynamics import Dynamics
from .pace import Pace
from .tracing.clocks import PACES_A_STEP, OwnClock
from .tracing.passes import trace
from .tracing.path import Estimator
from .tracing.schemes import midpoint_is_affordable

SCOUTS, LONGEST_TRIP = 256, 4096
"""Paths, and steps for each: a few hundredths of a second."""
REFINEMENT = 4
"""Of level 0's steps, which are too rough to keep paths where they belong."""
FEWEST_STEPS = 8
"""With fewer in a life, the life is mostly the step's doing, and the scouts go again."""
SHARE_BELOW_PEAK = 0.9


@dataclass(frozen=True)
class Report:
    life: float
    """The mean, as far as the scouts were followed."""
    steps: float
    """For each path, on level 0 of its own clock."""
    span: float
    peak: float
    """The highest pace that one path in ten meets."""
    states: np.ndarray
    """Where they stopped, by component and path."""
    times: np.ndarray


class _ScoutingClock(OwnClock):
    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self._peak, self._logarithms = (self._setting.program.row(0) for _ in range(2))

    def advance(self) -> None:
        before = self.time.value
        super().advance()
        rate = maximum(self.rate / PACES_A_STEP, 1 / self.span)
        self._peak.value = maximum(self._peak.value, self.rate)
        self._logarithms.value += log(rate) * (self.time.value - before)

    def at_horizon(self) -> Value:
        return super().at_horizon() | (self._setting.taken.value >= LONGEST_TRIP)

    def reports(self) -> list[Value]:
        rows = (self.time, self._peak, self._logarithms, *self._walkers[0].path.state)
        return [row.value for row in rows]


def scout(dynamics: Dynamics, pace: Pace) -> Report:
    from ..kernels.machine import Machine  # only now is Numba needed
    from ..kernels.walk import walk

    scheme = "midpoint" if midpoint_is_affordable(dynamics) else "euler"
    estimator = Estimator(Method("shift", scheme, 2, "random", clock="own"), payoffs=())
    clock = functools.partial(_ScoutingClock, pace=pace, calendar=calendar(dynamics, None))
    kernel = trace(dynamics, estimator, paired=False, clock=clock)
    keys = dict(zip(KEY_NAMES, np.random.SeedSequence(0).generate_state(2, np.uint64)))
    horizon = dynamics.model.horizon
    spans = max(1.0, min(horizon * pace.steady / PACES_A_STEP, MOST_STEPS))
    while True:
        inputs = keys | {"coarsest": spans, "steps": REFINEMENT * spans}
        out, taken = walk(Machine(kernel, inputs, SCOUTS // WIDTH // 4), 0, SCOUTS)
        sound = np.isfinite(out).all(axis=0)
        times, peaks, logarithms = out[:3, sound] if sound.any() else np.zeros((3, 1))
        if taken >= FEWEST_STEPS * SCOUTS or spans * FEWEST_STEPS > MOST_STEPS:
            break
        spans *= FEWEST_STEPS
    life = float(times.mean()) or horizon / spans
    with np.errstate(all="ignore"):
        usual = math.exp(np.nan_to_num(logarithms.sum() / times.sum(), nan=-math.log(life)))
    return Report(
        life,
        taken / SCOUTS / REFINEMENT,
        min(life, 1 / usual),
        float(np.quantile(peaks, SHARE_BELOW_PEAK)),
        out[3:, sound],
        out[0, sound],
    )
