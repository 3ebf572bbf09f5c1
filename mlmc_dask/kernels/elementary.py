"""Elementary functions as branch-free polynomials, since a call to libm is scalar.

Each reduces its argument to a short interval, where a few terms do: exp(x) = 2^k exp(x − k log 2),
log(2^k m) = k log 2 + 2 atanh((m − 1)/(m + 1)), and an angle less its whole quarter turns.
"""

import functools
import math
from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from .lanes import (
    ROUNDER,
    Value,
    cast,
    equal,
    libm_where,
    lift,
    maximum,
    minimum,
    nearest,
    routine,
    sqrt,
    staged,
    where,
)

# These constants are cut into parts with trailing zeros, so that a whole multiple of a part is
# exact.
LOG_2_PARTS = (0.6931471803691238, 1.9082149292705877e-10)
HALF_PI_PARTS = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
LARGEST_REDUCED_ANGLE = 1e6


def polynomial(x: Value, coefficients: Sequence[Value | float]) -> Value:
    """Evaluate a polynomial by Horner's rule. The constant term comes first."""
    result = lift(coefficients[-1], x.kind)
    for coefficient in reversed(coefficients[:-1]):
        result = result * x + coefficient
    return result


def alternating_series(first_power: int, terms: int) -> list[float]:
    """Return the Taylor coefficients, in x², of cos(x) (first power 0) or of sin(x)/x (1)."""
    return [(-1) ** k / math.factorial(2 * k + first_power) for k in range(terms)]


def fitted(
    function: Callable[[np.ndarray], np.ndarray], terms: int, low: float, high: float
) -> list[float]:
    """Return the coefficients of a near-best polynomial for the function on an interval."""
    fit = np.polynomial.Chebyshev.interpolate(function, terms - 1, domain=[low, high])
    return [round(c.real, 15) for c in fit.convert(kind=np.polynomial.Polynomial).coef.tolist()]


def _power_of_two(whole: Value) -> Value:
    return cast("bitcast", cast("bitcast", whole + (ROUNDER + 1023), "i64") << 52, "double")


def _split_exponential(x: Value, terms: int = 13) -> tuple[Value, Value]:
    """Return a whole k and a small e with exp(x) = 2^k (1 + e)."""
    whole = nearest(x * (1 / math.log(2)))
    rest = x - whole * LOG_2_PARTS[0] - whole * LOG_2_PARTS[1]
    return whole, rest * polynomial(rest, [1 / math.factorial(k + 1) for k in range(terms)])


@routine
def exp(x: Value) -> Value:
    whole, excess = _split_exponential(minimum(maximum(x, -750), 710))
    half = nearest(whole * 0.5)  # Two factors reach the subnormal numbers and infinity.
    # Some processors are slow to underflow, and far from a narrow well every step would.
    return (1 + excess) * _power_of_two(half) * where(x < -746, 0, _power_of_two(whole - half))


@routine
def decay(x: Value) -> Value:
    """Return exp(-x) for x ≥ 0, to ten digits, and never below 1e-87.

    This is for probabilities: the floor keeps their products clear of the slow subnormal numbers.
    """
    whole, excess = _split_exponential(-minimum(x, 200), terms=9)
    return (1 + excess) * _power_of_two(whole)


@routine
def log(x: Value) -> Value:
    subnormal = x < 2.0**-1022
    bits = cast("bitcast", where(subnormal, x * 2.0**54, x), "i64")
    # Offsetting the bits puts the mantissa in [√½, √2), where the series is short.
    biased = (bits + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)) >> 52
    mantissa = cast("bitcast", bits - ((biased - 1023) << 52), "double")
    exponent = cast("bitcast", biased | 0x4330000000000000, "double") - (2.0**52 + 1023)
    exponent = where(subnormal, exponent - 54, exponent)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = ratio * polynomial(ratio * ratio, [2 / (2 * k + 1) for k in range(11)])
    finite = exponent * LOG_2_PARTS[0] + (series + exponent * LOG_2_PARTS[1])
    return where(x > 0, where(x < math.inf, finite, x), where(equal(x, 0), -math.inf, math.nan))


def _sine(x: Value, quarter_turns: int, name: str) -> Value:
    quarters = nearest(x * (2 / math.pi))
    rest = x
    for part in HALF_PI_PARTS:
        rest = rest - quarters * part
    quadrant = cast("bitcast", quarters + (ROUNDER + quarter_turns), "i64")
    sine = rest * polynomial(rest * rest, alternating_series(1, 9))
    cosine = polynomial(rest * rest, alternating_series(0, 9))
    magnitude = cast("bitcast", where(cast("trunc", quadrant, "i1"), cosine, sine), "i64")
    near = cast("bitcast", magnitude ^ ((quadrant >> 1) << 63), "double")
    return libm_where(abs(x) > LARGEST_REDUCED_ANGLE, name, x, near)


@routine
def sin(x: Value) -> Value:
    return _sine(x, 0, "sin")


@routine
def cos(x: Value) -> Value:
    return _sine(x, 1, "cos")


@routine
def tanh(x: Value) -> Value:
    whole, excess = _split_exponential(2 * minimum(maximum(x, -20), 20))
    scale = _power_of_two(whole)
    growth = scale * excess + (scale - 1)  # This is exp(2x) - 1, without cancellation near zero.
    return growth / (growth + 2)


def cosh(x: Value) -> Value:
    growth = exp(abs(x))
    return (growth + 1 / growth) * 0.5


@routine
def atan(x: Value) -> Value:
    """Return the arc tangent, from a series for what is left after whole eighth turns (< π/8)."""
    size = abs(x)
    far, middling = size > math.tan(3 * math.pi / 8), size > math.tan(math.pi / 8)
    numerator = where(far, -1, where(middling, size - 1, size))
    rest = numerator / where(far, size, where(middling, size + 1, 1))
    series = rest * polynomial(rest * rest, [(-1) ** k / (2 * k + 1) for k in range(20)])
    turned = series + where(far, math.pi / 2, where(middling, math.pi / 4, 0))
    return where(x < 0, -turned, turned)


def angle(y: Value, x: Value) -> Value:
    """Return the polar angle of the point (x, |y|)."""
    near = abs(y) < x
    small = atan(where(near, abs(y), x) / where(near, x, abs(y)))
    return where(abs(x) + abs(y) <= 0, 0, where(near, small, math.pi / 2 - small))


def power(base: Value, exponent: Value) -> Value:
    """Raise to any real power. A negative base needs a whole exponent."""
    at_zero = where(exponent > 0, 0, math.inf)
    magnitude = where(equal(base, 0), at_zero, exp(exponent * log(abs(base))))
    even = equal(nearest(exponent * 0.5), exponent * 0.5)
    sign = where(equal(nearest(exponent), exponent), where(even, 1, -1), math.nan)
    return where(equal(exponent, 0), 1, where(base < 0, sign * magnitude, magnitude))


_TAIL_END = 37.0


@functools.cache
def _tail_coefficients() -> list[float]:
    """Φ(-z) exp(z²/2) / s is smooth in s = 4/(4 + z): fit it as a polynomial in 2s - 1."""

    def smooth(x: np.ndarray) -> np.ndarray:
        s = (x + 1) / 2
        return np.array([math.erfc(z / 2**0.5) * math.exp(z * z / 2) / 2 for z in 4 / s - 4]) / s

    return fitted(smooth, 19, 8 / (4 + _TAIL_END) - 1, 1)


@routine
def normal_cdf(x: Value) -> Value:
    z = minimum(abs(x), _TAIL_END)
    s = 4 / (4 + z)
    tail = s * polynomial(2 * s - 1, _tail_coefficients()) * exp(-0.5 * z * z)
    return where(x > 0, 1 - tail, tail)


@routine
def erf(x: Value) -> Value:
    terms = [(-1) ** k / math.factorial(k) / (k + 0.5) / math.sqrt(math.pi) for k in range(12)]
    series = x * polynomial(x * x, terms)  # The series keeps its digits near 0.
    return where(abs(x) < 0.5, series, 2 * normal_cdf(x * math.sqrt(2)) - 1)


@functools.cache
def _quantile_coefficients() -> list[float]:
    """Φ⁻¹(u) / (2u - 1) is smooth in sqrt(4 - log(4u(1 - u))), which is mapped to (-1, 1)."""

    def smooth(x: np.ndarray) -> np.ndarray:
        product = np.exp(4 - (3.5 + 1.5 * x) ** 2)
        centred = np.sqrt(1 - product)
        return -np.vectorize(NormalDist().inv_cdf)(product / (2 + 2 * centred)) / centred

    return fitted(smooth, 26, -1, 1)


def normal_quantile(u: Value) -> Value:
    """Return Φ⁻¹(u) to nine digits, for u at least 2^-31 from 0 and from 1."""
    x = staged((sqrt(4 - staged(log(4 * u * (1 - u)))) - 3.5) / 1.5)
    return (2 * u - 1) * polynomial(x, _quantile_coefficients())
