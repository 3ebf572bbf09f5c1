"""A few whole paths, to look at.

They are ordinary paths with adaptive time steps, whose states are observed on an even grid of
dates. Between two dates a path takes as many steps as a run's first trusted level would.
"""

import functools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from ..analysis.dates import calendar
from ..analysis.payoffs import read_payoff
from ..decisions import Method
from ..errors import InputError, RunError
from ..kernels.kernel import WIDTH
from ..kernels.machine import Machine
from ..kernels.native import computing_time
from ..kernels.program import Row
from ..kernels.random import stream_key
from ..kernels.walk import walk
from ..lowering.assembly import Assembled
from ..lowering.estimator import Estimator
from ..lowering.outputs.base import Output
from ..lowering.protocols import Observer
from ..lowering.sample import lower
from ..lowering.schemes.table import SCHEMES
from ..lowering.steppers.adaptive import AdaptiveStepper
from ..options import Choices
from ..pilots.study import PilotStudy
from ..problem import functions as f
from ..selection.method import choose_method

REFINEMENT = 8
"""Steps are this much finer than level 0's."""
POINTS_IN_A_LIFE = 400
MOST_VALUES = 3 * 10**7
"""This bounds the paths times the components times the dates."""
MOST_DATES = 10**6
FEWEST_DATES = 100
"""A request is refused if it has no room for this many dates, or for all that it needs."""


@dataclass(frozen=True)
class Trajectories:
    """These are whole paths, whose times are the user's t."""

    times: np.ndarray
    states: np.ndarray
    """The axes are path, time and component. A state is NaN after its path's stop."""
    stop_times: np.ndarray
    exited: np.ndarray
    stop_places: np.ndarray
    """The axes are path and component."""
    steps: int


@dataclass(frozen=True)
class Observed:
    paid: np.ndarray
    """These are the payoffs at the stop, by expression and path."""
    starts: np.ndarray
    """The axes are component and path."""
    weights: np.ndarray
    """The axes are date and path. A weight is 1 until its path stops."""
    rows: np.ndarray
    """These are the components and then the integrals, each by date and path."""
    steps: int
    seconds: float


class _StatesOnDates(Output):
    """On each date it reports the path's weight, its state, and some of its integrals so far."""

    reports_on_dates = True

    def __init__(self, integrals: Collection[Expr]) -> None:
        self._integrals = integrals

    def on_dates(self, path: Assembled, observer: Observer) -> list[Row]:
        integrals = (path.valuation.integrals[x].row for x in self._integrals)
        return [path.path.weight, *path.path.state, *integrals]


def observe(
    study: PilotStudy,
    paid: Sequence[Expr],
    dates: np.ndarray,
    count: int,
    *,
    seed: int,
    refinement: int = REFINEMENT,
    integrals: Collection[Expr] = (),
) -> Observed:
    """Run `count` paths, and read them on the dates and at the stop.

    Each of the `integrals` must be in one of the payoffs in `paid`.
    """
    dynamics = study.facts.bessel_dynamics
    days = calendar(dynamics, dates.tolist())
    scheme = choose_method(study, Choices()).scheme
    if SCHEMES[scheme].has_twin:
        scheme = "euler"
    method = Method.fixed(scheme=scheme, boundary="minimum", time_steps="adaptive")
    payoffs = tuple(read_payoff(x, dynamics, smoothing=False) for x in paid)
    kernel = lower(
        Estimator(dynamics, method, payoffs),
        functools.partial(AdaptiveStepper, local_rates=study.facts.local_rates, calendar=days),
        paired=False,
        outputs=[_StatesOnDates(integrals)],
    )
    inputs = stream_key(np.random.SeedSequence(seed))
    inputs |= {
        "coarsest": study.largest_steps,
        "steps": refinement * study.largest_steps,
        "cut": study.horizon,
    }
    machine, began = Machine(kernel, inputs, math.ceil(count / WIDTH)), computing_time()
    machine.begin(np.arange(len(machine.lanes) * WIDTH))
    starts = machine.rows("state")[:, :count]
    out, steps = walk(
        Machine(kernel, inputs, min(4, len(machine.lanes))), 0, count, dates=len(dates)
    )
    seen = out[len(paid) :].reshape(-1, len(dates), count)
    return Observed(out[: len(paid)], starts, seen[0], seen[1:], steps, computing_time() - began)


def draw_trajectories(study: PilotStudy, count: int, step: float | None, seed: int) -> Trajectories:
    system, dates = study.system, _dates(study, count, step)
    seen = observe(study, (f.TAU, f.EXITED, *system.states), dates, count, seed=seed)
    if not np.isfinite(seen.paid).all():
        raise RunError("a path stopped being finite; 'mlmc-dask run' says where")
    (tau, exited), places = seen.paid[:2], seen.paid[2:]
    last = np.searchsorted(dates, tau.max()) + 1
    times = np.r_[0, dates[:last]]
    later = np.where(seen.weights[:last] > 0, seen.rows[:, :last], np.nan)
    states = np.concatenate([seen.starts[:, None], later], axis=1)
    states = np.where(times[:, None] == tau, places[:, None], states)  # an exit on a date
    tau = np.where(system.times.endless & (exited == 0), np.nan, tau)
    origin = system.times.start
    return Trajectories(origin + times, states.T, origin + tau, exited > 0, places.T, seen.steps)


def _dates(study: PilotStudy, count: int, step: float | None) -> np.ndarray:
    """Return evenly spaced dates up to the horizon, or as far as there is room for."""
    system = study.system
    if step is None:
        longest = min(study.summary.life, system.horizon) / POINTS_IN_A_LIFE * (1 + 1e-9)
        power = 10.0 ** math.floor(math.log10(longest))
        step = max(x * power for x in (0.5, 1, 2, 5) if x * power <= longest)
    needed = math.ceil(min(study.horizon / step * (1 - 1e-12), 1e18))
    room = min(MOST_VALUES // (count * (len(system.states) + 1)), MOST_DATES)
    if room < min(needed, FEWEST_DATES):
        raise InputError(f"paths: so many would have more than the limit of {MOST_VALUES:,} values")
    step = step if system.times.endless else system.horizon / needed
    return np.minimum(step * np.arange(1, min(needed, room) + 1), system.horizon)
