"""Evaluates expressions in one way for NumPy arrays and for a kernel's vector lanes."""

import functools
import operator
from collections.abc import Mapping, Set
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from ..function_table import FUNCTION_TABLE
from . import functions as f

ROUNDING = 1e-13
"""A difference that is this small a part of its terms is 0."""


def _gamma(shape: Any, normal: Any, uniform: Any) -> Any:
    """Return a variate as `kernels/gamma.py` does, or NaN, to be refused, for a shape ≤ 0."""
    from scipy import special

    variate = special.gammainccinv(shape + 1, special.ndtr(-normal)) * uniform ** (1 / shape)
    return np.where(shape > 0, variate, np.nan)


NUMPY = SimpleNamespace(
    lift=np.float64,
    equal=np.equal,
    total=lambda terms: functools.reduce(operator.add, terms),
    lookup=lambda array, index, shift: array[np.asarray(index, int) + shift],
    gamma=_gamma,
    angle=lambda y, x: np.arctan2(np.abs(y), x),
    **{x: getattr(np, x) for x in ("where", "maximum", "minimum", "sqrt", "power", "floor")},
    **{x.name: x.on_arrays for x in FUNCTION_TABLE},
)


class Evaluator:
    """An evaluator gives the values of expressions at one point, and computes each only once.

    `backend` has the functions that NUMPY has, and `values` gives the symbols and path functionals.
    The value of a table's symbol is its interpolator.
    """

    def __init__(
        self, values: Mapping[Expr, Any], backend: Any = NUMPY, continuous: Set[Expr] = frozenset()
    ) -> None:
        """The `continuous` symbols are never meant to equal anything, as a diffusing state is
        not."""
        self.values, self.backend, self._continuous = dict(values), backend, continuous

    def __call__(self, expression: Expr) -> Any:
        if expression not in self.values:
            with np.errstate(all="ignore"):
                self.values[expression] = self._compute(expression)
        return self.values[expression]

    def holds(self, condition: Expr) -> Any:
        """Evaluate a condition as a truth value, and not as a number."""
        if isinstance(condition, f.All | f.Either):
            combine = operator.and_ if isinstance(condition, f.All) else operator.or_
            return functools.reduce(combine, map(self.holds, condition.args))
        if isinstance(condition, f.IsZero) and isinstance(condition.args[0], f.Condition):
            return ~self.holds(condition.args[0])
        if isinstance(condition, f.Comparison):
            return self.compare(condition)
        return ~self.backend.equal(self(condition), 0)

    def compare(self, comparison: Expr) -> Any:
        """Two sides that differ only by rounding are equal: 0.07 × 100 is 7, and 12 τ is whole on
        a monthly date. `floor` and `mod` are written with comparisons, and so follow this rule
        too."""
        (difference,) = comparison.args
        value, terms = (
            self(difference),
            difference.args if isinstance(difference, sympy.Add | f.Total) else (),
        )
        if terms and self._continuous.isdisjoint(difference.free_symbols):
            rounding = self.backend.total([abs(self(x)) for x in terms]) * ROUNDING
            value = self.backend.where(abs(value) < rounding, 0.0, value)
        if isinstance(comparison, f.IsZero):
            return self.backend.equal(value, 0)
        return value > 0 if isinstance(comparison, f.Positive) else value >= 0

    def _compute(self, node: Expr) -> Any:
        backend = self.backend
        if node.is_Number or node.is_NumberSymbol:
            return backend.lift(float(node))
        if isinstance(node, f.Condition):
            return backend.where(self.holds(node), 1.0, 0.0)
        if isinstance(node, f.Where):
            return backend.where(self.holds(node.args[0]), self(node.args[1]), self(node.args[2]))
        if node.is_Pow:
            return self._power(*node.args)
        args = [self(arg) for arg in node.args]
        if node.is_Mul or isinstance(node, sympy.Add | f.Total):
            # Parameters first, so that their part is computed once and not in every step.
            args.sort(key=lambda x: getattr(x, "varying", False))
            return functools.reduce(operator.mul, args) if node.is_Mul else backend.total(args)
        if isinstance(node, f.Extreme):
            return functools.reduce(backend.maximum if node.sign > 0 else backend.minimum, args)
        if isinstance(node, f.Magnitude):
            return abs(args[0])
        if isinstance(node, f.Elementary | f.Angle | f.Gamma):
            return getattr(backend, node.func.__name__.lower())(*args)
        if isinstance(node, f.Round):
            return backend.floor(args[0] + 0.5)
        if isinstance(node, f.Table):
            return args[0](node.orders, args[1 + len(node.orders) :])
        if isinstance(node, f.Knot):
            return args[0].knot(int(node.args[1]), args[2])
        if isinstance(node, f.FeatureLength):
            return args[0].length(tuple(map(int, node.args[1:-2])), int(node.args[-2]), args[-1])
        return backend.lift(np.nan)  # no real value: SymPy has made it imaginary or infinite

    def _power(self, base: Expr, exponent: Expr) -> Any:
        if exponent.is_Rational and exponent.q <= 2:
            return self._power_in_halves(base, 2 * exponent.p // exponent.q)
        return self.backend.power(self(base), self(exponent))

    def _power_in_halves(self, base: Expr, halves: int) -> Any:
        """Raise `base` to the power `halves`/2, by products and at most one square root."""
        if halves == -2 or (halves < 0 and halves % 2):
            return 1 / self._power_in_halves(base, -halves)
        if halves % 2:
            root = self.backend.sqrt(self(base))
            return root if halves == 1 else root * self._power_in_halves(base, halves - 1)
        if halves == 2:
            return self(base)
        sign = 2 if halves > 0 else -2  # all negative powers of one base share one division
        half = self._power_in_halves(base, abs(halves) // 4 * sign)
        return half * half * self._power_in_halves(base, sign) if halves % 4 else half * half
