"""Finds the known times at which a step must end, and what happens at each.

A step that straddles a switch gives it the wrong time, by an amount that does not shrink steadily
from level to level, so no extrapolation sees it. A step that ends there has no such error. The same
goes for the dates of monitoring, of `at`, and of the survival curve.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from sympy import Expr, S

from ..problem import functions as f
from ..problem.evaluate import Evaluator
from ..problem.times import SAME_DATE
from .dynamics import Dynamics
from .intervals import Bounds, Interval

Calendar: TypeAlias = dict[str, np.ndarray | float]
"""A calendar holds a kernel's inputs about dates.

Its "times" rise, and end in one that is never reached. For each time, "survival" says which point
of that curve it is, counting from 1, and "looks" is 1 if it is a monitoring date. Each sum of
fixings has a weight for each time, and two numbers: its weight at the start, and the total of those
after it. A value on a single date has only its time.
"""

MOST_SWITCHES = 40_000
"""A condition gets dates for up to this many. Beyond that, only the step limits follow it."""
SPLITS = 8
"""In each round of a search, a stretch of time that may hold a switch is cut into so many."""
ROUNDS = 13
"""The stretches are then 2^-39 of the horizon."""
BISECTIONS = 14
"""These find a switch within such a stretch to the last bit."""
AS_GOOD = 1e-6
"""A switch within this fraction of the horizon from a date or an end counts as being on it."""


def switching_times(
    dynamics: Dynamics, value: Evaluator | None = None, dates: Sequence[float] = ()
) -> list[float]:
    """Return the times up to the horizon at which a condition in t alone switches.

    `value` may give the parameters other values than their own.
    """
    return [time for times in switches_by_timer(dynamics, value, dates).values() for time in times]


def switches_by_timer(
    dynamics: Dynamics, value: Evaluator | None = None, dates: Sequence[float] = ()
) -> dict[Expr, list[float]]:
    """Return all the switches of each condition for which they are known.

    Those of a smooth condition are left to the step limits if one is on an end or on one of the
    `dates`: a finite-difference step would add a date, and with all but that one exact, the levels
    would show no bias.
    """
    system = dynamics.system
    value = value or system.declarations.value
    horizon = (
        system.horizon if system.times.endless or system.times.is_cut else float(value(f.HORIZON))
    )
    found = {}
    for timer in dynamics.timers:
        if dynamics.is_a_date(timer):
            found[timer] = _linear_switches(timer, value)
        elif not (system.times.endless or system.declarations.is_random(timer)):
            times = _searched_switches(timer, horizon, value)
            if times is not None and (
                timer.has(f.Snap) or _are_apart(times, [0, horizon, *dates], horizon)
            ):
                found[timer] = times
    return {
        x: [float(t) for t in times if 0 < t <= horizon and t < np.inf]
        for x, times in found.items()
    }


def _are_apart(times: np.ndarray, dates: Sequence[float], horizon: float) -> bool:
    before, after = (
        np.searchsorted(np.unique(dates), times + x * AS_GOOD * horizon) for x in (-1, 1)
    )
    return bool(np.all(before == after))


def _linear_switches(timer: Expr, value: Evaluator) -> np.ndarray:
    level, places = timer.args[0], np.zeros(1)
    if isinstance(knot := f.snap_of(timer), f.Knot):
        level, places = knot.args[-1], value(knot.args[0]).spline.axes[int(knot.args[1])].given
    at_first, slope = value(level.xreplace({f.TIME: S.Zero})), value(f.derivative(level, f.TIME))
    with np.errstate(all="ignore"):
        return np.asarray((places - at_first) / slope)


def _searched_switches(timer: Expr, horizon: float, value: Evaluator) -> np.ndarray | None:
    """Return every switch, however brief, or None if there are too many places to look.

    A stretch of time is dropped once interval bounds prove that the condition holds or fails on all
    of it. The rest are cut up again.
    """
    constants = {x: value(x) for x in timer.free_symbols - {f.TIME}}
    low, high = (np.array([horizon * x]) for x in (-AS_GOOD / 2, 1 + AS_GOOD / 2))
    for _ in range(ROUNDS):
        edges = np.linspace(low, high, SPLITS + 1, axis=1)
        low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        surely, maybe = Bounds({f.TIME: Interval(low, high)}, Evaluator(constants))(timer)
        is_open = np.broadcast_to(surely != maybe, low.shape)
        low, high = low[is_open], high[is_open]
        if len(low) > 2 * MOST_SWITCHES:
            return None

    def holds(times: np.ndarray) -> np.ndarray:
        at_these = Evaluator(constants | {f.TIME: times}, continuous={f.TIME})
        return np.asarray(np.broadcast_to(at_these.holds(timer), times.shape))

    changes = holds(low) != holds(high)
    low, high = low[changes], high[changes]
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_early = holds(middle) == holds(low)
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    return np.where(abs(high) < SPLITS**-ROUNDS * horizon, 0, high)


def calendar(
    dynamics: Dynamics, survival: Sequence[float] = (), value: Evaluator | None = None
) -> Calendar:
    """Build the calendar. `survival` has the times at which the survival curve is wanted."""
    system = dynamics.system
    value = value or system.declarations.value

    def from_start(times: Sequence[Expr]) -> np.ndarray:
        return np.array([value(x) for x in times], float) - value(system.times.origin)

    columns = {
        "survival": (np.array(survival, float), np.arange(1.0, len(survival) + 1)),
        "looks": (looks := system.times.looks(value), np.ones(len(looks))),
    }
    singles = {}
    for fixings, name in dynamics.fixings.items():
        if isinstance(fixings, f.PathValue):
            singles[name] = float(from_start(fixings.args[1:])[0])
        else:
            _, on, weights = fixings.args
            columns[name] = from_start(on), np.array([*map(value, weights)], float)
    dated = [times for times, _ in columns.values()]
    horizon = np.inf if system.times.endless else value(f.HORIZON)
    times = np.concatenate([*dated, [*singles.values()]])
    times = np.r_[times, switching_times(dynamics, value, times.tolist())]
    times = np.unique(times[(times > 0) & (times <= horizon * (1 + SAME_DATE))])
    times = np.r_[times[:-1][np.diff(times) > SAME_DATE * times[1:]], times[-1:]]
    times = np.r_[np.where(times > horizon * (1 - SAME_DATE), horizon, times), np.inf]

    def places(dates: np.ndarray | float) -> np.ndarray:
        return np.searchsorted(times, np.multiply(dates, 1 - 2 * SAME_DATE))

    inputs: Calendar = {"times": times}
    inputs |= {name: float(times[places(x)]) if x > 0 else 0.0 for name, x in singles.items()}
    for name, (dates, weights) in columns.items():
        later = dates > 0
        column = np.bincount(places(dates[later]), weights[later], minlength=len(times))
        column = column.astype(float)
        column[-1] = 0  # beyond the horizon
        inputs[name] = column
        inputs[f"{name} at the start"] = float(weights[~later].sum())
        inputs[f"{name} after it"] = float(weights[later].sum())
    return inputs
