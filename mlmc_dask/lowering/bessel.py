"""The exact step of a component near a point where its noise vanishes or its drift has a pole.

`analysis/feller.py` writes it as dZ = (δ c + κ Z) dt + 2 sqrt(c Z) dW. With δ, κ and c frozen, that
is a squared Bessel process started from Z₀ = Z e^κh and run for the time τ = c (e^κh − 1)/κ. With
normals z, z' and gamma variates Γ(shape), its end is

    δ ≥ 2:   (√Z₀ + √τ z)² + 2τ Γ((δ − 1)/2).

Below 2 it first reaches 0 at the time Z₀ / 2G, where G = Γ(1 − δ/2). So it ends at

    (sqrt(Z₀ − 2τG) + √τ z)² + τ z'²      if that is after τ,
    (2τ − Z₀/G) Γ(δ/2)                    if it has touched 0, and set out again.

The normal z is the step's own noise, so far from 0 this is an ordinary step. Exact steps compose,
so a coarse path may take one for each substep, and then stays very close to the fine path.
"""

import math
from typing import NamedTuple

from sympy import S

from ..analysis.feller import SLACK, may_leave_partners, may_look_ahead
from ..analysis.singular_points import SingularPoint
from ..kernels.elementary import exp
from ..kernels.gamma import gamma
from ..kernels.lanes import Value, lift, maximum, minimum, sqrt, staged, total, where
from ..problem.boundaries import Boundary
from .points import Point
from .substeps import Substep, along, duration_of

MOST_GROWTH = 2
"""This caps κh. Beside a pole κ is singular, and holds for far less than a step."""


class _Transition(NamedTuple):
    end: Value
    halfway: Value
    """This is the mean position over the step. It uses the step's end if other components may know
    that, and else the expected end."""
    touched: Value
    surprise: Value
    """This is the end's departure from its mean, scaled to the variance of a standard normal."""


class BesselSteps:
    """These are the exact moves of all such components over one time step."""

    def __init__(self, point: Point, substeps: list[Substep], *, by_substeps: bool) -> None:
        self._point, self._substeps = point, substeps
        self.ends: dict[int, Value] = {}
        self.halfway: dict[int, Value] = {}
        """Other components see these positions, since a noise that starts at 0 need not stay so."""
        self.touched: dict[Boundary, Value] = {}
        self._corrections: list[tuple[dict[int, Value], Value]] = []
        dynamics = point.context.dynamics
        components = list(dynamics.bessel)
        for group in dynamics.independent_groups([set(dynamics.diffusion[i]) for i in components]):
            for member in group:  # correlated ones would not compose, nor correct each other
                self._take(components[member], alone=len(group) == 1, by_substeps=by_substeps)

    def adjusted(self, increments: list[Value]) -> list[Value]:
        """Return the Brownian increments that the other components are to use.

        Near 0 a step is not its noise times anything. What is correlated with that noise must
        follow what the component really did, as a price follows its variance in Heston's model.
        """
        covariance, result = self._point.context.mixing.covariance, list(increments)
        for direction, excess in self._corrections:
            for k in self._point.context.dynamics.correlated_with(set(direction)):
                result[k] += covariance({k: lift(1)}, direction) * excess
        return result

    def _take(self, i: int, *, alone: bool, by_substeps: bool) -> None:
        point, substeps = self._point, self._substeps
        singularities = point.context.dynamics.bessel[i]
        duration, direction = duration_of(substeps), self._direction(i)
        moves = [along(direction, substep.increments) for substep in substeps]
        composes = alone and by_substeps and not may_leave_partners(point.context.dynamics, i)
        pieces = moves if composes else [total(moves)]
        normals = [move / sqrt(duration / len(pieces)) for move in pieces]
        first, *others = (self._transition(i, x, duration, normals) for x in singularities)
        nearer = [lift(True, "i1")]
        chosen = first
        if others:
            nearer = [point.raw(singularities[0].distance) <= point.raw(singularities[1].distance)]
            nearer.append(~nearer[0])
            chosen = _Transition(*(where(nearer[0], *pair) for pair in zip(first, *others)))
        self.ends[i], self.halfway[i] = chosen.end, chosen.halfway
        for singular, is_nearer in zip(singularities, nearer):
            self.touched |= dict.fromkeys(singular.boundaries, is_nearer & chosen.touched)
            if others:  # A long step from one singular point can overshoot the other.
                clamp = maximum if singular.side > 0 else minimum
                for values in (self.ends, self.halfway):
                    values[i] = clamp(values[i], point.raw(singular.place))
        if alone:
            self._corrections.append((direction, chosen.surprise * sqrt(duration) - total(moves)))

    def _direction(self, i: int) -> dict[int, Value]:
        """Return the loading of the component's own noise, scaled to a variance of 1.

        Its mix of noises changes from place to place, and with it the covariance with other
        components.
        """
        point, dynamics = self._point, self._point.context.dynamics
        place = point.state[i]
        for singular in dynamics.bessel[i]:
            clamp = maximum if singular.side > 0 else minimum
            place = clamp(place, point.raw(singular.beside))
        inside = point.with_values({i: place})
        loading = {k: inside(b) for k, b in dynamics.diffusion[i].items()}
        size = maximum(sqrt(point.context.mixing.covariance(loading, loading)), 1e-300)
        return {k: x / size for k, x in loading.items()}

    def _transition(
        self, i: int, singular: SingularPoint, duration: Value, normals: list[Value]
    ) -> _Transition:
        point = self._point
        delta = point.raw(singular.dimension)
        delta = where(abs(delta - 2) < SLACK, 2, delta)
        inflow = maximum(delta, 0) if singular.restarts else lift(0)
        exponent = minimum(point.raw(singular.growth) * duration, MOST_GROWTH) / len(normals)
        factor = staged(exp(exponent))
        relative = where(abs(exponent) < 1e-6, 1 + exponent * 0.5, (factor - 1) / exponent)
        tau = staged(point.raw(singular.scale) * (duration / len(normals)) * relative)

        start = value = mean = point.raw(singular.height)
        variance, touched = lift(0), lift(False, "i1")
        for substep, z in zip(self._substeps, normals):
            variance = variance * factor * factor + (4 * mean * factor + 2 * inflow * tau) * tau
            mean = mean * factor + inflow * tau
            value, hit = _exact(value * factor, tau, z * singular.side, delta, inflow, substep, i)
            touched |= hit

        def place(height: Value) -> Value:
            return point.raw(singular.place) + singular.side * point.power(
                height, 1 / singular.power
            )

        surprise = (value - mean) / sqrt(variance) * singular.side
        halfway = (start + mean) * 0.5
        if may_look_ahead(point.context.dynamics, i):
            # The noise then goes as Z^(p/q), and its product with the surprise must stay the same.
            expected, halfway = halfway, where(inflow > 0, (start + value) * 0.5, halfway)
            surprise *= point.power(expected / halfway, 1 / singular.power - S.Half)
        # With no inflow a path may rest at 0, and `mean` lacks δ. Partners then keep their noise.
        usable = (inflow > 0) & (abs(surprise) < math.inf)
        surprise = where(usable, surprise, total(normals) / math.sqrt(len(normals)))
        return _Transition(place(value), place(halfway), touched, surprise)


def _exact(
    start: Value,
    tau: Value,
    z: Value,
    delta: Value,
    inflow: Value,
    substep: Substep,
    component: int,
) -> tuple[Value, Value]:
    """Return the squared Bessel process's end, and whether it touched 0."""
    first, second = (
        (
            substep.draw("normal", ("bessel", component, k)),
            substep.uniform(("bessel", component, k)),
        )
        for k in range(2)
    )
    reaches = delta < 2
    wait = staged(gamma(1 - delta * 0.5, *first))
    inner = staged(gamma(where(reaches, inflow, delta - 1) * 0.5, *second))
    left = start - 2 * tau * wait
    touched = reaches & (left <= 0)
    moved = sqrt(maximum(left, 0)) + sqrt(tau) * z
    stayed = moved * moved + tau * where(reaches, second[0] * second[0], 2 * inner)
    returned = where(wait > 0, 2 * tau - start / wait, 2 * tau) * inner
    return staged(where(touched, returned, stayed)), touched
