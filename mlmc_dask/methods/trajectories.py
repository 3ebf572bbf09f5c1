"""A few whole paths, to look at.

They are ordinary paths on their own clocks, whose states are observed on an even grid of dates.
Between two dates a path takes as many steps as a run's first trusted level would.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, RunError
from ..kernels.kernel import WIDTH
from ..kernels.random import KEY_NAMES
from ..options import Choices
from ..problem import functions as f
from ..request import Method
from .choice import choose_method
from .dates import calendar
from .payoffs import read_payoff
from .survey import Survey
from .tracing.own_clock import OwnClock
from .tracing.passes import trace
from .tracing.path import Estimator

REFINEMENT = 8
"""Of level 0's steps."""
POINTS_IN_A_LIFE = 200
MOST_VALUES, MOST_DATES, FEWEST_DATES = 3 * 10**7, 10**6, 100
"""Paths times components times dates; and the dates alone."""


@dataclass(frozen=True)
class Trajectories:
    """Times are the user's t."""

    times: np.ndarray
    states: np.ndarray
    """By path, time and component. NaN after the stop."""
    stop_times: np.ndarray
    exited: np.ndarray
    stop_places: np.ndarray
    """By path and component."""
    steps: int


def draw_trajectories(survey: Survey, count: int, step: float | None, seed: int) -> Trajectories:
    from ..kernels.machine import Machine  # only now is Numba needed
    from ..kernels.walk import walk

    model, dynamics, size = survey.model, survey.careful, len(survey.model.states)
    dates = _dates(survey, count, step)
    scheme = choose_method([survey], Choices()).scheme.replace("antithetic", "euler")
    stop = (f.TAU, f.EXITED, *model.states)
    payoffs = tuple(read_payoff(x, dynamics, smoothing=False) for x in stop)
    kernel = trace(
        dynamics,
        Estimator(Method("minimum", scheme, 2, "random", clock="own"), payoffs),
        paired=False,
        clock=functools.partial(
            OwnClock, pace=survey.pace, calendar=calendar(dynamics, dates.tolist())
        ),
        observed=lambda path: [path.weight, *path.state],
    )
    inputs = dict(zip(KEY_NAMES, np.random.SeedSequence(seed).generate_state(2, np.uint64)))
    inputs |= {"coarsest": survey.spans, "steps": REFINEMENT * survey.spans, "cut": survey.horizon}
    machine = Machine(kernel, inputs, math.ceil(count / WIDTH))
    machine.begin(np.arange(len(machine.lanes) * WIDTH))
    starts = machine.rows("state")[:, :count]
    out, steps = walk(
        Machine(kernel, inputs, min(4, len(machine.lanes))), 0, count, dates=len(dates)
    )
    if not np.isfinite(out[: len(stop)]).all():
        raise RunError("a path stopped being finite; 'mlmc-dask run' says where")

    (tau, exited), places = out[:2], out[2 : len(stop)]
    times = np.r_[0, dates[: np.searchsorted(dates, tau.max()) + 1]]
    seen = out[len(stop) :].reshape(1 + size, len(dates), count)[:, : len(times) - 1]
    states = np.concatenate([starts[:, None], np.where(seen[0] > 0, seen[1:], np.nan)], axis=1)
    states = np.where(times[:, None] == tau, places[:, None], states)  # an exit on a date
    tau = np.where(model.times.endless & (exited == 0), np.nan, tau)
    origin = model.times.start
    return Trajectories(origin + times, states.T, origin + tau, exited > 0, places.T, steps)


def _dates(survey: Survey, count: int, step: float | None) -> np.ndarray:
    """From the start, to the horizon or as far as there is room for."""
    model = survey.model
    if step is None:
        longest = min(survey.scouts.life, model.horizon) / POINTS_IN_A_LIFE * (1 + 1e-9)
        power = 10.0 ** math.floor(math.log10(longest))
        step = max(x * power for x in (0.5, 1, 2, 5) if x * power <= longest)
    needed = math.ceil(min(survey.horizon / step * (1 - 1e-12), 1e18))
    room = min(MOST_VALUES // (count * (len(model.states) + 1)), MOST_DATES)
    if room < min(needed, FEWEST_DATES):
        raise InputError(f"paths: so many would have more than the limit of {MOST_VALUES:,} values")
    step = step if model.times.endless else model.horizon / needed
    return np.minimum(step * np.arange(1, min(needed, room) + 1), model.horizon)
