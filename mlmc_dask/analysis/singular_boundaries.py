"""Finds what in a problem is most likely to blame if its levels do not settle.

The worst is a boundary where the noise vanishes or the drift is singular, and which Bessel steps do
not cover. The distance to it has a dimension δ as in `feller.py`, and ordinary steps have a bias of
the order |1 − δ/2|. That can be too low to measure beneath a larger term that falls faster, so it
is worked out here, and the plan takes it as the theoretical order.
"""

import math

import numpy as np
from sympy import Expr

from ..problem import functions as f
from ..problem.boundaries import Boundary, Union, clauses
from ..statistics.bias import LOWEST_ORDER
from .dynamics import Dynamics
from .feller import SETTLED
from .local_rates import LocalRates

NEAR = 1e-5
"""Coefficients are read at this fraction of the distance from a boundary to the start."""
NEARER = 1e-7
"""They are read again at this fraction, to see how they scale."""
NEWTON_STEPS = 40
MOST_BOUNDARIES = 64


def singular_boundaries(dynamics: Dynamics) -> dict[Boundary, float]:
    """Return each singular boundary that Bessel steps do not cover, with its weak order."""
    exact, found = dynamics.bessel_boundaries, {}
    for boundary in dynamics.system.crossable[:MOST_BOUNDARIES]:
        with np.errstate(all="ignore"):
            orders = [
                _order_at(dynamics, x.level, flat=x.flat)
                for x in clauses([boundary])
                if x not in exact
            ]
        if singular := [order for order in orders if order is not None]:
            found[boundary] = min(singular)
    return found


def singular_extrema(dynamics: Dynamics) -> list[float]:
    """Return the weak orders of singular boundaries in disguise, such as minimum(x) <= 0."""
    conditions = {c for x in dynamics.system.quantities.values() for c in x.atoms(f.Comparison)}
    orders = []
    for level in (c.args[0] for c in conditions if c.has(f.PathExtremum)):
        level = level.xreplace({x: x.args[0] for x in level.atoms(f.PathExtremum)})
        if dynamics.states_in(level) and not level.has(f.Functional, f.TAU, f.EXITED, f.CROSSED):
            with np.errstate(all="ignore"):
                orders.append(_order_at(dynamics, level, flat=False))
    return [order for order in orders if order is not None]


def suspect(dynamics: Dynamics, local_rates: LocalRates) -> str | None:
    """Return words that can follow "the likely cause is", with advice, or None for no suspect."""
    system = dynamics.system
    found = [
        f"the boundary '{system.boundary_names[boundary]}', where the noise vanishes or the drift"
        " is singular; make the distance to it a component of the state, and leave the method open"
        for boundary in singular_boundaries(dynamics)
    ]
    if singular_extrema(dynamics):
        found.append("an extremum that is compared with a singular point; ask that with barriers")
    if local_rates.singular != 0:
        found.append(
            "a pole or a degenerate diffusion that paths come near;"
            " if it repels them, put a wall on it, and else"
            " soften it, as in 1/sqrt(x^2 + w^2)"
        )
    if local_rates.switches != 0 and any(x.has(f.Comparison) for x in dynamics.coefficients):
        found.append("a coefficient that jumps; smooth it (tanh will do)")
    corners = (
        system.boundary_names[boundary]
        for boundary in system.crossable
        if isinstance(boundary, Union)
    )
    found += [f"a corner of '{name}'; round it off, or loosen the tolerance" for name in corners]
    return next(iter(found), None)


def _order_at(dynamics: Dynamics, level: Expr, *, flat: bool) -> float | None:
    """Return the weak order that a singular boundary leaves, or None if it is not seen to be one.

    Newton's method goes from the start to the boundary, and the coefficients are read beside it.
    """
    system, slopes = dynamics.system, dynamics.gradient(level)
    moving = [x for i in slopes for x in dynamics.coefficients_of(i)]
    if all(f.degree(x, set(dynamics.index)) <= 1 for x in moving):
        return None
    start = place = np.array([system.at_start(x) for x in system.states], float)
    for _ in range(1 if flat else NEWTON_STEPS):
        value, normal = system.evaluator(place, np.float64(0)), np.zeros(len(start))
        normal[list(slopes)] = [value(slope) for slope in slopes.values()]
        place = place - normal * value(level) / (normal @ normal)
    beside = place[:, None] + np.outer(start - place, [NEAR, NEARER])
    value = system.evaluator(beside, dynamics.first_time)
    variance, drift = np.zeros(2), np.zeros(2) + value(f.derivative(level, f.TIME))
    for i, slope in slopes.items():  # as if the components' noises were independent
        own = value(dynamics.variance_rate(i))
        variance += value(slope) ** 2 * own
        drift += (
            value(slope * dynamics.drift[i])
            + value(dynamics.gradient(slope).get(i, 0 * slope)) * own / 2
        )
    power = 2 - np.log(variance[0] / variance[1]) / math.log(NEAR / NEARER)
    delta = 4 * value(level) * drift / variance / power + 2 * (power - 1) / power
    regular = abs(power - 2) < SETTLED and abs(delta[1] - 1) < SETTLED
    if regular or not (
        power > SETTLED and abs(delta[0] - delta[1]) < SETTLED * (1 + abs(delta[1]))
    ):
        return None
    return float(np.clip(abs(1 - delta[1] / 2), LOWEST_ORDER, 1))
