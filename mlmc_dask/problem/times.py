"""A problem's times: its start, its horizon if it has one, and the dates when it is looked at.

Inside the package time always begins at 0. The user's `t` is that plus `start_time`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from sympy import Expr, S

from ..errors import InputError, at
from . import functions as f
from .declarations import Declarations, parse_entry
from .evaluate import Evaluator
from .limits import MAX_MONITORING_DATES
from .parser import Scope
from .terms import components

SAME_DATE = 1e-13
"""Relative: 3 × 0.1 and 0.3 are one date."""


class Times:
    def __init__(self, keys: Mapping[str, Any], declared: Declarations, constants: Scope) -> None:
        self.origin: Expr = S.Zero
        if "start_time" in keys:
            with at("start_time"):
                self.origin = self._read_origin(keys["start_time"], declared, constants)
        self.start = float(declared.value(self.origin))
        self.length = float(declared.value(f.HORIZON)) if "horizon" in keys else math.inf
        self.is_cut = False
        """Whether a method has put a length of its own in the place of the user's T."""
        self.periods: int | None = None
        """If it is looked at after each of some equal periods: how many."""
        self.dates: tuple[Expr, ...] | None = None
        """If it is looked at on a list of dates: those, from the start."""
        if "monitoring" in keys:
            with at("monitoring"):
                self._read_monitoring(keys, declared, constants)

    @property
    def endless(self) -> bool:
        return self.length == math.inf

    @property
    def monitored(self) -> bool:
        return self.periods is not None or self.dates is not None

    def looks(self, value: Evaluator) -> np.ndarray:
        """The times at which a monitored problem is looked at."""
        if self.periods is not None:
            start = value(self.origin)
            dates = start + np.arange(1, self.periods + 1) * value(f.HORIZON) / self.periods
            # 2 × 0.3 / 3 is meant as the 0.2 that a user would compare it with.
            decimal = np.round(dates, 11 - math.floor(math.log10(np.abs(dates).max() or 1)))
            near = np.abs(decimal - dates) <= 4 * np.spacing(np.abs(dates).max())
            return np.where(near, decimal, dates) - start
        return np.array([value(date) for date in self.dates or ()], float)

    @staticmethod
    def _read_origin(entry: Any, declared: Declarations, constants: Scope) -> Expr:
        term = declared.fixed(parse_entry(entry, constants))
        if isinstance(term, tuple):
            raise InputError("must be one number")
        (origin,) = components(declared.add(term))
        if "T" in declared.names:
            length = components(declared.names["T"])[0] - origin
            if not declared.value(length) > 0:
                raise InputError("must be before the horizon, which is a value of t too")
            declared.add(length, f.HORIZON)
        return origin

    def _read_monitoring(
        self, keys: Mapping[str, Any], declared: Declarations, constants: Scope
    ) -> None:
        if not (keys.get("domain") or keys.get("barriers")):
            raise InputError("there is no domain or barrier to look at; for fixings, use at()")
        term = declared.fixed(parse_entry(keys["monitoring"], constants))
        if not isinstance(term, tuple):
            count = float(declared.value(term))
            if count % 1 or not 1 <= count <= MAX_MONITORING_DATES:
                raise InputError(
                    f"expected a number of equal periods up to {MAX_MONITORING_DATES:,}, or a list"
                    f" of times, not {count:,.10g}"
                )
            if self.endless:
                raise InputError("a number of periods needs a horizon; or give a list of times")
            self.periods = int(count)
            return
        self.dates = tuple(date - self.origin for date in term)
        for time in self.looks(declared.value):
            if not 0 <= time <= self.length * (1 + SAME_DATE):
                raise InputError(
                    f"{time + self.start:g} is not between the start, {self.start:g}, and the"
                    " horizon"
                )
