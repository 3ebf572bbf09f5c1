"""Chooses the variables in which a control variate is a polynomial.

They are the things that a quantity's mean is likely to depend on: the distance to each absorbing
boundary, the product of those, the components, the time, a discount, and the payoff itself. Each is
shifted and scaled to where the pilot paths went. One that is not bounded there is squashed to v/√(1
+ v²): with plain powers, a path that strays would make the control's tail heavy.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr, S

from ..problem import functions as f
from ..problem.boundaries import Boundary, Sphere, Union, clauses
from ..statistics.traits import Scaling
from .dynamics import Dynamics
from .intervals import ANYTHING, Interval
from .jets import Sigmoid, Squash, is_smooth
from .motion import Motion
from .ranges import Ranges

MOST_COMPONENTS = 8
"""With more components than this, they get no variables of their own."""
MOST_BOUNDARIES = 4
"""With more boundaries than this, only combinations of their distances are variables."""
DISTANCE = "the distance to boundary"
"""The name of a distance variable begins with this."""
CHANCE = "the chance to"
"""The name of a survival probability begins with this."""
NEAR = 0.25
"""Pilot paths came near a boundary if its distance or chance fell to this part of its maximum."""
THINNER = 16
"""A survival probability is blurred over a time this many times shorter than `LAST_LAYER`."""
REACH = 2.5
"""Squashing sets in at this many root-mean-square deviations from the centre."""
FILLED = 0.6
"""A bounded variable is not squashed if the pilot paths covered this share of its range."""
LAST_LAYER = sympy.Symbol("last layer")
"""Near a boundary or a kink, the mean changes fastest within this time before the horizon."""


@dataclass(frozen=True)
class Raw:
    """This is a variable before it is shifted and scaled."""

    name: str
    expression: Expr
    range: Interval
    anchored: bool = False
    """The zero of an anchored variable must stay where it is."""

    def scaling(self, seen: np.ndarray) -> Scaling:
        # What changes only where no pilot went would be fitted with huge coefficients.
        """Choose the shift and the scale from the values that the pilot paths have seen."""
        far = self.name.startswith((DISTANCE, CHANCE)) and seen.min() > NEAR * seen.max()
        anchored = self.anchored and not far
        low, high = (0, self.range.high) if anchored else self.range
        if 0 < FILLED * (high - low) <= (seen.max() if anchored else np.ptp(seen)):
            centre = 0 if anchored else (low + high) / 2
            return Scaling(centre, high - centre, False)
        centre = 0 if anchored else float(seen.mean())
        spread = max(float(np.sqrt(np.mean((seen - centre) ** 2))), 1e-6 * centre * far)
        return Scaling(centre, REACH * spread or 1, True)


class Variables:
    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, system = dynamics, dynamics.system
        self._ranges = Ranges(system)
        paid = [x for x in dynamics.functionals if isinstance(x, f.PathIntegral)]
        self.integrals = {x: sympy.Symbol(f"i{k}") for k, x in enumerate(paid)}
        """Each symbol stands for a path integral's value so far, which acts as one more state."""
        self._moving = {*system.states, f.TIME, *self.integrals.values()}
        self.quantities = [
            x.xreplace(self.integrals | {f.TAU: f.TIME}) for x in dynamics.quantities
        ]
        self._boundaries = [x for x in map(self._of_boundary, clauses(system.absorbing)) if x]
        self._others = [
            *self._components(),
            *self._times(),
            *self._chances(),
            *self._of_quantities(),
        ]
        self.raw = [*self._boundaries, *self._others]

    def rates(self, q: int) -> dict[Expr, Expr]:
        """Return quantity q's constant slopes in the time and the integrals, where it has any."""
        if not self.is_markov(q):
            return {}
        slopes = {
            x: f.derivative(self.quantities[q], x) for x in (f.TIME, *self.integrals.values())
        }
        varying = self._moving | {f.EXITED}
        return {x: y for x, y in slopes.items() if y != 0 and y.free_symbols.isdisjoint(varying)}

    def is_markov(self, q: int) -> bool:
        """Tell whether quantity q depends only on the state, the time and the integrals."""
        return not self.quantities[q].has(f.Functional, f.CROSSED)

    def scaled(self, squashed: Sequence[bool]) -> dict[str, Expr]:
        """Return the variables by name, in the symbols of `centre` and `inverse_scale`."""
        values = []
        for k, (raw, squash) in enumerate(zip(self.raw, squashed)):
            v = (raw.expression - centre(k)) * inverse_scale(k)
            values.append(Squash(v) if squash else v)
        boundaries = values[: len(self._boundaries)]
        named = dict(zip((x.name for x in self.raw), values))
        if len(boundaries) > MOST_BOUNDARIES:
            named = {name: x for name, x in named.items() if x not in boundaries}
            squares = f.Total(*(x**2 for x in boundaries))
            named["the mean square distance"] = squares / len(boundaries)
        if len(boundaries) > 2 * MOST_COMPONENTS:
            named["the mean distance"] = f.Total(*boundaries) / len(boundaries)
        if len(boundaries) > 1:
            named["the product of the distances"] = sympy.Mul(*boundaries)
        return named

    def _of_boundary(self, boundary: Boundary) -> Raw | None:
        system = self._dynamics.system
        name = f"{DISTANCE} {[*clauses(system.absorbing)].index(boundary)}"
        confined = system.is_confined and boundary in system.absorbing
        if (
            isinstance(boundary, Sphere)
            and boundary.side < 0
            and confined
            and not boundary.radius.has(f.TIME)
        ):
            # Around a target, 1/r is what falls off as the chance of finding it does.
            falling = boundary.radius / sympy.sqrt(boundary.squared_offset)
            return Raw(name, 1 - falling, Interval(0, 1), anchored=True)
        if (level := self._smooth_level(boundary)) is None:
            return None
        bounds = self._ranges(level) if confined and not level.has(f.Log) else ANYTHING
        return Raw(name, level, bounds, anchored=True)

    def _is_geometric(self, state: Expr) -> bool:
        """Tell whether a component's noise is proportional to it, as a price's is, so that its
        logarithm spreads evenly."""
        dynamics, system = self._dynamics, self._dynamics.system
        noises = dynamics.diffusion[system.states.index(state)].values()
        steady = all(not sympy.cancel(b / state).has(state) for b in noises)
        return bool(noises) and steady and system.at_start(state) > 0

    def _smooth_level(self, boundary: Boundary) -> Expr | None:
        """Return a smooth function that is 0 on the boundary, or None if none is known.

        For a fixed bound on a geometric component, it is a logarithm.
        """
        system, level = self._dynamics.system, boundary.level
        if isinstance(boundary, Sphere):
            level = boundary.side * (boundary.radius**2 - boundary.squared_offset)
        if isinstance(boundary, Union) or not is_smooth(level, self._moving):
            return None
        moving = level.free_symbols & self._moving
        if boundary.flat and len(moving) == 1 and (state := moving.pop()) in system.states:
            slope = f.derivative(level, state)
            bound = -level.xreplace({state: S.Zero}) / slope
            if self._is_geometric(state) and system.at_start(bound) > 0:
                return slope * f.Log(state / bound)
        return level

    def _components(self) -> Iterator[Raw]:
        dynamics, system = self._dynamics, self._dynamics.system
        alone = [x.level.free_symbols & self._moving for x in clauses(system.absorbing) if x.flat]
        for name, state in zip(system.state_names, system.states):
            has_a_boundary = alone.count({state}) == 1 and len(self._boundaries) <= MOST_BOUNDARIES
            if len(system.states) <= MOST_COMPONENTS and not has_a_boundary:
                if self._is_geometric(state) and self._ranges(state).high == math.inf:
                    start = system.start[system.states.index(state)]
                    yield Raw(f"log {name}", f.Log(state / start), ANYTHING)
                else:
                    yield Raw(name, state, self._ranges(state))
        for k, wall in enumerate(dynamics.walls[:MOST_BOUNDARIES]):
            if isinstance(wall.boundary, Sphere) and not wall.boundary.radius.has(f.TIME):
                squared = wall.boundary.squared_offset
                size = (
                    system.at_start(wall.boundary.radius) ** 2
                    if wall.boundary.side > 0
                    else math.inf
                )
                yield Raw(f"the distance to wall {k}", squared, Interval(0, size))

    def _times(self) -> Iterator[Raw]:
        horizon = self._dynamics.system.horizon
        yield Raw("t", f.TIME, Interval(0, horizon), anchored=True)
        if horizon < math.inf:
            nearness = 1 / sympy.sqrt(1 + (f.HORIZON - f.TIME) / LAST_LAYER)
            yield Raw("the nearness of the horizon", nearness, Interval(0, 1), anchored=True)

    def _chances(self) -> Iterator[Raw]:
        """Yield the probabilities that Brownian motion would miss the boundaries until the horizon.

        Near both a boundary and the horizon, no other variable is as steep. They are blurred a
        little, so that steps can follow them.
        """
        system, motion, chances = self._dynamics.system, Motion(self._dynamics), []
        if system.times.endless or len(system.absorbing) > 4 * MOST_BOUNDARIES:
            return
        for boundary in system.absorbing:
            level, noise = self._smooth_level(boundary), motion.spread(boundary.level)
            if level is None:
                continue
            if level.has(f.Log):
                (state,) = level.free_symbols & self._moving
                loadings = motion.loadings(boundary.level).values()
                noise = sympy.Add(*(sympy.cancel(x / state) ** 2 for x in loadings))
            if noise != 0 and is_smooth(noise, self._moving):
                # It may be 0 far from the boundary, as at a ball's centre.
                if noise.has(*self._moving):
                    noise += level**2 / f.HORIZON
                left = f.HORIZON - f.TIME + LAST_LAYER / THINNER
                chances.append(Sigmoid(level / sympy.sqrt(2 * noise * left)))
        if 1 < len(chances) <= MOST_BOUNDARIES:
            for k, chance in enumerate(chances):
                yield Raw(f"{CHANCE} miss boundary {k}", chance, Interval(0, 1), anchored=True)
        if len(chances) > MOST_BOUNDARIES:
            missed = len(chances) - f.Total(*chances)
            yield Raw("the boundaries likely to be met", missed, ANYTHING, anchored=True)
        if chances:
            yield Raw(f"{CHANCE} stay", sympy.Mul(*chances), Interval(0, 1), anchored=True)

    def _of_quantities(self) -> Iterator[Raw]:
        system, back = self._dynamics.system, {y: x for x, y in self.integrals.items()}
        found: dict[Expr, str] = {}
        for q, quantity in enumerate(self.quantities):
            integrands = [back[x].args[0] for x in quantity.free_symbols & back.keys()]
            factors = {x for part in (quantity, *integrands) for x in part.atoms(f.Exp)}
            discounts = [x for x in factors if x.has(*self._moving) and not x.has(*system.states)]
            found |= dict.fromkeys(sorted(discounts, key=str), "a discount")
            rest = quantity.xreplace(dict.fromkeys(discounts, S.One))
            rest = rest.xreplace(dict.fromkeys(self.rates(q), S.Zero))
            found |= dict.fromkeys(sorted(rest.free_symbols & back.keys(), key=str), "an integral")
            payoff = rest.xreplace({f.EXITED: S(int(system.has_exits))})
            bent = any(map(self._is_geometric, payoff.free_symbols & {*system.states}))
            if bent or f.degree(payoff, {*system.states}) > 1:
                found[payoff] = "a payment"
        for k, (expression, name) in enumerate(found.items()):
            if is_smooth(expression, self._moving) and not expression.has(
                f.Functional, f.CROSSED, f.EXITED
            ):
                bounds = self._ranges(expression.xreplace(back))
                yield Raw(f"{name} {k}", expression, bounds, anchored=name == "a discount")


def centre(k: int) -> Expr:
    return sympy.Symbol(f"centre {k}")


def inverse_scale(k: int) -> Expr:
    return sympy.Symbol(f"inverse scale {k}")


def constants(scalings: Sequence[Scaling], last_layer: float) -> dict[Expr, float]:
    values = {LAST_LAYER: last_layer}
    for k, scaling in enumerate(scalings):
        values |= {centre(k): scaling.centre, inverse_scale(k): 1 / scaling.scale}
    return values
