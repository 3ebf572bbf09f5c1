"""Reads a problem's times: its start, its horizon if it has one, and its monitoring dates.

Inside the package time always begins at 0. The user's `t` is that plus `start_time`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sympy import Expr, S

from ..errors import InputError, at
from . import functions as f
from .declarations import Declarer, parse_entry
from .evaluate import Evaluator
from .limits import MAX_MONITORING_DATES
from .parser import Scope
from .terms import components

SAME_DATE = 1e-13
"""Dates within this relative distance are the same, as 3 × 0.1 and 0.3 are."""


@dataclass(frozen=True)
class Times:
    origin: Expr
    start: float
    """This is the origin's value: the user's t when a path starts."""
    length: float
    periods: int | None = None
    """The path is monitored at the end of each of this many equal periods."""
    dates: tuple[Expr, ...] | None = None
    """The path is monitored on these dates, which are counted from the start."""
    is_cut: bool = False
    """An estimator has put a truncation time of its own in the place of the user's T."""

    @property
    def endless(self) -> bool:
        return self.length == math.inf

    @property
    def monitored(self) -> bool:
        return self.periods is not None or self.dates is not None

    def looks(self, value: Evaluator) -> np.ndarray:
        """Return the monitoring dates, counted from the start."""
        if self.periods is not None:
            start = value(self.origin)
            dates = start + np.arange(1, self.periods + 1) * value(f.HORIZON) / self.periods
            # 2 × 0.3 / 3 is meant as the 0.2 that a user would compare it with.
            decimal = np.round(dates, 11 - math.floor(math.log10(np.abs(dates).max() or 1)))
            near = np.abs(decimal - dates) <= 4 * np.spacing(np.abs(dates).max())
            return np.where(near, decimal, dates) - start
        return np.array([value(date) for date in self.dates or ()], float)


def read_times(keys: Mapping[str, Any], declarer: Declarer, constants: Scope) -> Times:
    origin = S.Zero
    if "start_time" in keys:
        with at("start_time"):
            origin = _read_origin(keys["start_time"], declarer, constants)
    length = float(declarer.value(f.HORIZON)) if "horizon" in keys else math.inf
    times = Times(origin, float(declarer.value(origin)), length)
    if "monitoring" not in keys:
        return times
    with at("monitoring"):
        if not (keys.get("domain") or keys.get("barriers")):
            raise InputError("there is no domain or barrier to look at; for fixings, use at()")
        term = declarer.declarations.fixed(parse_entry(keys["monitoring"], constants))
        if isinstance(term, tuple):
            return _with_dates(times, term, declarer.value)
        return _with_periods(times, float(declarer.value(term)))


def _read_origin(entry: Any, declarer: Declarer, constants: Scope) -> Expr:
    term = declarer.declarations.fixed(parse_entry(entry, constants))
    if isinstance(term, tuple):
        raise InputError("must be one number")
    (origin,) = components(declarer.add(term))
    if "T" in declarer.names:
        length = components(declarer.names["T"])[0] - origin
        if not declarer.value(length) > 0:
            raise InputError("must be before the horizon, which is a value of t too")
        declarer.add(length, f.HORIZON)
    return origin


def _with_periods(times: Times, count: float) -> Times:
    if count % 1 or not 1 <= count <= MAX_MONITORING_DATES:
        raise InputError(
            f"expected a number of equal periods up to {MAX_MONITORING_DATES:,}, or a list"
            f" of times, not {count:,.10g}"
        )
    if times.endless:
        raise InputError("a number of periods needs a horizon; or give a list of times")
    return replace(times, periods=int(count))


def _with_dates(times: Times, dates: tuple[Expr, ...], value: Evaluator) -> Times:
    times = replace(times, dates=tuple(date - times.origin for date in dates))
    for time in times.looks(value):
        if not 0 <= time <= times.length * (1 + SAME_DATE):
            raise InputError(
                f"{time + times.start:g} is not between the start, {times.start:g}, and the horizon"
            )
    return times
