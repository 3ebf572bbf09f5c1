"""The known times at which a step must end.

A step that straddles a switch gives it the wrong time, by an amount that does not shrink steadily
from level to level, so no extrapolation sees it. A step that ends there has no such error.
"""

from dataclasses import dataclass

import numpy as np
from sympy import S

from ..problem import functions as f
from ..problem.evaluate import Evaluator
from .dynamics import Dynamics

SAME_DATE = 1e-13
"""Relative: 3 × 0.1 and 0.3 are one date."""


@dataclass(frozen=True)
class Calendar:
    times: np.ndarray
    """Rising, and then one that is never reached."""
    survival: np.ndarray
    """For each time, which point of the survival curve it is, from 1; 0 if none."""


def switching_times(dynamics: Dynamics, value: Evaluator | None = None) -> list[float]:
    """Of the conditions that are linear in t alone, up to the horizon. `value` may give the
    parameters other values than their own."""
    value = value or dynamics.model.declarations.value
    levels = [x.args[0] for x in dynamics.timers if dynamics.is_a_date(x)]
    with np.errstate(all="ignore"):
        times = [
            -value(x.xreplace({f.TIME: S.Zero})) / value(f.derivative(x, f.TIME)) for x in levels
        ]
    return [float(time) for time in times if 0 < time <= dynamics.model.horizon]


def calendar(dynamics: Dynamics, survival: int | None, value: Evaluator | None = None) -> Calendar:
    points = np.arange(1, (survival or 0) + 1)
    observed = np.minimum(points * dynamics.model.horizon / (survival or 1), dynamics.model.horizon)
    observed[-1:] = dynamics.model.horizon
    times = np.unique(np.r_[observed, switching_times(dynamics, value)])
    times = np.r_[times[:-1][np.diff(times) > SAME_DATE * times[1:]], times[-1:], np.inf]
    marks = np.zeros(len(times))
    marks[np.searchsorted(times, observed)] = points
    return Calendar(times, marks)
