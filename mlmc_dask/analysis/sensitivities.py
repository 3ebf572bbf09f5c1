"""Finds the numbers in which a user can ask for derivatives, and what else they move."""

from collections.abc import Sequence

import numpy as np
from sympy import Expr

from ..errors import InputError
from ..problem.system import System
from ..problem.terms import labelled
from ..textfiles import shorten, suggestion
from .dates import calendar
from .dynamics import Dynamics

LARGEST_PART = 0.25
"""A finite difference may move a number whose sign matters by this part of it, and the start by
this part of its distance to a boundary or a singular point."""


def symbols_named(system: System, names: Sequence[str]) -> dict[str, Expr]:
    """Return the symbols of these parameters and start values, with each component of a vector."""
    declared = system.declarations
    groups = {
        name: {part: x for part, x in labelled(name, term).items() if x != 0}
        for name, term in declared.names.items()
    }
    groups |= {part: {part: x} for group in list(groups.values()) for part, x in group.items()}
    if "T" in declared.names:
        groups.setdefault("horizon", {"horizon": declared.names["T"]})
    if system.times.origin != 0:
        groups.setdefault("start_time", {"start_time": system.times.origin})
    symbols: dict[str, Expr] = {}
    for name in names:
        if name not in groups and any(name in labelled(*each) for each in declared.names.items()):
            raise InputError(
                f"sensitivity: {name} is written as 0, which leaves it out; write it as 1e-30"
            )
        if name not in groups:
            hint = suggestion(name, groups)
            raise InputError(f"sensitivity: no parameter or start value is '{shorten(name)}'{hint}")
        symbols |= groups[name]
    return symbols


def calendar_slopes(
    dynamics: Dynamics, name: str, symbol: Expr, survival: Sequence[float] = ()
) -> dict[str, np.ndarray | float]:
    """Return the derivative in the symbol of each date and weight of the calendar that it moves."""
    declared = dynamics.system.declarations
    tiny = 1e-7 * (abs(float(declared.value(symbol))) or min(dynamics.system.horizon, 1))
    before, after = (calendar(dynamics, survival, declared.perturbed(symbol, x)) for x in (0, tiny))
    if np.shape(before["times"]) != np.shape(after["times"]):
        raise InputError(f"sensitivity: {name} moves a date that falls on another, or on an end")
    with np.errstate(invalid="ignore"):
        slopes = {x: np.nan_to_num(np.subtract(after[x], before[x])) / tiny for x in before}
    return {x: slope for x, slope in slopes.items() if np.any(slope)}
