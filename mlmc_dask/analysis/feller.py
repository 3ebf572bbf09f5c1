"""Finds the places where a component's noise vanishes or its drift is singular.

Let y be the distance to such a place, with the drift a and the variance rate v ∝ y^2p. By Itô's
formula, Z = y^q with q = 2 − 2p follows

    dZ = (δ c + κ Z) dt + 2 sqrt(c Z) dW,     c = q² v Z / 4y²,

where δ = 4 y a / (q v) + 2 (q − 1)/q at the place itself, and κ takes up the rest of the drift.
That is a squared Bessel process of dimension δ, which reaches 0 if and only if δ < 2 (Feller's
test). Cox–Ingersoll–Ross, Wright–Fisher, CEV and radial processes are all of this form.

Ordinary steps fail there: they absorb paths that the drift would repel, and their bias falls only
as h^|1 − δ/2|. `lowering/bessel.py` takes the Bessel process's exact step instead.
"""

import math

import numpy as np
import sympy
from sympy import Expr, S

from ..errors import InputError
from ..problem import functions as f
from ..problem.boundaries import Boundary, Wall, clauses
from ..problem.system import System
from .dynamics import Dynamics
from .singular_points import RESTARTING, SingularPoint

PROBE = S(10) ** -10
"""δ is read this near to the place, as a fraction of the start's distance from it."""
GUARD = S(10) ** -6
"""κ and c are read no nearer to the place than this fraction of the start's distance."""
SETTLED = 0.05
"""δ has a limit if it moves by less than this, relative to 1 + |δ|, over two decades of y."""
SLACK = 1e-6
"""This allows for rounding in δ, so that a dimension of exactly 2 is not taken for less."""
OUT_OF_REACH = 100
"""No path comes near a place whose squared distance is this many variances over the horizon."""


def find_singular_points(dynamics: Dynamics) -> dict[int, tuple[SingularPoint, ...]]:
    """Return for each component the singular points next below and above its start, if any."""
    found = {}
    for i, row in enumerate(dynamics.diffusion):
        if not row:
            continue
        with np.errstate(all="ignore"):
            points = [_singular_point(dynamics, i, *x) for x in _nearest_places(dynamics, i)]
        if any(points):
            found[i] = tuple(point for point in points if point)
    return found


def may_leave_partners(dynamics: Dynamics, i: int) -> bool:
    """Tell whether other components that share Bessel component i's noise may keep it unadjusted.

    They do where it has no inflow. Their joint law with its steps then does not compose.
    """
    system, related = dynamics.system, dynamics.correlated_with(set(dynamics.diffusion[i]))
    partners = any(related & set(x) for j, x in enumerate(dynamics.diffusion) if j != i)
    return partners and not all(
        point.restarts
        and not point.dimension.has(f.TIME, *system.states)
        and (system.at_starts(point.dimension) > SLACK).all()
        for point in dynamics.bessel[i]
    )


def may_look_ahead(dynamics: Dynamics, i: int) -> bool:
    """Tell whether other components' coefficients may see the end of component i's Bessel step.

    A coefficient that does would bias an Itô integral, unless its noise is independent of that
    component's, or it only repeats that component's own.
    """
    own, state = dynamics.diffusion[i], dynamics.system.states[i]
    related, unit = dynamics.correlated_with(set(own)), next(iter(own.values()))
    others = {j for j in dynamics.bessel if j != i and related & set(dynamics.diffusion[j])}
    rows = (row for j, row in enumerate(dynamics.diffusion) if j != i)
    ratios = (b / unit for row in rows for k, b in row.items() if k in related)
    simple = len(own) == 1 and len(dynamics.bessel[i]) == 1 and not others
    return simple and not any(ratio.has(state) for ratio in ratios)


def _zeros(dynamics: Dynamics, base: Expr, state: Expr) -> list[Expr]:
    """Return the fixed values of one component at which a simple expression is 0.

    For a sine or a cosine, these are the two zeros next to the start.
    """
    if isinstance(base, f.Extreme | f.Magnitude) or base.is_Mul or base.is_Pow:
        parts = base.args[:1] if base.is_Pow else base.args
        return [zero for part in parts for zero in _zeros(dynamics, part, state)]
    if dynamics.states_in(base) != [dynamics.index[state]] or base.has(f.TIME):
        return []
    if isinstance(base, f.Sin | f.Cos) and f.degree(angle := base.args[0], {state}) == 1:
        first = sympy.pi / 2 if isinstance(base, f.Cos) else S.Zero
        turns = math.floor(dynamics.system.at_start((angle - first) / sympy.pi))
        return [
            _zeros(dynamics, angle - first - k * sympy.pi, state)[0] for k in (turns, turns + 1)
        ]
    slope = f.derivative(base, state)
    c, b = (x.xreplace({state: S.Zero}) for x in (base, slope))
    degree = f.degree(base, {state})
    if degree == 2:
        a = f.derivative(slope, state) / 2
        spread = b if c == 0 else sympy.sqrt(b * b - 4 * a * c)
        return [] if spread.has(sympy.I) else [(sign * spread - b) / (2 * a) for sign in (1, -1)]
    return [-c / b] if degree == 1 else []


def _nearest_places(dynamics: Dynamics, i: int) -> list[tuple[Expr, int]]:
    """Return on each side of the start the nearest place that may be singular, with its side.

    That is a zero of the base of a root or a pole, unless a boundary comes first.
    """
    system, state = dynamics.system, dynamics.system.states[i]
    coefficients = dynamics.coefficients_of(i)
    powers = [x for each in coefficients for x in each.atoms(sympy.Pow) if x.base.has(state)]
    bases = [x.base for x in powers if not f.is_whole_power(x)]
    if not bases:
        return []
    levels = [
        boundary.level for boundary in system.absorbing if boundary.flat and system.is_confined
    ]
    levels += [wall.boundary.level for wall in system.walls if wall.boundary.flat]
    places = {zero for x in (*bases, *levels) for zero in _zeros(dynamics, x, state)}
    start, rising = system.at_start(state), dynamics.at_first(dynamics.drift[i]) >= 0
    gaps = {x: float(start - system.at_start(x)) for x in sorted(places, key=str)}
    nearest = []
    for side in (1, -1):
        ahead = [
            x for x, gap in gaps.items() if side * gap > 0 or (gap == 0 and rising == (side > 0))
        ]
        if ahead:
            nearest.append((min(ahead, key=lambda x: abs(gaps[x])), side))
    return nearest


def _varies(system: System, *expressions: Expr) -> bool:
    """Tell whether any of them moves or is random, so that the start says little about it."""
    moving = any(x.has(f.TIME, *system.states) for x in expressions)
    return moving or system.declarations.is_random(*expressions)


def _singular_point(dynamics: Dynamics, i: int, place: Expr, side: int) -> SingularPoint | None:
    probe = _Probe(dynamics, i, place, side)
    power = probe.power() if probe.is_in_sight else None
    return probe.singular_point(power) if power is not None and probe.is_singular(power) else None


class _Probe:
    """A probe reads one component's coefficients beside a place, with all else as at the start."""

    def __init__(self, dynamics: Dynamics, i: int, place: Expr, side: int) -> None:
        self._dynamics, self._i, self._place, self._side = dynamics, i, place, side
        self._system = system = dynamics.system
        self._state, time = system.states[i], 1 if system.times.endless else system.horizon
        self._value = value = dynamics.at_first
        self._drift, self._variance = side * dynamics.drift[i], dynamics.variance_rate(i)
        self._distance = side * (self._state - place)
        length = abs(value(self._distance)) or abs(value(self._drift)) * time
        if value(self._distance) == 0 and not length < math.inf:  # it starts on the pole
            length = math.sqrt(value(self._variance) * time)
        self.is_in_sight = 0 < length < math.inf and not np.any(
            system.at_starts(self._distance) < 0
        )
        # A power of ten, so that one kernel serves a sweep; and clear of the place's own rounding.
        size = max(length, 10 * abs(value(place))) if self.is_in_sight else 1
        self._unit = S(10) ** round(math.log10(size))
        self._near, self._nearer = 100 * PROBE * self._unit, PROBE * self._unit

    def _at(self, y: Expr, expression: Expr) -> Expr:
        return expression.xreplace({self._state: self._place + self._side * y})

    def power(self) -> Expr | None:
        """Return the power q, or None unless the noise has one that holds for all time."""
        system, value, rest = self._system, self._value, self._at(S.Zero, self._variance)
        if _varies(system, *(x.exp for x in self._variance.atoms(sympy.Pow))):
            return None
        if _varies(system, rest) and value(rest) == 0:  # another noise may wake
            return None
        near, nearer = (value(self._at(y, self._variance)) for y in (self._near, self._nearer))
        has_a_zero = not 0.5 < value(rest) / nearer < 2  # 0.2 + sqrt(x) has only a cusp
        twice_p = np.log(near / nearer) / math.log(100) if has_a_zero else 0
        if not -SLACK - 1e-4 < twice_p < 2 - SETTLED:
            return None
        return 2 - sympy.Rational(round(twice_p * 1e4), 10**4)

    def _push(self, y: Expr, power: Expr) -> Expr:
        """Return the drift's part of δ at the distance y."""
        return 4 * y * self._at(y, self._drift / self._variance) / power

    def _dimension(self, y: Expr, power: Expr) -> Expr:
        return self._push(y, power) + 2 * (power - 1) / power

    def is_singular(self, power: Expr) -> bool:
        """Tell whether δ has a limit at the place, and the place is not an ordinary one."""
        near, nearer = (self._value(self._push(y, power)) for y in (self._near, self._nearer))
        delta = self._value(self._dimension(self._nearer, power))
        # A cusp's push, unlike a pole's, fades towards the place.
        regular = power == 2 and (abs(nearer) < SLACK or abs(nearer) < 0.9 * abs(near))
        return not regular and bool(abs(near - nearer) < SETTLED * (1 + abs(delta)))

    def _lies_there(self, boundary: Boundary) -> bool:
        zeros = _zeros(self._dynamics, boundary.level, self._state) if boundary.flat else ()
        gaps = (
            x - self._place
            for x in zeros
            if not self._system.declarations.is_random(x - self._place)
        )
        return any(abs(self._value(gap)) < self._nearer for gap in gaps)

    def _check_reflects(self, wall: Wall) -> None:
        absorbs = self._at(-self._nearer, wall.absorbs)
        if self._value(absorbs) or self._value(self._at(self._nearer, wall.reactivity)):
            raise InputError(
                f"walls: '{wall.name}': the noise vanishes or the drift is singular on it, so it"
                " can only reflect; to absorb there, make it part of the domain"
            )

    def _says_what_follows(self, power: Expr, *, absorbed: bool, walled: bool) -> bool:
        """Tell whether a Bessel step does what the equation would, once a path is at the place."""
        system, value = self._system, self._value
        pushes_later = _varies(system, self._at(S.Zero, self._drift))
        if pushes_later and power < 1:  # which would make δ infinite
            return False
        if absorbed:
            return True
        inward = value(self._at(self._nearer, self._drift)) > abs(value(self._drift)) * GUARD
        outward = value(self._push(self._nearer, power)) < -SLACK
        if outward or ((inward or pushes_later) and power not in RESTARTING):
            return False
        carried = pushes_later or self._dynamics.counters_of(self._i)
        return walled or not (
            carried and self._dynamics.is_guarded(self._i, self._place, self._nearer)
        )

    def singular_point(self, power: Expr) -> SingularPoint | None:
        system, value, dimension = self._system, self._value, self._dimension(self._nearer, power)
        reached = value(dimension) < 2 - SLACK
        boundaries = tuple(filter(self._lies_there, clauses(system.crossable)))
        walls = tuple(wall for wall in system.walls if self._lies_there(wall.boundary))
        if reached:
            for wall in walls:
                self._check_reflects(wall)
        absorbed = not set(boundaries).isdisjoint(system.absorbing)
        if not self._says_what_follows(power, absorbed=absorbed, walled=bool(walls)):
            return None
        y = f.Largest(self._distance, GUARD * self._unit)
        scale = power**2 * self._at(y, self._variance) * y ** (power - 2) / 4
        growth = (self._dimension(y, power) - dimension) * scale / y**power
        within_reach = (
            value(y**power / scale) < OUT_OF_REACH * system.horizon
            or abs(value(growth)) > 1 / system.horizon
        )
        needed = boundaries or system.declarations.is_random(self._drift, self._variance)
        return SingularPoint(
            self._place,
            self._side,
            power,
            self._distance,
            dimension,
            growth,
            scale,
            self._at(self._nearer, self._state),
            boundaries,
            walls,
            needs_bessel=bool(needed or (within_reach and (power == 2 or reached))),
        )
