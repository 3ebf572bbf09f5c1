"""Interval arithmetic on expressions, for many boxes at once.

If a lies in [a₀, a₁] and b in [b₀, b₁], then a + b lies in [a₀ + b₀, a₁ + b₁], and so on through
the expression. Each end is rounded outward. So the bounds are never too tight, and what they show
is proved. They are often too wide, since x − x gets twice x's width, but that shrinks with the box.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr

from ..function_table import Function, Shape
from ..problem import functions as f
from ..problem.evaluate import Evaluator

ULPS = 4 * np.finfo(float).eps
"""No operation or function errs by more than this part of its result."""


class Interval(NamedTuple):
    """Its ends are numbers, or arrays with an entry for each box."""

    low: Any
    high: Any

    @property
    def width(self) -> float:
        return 0 if self.high == self.low else float(self.high - self.low)

    @property
    def clearance(self) -> Any:
        """This is the interval's distance from zero."""
        return np.maximum(np.maximum(self.low, -self.high), 0.0)

    @property
    def magnitude(self) -> "Interval":
        return Interval(self.clearance, np.maximum(abs(self.low), abs(self.high)))


ANYTHING = Interval(-math.inf, math.inf)


class Bounds:
    """These are the bounds of expressions over a box. Each is worked out once."""

    def __init__(
        self, box: Mapping[Expr, Interval], constant: Evaluator, *, margin: float = 0
    ) -> None:
        """What has no symbol of the box is given by `constant`. A comparison is decided only where
        its sides differ by more than the `margin`, as a part of their size."""
        self._known, self._varying = dict(box), set(box)
        self._constant, self._margin = constant, margin

    def __call__(self, expression: Expr) -> Interval:
        if expression not in self._known:
            with np.errstate(all="ignore"):
                low, high = self._work_out(expression)
                is_known = ~(np.isnan(low) | np.isnan(high))
                ends = np.where(is_known, low, -math.inf), np.where(is_known, high, math.inf)
            self._known[expression] = Interval(ends[0][()], ends[1][()])
        return self._known[expression]

    def truth(self, condition: Expr) -> Interval:
        """Return whether it surely holds, and whether it may, as 0 or 1."""
        if isinstance(condition, f.Condition):
            return self(condition)
        value = self(condition)
        return Interval(1.0 * (value.clearance > 0), 1.0 * (value.magnitude.high > 0))

    def _work_out(self, node: Expr) -> tuple[Any, Any]:
        if node.free_symbols.isdisjoint(self._varying) and not node.has(f.Functional):
            return (np.float64(self._constant(node)),) * 2
        match node:
            case sympy.Add() | f.Total():
                return functools.reduce(_sum, map(self, node.args))
            case sympy.Mul():
                return functools.reduce(product, map(self, node.args))
            case sympy.Pow(args=(base, exponent)):
                return _power(self(base), self(exponent))
            case f.Comparison():
                return self._comparison(node)
            case f.All() | f.Either():
                combine = np.minimum if isinstance(node, f.All) else np.maximum
                return _by_end(combine, [*map(self.truth, node.args)])
            case f.Where(args=(condition, yes, no)):
                surely, maybe = self.truth(condition)
                either = _hull([*self(yes), *self(no)])
                ends = zip(self(yes), self(no), either)
                low, high = (np.where(surely, a, np.where(maybe, c, b)) for a, b, c in ends)
                return low, high
            case f.Extreme():
                return _by_end(np.maximum if node.sign > 0 else np.minimum, [*map(self, node.args)])
            case f.Magnitude(args=(x,)):
                return self(x).magnitude
            case f.Elementary(args=(x,)):
                return _image(node.entry, self(x))
            case f.Round(args=(x,)):
                return np.floor(self(x).low + 0.5), np.floor(self(x).high + 0.5)
            case f.Knot(args=(table, axis, x)):
                low, high = (self._constant(table).knot(int(axis), end) for end in self(x))
                return low, high
            case f.Table(args=(table, *_)) if not any(node.orders):
                return self._constant(table).spline.bounds
            case f.Gamma():
                return 0, math.inf
            case f.Angle():
                return 0, math.pi * (1 + ULPS)
        return self._of_the_path(node)

    def _comparison(self, comparison: Expr) -> tuple[Any, Any]:
        (difference,) = comparison.args
        if isinstance(comparison, f.IsZero) and isinstance(difference, f.Condition):
            return 1 - self(difference).high, 1 - self(difference).low
        low, high = self(difference)
        if self._margin:
            sizes = (self(x).clearance for x in sympy.Add.make_args(difference))
            slack = self._margin * sum(sizes) + np.finfo(float).tiny
            low, high = low - slack, high + slack
        if isinstance(comparison, f.Positive):
            return 1.0 * (low > 0), 1.0 * (high > 0)
        if isinstance(comparison, f.NonNegative):
            return 1.0 * (low >= 0), 1.0 * (high >= 0)
        return 1.0 * ((low == 0) & (high == 0)), 1.0 * ((low <= 0) & (high >= 0))

    def _of_the_path(self, node: Expr) -> Interval:
        """A functional's subject stays in the box, over the box's stretch of time."""
        if isinstance(node, f.PathIntegral):
            return product(self(node.args[0]), Interval(0.0, self(f.TIME).high))
        return self(node.args[0]) if isinstance(node, f.PathExtremum | f.PathValue) else ANYTHING


def product(a: Interval, b: Interval) -> Interval:
    """An end that is infinite is never reached, so 0 times it is 0."""
    ends = []
    for x, y in ((x, y) for x in a for y in b):
        value = np.where((x == 0) | (y == 0), 0.0, x * y)
        error = np.where((abs(x) == 1) | (abs(y) == 1), 0, ULPS)
        ends += [value * (1 - error), value * (1 + error)]
    return _hull(ends)


def _sum(a: Interval, b: Interval) -> Interval:
    def rounded(x: Any, y: Any, towards: float) -> Any:
        is_exact = (x + y - x == y) & (x + y - y == x)
        return np.where(is_exact | np.isinf(x + y), x + y, np.nextafter(x + y, towards))

    return Interval(rounded(a.low, b.low, -math.inf), rounded(a.high, b.high, math.inf))


def _power(base: Interval, exponent: Interval) -> Interval:
    is_fixed = np.all(exponent.low == exponent.high)
    if is_fixed and np.all(exponent.low % 2 == 0):
        base = base.magnitude
    elif is_fixed and np.all(exponent.low % 1):  # A negative base is truncated, or fails the run.
        base = Interval(np.maximum(base.low, 0.0), np.maximum(base.high, 0.0))
    is_odd_pole = (exponent.low < 0) & (base.low < 0) & (base.high >= 0)
    is_known = ~is_odd_pole & (is_fixed | (base.low >= 0))
    ends = [np.power(x + 0.0, y) for x in base for y in exponent]
    return _outward(_hull([np.where(is_known, x, np.nan) for x in ends]))


def _image(function: Function, argument: Interval) -> Interval:
    if function.shape == Shape.RISING_WITH_MAGNITUDE:
        argument = argument.magnitude
    ends = _outward(_hull([function.on_arrays(x) for x in argument]))
    if function.shape != Shape.WITHIN_ONE:
        return ends
    # Sine and cosine turn only at whole multiples of π/2. Over less than a period, there are four.
    first = np.ceil(argument.low / (math.pi / 2) - 1e-9)
    turns = [(first + k) * (math.pi / 2) for k in range(5)]
    values = [
        np.where(x <= argument.high + 1e-9, np.round(function.on_arrays(x)), ends.low)
        for x in turns
    ]
    low, high = _hull([*ends, *values])
    is_short = (argument.high - argument.low < 2 * math.pi) & (argument.magnitude.high < 1e6)
    return Interval(
        np.where(is_short, np.maximum(low, -1), -1), np.where(is_short, np.minimum(high, 1), 1)
    )


def _outward(interval: Interval) -> Interval:
    """A result of 0 or ±1 is exact, or as near as makes no other double."""

    def moved(end: Any, side: int) -> Any:
        return np.where(abs(end) == 1, end, end * (1 + side * np.sign(end) * ULPS))

    return Interval(moved(interval.low, -1), moved(interval.high, 1))


def _hull(values: list[Any]) -> Interval:
    return Interval(functools.reduce(np.minimum, values), functools.reduce(np.maximum, values))


def _by_end(combine: Any, intervals: list[Interval]) -> Interval:
    return Interval(*(functools.reduce(combine, ends) for ends in zip(*intervals)))
