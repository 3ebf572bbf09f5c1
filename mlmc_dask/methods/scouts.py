"""Sends a few paths ahead, to learn how long they live and what pace they meet.

The scouts are ordinary paths on their own clocks, with a fixed seed. What they report only chooses
between valid methods and sets the unit of the levels, so it biases nothing.

The span, level 0's longest step, is at most the paths' life and one over the geometric mean of
their pace. That mean is below the arithmetic one, so the limit at most doubles a path's steps.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sympy import Expr

from ..kernels.elementary import log
from ..kernels.kernel import WIDTH
from ..kernels.lanes import Value, maximum, where
from ..kernels.machine import Machine
from ..kernels.random import stream_key
from ..kernels.walk import walk
from ..request import Method
from ..statistics.traits import MOST_STEPS
from .dates import calendar
from .dynamics import Dynamics
from .pace import Pace
from .payoffs import read_payoff
from .tracing.own_clock import PACES_A_STEP, OwnClock
from .tracing.passes import trace
from .tracing.path import Estimator
from .tracing.schemes import midpoint_is_affordable
from .tracing.walkers import Walker

SCOUTS, LONGEST_TRIP = 256, 4096
"""Paths, and steps for each: a few hundredths of a second."""
REFINEMENT = 4
"""Of level 0's steps, which are too rough to keep paths where they belong."""
FEWEST_STEPS = 8
"""With fewer in a life, the life is mostly the step's doing, and the scouts go again."""
MOST_TRIPS = 20
CRAMPED = 64
"""Steps this much shorter than the span are near the shortest that it allows."""
SHARE_BELOW_PEAK, MOST_LIVES = 0.9, 0.75
FARTHEST = 2.0**28
"""In spans: the latest that level 0 cuts off a path with no horizon."""
LONG_AGAINST_A_FACE = 512
"""Of the time in which a path might first reach it."""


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


@dataclass(frozen=True)
class Trip:
    """Arrays are by path, of those that stayed finite."""

    values: np.ndarray
    """By quantity."""
    times: np.ndarray
    peaks: np.ndarray
    logarithms: np.ndarray
    """The integral of the pace's logarithm."""
    states: np.ndarray
    """By component."""
    inside: np.ndarray
    """Whether it was still there when it was cut off, or when its steps ran out."""
    steps: int
    tired: bool
    """Whether any path's did."""


class _ScoutingClock(OwnClock):
    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self._peak, self._logarithms = (self._setting.program.row(0) for _ in range(2))

    def advance(self) -> None:
        before = self.time
        super().advance()
        rate = maximum(self.rate / PACES_A_STEP, self._setting.program.input("slowest"))
        self._peak.value = maximum(self._peak.value, self._off_the_instants(before))
        self._logarithms.value += log(rate) * (self.time - before)

    def _off_the_instants(self, time: Value) -> Value:
        """The pace, unless a pole in t sets it, which no equal steps could follow."""
        assert self._pace
        if self._pace.instants == 0:
            return self.rate
        instants = self._walkers[0].path.point(time, time)(self._pace.instants)
        return where(self.rate > 2 * instants, self.rate, 0)

    def _cut(self, walker: Walker) -> Value:
        """Level 0's, so that steps do not depend on it, and a longer trip retraces a shorter."""
        return self._coarsest

    def at_horizon(self) -> Value:
        setting = self._setting
        return super().at_horizon() | (setting.taken.value >= setting.program.input("trip"))

    def reports(self) -> list[Value]:
        path = self._walkers[0].path
        rows = (self._peak, self._logarithms, path.weight)
        return [
            self.time,
            *(row.value for row in rows),
            path.cut_off,
            *(x.value for x in path.state),
        ]


def _paced_span(trip: Trip, life: float) -> float:
    with np.errstate(all="ignore"):
        mean_logarithm = trip.logarithms.sum() / trip.times.sum()
    return min(life, math.exp(-np.nan_to_num(mean_logarithm, nan=-math.log(life))))


class Scouts:
    def __init__(self, dynamics: Dynamics, pace: Pace, paid: Sequence[Expr] = ()) -> None:
        self.dynamics, self.pace, model = dynamics, pace, dynamics.model
        scheme = "midpoint" if midpoint_is_affordable(dynamics) else "euler"
        # Only where there is no horizon does it matter what the quantities would be.
        self._paid = paid or (dynamics.quantities if model.times.endless else [])
        payoffs = tuple(read_payoff(x, dynamics, smoothing=False) for x in self._paid)
        estimator = Estimator(Method("shift", scheme, 2, "random", clock="own"), payoffs)
        clock = functools.partial(_ScoutingClock, pace=pace, calendar=calendar(dynamics))
        self._kernel = trace(dynamics, estimator, paired=False, clock=clock)

    def send(self, paths: int, span: float, spans: float, most_steps: float) -> Trip:
        """For this many spans: up to the horizon, or beyond the last date."""
        inputs = stream_key(np.random.SeedSequence(0))
        inputs |= {"coarsest": spans, "steps": REFINEMENT * spans, "trip": most_steps}
        inputs["slowest"] = 1 / (self._first_span if self.dynamics.model.times.endless else span)
        inputs["cut"] = span * spans
        out, steps = walk(Machine(self._kernel, inputs, min(4, paths // WIDTH)), 0, paths)
        values, reports = np.split(out, [len(self._paid)])
        sound = np.isfinite(reports).all(axis=0) & (reports[0] > 0)
        times, peaks, logarithms, weights, cut_off = reports[:5, sound]
        inside, tired = weights + cut_off > 0, bool(weights.any())
        return Trip(
            values[:, sound], times, peaks, logarithms, reports[5:, sound], inside, steps, tired
        )

    def report(self) -> Report:
        model = self.dynamics.model
        endless, span = model.times.endless, self._first_span
        for _ in range(MOST_TRIPS):
            spans = FARTHEST if endless else model.horizon / span
            trip = self.send(SCOUTS, span, spans, LONGEST_TRIP)
            life = self._life(trip) or span
            enough = life * REFINEMENT / span if endless else trip.steps / SCOUTS
            # The pace in a narrow channel is cut off as at a pole, by a limit that the span sets.
            cramped = self.pace.walls.corners != 0 and _paced_span(trip, life) < span / CRAMPED
            if (enough >= FEWEST_STEPS and not cramped) or spans * FEWEST_STEPS > MOST_STEPS:
                break
            span /= FEWEST_STEPS
        return Report(
            life,
            trip.steps / SCOUTS / REFINEMENT,
            _paced_span(trip, life),
            float(np.quantile(trip.peaks, SHARE_BELOW_PEAK)) if trip.peaks.size else 0,
            trip.states,
            trip.times,
        )

    @functools.cached_property
    def _first_span(self) -> float:
        """It should be too long, since trips only shorten it."""
        pace, dynamics, horizon = self.pace, self.dynamics, self.dynamics.model.horizon
        if horizon < math.inf:
            return horizon / max(1.0, min(horizon * pace.steady / PACES_A_STEP, MOST_STEPS))
        rates = (
            pace.smooth,
            pace.of_linear_terms,
            pace.nearing_faces / LONG_AGAINST_A_FACE,
            pace.leaving_faces,
        )
        for tried in (rates, [pace.walls.slowest / LONG_AGAINST_A_FACE]):
            fastest = max(self._soon_after_the_start(dynamics.truncate(x)) for x in tried)
            if fastest > 1e-100:
                return float(PACES_A_STEP / fastest)
        return 1.0

    def _soon_after_the_start(self, rate: Expr) -> float:
        """Once the time so far is a step long at that rate. At first it may be 0, or infinite."""
        model, times = self.dynamics.model, 2.0 ** np.arange(-100, 100)
        later = model.evaluator([model.at_start(x) for x in model.states], times)(rate) + 0 * times
        values = [*later[later * times > PACES_A_STEP * (1 + 1e-9)][:1], model.at_start(rate)]
        return next((float(x) for x in values if x < 1e100), 0)  # it may start on a face

    def _life(self, trip: Trip) -> float:
        """Where steps stretch, the mean may be infinite, and most lives are what counts."""
        stretches = self.dynamics.model.times.endless and self.pace.activity is not None
        if stretches and not trip.inside.all():
            return float(np.quantile(trip.times[~trip.inside], MOST_LIVES))
        return float(trip.times.mean()) if trip.times.size else 0
