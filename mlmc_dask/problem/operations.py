"""Defines what each operator and function of the language builds, on scalars and vectors."""

import math
from collections.abc import Callable

import sympy
from sympy import Expr

from ..errors import InputError
from . import functions as f
from .evaluate import Evaluator
from .limits import MAX_EXPONENT
from .matrices import dot
from .terms import Term, by_component, components


def number(value: float) -> Expr:
    """Return a decimal as an exact fraction, so that terms which cancel on paper cancel here."""
    if not math.isfinite(value):
        raise InputError("a constant in it is too large, or is not a real number")
    return sympy.Rational(repr(float(value)))


def _folding(function: Callable[..., Expr]) -> Callable[..., Expr]:
    """Make a function fold constants in floating point, as exact 9^9^9^9 would never finish."""

    def fold(*args: Expr) -> Expr:
        if all(arg.is_Rational for arg in args):
            return number(Evaluator({})(function(*args, evaluate=False)))
        return function(*args)

    return fold


def power(base: Expr, exponent: Expr) -> Expr:
    if not exponent.is_Rational:
        return sympy.Pow(base, exponent, evaluate=not base.is_Rational)
    if base.is_Rational and not (exponent.is_Integer and abs(exponent) <= 2):
        return _folding(sympy.Pow)(base, exponent)
    factor, rest = base.as_coeff_Mul()
    if factor == 0 and exponent < 0:
        raise InputError("it divides by zero")
    if abs(factor) in (0, 1) or base.is_Rational:
        result = base**exponent
    else:
        result = power(abs(factor), exponent) * (sympy.sign(factor) * rest) ** exponent
    powers = (part.as_base_exp()[1] for part in sympy.Mul.make_args(result))
    if any(each.is_Rational and abs(each) > MAX_EXPONENT for each in powers):
        raise InputError(f"an exponent is above the limit of {MAX_EXPONENT}")
    factor, rest = result.as_coeff_Mul()
    return result if max(abs(factor.p), factor.q) < 10**40 else number(float(factor)) * rest


def _extreme(kind: type[f.Extreme]) -> Callable[..., Term]:
    return lambda *terms: by_component(kind, *terms) if terms[1:] else kind(*components(terms[0]))


def _each(function: Callable[..., Expr]) -> Callable[..., Term]:
    return lambda *terms: by_component(function, *terms)


def _flat(terms: tuple[Term, ...]) -> list[Expr]:
    return [part for term in terms for part in components(term)]


def _norm(*terms: Term) -> Expr:
    parts = _flat(terms)
    if len(parts) == 1:
        return f.Magnitude(parts[0])
    return power(f.Total(*(power(part, sympy.S(2)) for part in parts)), sympy.S.Half)


def _other_side(x: Expr) -> Expr:
    """Return √(1 − x²), the other leg of a right triangle whose hypotenuse is 1."""
    return power(1 - power(x, sympy.S(2)), sympy.S.Half)


def _atan2(y: Expr, x: Expr) -> Expr:
    return f.Where(f.NonNegative(y), _folding(f.Angle)(y, x), -_folding(f.Angle)(-y, x))


def _floor(x: Expr) -> Expr:
    return sympy.floor(x) if x.is_Rational else f.Round(x) - f.Positive(f.Round(x) - x)


def _applied(name: str, x: Expr) -> Expr:
    return _folding(f.ELEMENTARY[name])(x)


_ELEMENTARY = {name: (1, _each(_folding(kind))) for name, kind in f.ELEMENTARY.items()}

# Each function has its number of arguments, where None means one or more, and its builder.
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Term]]] = {
    **{name: _ELEMENTARY[name] for name in ("exp", "log", "sin", "cos", "tanh")},
    "tan": (1, _each(lambda x: _applied("sin", x) / _applied("cos", x))),  # so its poles show
    "ln": (1, _each(_folding(f.Log))),
    "sqrt": (1, _each(lambda value: power(value, sympy.S.Half))),
    "abs": (1, _each(f.Magnitude)),
    "min": (None, _extreme(f.Smallest)),
    "max": (None, _extreme(f.Largest)),
    "where": (3, _each(f.Where)),
    "sum": (None, lambda *terms: f.Total(*_flat(terms))),
    "mean": (None, lambda *terms: f.Total(*_flat(terms)) / len(_flat(terms))),
    "norm": (None, _norm),
    "integral": (1, _each(f.PathIntegral)),
    "minimum": (1, _each(f.PathMinimum)),
    "maximum": (1, _each(f.PathMaximum)),
}
FUNCTIONALS = ("integral", "minimum", "maximum", "at")

# A file may declare the names below for its own use, and then they mean what it says.
DECLARABLE: dict[str, tuple[int | None, Callable[..., Term]]] = {
    "at": (2, _each(f.PathValue)),
    "dot": (2, dot),
    **{name: entry for name, entry in _ELEMENTARY.items() if name not in FUNCTIONS},
    "sinh": (1, _each(lambda x: _applied("tanh", x) * _applied("cosh", x))),
    "asin": (1, _each(lambda x: 2 * _applied("atan", x / (1 + _other_side(x))))),
    "acos": (1, _each(lambda x: _folding(f.Angle)(_other_side(x), x))),
    "atan2": (2, _each(_atan2)),
    "floor": (1, _each(_floor)),
    "mod": (
        2,
        _each(lambda x, period: x - period * _floor(x * power(period, sympy.S.NegativeOne))),
    ),
    "sign": (1, _each(lambda x: f.Positive(x) - f.Positive(-x))),
}

# Each law has its number of arguments, the standard laws that it is made from, and its builder.
LAWS: dict[str, tuple[int, tuple[str, ...], Callable[..., Expr]]] = {
    "normal": (2, ("normal",), lambda z, mean, sd: mean + sd * z),
    "lognormal": (2, ("normal",), lambda z, mu, sigma: f.Exp(mu + sigma * z)),
    "uniform": (2, ("uniform",), lambda u, low, high: low + (high - low) * u),
    "exponential": (1, ("uniform",), lambda u, mean: -mean * f.Log(u)),
    "gamma": (2, ("normal", "uniform"), lambda z, u, shape, scale: scale * f.Gamma(shape, z, u)),
}
