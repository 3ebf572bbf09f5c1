"""Checks of numeric options."""

import math
from typing import Any

from ..errors import InputError
from ..textfiles import shorten


def real(option: str, value: Any) -> float:
    try:
        number = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number):
        raise InputError(f"{option}: expected a finite number, not '{shorten(value)}'")
    return number


def positive(option: str, value: Any, default: float = 0) -> float:
    if value is None:
        return default
    if real(option, value) <= 0:
        raise InputError(f"{option}: must be positive, not {value}")
    return real(option, value)


def whole(option: str, value: Any, least: int = 1, most: float = 2**53, default: int = 0) -> int:
    """Also from 5e7."""
    if value is None:
        return default
    number = real(option, value)
    if number % 1 or not least <= number <= most:
        raise InputError(
            f"{option}: must be a whole number from {least} to {most:.6g}, not {value}"
        )
    return int(number)


def tolerances(tol: Any, rtol: Any, default_rtol: float = 0) -> dict[str, Any]:
    if tol is not None and rtol is not None:
        raise InputError("give the tolerance as tol or as rtol, not both")
    return {
        "tol": positive("tol (the tolerance)", tol),
        "rtol": positive("rtol (the tolerance)", rtol, default_rtol if tol is None else 0),
    }


def steps_for(option: str, step: float, horizon: float) -> int:
    """The fewest equal steps, no longer than `step`, that make up the horizon."""
    if horizon / step > 2**50:
        raise InputError(f"{option}: {step:g} is too small a part of the horizon, {horizon:g}")
    return max(1, math.ceil(horizon / step * (1 - 1e-12)))
