"""Runs a few pilot paths, to learn how long paths live and which local rates they meet.

They are ordinary paths with adaptive time steps and a fixed seed. What they report only chooses
between valid methods and sets the unit of the levels, so it biases nothing.

Level 0's largest step is at most the paths' life, and at most the geometric mean of the steps that
their local rates ask for. The geometric mean of a rate is below the arithmetic one, so this limit
at most doubles a path's steps.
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

PILOT_PATHS = 256
MOST_PILOT_STEPS = 4096
"""Each path may take this many steps, so that a pilot run takes a few hundredths of a second."""
REFINEMENT = 4
"""Pilot steps are this much finer than level 0's, which are too rough to keep paths in place."""
FEWEST_STEPS = 8
"""With fewer steps in a life, the life is mostly the step's doing, and the pilot is run again."""
MOST_RUNS = 20
CRAMPED = 64
"""Steps this much shorter than the largest step are near the shortest that it allows."""
SHARE_BELOW_PEAK = 0.9
"""This quantile of the paths' highest local rates is reported as the peak."""
MOST_LIVES = 0.75
"""Where steps stretch, this quantile of the exit times stands for a path's life."""
FARTHEST = 2.0**28
"""This is level 0's latest truncation time for a path with no horizon, in largest steps."""
LONG_AGAINST_A_BOUNDARY = 512
"""The first largest step may be this many times the time in which a path might reach a boundary."""


@dataclass(frozen=True)
class PilotSummary:
    life: float
    """This is the typical life of a path, as far as the pilot paths were followed."""
    steps: float
    """A path takes this many adaptive steps on level 0, on average."""
    largest_step: float
    peak: float
    """One path in ten meets a local rate as high as this."""
    states: np.ndarray
    """These are the states in which the paths stopped, by component and path."""
    times: np.ndarray


@dataclass(frozen=True)
class PilotRun:
    """The last axis of each array runs over the pilot paths that stayed finite."""

    values: np.ndarray
    """There is a row for each payoff."""
    times: np.ndarray
    peaks: np.ndarray
    logarithms: np.ndarray
    """This is each path's integral over time of the logarithm of its local rate."""
    states: np.ndarray
    """There is a row for each component."""
    inside: np.ndarray
    """The path was still in the domain when it was truncated, or when its steps ran out."""
    steps: int
    tired: bool
    """Some path ran out of steps."""


class _PilotStepper(AdaptiveStepper):
    """This stepper also ends a path that has taken as many steps as the pilot allows."""

    def _truncation(self, grid: PathGrid) -> Value:
        """Steps must not depend on the truncation time, so that a longer run retraces a shorter."""
        return self._coarsest

    def at_horizon(self) -> Value:
        context = self._context
        return super().at_horizon() | (context.taken.value >= context.program.input("trip"))


class _PilotReport(Output):
    """This tallies a path's last time, the local rates that it met, its weights and its state."""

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


def _typical_time_scale(run: PilotRun, life: float) -> float:
    with np.errstate(all="ignore"):
        mean_logarithm = run.logarithms.sum() / run.times.sum()
    return min(life, math.exp(-np.nan_to_num(mean_logarithm, nan=-math.log(life))))


class PilotPaths:
    def __init__(self, facts: Facts, paid: Sequence[Expr] = ()) -> None:
        """Each path also reports the payoffs in `paid`."""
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
        """Run paths for this many largest steps, up to the horizon or beyond the last date."""
        inputs = stream_key(np.random.SeedSequence(0))
        inputs |= {"coarsest": largest_steps, "steps": REFINEMENT * largest_steps}
        inputs["trip"] = most_steps
        endless = self.dynamics.system.times.endless
        inputs["slowest"] = 1 / (self._first_largest_step if endless else largest_step)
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
            run = self.run(PILOT_PATHS, largest_step, largest_steps, MOST_PILOT_STEPS)
            life = self._life(run) or largest_step
            steps = life * REFINEMENT / largest_step if endless else run.steps / PILOT_PATHS
            # In a narrow channel the local rate has a cap, as at a pole, set by the largest step.
            cramped = (
                self.local_rates.walls.corners != 0
                and _typical_time_scale(run, life) < largest_step / CRAMPED
            )
            is_resolved = steps >= FEWEST_STEPS and not cramped
            if is_resolved or largest_steps * FEWEST_STEPS > MOST_STEPS:
                break
            largest_step /= FEWEST_STEPS
        return PilotSummary(
            life,
            run.steps / PILOT_PATHS / REFINEMENT,
            _typical_time_scale(run, life),
            float(np.quantile(run.peaks, SHARE_BELOW_PEAK)) if run.peaks.size else 0,
            run.states,
            run.times,
        )

    @functools.cached_property
    def _first_largest_step(self) -> float:
        """This first guess should be too long, since pilot runs only shorten it."""
        local_rates, dynamics = self.local_rates, self.dynamics
        horizon = dynamics.system.horizon
        if horizon < math.inf:
            steps = min(horizon * local_rates.steady / TIME_SCALES_A_STEP, MOST_STEPS)
            return horizon / max(1.0, steps)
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
        """Return the rate at the start's state, once the time so far is a step long at that rate.

        At t = 0 itself it may be 0, or infinite.
        """
        system, times = self.dynamics.system, 2.0 ** np.arange(-100, 100)
        start = [system.at_start(x) for x in system.states]
        later = system.evaluator(start, times)(rate) + 0 * times
        values = [
            *later[later * times > TIME_SCALES_A_STEP * (1 + 1e-9)][:1],
            system.at_start(rate),
        ]
        return next((float(x) for x in values if x < 1e100), 0)  # It may start on a boundary.

    def _life(self, run: PilotRun) -> float:
        """Return the mean life, or a quantile where steps stretch and the mean may be infinite."""
        stretches = self.dynamics.system.times.endless and self.local_rates.activity is not None
        if stretches and not run.inside.all():
            return float(np.quantile(run.times[~run.inside], MOST_LIVES))
        return float(run.times.mean()) if run.times.size else 0
