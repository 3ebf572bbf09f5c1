"""The smooth functions of one variable: all that any part of the package knows of each.

A line here gives the language a function. The parser, the symbolic and pathwise derivatives, the
kernels, the interval bounds, the adaptive steps and the derived quantities all read this table.

A formula in it is written for any arithmetic. It is given a namespace `m` of the functions, which
work on SymPy expressions or on vector lanes as the caller needs.
"""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


class Shape(enum.Enum):
    """A shape says how a function's bounds follow from those of its argument."""

    RISING = enum.auto()
    RISING_WITH_MAGNITUDE = enum.auto()
    WITHIN_ONE = enum.auto()


class Scale(enum.Enum):
    """A scale says how far a function's argument u may move in a step that is to resolve it."""

    UNIT = enum.auto()
    """It may move by 1 anywhere, as in a sine."""
    EXPONENTIAL = enum.auto()
    """It may move by 1, and by more where the function has died away."""
    SATURATING = enum.auto()
    """It may move by max(1, |u|), since the function levels off on both sides."""
    SINGULAR = enum.auto()
    """It may move by |u|, since the function or its slope has a pole at 0."""


@dataclass(frozen=True)
class Function:
    name: str
    on_arrays: Callable[[Any], Any]
    slope: Callable[[Any, Any, Any], Any]
    """This is the derivative, from `m`, the argument x and the value y."""
    shape: Shape
    scale: Scale
    on_lanes: Callable[[Any, Any], Any] | None = None
    """This is its kernel code, from `m` and x, unless `kernels/elementary.py` has its name."""


def _erf(x: Any) -> Any:
    from scipy import special  # Few runs should have to wait for this import.

    return special.erf(x)


def _erf_slope(m: Any, x: Any, y: Any) -> Any:
    return m.exp(-(x * x)) * m.number(2 / math.sqrt(math.pi))


def _cosh_slope(m: Any, x: Any, y: Any) -> Any:
    """Unlike sinh(x), this cancels in the slope of 1/cosh², and so cannot overflow there."""
    return y * m.tanh(x)


FUNCTION_TABLE = (
    Function("exp", np.exp, lambda m, x, y: y, Shape.RISING, Scale.EXPONENTIAL),
    Function("log", np.log, lambda m, x, y: 1 / x, Shape.RISING, Scale.SINGULAR),
    Function("sin", np.sin, lambda m, x, y: m.cos(x), Shape.WITHIN_ONE, Scale.UNIT),
    Function("cos", np.cos, lambda m, x, y: -m.sin(x), Shape.WITHIN_ONE, Scale.UNIT),
    Function("tanh", np.tanh, lambda m, x, y: 1 - y * y, Shape.RISING, Scale.SATURATING),
    Function("cosh", np.cosh, _cosh_slope, Shape.RISING_WITH_MAGNITUDE, Scale.UNIT),
    Function("atan", np.atan, lambda m, x, y: 1 / (1 + x * x), Shape.RISING, Scale.SATURATING),
    Function("erf", _erf, _erf_slope, Shape.RISING, Scale.SATURATING),
)
