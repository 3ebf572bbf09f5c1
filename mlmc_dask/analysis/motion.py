"""Works out how fast an expression in the state and t moves along a path.

By Itô's formula u has the noise ∇u·σ, the drift u_t + ∇u·a, and a further drift from its curvature.
Each rate here is one over the time in which one of those changes u by a given allowance.
"""

from collections.abc import Iterable

import sympy
from sympy import Expr, S

from ..problem import functions as f
from .dynamics import Dynamics

SWITCH_CLEARANCE = 3
"""A step should keep this many of its standard deviations clear of a switch."""
MOST_STATES_FOR_CURVATURE = 4
"""Curvature is ignored in an expression of more states than this. Second derivatives grow as the
square of their number, and a sum of many terms is seldom stationary."""
TINY = S(10) ** -150
"""This is added to a denominator, to keep 0/0 out of a rate."""


def largest(rates: Iterable[Expr]) -> Expr:
    distinct = [rate for rate in dict.fromkeys(rates) if rate != 0]
    return f.Largest(*distinct) if distinct else S.Zero


def second_largest(rates: Iterable[Expr]) -> Expr:
    first, second = S.Zero, S.Zero
    for rate in rates:
        if first != 0:
            second = largest([second, f.Smallest(first, rate)])
        first = largest([first, rate])
    return second


class Motion:
    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics

    def loadings(self, u: Expr, allowance: Expr = S.One) -> dict[int, Expr]:
        """Return the coefficient of each noise in du, in units of the allowance."""
        dynamics, slopes = self._dynamics, self._dynamics.gradient(u)
        return {
            k: sympy.Add(
                *(x * dynamics.diffusion[i].get(k, 0) / allowance for i, x in slopes.items())
            )
            for k in sorted(dynamics.noises_of(u))
        }

    def spread(self, u: Expr, allowance: Expr = S.One) -> Expr:
        """Return u's variance rate in allowances. Correlations would change it only modestly."""
        return f.Total(S.Zero, *(x**2 for x in self.loadings(u, allowance).values()))

    def speed(self, u: Expr, allowance: Expr = S.One) -> Expr:
        """Return u_t + ∇u·a, in units of the allowance."""
        dynamics = self._dynamics
        terms = [slope * dynamics.drift[i] for i, slope in dynamics.gradient(u).items()]
        return sympy.Add(*(term / allowance for term in (*terms, f.derivative(u, f.TIME))))

    def bending(self, u: Expr) -> Expr:
        """Return the drift that noise gives u through its curvature, with no terms cancelling."""
        dynamics, terms = self._dynamics, []
        if len(dynamics.states_in(u)) <= MOST_STATES_FOR_CURVATURE:
            for i, slope in dynamics.gradient(u).items():
                for j, curvature in dynamics.gradient(slope).items():
                    rate = dynamics.variance_rate(i) * dynamics.variance_rate(j)
                    terms.append(f.Magnitude(curvature) * sympy.sqrt(rate))
        return sympy.Add(*terms)

    def first_order(self, u: Expr, allowance: Expr) -> Expr:
        """Return the rate at which the noise or the drift moves u by the allowance."""
        return largest([self.spread(u, allowance), f.Magnitude(self.speed(u, allowance))])

    def second_order(self, u: Expr, allowance: Expr) -> Expr:
        """Return the rate from u's second derivatives. It is the only one where u is stationary, as
        at the middle of a pulse."""
        if self.is_linear(u) or len(self._dynamics.states_in(u)) > MOST_STATES_FOR_CURVATURE:
            return S.Zero
        dynamics, turning = self._dynamics, self.speed(f.derivative(u, f.TIME))
        for i, slope in dynamics.gradient(u).items():
            turning += dynamics.drift[i] * self.speed(slope)
        size = allowance if isinstance(allowance, f.Largest) else f.Magnitude(allowance)
        return largest([self.bending(u) / size, sympy.sqrt(f.Magnitude(turning) / size)])

    def is_linear(self, u: Expr) -> bool:
        return f.degree(u, {*self._dynamics.system.states, f.TIME}) <= 1

    def moves(self, u: Expr) -> bool:
        return bool(self._dynamics.states_in(u)) or u.has(f.TIME)

    def nearing(self, u: Expr) -> Expr:
        """Return one over the time in which u might come to 0."""
        gap = f.Magnitude(u) + TINY
        return self.first_order(u, gap / SWITCH_CLEARANCE) + self.second_order(u, gap)

    def arriving(self, u: Expr) -> Expr:
        """Return one over the time in which the drift would bring u to 0. Within a short distance
        the noise matters more, and the rate rises no further."""
        speed = f.Magnitude(self.speed(u))
        return speed / (f.Magnitude(u) + self.spread(u) / (speed + TINY) + TINY)
