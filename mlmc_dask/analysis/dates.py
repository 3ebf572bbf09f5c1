"""Finds the known times at which a step must end, and what happens at each.

A step that straddles a switch gives it the wrong time, by an amount that does not shrink steadily
from level to level, so no extrapolation sees it. A step that ends there has no such error. The same
goes for the dates of monitoring, of `at`, and of the survival curve.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from sympy import Dummy, Expr, S

from ..problem import functions as f
from ..problem.evaluate import Evaluator
from ..problem.times import SAME_DATE
from .dynamics import Dynamics

Calendar: TypeAlias = dict[str, np.ndarray | float]
"""A calendar holds a kernel's inputs about dates.

Its "times" rise, and end in one that is never reached. For each time, "survival" says which point
of that curve it is, counting from 1, and "looks" is 1 if it is a monitoring date. Each sum of
fixings has a weight for each time, and two numbers: its weight at the start, and the total of those
after it. A value on a single date has only its time.
"""

MOST_PERIODS = 10_000
"""A periodic switch gets dates for up to this many periods. Beyond, only local rates follow it."""
BISECTIONS = 48
"""A switch that is found by search is located with this many bisections."""
AS_GOOD = 1e-6
"""A switch within this fraction of the horizon from a date or an end counts as being on it."""


def switching_times(
    dynamics: Dynamics, value: Evaluator | None = None, dates: Sequence[float] = ()
) -> list[float]:
    """Return the times up to the horizon at which a condition in t alone switches.

    `value` may give the parameters other values than their own. The switches of a condition that
    are found by search are all left to the local rates if one is on an end or on one of the
    `dates`: a finite-difference step would add a date, and with all but that one exact, the levels
    would show no bias.
    """
    value = value or dynamics.system.declarations.value
    times: list[float] = []
    horizon = np.inf if dynamics.system.times.endless else float(value(f.HORIZON))
    horizon = dynamics.system.horizon if dynamics.system.times.is_cut else horizon
    for comparison in filter(dynamics.is_a_date, dynamics.timers):
        level, places = comparison.args[0], np.zeros(1)
        if isinstance(knot := f.snap_of(comparison), f.Knot):
            level, places = knot.args[-1], value(knot.args[0]).spline.axes[int(knot.args[1])].given
        at_first = value(level.xreplace({f.TIME: S.Zero}))
        slope = value(f.derivative(level, f.TIME))
        with np.errstate(all="ignore"):
            times.extend((places - at_first) / slope)
    for comparison in (x for x in dynamics.timers if not dynamics.is_a_date(x)):
        level = comparison.args[0]
        if dynamics.system.declarations.is_random(level):
            continue
        if level.has(f.Snap):
            times.extend(_repeats(level, horizon, value))
        elif not dynamics.system.times.endless:
            zeros = _zeros(level, horizon, value)
            taken = np.unique([0, horizon, *dates])
            before, after = (np.searchsorted(taken, zeros + x * AS_GOOD * horizon) for x in (-1, 1))
            if np.all(before == after):
                times.extend(zeros)
    return [float(time) for time in times if 0 < time <= horizon and time < np.inf]


def _zeros(level: Expr, horizon: float, value: Evaluator) -> np.ndarray:
    """Return the zeros of a smooth level in t.

    Its turning points join the grid, since a brief pulse such as sin(t) > 0.9999 lies about one.
    """

    def changes_of_sign(expression: Expr, grid: np.ndarray) -> np.ndarray:
        def holds(times: np.ndarray) -> np.ndarray:
            return np.asarray(Evaluator(known | {f.TIME: times})(expression) + 0 * times > 0)

        cells = np.flatnonzero(np.diff(signs := holds(grid)))
        low, high = grid[cells], grid[cells + 1]
        for _ in range(BISECTIONS if 0 < len(cells) <= 2 * MOST_PERIODS else 0):
            middle = (low + high) / 2
            early = holds(middle) == signs[cells]
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return high if len(cells) <= 2 * MOST_PERIODS else high[:0]

    known = {x: value(x) for x in level.free_symbols - {f.TIME}}
    grid = horizon * np.linspace(-AS_GOOD / 2, 1 + AS_GOOD / 2, 8 * MOST_PERIODS + 1)
    turns = changes_of_sign(f.derivative(level, f.TIME), grid)
    return changes_of_sign(level, np.union1d(grid, turns))


def _repeats(level: Expr, horizon: float, value: Evaluator) -> list[float]:
    """Return the zeros of a level that is linear in t within each period of one `mod` or `floor`.

    With local rates alone, every level would step over a short pulse such as mod(t, 24) < 0.05.
    """
    stairs = level.atoms(f.Round)
    if len(stairs) != 1:
        return []
    (stair,), whole = stairs, Dummy()
    phase = stair.args[-1]
    line = level.xreplace({f.Positive(stair - phase): S.Zero}).xreplace({stair: whole})
    if any(f.degree(x, {f.TIME}) != 1 for x in (phase, line)):
        return []
    first, speed = value(phase.xreplace({f.TIME: S.Zero})), value(f.derivative(phase, f.TIME))
    if not 0 < abs(float(speed) * horizon) <= MOST_PERIODS:
        return []
    low, high = sorted(np.floor([first, first + speed * horizon]))
    counts = np.arange(low, high + 1)
    given = Evaluator(value.values | {whole: counts})
    with np.errstate(all="ignore"):
        zeros = -given(line.xreplace({f.TIME: S.Zero})) / given(f.derivative(line, f.TIME))
        zeros = np.broadcast_to(zeros, counts.shape)
        return [*zeros[np.abs(first + speed * zeros - counts - 0.5) <= 0.5 + 1e-9]]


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
