"""Gamma variates of any shape, without the loop that rejection needs.

A variate of shape a is one of shape a + 1 times U^(1/a), for a uniform U. That of shape n ≥ 1 is
its quantile at Φ(z), for a normal z, and

    log(quantile / n) / s,   with s = 1/√n,

is smooth in both z and s. So one polynomial serves every shape. Where the shape is the same in
all lanes, its part in s is computed once.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .elementary import exp, log, polynomial
from .lanes import Value, maximum, minimum, sqrt, staged, where

TERMS_IN_Z = 24
TERMS_IN_S = 12
REACH = 6.7
"""The fit covers |z| up to this, which is beyond any normal that is drawn without a tilt."""


@functools.cache
def _coefficients() -> list[list[float]]:
    """Return the coefficients, by power of z / REACH and of 2s − 1. The fit is closest where
    normals are likeliest."""
    from scipy import special

    z, s = REACH * chebyshev.chebpts1(200), (chebyshev.chebpts1(TERMS_IN_S) + 1) / 2
    shape, tail = s**-2, special.ndtr(-np.abs(z))[:, None]
    lower, upper = special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)
    smooth = np.log(np.where(z[:, None] < 0, lower, upper) / shape) / s
    in_z = legendre.legfit(z / REACH, smooth, TERMS_IN_Z - 1, w=np.exp(-z * z / 4))
    powers = np.array([legendre.leg2poly(column) for column in in_z.T])
    in_s = chebyshev.chebfit(2 * s - 1, powers, TERMS_IN_S - 1)
    return [chebyshev.cheb2poly(column).tolist() for column in in_s.T]


def gamma(shape: Value, normal: Value, uniform: Value) -> Value:
    """Return a gamma variate with scale 1, or 0 if the shape is not positive."""
    raised = maximum(shape, 0) + 1
    s = 1 / sqrt(raised)
    coefficients = [polynomial(2 * s - 1, column) for column in _coefficients()]
    within = minimum(maximum(normal / REACH, -1), 1)
    logarithm = staged(s * polynomial(within, coefficients))
    lowering = staged(log(uniform)) / maximum(shape, 1e-300)
    return where(shape > 0, raised * exp(logarithm + lowering), 0)
