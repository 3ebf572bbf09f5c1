"""What each operator and function of the language builds, on scalars and vectors."""

import math
from collections.abc import Callable
from typing import TypeAlias

import sympy
from sympy import Expr

from ..errors import InputError
from . import functions as f
from .evaluate import Evaluator
from .limits import MAX_EXPONENT

Term: TypeAlias = "Expr | tuple[Expr, ...]"
"""A scalar or a vector."""


def components(term: Term) -> tuple[Expr, ...]:
    return term if isinstance(term, tuple) else (term,)


def number(value: float) -> Expr:
    """Decimals stay exact, so that terms which cancel on paper cancel here."""
    if not math.isfinite(value):
        raise InputError("a constant in it is too large, or is not a real number")
    return sympy.Rational(repr(float(value)))


def by_component(function: Callable[..., Expr], *terms: Term) -> Term:
    lengths = sorted({len(term) for term in terms if isinstance(term, tuple)})
    if len(lengths) > 1:
        raise InputError(f"it mixes vectors of lengths {lengths[0]} and {lengths[1]}")
    if not lengths:
        return function(*terms)
    columns = [term if isinstance(term, tuple) else (term,) * lengths[0] for term in terms]
    return tuple(function(*row) for row in zip(*columns))


def _folding(function: Callable[..., Expr]) -> Callable[..., Expr]:
    """Constants go through floating point: exact arithmetic on 9^9^9^9 would never end."""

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


# Each function with its number of arguments; None is any number from one.
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Term]]] = {
    **{kind.__name__.lower(): (1, _each(_folding(kind))) for kind in f.Elementary.__subclasses__()},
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
DECLARABLE: dict[str, tuple[int | None, Callable[..., Term]]] = {"at": (2, _each(f.PathValue))}

# Each law with its number of arguments, the standard law that it is made from, and how.
LAWS: dict[str, tuple[int, str, Callable[..., Expr]]] = {
    "normal": (2, "normal", lambda z, mean, sd: mean + sd * z),
    "lognormal": (2, "normal", lambda z, mu, sigma: f.Exp(mu + sigma * z)),
    "uniform": (2, "uniform", lambda u, low, high: low + (high - low) * u),
    "exponential": (1, "uniform", lambda u, mean: -mean * f.Log(u)),
}
