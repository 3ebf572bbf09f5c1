"""How short a literal step should be, in a way that no unit affects. This changes only its bias.

With the Jacobian J of the drift, the root of Σ |J_ij J_ji| is the rate of a decay, and about the
frequency of an oscillation. The same sum for each noise's Jacobian is a rate already. Near a curved
boundary, the rate is that at which the noise spreads over its radius of curvature.
"""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import sympy
from sympy import Expr

from ..problem.system import System
from .expressions import Numbers, gradient, or_zero
from .steps import Coefficients, dot

NOISE_WEIGHT = 4
"""A step has weak order 2 in the drift but only 1 in the noise, whose rates so count for more."""
MOST_CURVED_COMPONENTS = 4
"""A boundary in more than these has too many second derivatives, and is taken as flat."""


class LocalRate:
    def __init__(self, system: System, levels: list[Expr]) -> None:
        """Each of the `levels` is 0 on a boundary."""
        equations, states = system.equations, system.states
        self._of_drift = [*_loops(dict(enumerate(equations.drift)), system)]
        self._of_noises: list[Expr] = []
        for k in range(len(equations.noises)):
            column = {i: row[k] for i, row in enumerate(equations.diffusion) if k in row}
            self._of_noises += _loops(column, system)
        self._curved = [
            level
            for level in levels
            if 1 < len(slopes := gradient(level, states)) <= MOST_CURVED_COMPONENTS
            and any(gradient(x, states) for x in slopes.values())
        ]

    def __call__(self, now: Coefficients) -> Numbers:
        def total(rates: Iterator[Numbers]) -> Numbers:
            return sum((or_zero(abs(x)) for x in rates), np.float64(0))

        of_noises = total(map(now.values, self._of_noises))
        of_boundaries = total(_of_curvature(level, now) for level in self._curved)
        return np.sqrt(total(map(now.values, self._of_drift))) + NOISE_WEIGHT * (
            of_noises + of_boundaries
        )


def _loops(field: Mapping[int, Expr], system: System) -> Iterator[Expr]:
    jacobian = {i: gradient(x, system.states) for i, x in field.items()}
    for i, j in itertools.combinations_with_replacement(jacobian, 2):
        if j in jacobian[i] and i in jacobian[j]:
            yield sympy.Mul(jacobian[i][j], jacobian[j][i], evaluate=False)


def _of_curvature(level: Expr, now: Coefficients) -> Numbers:
    """Far from the boundary, the rate at which the noise could get there is low enough."""
    loading = now.loading(now.slopes(level))
    slopes = gradient(level, now.system.states)
    bend = sum(dot(now.diffusion[i], now.loading(now.slopes(x))) for i, x in slopes.items())
    variance = dot(loading, loading)
    return np.minimum(bend * bend / variance, variance / now.values(level) ** 2)
