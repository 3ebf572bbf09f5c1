"""Bounds that hold along every path of a system: at all times, and for all random inputs."""

import math
from collections.abc import Mapping

from sympy import Expr, S

from ..problem import functions as f
from ..problem.boundaries import Boundary, Sphere
from ..problem.system import System
from .intervals import ANYTHING, Bounds, Interval

VARIATES = {"normal": ANYTHING, "uniform": Interval(0.0, 1.0)}
AT_AN_EXIT = 1e-9
"""A comparison is decided just outside the domain, by less than this part of its sides."""


class Ranges:
    """This bounds expressions along a path that has not left the domain, or at its stop."""

    def __init__(
        self,
        system: System,
        *,
        in_domain: bool = True,
        within: Mapping[Expr, Interval] | None = None,
    ) -> None:
        """If `in_domain` is false, only the walls confine the path. Some components, or the time,
        may be known to stay `within` further bounds."""
        self._system, declared = system, system.declarations
        draws = [declared.draws, *(counter.draws for counter in system.counters)]
        box = {x: VARIATES[law] for each in draws for x, law in each.items()}
        for symbol in (x for x in declared.definitions if x in declared.random):
            box[symbol] = Bounds(box, declared.value)(declared.definitions[symbol])
        box |= {
            f.TIME: Interval(0.0, system.horizon),
            f.TAU: Interval(0.0, system.horizon),
            f.EXITED: Interval(0.0, 1.0),
            f.CROSSED: Interval(0.0, float(len(system.barriers))),
            **dict.fromkeys(system.states, ANYTHING),
        }
        boundaries = [wall.boundary for wall in system.walls]
        if system.is_confined and in_domain and not system.may_start_outside:
            boundaries += system.absorbing
        confined = [x for boundary in boundaries for x in self._confined(boundary)]
        for symbol, (low, high) in [*confined, *(within or {}).items()]:
            box[symbol] = Interval(max(box[symbol].low, low), min(box[symbol].high, high))
        self._bounds = Bounds(box, declared.value, margin=AT_AN_EXIT)

    def __call__(self, expression: Expr) -> Interval:
        return Interval(*map(float, self._bounds(expression)))

    def may_hold(self, condition: Expr) -> bool:
        """Tell whether a condition may hold. A strict inequality is taken as a weak one."""
        if isinstance(condition, f.All | f.Either):
            combine = all if isinstance(condition, f.All) else any
            return combine(map(self.may_hold, condition.args))
        if isinstance(condition, f.Positive | f.NonNegative):
            return self(condition.args[0]).high >= 0
        return self(condition).high > 0

    def _confined(self, boundary: Boundary) -> list[tuple[Expr, Interval]]:
        """Return the components that a fixed boundary confines, each with its bounds."""
        level, value = boundary.level, self._system.at_start
        states = level.free_symbols & set(self._system.states)
        if level.has(f.TIME) or self._system.declarations.is_random(level):
            return []
        if isinstance(boundary, Sphere) and boundary.side == 1:
            radius = value(boundary.radius)
            centres = [(x, value(x - y)) for x, y in boundary.offsets]
            return [(x, Interval(centre - radius, centre + radius)) for x, centre in centres]
        if not (boundary.flat and len(states) == 1):
            return []
        (state,) = states
        slope = value(f.derivative(level, state))
        place = -value(level.xreplace({state: S.Zero})) / slope
        return [(state, Interval(place, math.inf) if slope > 0 else Interval(-math.inf, place))]
