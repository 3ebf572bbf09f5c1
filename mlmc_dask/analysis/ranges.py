"""Bounds an expression by interval arithmetic.

If a lies in [a₀, a₁] and b in [b₀, b₁], then a + b lies in [a₀ + b₀, a₁ + b₁], and so on through
the expression. The bounds are never too tight, and are often too wide: x − x gets twice x's width.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, S

from ..function_table import Function, Shape
from ..problem import functions as f
from ..problem.boundaries import Boundary, Sphere
from ..problem.system import System


class Interval(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return 0 if self.high == self.low else self.high - self.low

    @property
    def clearance(self) -> float:
        """This is the interval's distance from zero."""
        return max(self.low, -self.high, 0)


ANYTHING = Interval(-math.inf, math.inf)
VARIATES = {"normal": ANYTHING, "uniform": Interval(0, 1)}


def _spanning(values: list[float]) -> Interval:
    return ANYTHING if np.isnan(values).any() else Interval(min(values), max(values))


def _product(a: Interval, b: Interval) -> Interval:
    return _spanning([x * y if x and y else 0 for x in a for y in b])


def _image(function: Function, argument: Interval) -> Interval:
    if function.shape == Shape.WITHIN_ONE:
        return Interval(-1, 1)
    if function.shape == Shape.RISING_WITH_MAGNITUDE:
        argument = Interval(argument.clearance, max(map(abs, argument)))
    return _spanning(list(function.on_arrays(argument)))


class Ranges:
    """This bounds expressions along a path that has not left the domain, or at its stop."""

    def __init__(self, system: System, *, in_domain: bool = True) -> None:
        """If `in_domain` is false, only the walls confine the path."""
        self._system = system
        self._known = {
            f.TIME: Interval(0, system.horizon),
            f.TAU: Interval(0, system.horizon),
            f.EXITED: Interval(0, 1),
            f.CROSSED: Interval(0, len(system.barriers)),
            **dict.fromkeys(system.states, ANYTHING),
        }
        declared = system.declarations
        self._known |= {x: VARIATES[law] for x, law in declared.draws.items()}
        self._varying = {*self._known, *declared.random}
        for symbol in (x for x in declared.definitions if x in declared.random):
            self._known[symbol] = self(declared.definitions[symbol])
        boundaries = [wall.boundary for wall in system.walls]
        if system.is_confined and in_domain and not system.may_start_outside:
            boundaries += system.absorbing
        for state, bounds in [x for boundary in boundaries for x in self._confined(boundary)]:
            old = self._known[state]
            self._known[state] = Interval(max(old.low, bounds.low), min(old.high, bounds.high))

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

    def __call__(self, expression: Expr) -> Interval:
        if expression not in self._known:
            with np.errstate(all="ignore"):
                self._known[expression] = self._compute(expression)
        return self._known[expression]

    def may_hold(self, condition: Expr) -> bool:
        """Tell whether a condition may hold. A strict inequality is taken as a weak one."""
        if isinstance(condition, f.All | f.Either):
            combine = all if isinstance(condition, f.All) else any
            return combine(map(self.may_hold, condition.args))
        if isinstance(condition, f.Positive | f.NonNegative):
            return self(condition.args[0]).high >= 0
        return self(condition).high > 0

    def _compute(self, node: Expr) -> Interval:
        if node.free_symbols.isdisjoint(self._varying) and not node.has(f.Functional):
            return _spanning([float(self._system.at_start(node))])
        if isinstance(node, f.Condition):
            return Interval(0, 1)
        if isinstance(node, f.Table) and not any(node.orders):
            return Interval(*self._system.at_start(node.args[0]).spline.bounds)
        if isinstance(node, f.Table | f.Knot | f.FeatureLength):
            return ANYTHING
        args = [self(arg) for arg in node.args]
        if isinstance(node, sympy.Add | f.Total):
            return _spanning([sum(ends) for ends in zip(*args)])
        if node.is_Mul:
            return functools.reduce(_product, args)
        if node.is_Pow:
            return self._power(*args)
        if isinstance(node, f.Where):
            return _spanning([*args[1], *args[2]])
        if isinstance(node, f.Extreme):
            return Interval(*map(max if node.sign > 0 else min, zip(*args)))
        if isinstance(node, f.Magnitude):
            return Interval(args[0].clearance, max(map(abs, args[0])))
        if isinstance(node, f.PathIntegral):
            return _product(args[0], Interval(0, self._system.horizon))
        if isinstance(node, f.PathExtremum | f.PathValue):
            return args[0]
        if isinstance(node, f.Gamma):
            return Interval(0, math.inf)
        if isinstance(node, f.Angle):
            return Interval(0, math.pi)
        if isinstance(node, f.Elementary):
            return _image(node.entry, args[0])
        return ANYTHING

    @staticmethod
    def _power(base: Interval, exponent: Interval) -> Interval:
        if exponent.width:
            if base.low <= 0:
                return ANYTHING
        elif exponent.low % 2 == 0:
            base = Interval(base.clearance, max(map(abs, base)))
        elif exponent.low % 1:  # a root of less than 0 is truncated, or fails the run
            base = Interval(max(base.low, 0), max(base.high, 0))
        elif exponent.low < 0 and not base.clearance:
            return ANYTHING
        return _spanning([float(np.power(float(x), y)) for x in base for y in exponent])
