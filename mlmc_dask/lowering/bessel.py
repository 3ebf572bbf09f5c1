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

In a lane where the equation does not have this form, as after a noise has ended, the component
takes Euler's step. Its bridge's minimum then says whether it touched the point (Lépingle 1995).
"""

import math
from typing import NamedTuple

from sympy import S

from ..analysis.feller import SLACK, may_leave_partners, may_look_ahead
from ..analysis.singular_points import SingularPoint
from ..kernels.elementary import exp
from ..kernels.gamma import gamma
from ..kernels.lanes import Value, lift, maximum, minimum, some, sqrt, staged, total, where
from ..problem.boundaries import Boundary
from .points import Point
from .substeps import Substep, along, duration_of

MOST_GROWTH = 2
"""This caps κh. Beside a pole κ is singular, and holds for far less than a step."""
TRUE, FALSE = lift(True, "i1"), lift(False, "i1")


class _Transition(NamedTuple):
    end: Value
    halfway: Value
    """This is the mean position over the step. It uses the step's end if other components may know
    that, and else the expected end."""
    surprise: Value
    """This is the end's departure from its mean, scaled to the variance of a standard normal."""
    touched: Value


class BesselSteps:
    """These are the exact moves of all such components over one time step."""

    def __init__(self, point: Point, substeps: list[Substep], *, by_substeps: bool) -> None:
        self._point, self._substeps = point, substeps
        self.ends: dict[int, Value] = {}
        self.halfway: dict[int, Value] = {}
        """Other components see these positions, since a noise that starts at 0 need not stay so."""
        self.touched: dict[Boundary, Value] = {}
        self.absorbed: dict[Boundary, Value] = {}
        """This has the absorbing boundaries that were touched, and the walls that were touched
        while open."""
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
        applies = [point.raw.holds(x.applies) if x.is_guarded else TRUE for x in singularities]
        duration, (direction, size) = duration_of(substeps), self._direction(i, applies)
        moves = [along(direction, substep.increments) for substep in substeps]
        composes = alone and by_substeps and not may_leave_partners(point.context.dynamics, i)
        pieces = moves if composes else [total(moves)]
        normals = [move / sqrt(duration / len(pieces)) for move in pieces]
        end, halfway, surprise, touches = self._ordinary(i, duration, size, pieces)
        nearest, exact = lift(math.inf), some(applies)
        touches = [x & ~exact for x in touches]
        for k, singular in enumerate(singularities):
            own = self._transition(i, singular, duration, normals)
            distance = point.raw(singular.distance)
            leads = applies[k] & (distance < nearest) if k else applies[k]
            nearest = where(leads, distance, nearest)
            end, halfway, surprise = (
                where(leads, *pair) for pair in zip(own, (end, halfway, surprise))
            )
            touches = [
                where(leads, own.touched if j == k else FALSE, x) for j, x in enumerate(touches)
            ]
        for singular, holds, touched in zip(singularities, applies, touches):
            self._note_touch(singular, touched)
            # A long step from one singular point can overshoot the other.
            if len(singularities) > 1:
                place = point.raw(singular.place)
                end, halfway = (where(holds, _kept(x, singular, place), x) for x in (end, halfway))
        self.ends[i], self.halfway[i] = end, halfway
        if alone:
            self._corrections.append((direction, surprise * sqrt(duration) - total(moves)))

    def _note_touch(self, singular: SingularPoint, touched: Value) -> None:
        self.touched |= dict.fromkeys(singular.boundaries, touched)
        for wall, is_open in singular.windows:
            self.absorbed[wall] = touched & self._point.raw.holds(is_open)
        absorbing = self._point.context.system.absorbing
        self.absorbed |= {x: touched for x in singular.boundaries if x in absorbing}

    def _direction(self, i: int, applies: list[Value]) -> tuple[dict[int, Value], Value]:
        """Return the loading of the component's own noise, scaled to a variance of 1, and its size.

        Its mix of noises changes from place to place, and with it the covariance with other
        components.
        """
        point, dynamics = self._point, self._point.context.dynamics
        place = point.state[i]
        for singular, holds in zip(dynamics.bessel[i], applies):
            place = where(holds, _kept(place, singular, point.raw(singular.beside)), place)
        inside = point.with_values({i: place})
        loading = {k: inside(b) for k, b in dynamics.diffusion[i].items()}
        size = maximum(sqrt(point.context.mixing.covariance(loading, loading)), 1e-300)
        return {k: x / size for k, x in loading.items()}, size

    def _ordinary(
        self, i: int, duration: Value, size: Value, pieces: list[Value]
    ) -> tuple[Value, Value, Value, list[Value]]:
        """Return Euler's end, start and noise, and whether the step touched each singular point."""
        point, singularities = self._point, self._point.context.dynamics.bessel[i]
        end, h = point.state[i], duration / len(pieces)
        touches = [FALSE] * len(singularities)
        if not all(x.is_guarded for x in singularities):
            return end, end, end, touches  # No lane will use them.
        for substep, piece in zip(self._substeps, pieces):
            move = point.drift[i] * h + size * piece
            end += move
            for k, singular in enumerate(singularities):
                if not (singular.boundaries or singular.walls):
                    continue
                draw = substep.draw("exponential", ("bessel", i, "bridge", k))
                reach = sqrt(move * move + 2 * size * size * h * draw)
                lowest = (
                    singular.side * (end - move * 0.5 - point.raw(singular.place)) - reach * 0.5
                )
                touches[k] |= lowest <= 0
                if singular.walls:
                    end -= singular.side * minimum(lowest, 0)
        return end, point.state[i], total(pieces) / sqrt(duration), touches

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
        return _Transition(place(value), place(halfway), surprise, touched)


def _kept(value: Value, singular: SingularPoint, limit: Value) -> Value:
    return (maximum if singular.side > 0 else minimum)(value, limit)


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
