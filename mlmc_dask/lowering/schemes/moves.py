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

from sympy import Expr, S

from ...analysis.dynamics import Dynamics
from ...analysis.exact_steps import is_proportional
from ...kernels.elementary import exp
from ...kernels.lanes import Value, lift, staged, total, where
from ..points import Point
from ..substeps import along
from .base import Moves

MOST_MIDPOINT_TERMS = 4000
"""This bounds the derivatives and eliminations of a step. A dense drift of 20 components has about
as many."""


def _ordinary(dynamics: Dynamics) -> list[int]:
    return [i for i in range(len(dynamics.drift)) if i not in dynamics.bessel]


def euler(point: Point, h: Value, dw: list[Value]) -> Moves:
    return _euler(point, h, dw, point.state)


def milstein(point: Point, h: Value, dw: list[Value]) -> Moves:
    return _milstein(point, h, dw, point.state)


def _euler(point: Point, h: Value, dw: list[Value], origin: list[Value]) -> Moves:
    moving = _ordinary(point.context.dynamics)
    return {i: origin[i] + point.drift[i] * h + along(point.diffusion[i], dw) for i in moving}


def _milstein(point: Point, h: Value, dw: list[Value], origin: list[Value]) -> Moves:
    context, moves = point.context, _euler(point, h, dw, origin)
    for i in moves:
        for (j, k), term in context.dynamics.milstein[i].items():
            moves[i] += point.raw(term / 2) * (dw[j] * dw[k] - h * context.mixing.correlation(j, k))
    return moves


def midpoint(point: Point, h: Value, dw: list[Value]) -> Moves:
    dynamics = point.context.dynamics
    moves, half = _milstein(point, h, dw, [lift(0)] * len(point.state)), h * 0.5
    matrix = {}
    for i in moves:
        ageing = {k: _generator(point, b) for k, b in dynamics.diffusion[i].items()}
        # A derivative of the noise is infinite where the diffusion degenerates.
        ageing = {k: where(abs(x) < math.inf, x, 0) for k, x in ageing.items()}
        moves[i] += half * (along(ageing, dw) + h * _curvature(point, dynamics.drift[i]))
        slopes = dynamics.smooth_gradient(dynamics.drift[i])
        matrix[i] = {j: -half * point(slope) for j, slope in slopes.items()}
        matrix[i][i] = 1 + matrix[i].get(i, lift(0))
    return {i: point.state[i] + move for i, move in _solve(matrix, moves).items()}


def exact(point: Point, h: Value, dw: list[Value]) -> Moves:
    """Take the exact step of one of the equations that `analysis/exact_steps.py` recognises."""
    dynamics, moves = point.context.dynamics, _euler(point, h, dw, point.state)
    for i in filter(functools.partial(is_proportional, dynamics), moves):
        per_unit = {dynamics.system.states[i]: S.One}
        loading = {k: point(b.xreplace(per_unit)) for k, b in dynamics.diffusion[i].items()}
        growth = point(dynamics.drift[i].xreplace(per_unit))
        growth -= point.context.mixing.covariance(loading, loading) * 0.5
        moves[i] = point.state[i] * staged(exp(growth * h + along(loading, dw)))
    return moves


def _curvature(point: Point, expression: Expr) -> Value:
    """Return ½ c:∇² of the expression."""
    gradient, rows = point.context.dynamics.smooth_gradient, point.diffusion
    return total(
        point(bend) * point.context.mixing.covariance(rows[i], rows[j]) * (0.5 if i == j else 1)
        for i, slope in gradient(expression).items()
        for j, bend in (gradient(slope) if rows[i] else {}).items()
        if j <= i and rows[j]
    )


def _generator(point: Point, expression: Expr) -> Value:
    slopes = point.context.dynamics.smooth_gradient(expression)
    transport = total(point(x) * point.drift[i] for i, x in slopes.items())
    return transport + _curvature(point, expression)


def _solve(matrix: dict[int, Moves], right: Moves) -> Moves:
    """Solve by Gaussian elimination on the nonzero entries. A matrix near 1 needs no pivoting."""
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
    """Tell whether `midpoint` would trace few enough terms, judged from the sparsity."""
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
