"""The time steps of a sampler's levels: their grid, and the stepper that takes them."""

import functools
import math

import numpy as np

from ..analysis.dates import Calendar, calendar
from ..decisions import Method
from ..errors import InputError
from ..lowering.schemes.table import SCHEMES
from ..lowering.steppers.adaptive import AdaptiveStepper
from ..lowering.steppers.base import StepperMaker
from ..lowering.steppers.uniform import UniformStepper
from ..pilots.study import PilotStudy
from ..statistics.traits import Grid, VariableSteps

LONGEST_PATH = 2**38
"""A path may take this many of the steps that resolve its equation."""


class TimeSteps:
    grid: Grid
    stepper: StepperMaker
    dates: Calendar
    variable_steps: VariableSteps | None = None

    def __init__(
        self,
        study: PilotStudy,
        method: Method,
        coarsest_steps: int | None,
        monitoring: int | None,
        reporting_dates: int,
    ) -> None:
        times = study.system.times
        looks = monitoring or times.periods or 1
        if method.has_uniform_steps:
            periods = reporting_dates or looks  # Each must end on the grid.
            steps = math.ceil((coarsest_steps or 1) / periods) * periods
        else:
            steps = coarsest_steps or resolving_steps(study, method)
        self.grid = Grid(study.horizon, steps, method.refine, times.start, study.window)
        if method.has_uniform_steps:
            self.stepper, self.dates = functools.partial(UniformStepper, looks=looks), {}
            return
        self.dates = dates = calendar(
            study.facts.dynamics, self.grid.survival_times(reporting_dates)
        )
        is_exact = SCHEMES[method.scheme].is_exact
        self.stepper = functools.partial(
            AdaptiveStepper,
            local_rates=study.facts.local_rates if method.is_adaptive else None,
            calendar=dates,
            exact=is_exact,
            most_jumps=study.truncation.jumps if times.endless else None,
            stretch=study.largest_steps / steps if times.endless else 1,
        )
        self.variable_steps = VariableSteps(
            _steps_a_path(study, method, self.grid, dates), is_exact
        )


def resolving_steps(study: PilotStudy, method: Method) -> int:
    """Return the fewest steps across the horizon with which the method follows the equation."""
    if method.is_adaptive or study.system.times.endless:
        return study.largest_steps
    if SCHEMES[method.scheme].is_exact or study.system.starts_outside:
        return 1
    return study.resolving_steps


def refuse_endless_paths(study: PilotStudy, method: Method) -> None:
    if not study.system.stops_early and resolving_steps(study, method) >= LONGEST_PATH:
        raise InputError(
            f"horizon: it is over {LONGEST_PATH:.0e} of the equation's shortest time scale, so one"
            " path would take many hours; check the units, or shorten it"
        )


def _steps_a_path(study: PilotStudy, method: Method, grid: Grid, dates: Calendar) -> float:
    """Return a path's steps on level 0. With only dates this is exact, as Sobol points need."""
    system = study.system
    if method.is_adaptive or system.times.endless:
        return study.summary.steps
    lengths = np.diff(np.minimum(dates["times"], grid.horizon), prepend=0)
    jump_rate = sum(study.facts.dynamics.at_first(counter.rate) for counter in system.counters)
    return float(np.ceil(lengths / grid.step(0) * (1 - 1e-9)).sum() + jump_rate * grid.horizon)
