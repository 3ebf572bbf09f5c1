"""Defines the language's functions as SymPy classes.

SymPy's own Max, Piecewise and relations try to prove things on construction, which takes seconds
for a hundred components. These only know their derivatives. Conditions are worth 0 or 1.
"""

import math
from collections.abc import Set
from types import SimpleNamespace
from typing import Any, ClassVar

import sympy
from sympy import Expr, S

from ..function_table import FUNCTION_TABLE, Function

TIME = sympy.Symbol("t")
"""This is the time since the start of the path."""
HORIZON = sympy.Symbol("T")
"""This is the time from the start to the horizon."""
TAU = sympy.Symbol("tau")
"""This is the time from the start to the path's stop."""
EXITED = sympy.Symbol("exited")
"""This is 1 if the path has left the domain, and otherwise 0."""
CROSSED = sympy.Symbol("crossed")
"""This is the number of barriers that the path has crossed."""
CIRCLE = sympy.Symbol("circle")
"""This factor marks the terms that are written with ∘ dW, while the equations are read."""


class Condition(sympy.Function):
    def _eval_derivative(self, symbol: Expr) -> Expr:
        return S.Zero


class Comparison(Condition):
    """A comparison compares its one argument with zero."""


class Positive(Comparison):
    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        return S(int(bool(value > 0))) if value.is_Rational else None


class NonNegative(Comparison):
    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        return S(int(bool(value >= 0))) if value.is_Rational else None


class IsZero(Comparison):
    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        return S(int(value == 0)) if value.is_Rational else None


class All(Condition):
    @classmethod
    def eval(cls, *conditions: Expr) -> Expr | None:
        if S.Zero in conditions:
            return S.Zero
        if S.One in conditions or len(conditions) < 2:
            rest = [condition for condition in conditions if condition != 1]
            return cls(*rest) if len(rest) > 1 else sympy.Mul(*rest)
        return None


class Either(Condition):
    @classmethod
    def eval(cls, *conditions: Expr) -> Expr | None:
        if S.One in conditions:
            return S.One
        if S.Zero in conditions or len(conditions) < 2:
            rest = [condition for condition in conditions if condition != 0]
            return cls(*rest) if len(rest) > 1 else sympy.Add(*rest)
        return None


def as_condition(value: Expr) -> Expr:
    """Return a value as a condition, which holds unless the value is zero."""
    return value if isinstance(value, Condition) else negate(IsZero(value))


def negate(condition: Expr) -> Expr:
    if isinstance(condition, Positive):
        return NonNegative(-condition.args[0])
    if isinstance(condition, NonNegative):
        return Positive(-condition.args[0])
    if isinstance(condition, All | Either):
        return (Either if isinstance(condition, All) else All)(*map(negate, condition.args))
    return IsZero(condition)


def both_ways(expression: Expr, comparison: Expr) -> list[Expr]:
    """Return the expression as it is where the comparison holds, and where it fails."""
    return [expression.xreplace({comparison: S(x), negate(comparison): S(1 - x)}) for x in (1, 0)]


class Where(sympy.Function):
    @classmethod
    def eval(cls, condition: Expr, yes: Expr, no: Expr) -> Expr | None:
        if condition.is_Rational or yes == no:
            return no if condition == 0 else yes
        return None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        condition, yes, no = self.args
        return Where(condition, derivative(yes, symbol), derivative(no, symbol))


class Extreme(sympy.Function):
    sign: int

    @classmethod
    def eval(cls, *values: Expr) -> Expr | None:
        if len(set(values)) == 1 or all(value.is_Rational for value in values):
            return values[0] if len(set(values)) == 1 else max(values, key=lambda v: cls.sign * v)
        return None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        slope = derivative(self.args[-1], symbol)
        for value in self.args[-2::-1]:
            slope = Where(IsZero(self - value), derivative(value, symbol), slope)
        return slope


class Largest(Extreme):
    sign = 1


class Smallest(Extreme):
    sign = -1


class Magnitude(sympy.Function):
    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        return abs(value) if value.is_Rational else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return Where(Positive(self.args[0]), 1, -1) * derivative(self.args[0], symbol)


class Total(sympy.Function):
    """A total is a sum kept whole, so that all components of a mean-field equation share it."""

    @classmethod
    def eval(cls, *terms: Expr) -> Expr | None:
        plain = len(terms) == 1 or all(term.is_Rational for term in terms)
        return sympy.Add(*terms) if plain else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sympy.Add(*(derivative(term, symbol) for term in self.args))


class Elementary(sympy.Function):
    """Each function of `function_table.py` is a subclass of this one.

    SymPy's own functions would turn exp(1e300*log(2)) into an exact power, and never finish.
    """

    entry: ClassVar[Function]

    def _eval_derivative(self, symbol: Expr) -> Expr:
        (argument,) = self.args
        return self.entry.slope(_SYMBOLIC, argument, self) * derivative(argument, symbol)


ELEMENTARY: dict[str, Any] = {
    x.name: type(x.name.capitalize(), (Elementary,), {"entry": x}) for x in FUNCTION_TABLE
}
_SYMBOLIC = SimpleNamespace(**ELEMENTARY, number=lambda x: sympy.Rational(repr(x)))
Exp, Log, Sin, Cos = (ELEMENTARY[name] for name in ("exp", "log", "sin", "cos"))


class Angle(sympy.Function):
    """This is atan2(y, x), for y ≥ 0."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        y, x = self.args
        return (x * derivative(y, symbol) - y * derivative(x, symbol)) / (x**2 + y**2)


class Gamma(sympy.Function):
    """This is a gamma variate of scale 1. Its arguments are the shape, a normal and a uniform."""


class Snap(sympy.Function):
    """A snap is the point of a grid that is nearest to its last argument.

    A step function such as `floor` is written with a snap, and a comparison of the snap with its
    argument. That switches just where the function jumps, so it is handled as any other jump is.
    """

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return S.Zero


class Round(Snap):
    """This is the nearest whole number."""


class Knot(Snap):
    """This is a table's nearest knot. Its arguments are the table, the axis and the coordinate."""


def snap_of(comparison: Expr) -> Snap | None:
    """Return the snap that the comparison compares with its own argument, if there is one."""
    level = comparison.args[0]
    return next((x for x in level.atoms(Snap) if level == x - x.args[-1]), None)


class Table(sympy.Function):
    """This is a table's value or derivative. Its arguments are the table, the order of the
    derivative in each coordinate, and the coordinates."""

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(map(int, self.args[1 : 1 + len(self.args) // 2]))

    @property
    def coordinates(self) -> tuple[Expr, ...]:
        return tuple(self.args[1 + len(self.args) // 2 :])

    def _eval_derivative(self, symbol: Expr) -> Expr:
        def slope(k: int) -> Expr:
            orders = (order + (j == k) for j, order in enumerate(self.orders))
            return Table(self.args[0], *orders, *self.coordinates)

        return sympy.Add(
            *(slope(k) * derivative(x, symbol) for k, x in enumerate(self.coordinates))
        )


class FeatureLength(sympy.Function):
    """This is the width of a table's features near a coordinate, from `tabulated/scales.py`. Its
    arguments are the table, the orders of its derivative, an axis and the coordinate."""


class Functional(sympy.Function):
    """A functional is a number that depends on the whole path up to its stop."""


class PathIntegral(Functional):
    pass


class PathExtremum(Functional):
    sign: int

    @classmethod
    def eval(cls, subject: Expr) -> Expr | None:
        """Whether an inequality ever or always holds is decided by its side's extremum."""
        if isinstance(subject, Positive | NonNegative):
            return subject.func(cls(subject.args[0]))
        return None


class PathMinimum(PathExtremum):
    sign = -1


class PathMaximum(PathExtremum):
    sign = 1


class PathValue(Functional):
    """This is an expression's value at a given time, or at the path's stop if that is sooner."""


def derivative(expression: Any, symbol: Expr) -> Expr:
    """Differentiate without SymPy's checks and simplifications, which are slow on long vectors."""
    if symbol not in expression.free_symbols:
        return S.Zero
    if expression.is_Add:
        return sympy.Add(*(derivative(term, symbol) for term in expression.args))
    if expression.is_Pow and symbol not in expression.exp.free_symbols:
        base, exponent = expression.args
        return exponent * base ** (exponent - 1) * derivative(base, symbol)
    if expression.is_Pow:
        return expression * derivative(expression.exp * Log(expression.base), symbol)
    if expression.is_Mul:
        first, rest = expression.as_two_terms()
        return derivative(first, symbol) * rest + first * derivative(rest, symbol)
    return expression._eval_derivative(symbol)


def gradient(expression: Expr, variables: Set[Expr]) -> dict[Expr, Expr]:
    """Return the derivative in each variable that occurs, in one pass through a long sum."""
    terms: dict[Expr, list[Expr]] = {}
    for term in sympy.Add.make_args(expression):
        for symbol in term.free_symbols & variables:
            terms.setdefault(symbol, []).append(_slope_of_term(term, symbol))
    return {symbol: sympy.Add(*slopes) for symbol, slopes in terms.items()}


def _slope_of_term(term: Expr, symbol: Expr) -> Expr:
    """Differentiate one term. Most are linear, and need no product rule."""
    factors = sympy.Mul.make_args(term)
    others = [x for x in factors if symbol not in x.free_symbols]
    if symbol in factors and len(others) == len(factors) - 1:
        return sympy.Mul(*others)
    return derivative(term, symbol)


def is_whole_power(expression: Expr) -> bool:
    return bool(expression.is_Pow and expression.exp.is_Integer and expression.exp > 0)


def degree(expression: Expr, variables: set[Expr]) -> float:
    """Return the degree in the variables without expanding, or infinity for a non-polynomial."""
    if expression.free_symbols.isdisjoint(variables):
        return 0
    if expression.is_Symbol:
        return 1
    if isinstance(expression, sympy.Add | Total):
        return max(degree(term, variables) for term in expression.args)
    if expression.is_Mul:
        return sum(degree(factor, variables) for factor in expression.args)
    if is_whole_power(expression):
        return int(expression.exp) * degree(expression.base, variables)
    return math.inf


def _expanded_length(expression: Expr) -> float:
    lengths = [_expanded_length(arg) for arg in expression.args]
    if expression.is_Mul:
        return min(1e9, math.prod(lengths))
    if expression.is_Pow and expression.exp.is_Rational:
        return min(1e9, lengths[0] ** min(30, max(1, abs(float(expression.exp)))))
    return max(1, sum(lengths))


def expanded(expression: Expr) -> Expr:
    """Multiply the expression out, so that its terms can cancel, unless it is very long."""
    if expression == 0 or _expanded_length(expression) > 5_000:
        return expression
    return sympy.expand(expression.replace(Total, sympy.Add))


def is_zero(expression: Expr) -> bool:
    return bool(expanded(expression) == 0)
