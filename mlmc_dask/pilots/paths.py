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

import numpy as np
from sympy import Expr

from ..analysis.dates import calendar
from ..analysis.facts import Facts
from ..analysis.local_rates import LocalRates
from ..analysis.payoffs import read_payoff
from ..decisions import Method
from ..kernels.elementary import log
from ..kernels.kernel import WIDTH
from ..kernels.lanes import Value, maximum, where
from ..kernels.machine import Machine
from ..kernels.random import stream_key
from ..kernels.walk import walk
from ..lowering.estimator import Estimator
from ..lowering.outputs.base import Output, PathResult, SampleView
from ..lowering.sample import lower
from ..lowering.schemes.table import SCHEMES
from ..lowering.steppers.adaptive import AdaptiveStepper
from ..lowering.steppers.grids import PathGrid
from ..lowering.steppers.limits import TIME_SCALES_A_STEP
from ..statistics.traits import MOST_STEPS

PILOT_PATHS, MOST_PILOT_STEPS = 256, 4096
"""Paths, and steps for each: a few hundredths of a second."""
REFINEMENT = 4
"""Of level 0's steps, which are too rough to keep paths where they belong."""
FEWEST_STEPS = 8
"""With fewer in a life, the life is mostly the step's doing, and the scouts go again."""
MOST_RUNS = 20
CRAMPED = 64
"""Steps this much shorter than the span are near the shortest that it allows."""
SHARE_BELOW_PEAK, MOST_LIVES = 0.9, 0.75
FARTHEST = 2.0**28
"""In spans: the latest that level 0 cuts off a path with no horizon."""
LONG_AGAINST_A_BOUNDARY = 512
"""Of the time in which a path might first reach it."""


@dataclass(frozen=True)
class PilotSummary:
    life: float
    """The mean, as far as the scouts were followed."""
    steps: float
    """For each path, on level 0 of its own clock."""
    largest_step: float
    peak: float
    """The highest pace that one path in ten meets."""
    states: np.ndarray
    """Where they stopped, by component and path."""
    times: np.ndarray


@dataclass(frozen=True)
class PilotRun:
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


class _PilotStepper(AdaptiveStepper):
    """It also ends a path that has taken as many steps as the pilot allows."""

    def _truncation(self, grid: PathGrid) -> Value:
        """Steps must not depend on the truncation time, so that a longer run retraces a shorter."""
        return self._coarsest

    def at_horizon(self) -> Value:
        context = self._context
        return super().at_horizon() | (context.taken.value >= context.program.input("trip"))


class _PilotReport(Output):
    """Its tallies are a path's last time, the local rates that it met, its weights and its
    state."""

    def __init__(self, local_rates: LocalRates) -> None:
        self._local_rates = local_rates

    def begin(self, sample: SampleView) -> None:
        self._peak, self._logarithms = (sample.context.program.row(0) for _ in range(2))

    def after_step(self, sample: SampleView) -> None:
        assert isinstance(sample.stepper, AdaptiveStepper)
        step, slowest = sample.stepper.last_size, sample.context.program.input("slowest")
        began, rate = step.point.time, maximum(step.rate / TIME_SCALES_A_STEP, slowest)
        peak = step.rate
        if self._local_rates.instants != 0:  # No equal steps could follow a pole in t.
            of_the_pole = step.path.point(began, began)(self._local_rates.instants)
            peak = where(peak > 2 * of_the_pole, peak, 0)
        self._peak.value = maximum(self._peak.value, peak)
        self._logarithms.value += log(rate) * (sample.stepper.time - began)

    def tallies(
        self, sample: SampleView, fine: PathResult, coarse: PathResult | None
    ) -> list[Value]:
        path = fine.path.path
        return [
            sample.stepper.time,
            self._peak.value,
            self._logarithms.value,
            path.weight.value,
            fine.path.truncation.never_left,
            *(x.value for x in path.state),
        ]


def _typical_time_scale(pilot_run: PilotRun, life: float) -> float:
    with np.errstate(all="ignore"):
        mean_logarithm = pilot_run.logarithms.sum() / pilot_run.times.sum()
    return min(life, math.exp(-np.nan_to_num(mean_logarithm, nan=-math.log(life))))


class PilotPaths:
    def __init__(self, facts: Facts, paid: Sequence[Expr] = ()) -> None:
        """Each path also reports its value of the expressions that are `paid`."""
        self.dynamics = dynamics = facts.bessel_dynamics
        self.local_rates = facts.local_rates
        # Only where there is no horizon does it matter what the quantities would be.
        self._paid = paid or (dynamics.quantities if facts.has_no_horizon else [])
        payoffs = tuple(read_payoff(x, dynamics, smoothing=False) for x in self._paid)
        scheme = "euler" if SCHEMES["midpoint"].why_invalid(facts) else "midpoint"
        method = Method.fixed(scheme=scheme, boundary="shift", time_steps="adaptive")
        self._kernel = lower(
            Estimator(dynamics, method, payoffs),
            functools.partial(
                _PilotStepper, local_rates=self.local_rates, calendar=calendar(dynamics)
            ),
            paired=False,
            outputs=[_PilotReport(self.local_rates)],
        )

    def run(
        self, paths: int, largest_step: float, largest_steps: float, most_steps: float
    ) -> PilotRun:
        """For this many spans: up to the horizon, or beyond the last date."""
        inputs = stream_key(np.random.SeedSequence(0))
        inputs |= {
            "coarsest": largest_steps,
            "steps": REFINEMENT * largest_steps,
            "trip": most_steps,
        }
        inputs["slowest"] = 1 / (
            self._first_largest_step if self.dynamics.system.times.endless else largest_step
        )
        inputs["cut"] = largest_step * largest_steps
        out, steps = walk(Machine(self._kernel, inputs, min(4, paths // WIDTH)), 0, paths)
        values, reports = np.split(out, [len(self._paid)])
        sound = np.isfinite(reports).all(axis=0) & (reports[0] > 0)
        times, peaks, logarithms, weights, never_left = reports[:5, sound]
        inside, tired = weights + never_left > 0, bool(weights.any())
        return PilotRun(
            values[:, sound], times, peaks, logarithms, reports[5:, sound], inside, steps, tired
        )

    def summarise(self) -> PilotSummary:
        system = self.dynamics.system
        endless, largest_step = system.times.endless, self._first_largest_step
        for _ in range(MOST_RUNS):
            largest_steps = FARTHEST if endless else system.horizon / largest_step
            pilot_run = self.run(PILOT_PATHS, largest_step, largest_steps, MOST_PILOT_STEPS)
            life = self._life(pilot_run) or largest_step
            enough = life * REFINEMENT / largest_step if endless else pilot_run.steps / PILOT_PATHS
            # The pace in a narrow channel is cut off as at a pole, by a limit that the span sets.
            cramped = (
                self.local_rates.walls.corners != 0
                and _typical_time_scale(pilot_run, life) < largest_step / CRAMPED
            )
            if (
                enough >= FEWEST_STEPS and not cramped
            ) or largest_steps * FEWEST_STEPS > MOST_STEPS:
                break
            largest_step /= FEWEST_STEPS
        return PilotSummary(
            life,
            pilot_run.steps / PILOT_PATHS / REFINEMENT,
            _typical_time_scale(pilot_run, life),
            float(np.quantile(pilot_run.peaks, SHARE_BELOW_PEAK)) if pilot_run.peaks.size else 0,
            pilot_run.states,
            pilot_run.times,
        )

    @functools.cached_property
    def _first_largest_step(self) -> float:
        """It should be too long, since trips only shorten it."""
        local_rates, dynamics, horizon = (
            self.local_rates,
            self.dynamics,
            self.dynamics.system.horizon,
        )
        if horizon < math.inf:
            return horizon / max(
                1.0, min(horizon * local_rates.steady / TIME_SCALES_A_STEP, MOST_STEPS)
            )
        rates = (
            local_rates.smooth,
            local_rates.of_linear_terms,
            local_rates.nearing_boundaries / LONG_AGAINST_A_BOUNDARY,
            local_rates.leaving_boundaries,
        )
        for tried in (rates, [local_rates.walls.slowest / LONG_AGAINST_A_BOUNDARY]):
            fastest = max(self._soon_after_the_start(dynamics.truncate(x)) for x in tried)
            if fastest > 1e-100:
                return float(TIME_SCALES_A_STEP / fastest)
        return 1.0

    def _soon_after_the_start(self, rate: Expr) -> float:
        """Once the time so far is a step long at that rate. At first it may be 0, or infinite."""
        system, times = self.dynamics.system, 2.0 ** np.arange(-100, 100)
        later = (
            system.evaluator([system.at_start(x) for x in system.states], times)(rate) + 0 * times
        )
        values = [
            *later[later * times > TIME_SCALES_A_STEP * (1 + 1e-9)][:1],
            system.at_start(rate),
        ]
        return next((float(x) for x in values if x < 1e100), 0)  # it may start on a face

    def _life(self, pilot_run: PilotRun) -> float:
        """Where steps stretch, the mean may be infinite, and most lives are what counts."""
        stretches = self.dynamics.system.times.endless and self.local_rates.activity is not None
        if stretches and not pilot_run.inside.all():
            return float(np.quantile(pilot_run.times[~pilot_run.inside], MOST_LIVES))
        return float(pilot_run.times.mean()) if pilot_run.times.size else 0
