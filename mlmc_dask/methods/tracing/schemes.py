"""Where a step of length h takes the state.

    euler       K = a h + Σ b_k ΔW_k
    milstein    K + ½ Σ g_jk (ΔW_j ΔW_k − ρ_jk h)
    midpoint    (1 − h J/2)⁻¹ [ milstein + (h/2) (Σ L b_k ΔW_k + (h/2) c:∇²a) ]

J is the drift's Jacobian, c the noises' covariance, and L = a·∇ + ½ c:∇² the generator.

Explicit steps multiply an oscillator's energy by 1 + ω²h² each time, and overshoot a stiff drift.
`midpoint` is the implicit midpoint rule, linearised so that it needs one linear solve. On a linear
equation it conserves energy, and has the exact stationary covariance at any step. Its other terms
are those of the Itô–Taylor series, which give it weak order 2 if the noise is commutative.
"""

import functools
import math
from collections.abc import Callable

from sympy import Expr, S

from ...kernels.elementary import exp
from ...kernels.lanes import Value, lift, staged, total, where
from ..dynamics import Dynamics
from ..exact import is_proportional
from .points import Point
from .ticks import along

Moves = dict[int, Value]
"""By component, leaving out those that take Bessel steps."""

MOST_MIDPOINT_TERMS = 4000
"""Derivatives and eliminations in one step. A dense drift of 20 components has about these."""


def _ordinary(dynamics: Dynamics) -> list[int]:
    return [i for i in range(len(dynamics.drift)) if i not in dynamics.bessel]


def _euler(point: Point, h: Value, dw: list[Value], origin: list[Value]) -> Moves:
    moving = _ordinary(point.setting.dynamics)
    return {i: origin[i] + point.drift[i] * h + along(point.diffusion[i], dw) for i in moving}


def _milstein(point: Point, h: Value, dw: list[Value], origin: list[Value]) -> Moves:
    setting, moves = point.setting, _euler(point, h, dw, origin)
    for i in moves:
        for (j, k), term in setting.dynamics.milstein[i].items():
            moves[i] += point.raw(term / 2) * (dw[j] * dw[k] - h * setting.mixing.correlation(j, k))
    return moves


def _midpoint(point: Point, h: Value, dw: list[Value]) -> Moves:
    dynamics = point.setting.dynamics
    moves, half = _milstein(point, h, dw, [lift(0)] * len(point.state)), h * 0.5
    matrix = {}
    for i in moves:
        ageing = {k: _generator(point, b) for k, b in dynamics.diffusion[i].items()}
        ageing = {k: where(abs(x) < math.inf, x, 0) for k, x in ageing.items()}  # as at a root
        moves[i] += half * (along(ageing, dw) + h * _curvature(point, dynamics.drift[i]))
        slopes = dynamics.smooth_gradient(dynamics.drift[i])
        matrix[i] = {j: -half * point(slope) for j, slope in slopes.items()}
        matrix[i][i] = 1 + matrix[i].get(i, lift(0))
    return {i: point.state[i] + move for i, move in _solve(matrix, moves).items()}


def _exact(point: Point, h: Value, dw: list[Value]) -> Moves:
    """For the equations of `exact.py`."""
    dynamics, moves = point.setting.dynamics, _euler(point, h, dw, point.state)
    for i in filter(functools.partial(is_proportional, dynamics), moves):
        per_unit = {dynamics.model.states[i]: S.One}
        loading = {k: point(b.xreplace(per_unit)) for k, b in dynamics.diffusion[i].items()}
        growth = point(dynamics.drift[i].xreplace(per_unit))
        growth -= point.setting.mixing.covariance(loading, loading) * 0.5
        moves[i] = point.state[i] * staged(exp(growth * h + along(loading, dw)))
    return moves


def _curvature(point: Point, expression: Expr) -> Value:
    """½ c:∇² of it."""
    gradient, rows = point.setting.dynamics.smooth_gradient, point.diffusion
    return total(
        point(bend) * point.setting.mixing.covariance(rows[i], rows[j]) * (0.5 if i == j else 1)
        for i, slope in gradient(expression).items()
        for j, bend in (gradient(slope) if rows[i] else {}).items()
        if j <= i and rows[j]
    )


def _generator(point: Point, expression: Expr) -> Value:
    slopes = point.setting.dynamics.smooth_gradient(expression)
    return total(point(x) * point.drift[i] for i, x in slopes.items()) + _curvature(
        point, expression
    )


def _solve(matrix: dict[int, Moves], right: Moves) -> Moves:
    """Gauss's elimination on the entries that are not 0. A matrix near 1 needs no pivoting."""
    inverses = {}
    for i, row in matrix.items():
        inverses[i] = staged(1 / row.pop(i))
        for later, other in matrix.items():
            if later > i and i in other:
                factor = other.pop(i) * inverses[i]
                right[later] -= factor * right[i]
                other |= {j: other.get(j, lift(0)) - factor * x for j, x in row.items()}
    for i, row in reversed(matrix.items()):
        right[i] = (right[i] - total(x * right[j] for j, x in row.items())) * inverses[i]
    return right


def midpoint_is_affordable(dynamics: Dynamics) -> bool:
    """Counts what `_midpoint` would trace, from which components each coefficient has."""
    terms = sum(dynamics.second_derivatives(x) for x in dynamics.coefficients)
    rows = [set(dynamics.states_in(a)) for a in dynamics.drift]
    for i, row in enumerate(rows):
        ahead = {j for j in row if j > i}
        for other in rows[i + 1 :]:
            if i in other:
                other |= ahead
                terms += len(ahead) + 1
        if terms > MOST_MIDPOINT_TERMS:
            return False
    return True


SCHEMES: dict[str, Callable[[Point, Value, list[Value]], Moves]] = {
    "euler": lambda point, h, dw: _euler(point, h, dw, point.state),
    "milstein": lambda point, h, dw: _milstein(point, h, dw, point.state),
    "antithetic": lambda point, h, dw: _milstein(point, h, dw, point.state),
    "midpoint": _midpoint,
    "exact": _exact,
}
