"""A problem in natural units, with the units of its parameters and some hints for its solver."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .formulas import evaluate, names_in


class Measure(NamedTuple):
    """A parameter. Its unit is a formula in `t` and the names of the states, such as "x/t"."""

    value: float | tuple[float, ...]
    unit: str = "1"
    is_position: bool = False  # moves with the origin of the state that `unit` names


def position(value, state="x"):
    return Measure(value, state, is_position=True)


def length(value, state="x"):
    return Measure(value, state)


def speed(value, state="x"):
    return Measure(value, f"{state}/t")


def noise(value, state="x"):
    return Measure(value, f"{state}/sqrt(t)")


def duration(value):
    return Measure(value, "t")


def rate(value):
    return Measure(value, "1/t")


class Mark(NamedTuple):
    """A point that grids must have as a node, with cells no wider than `width` beside it."""

    at: float
    width: float = math.inf


class Wall(NamedTuple):
    """It reflects, but is an exit where `absorbs` holds, and elsewhere has its `reactivity`."""

    inside: str
    absorbs: str = ""
    reactivity: str = ""  # κ in ½ (σσᵀn)·∇u = −κu


@dataclass
class Model:
    sde: dict[str, str]  # by the name of the state
    start: dict[str, float]
    parameters: dict[str, Measure]
    solver: Any = None
    horizon: float = 1.0  # may be infinite
    domain: list[str] = field(default_factory=list)
    barrier: str = ""  # solved as a domain, so nothing after the crossing may enter the quantity
    correlation: float = 0.0
    quantity: str = ""  # a formula at the stop, or one whole integral(...)
    quantity_unit: str = "1"
    start_time: float = 0.0
    monitoring: int | tuple[float, ...] = 0
    jumps: dict[str, dict[str, str]] = field(default_factory=dict)  # by counter: rate, then draws
    walls: list[Wall] = field(default_factory=list)
    reflection: str = ""  # along σσᵀn, unless "normal"

    # For the change of units.
    shiftable: bool = False  # the states appear only in differences with positions
    tied_units: dict[str, str] = field(default_factory=dict)  # a velocity's is "x/t"

    # For the grids.
    timescale: float = 1.0  # the typical life of a path
    period: float = 0.0  # if all that depends on time repeats itself
    marks: dict[str, list[Mark]] = field(default_factory=dict)  # by axis, `t` among them

    def let(self, **parameters: Measure):
        assert not parameters.keys() & self.parameters.keys(), "a name is used twice"
        self.parameters |= parameters

    def mark(self, axis, *points, width=math.inf):
        self.marks.setdefault(axis, []).extend(Mark(at, width) for at in points)

    @property
    def values(self) -> dict[str, float]:
        return {name: measure.value for name, measure in self.parameters.items()}

    @property
    def noises(self) -> list[str]:
        return sorted(name for name in names_in(*self.sde.values()) if name.startswith("dW"))

    @property
    def counters(self) -> list[str]:
        return [f"d{name}" for name in self.jumps]

    @property
    def draws(self) -> dict[str, str]:
        return {k: v for keys in self.jumps.values() for k, v in keys.items() if k != "rate"}

    @property
    def integrand(self) -> str:
        is_integral = self.quantity.startswith("integral(")
        return self.quantity.removeprefix("integral") if is_integral else ""

    @property
    def has_exit(self) -> bool:
        return bool(self.domain) or any(wall.absorbs or wall.reactivity for wall in self.walls)

    @property
    def is_steady(self) -> bool:
        formulas = [*self.sde.values(), *self.domain, self.barrier, self.integrand]
        formulas += [formula for wall in self.walls for formula in wall]
        return "t" not in names_in(*formulas, *(keys["rate"] for keys in self.jumps.values()))

    def evaluate(self, formula, point):
        """At a point, which maps `t` and the states to arrays of one shape, or to numbers."""
        zero = np.zeros_like(point[next(iter(self.start))], dtype=float)
        return evaluate(formula, {"T": self.horizon} | self.values | point) + zero

    def _coefficients(self, differential, point):
        point = dict.fromkeys(self.draws, 0.0) | point
        picked = {x: float(x == differential) for x in ("dt", *self.noises, *self.counters)}
        return np.array([self.evaluate(formula, point | picked) for formula in self.sde.values()])

    def drift(self, point):
        return self._coefficients("dt", point)

    def jump(self, counter, point):
        """How far the states move, at a point that also has the counter's draws."""
        return self._coefficients(f"d{counter}", point)

    def diffusion(self, point):
        """Half the covariance per unit of time, with the states on the first two axes."""
        columns = np.array([self._coefficients(name, point) for name in self.noises])
        correlation = np.where(np.eye(len(columns)), 1, self.correlation)
        return np.einsum("kl,ki...,lj...->ij...", correlation / 2, columns, columns)

    def is_beyond(self, wall, point):
        return self.evaluate(wall.inside, point) == 0

    def is_walled_off(self, point):
        nowhere = self.evaluate("0", point) != 0
        return np.any([nowhere, *(self.is_beyond(wall, point) for wall in self.walls)], axis=0)

    def is_outside(self, point):
        crossed = self.evaluate(self.barrier or "0", point) != 0
        for wall in self.walls:
            crossed |= self.is_beyond(wall, point) & (
                self.evaluate(wall.absorbs or "0", point) != 0
            )
        return np.any([crossed, *(self.evaluate(x, point) == 0 for x in self.domain)], axis=0)

    def payoff(self, point, exited):
        stop = {"tau": point["t"], "exited": float(exited), "crossed": float(exited)}
        return self.evaluate("0" if self.integrand else self.quantity, point | stop)
