"""What an expression is worth, for many paths at once.

Three rules go beyond plain arithmetic.

- Two sides of a comparison that differ only by rounding are equal. So 0.07 × 100 is 7, and eight
  jumps of 0.1 come to 0.8. `floor` and `mod` are written with comparisons, and follow this too.
- A term that a false condition multiplies is 0, even where the rest of it is no number.
- The root of a negative number is 0. Only a step's error can take a path there, so the paths to
  which it happens are noted.
"""

import functools
import operator
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import sympy
from sympy import Expr

from ..problem import functions as f

Numbers: TypeAlias = Any
"""This is an array with an entry for each path, or one number for all."""

ROUNDING = 1e-13
"""A difference that is this small a part of its terms is 0."""


class Values:
    """These are the expressions' values at one point of each path. Each is worked out once."""

    def __init__(self, known: Mapping[Expr, Any], just_before: "Values | None" = None) -> None:
        """At an exit, the point is just outside the domain and `just_before` is just inside. Two
        sides that change places between them are equal at the exit."""
        self._known, self._just_before = dict(known), just_before
        self.took_a_negative_root: Numbers = False

    def __call__(self, expression: Expr) -> Numbers:
        if (value := self._known.get(expression)) is None:
            value = self._known[expression] = self._work_out(expression)
        return value

    def learn(self, symbol: Expr, value: Numbers) -> None:
        self._known[symbol] = value

    def holds(self, condition: Expr) -> Numbers:
        match condition:
            case f.Positive():
                return self.difference(condition) > 0
            case f.NonNegative():
                return self.difference(condition) >= 0
            case f.IsZero(args=(f.Condition() as negated,)):
                return ~self.holds(negated)
            case f.IsZero():
                before = (self._just_before or self).difference(condition)
                return np.sign(before) * np.sign(self.difference(condition)) <= 0
            case f.All():
                return functools.reduce(operator.and_, map(self.holds, condition.args))
            case f.Either():
                return functools.reduce(operator.or_, map(self.holds, condition.args))
        return self(condition) != 0

    def difference(self, comparison: Expr) -> Numbers:
        """Return a comparison's one side less its other."""
        (difference,) = comparison.args
        if not isinstance(difference, sympy.Add | f.Total):
            return self(difference)
        size = sum(abs(self(term)) for term in difference.args)
        return np.where(abs(self(difference)) < ROUNDING * size, 0.0, self(difference))

    def _work_out(self, node: Expr) -> Numbers:
        match node:
            case sympy.Number() | sympy.NumberSymbol():
                return np.float64(float(node))
            case sympy.Add() | f.Total():
                return functools.reduce(operator.add, map(self, node.args))
            case sympy.Mul():
                return self._product(node.args)
            case sympy.Pow(args=(base, exponent)):
                return self._power(self(base), self(exponent))
            case f.Condition():
                return self.holds(node) * 1.0
            case f.Where(args=(condition, yes, no)):
                return np.where(self.holds(condition), self(yes), self(no))
            case f.Elementary(args=(x,)):
                return node.entry.on_arrays(self(x))
            case f.Magnitude(args=(x,)):
                return abs(self(x))
            case f.Largest():
                return functools.reduce(np.maximum, map(self, node.args))
            case f.Smallest():
                return functools.reduce(np.minimum, map(self, node.args))
            case f.Angle(args=(y, x)):
                return np.arctan2(abs(self(y)), self(x))
            case f.Round(args=(x,)):
                return np.floor(self(x) + 0.5)
            case f.Gamma(args=(shape, _, uniform)):
                from scipy.special import gammaincinv  # Few problems should wait for this import.

                return gammaincinv(self(shape), self(uniform))
            case f.Table(args=(table, *_)):
                return self(table)(node.orders, [*map(self, node.coordinates)])
            case f.Knot(args=(table, axis, x)):
                return self(table).nearest_knot(int(axis), self(x))
        if node.is_number:  # SymPy has made it imaginary or infinite.
            return np.float64(np.nan)
        raise NotImplementedError(f"the literal interpreter does not know {node.func.__name__}")

    def _product(self, factors: tuple[Expr, ...]) -> Numbers:
        product = functools.reduce(operator.mul, map(self, factors))
        for factor in factors:
            if isinstance(factor, f.Condition):
                product = np.where(self(factor) == 0, 0.0, product)
        return product

    def _power(self, base: Numbers, exponent: Numbers) -> Numbers:
        if np.ndim(exponent) == 0 and exponent % 1 == 0:
            return _whole_power(base, int(exponent))
        is_negative_root = (base < 0) & (exponent % 1 != 0)
        self.took_a_negative_root |= is_negative_root
        base = np.where(is_negative_root, 0.0, base)
        if np.ndim(exponent) == 0 and exponent % 1 == 0.5:
            return _whole_power(np.sqrt(base), int(2 * exponent))
        return base**exponent


def added(value: Numbers, change: Numbers) -> Numbers:
    """Return their sum, which is 0 if they cancel but for rounding."""
    return np.where(abs(value + change) < ROUNDING * abs(value), 0.0, value + change)


def or_zero(value: Numbers) -> Numbers:
    is_finite = np.isfinite(value)
    return value if is_finite.all() else np.where(is_finite, value, 0.0)


def _whole_power(base: Numbers, exponent: int) -> Numbers:
    """NumPy's own power takes many times as long as a few products."""
    if exponent < 0:
        return 1 / _whole_power(base, -exponent)
    if exponent < 2:
        return base if exponent else np.float64(1)
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


@functools.lru_cache(maxsize=4096)
def gradient(expression: Expr, states: tuple[Expr, ...]) -> dict[int, Expr]:
    """Return its derivative in each component that it depends on smoothly."""
    slopes = f.gradient(expression, set(states))
    return {i: slopes[x] for i, x in enumerate(states) if slopes.get(x, 0) != 0}
