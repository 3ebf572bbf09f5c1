"""Finds the places where a component's noise vanishes or its drift is singular.

Let y be the distance to such a place, with the drift a and the variance rate v ∝ y^2p. By Itô's
formula, Z = y^q with q = 2 − 2p follows

    dZ = (δ c + κ Z) dt + 2 sqrt(c Z) dW,     c = q² v Z / 4y²,

where δ = 4 y a / (q v) + 2 (q − 1)/q at the place itself, and κ takes up the rest of the drift.
That is a squared Bessel process of dimension δ, which reaches 0 if and only if δ < 2 (Feller's
test). Cox–Ingersoll–Ross, Wright–Fisher, CEV and radial processes are all of this form.

Ordinary steps fail there: they absorb paths that the drift would repel, and their bias falls only
as h^|1 − δ/2|. `lowering/bessel.py` takes the Bessel process's exact step instead.

A few probes propose such places, but do not decide. That the equation has this form is a condition
on the time and the other components. It is either proved for all of them by interval bounds, or
tested at each step of each path, which takes an ordinary step where it fails.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr, S

from ..errors import InputError
from ..problem import functions as f
from ..problem.boundaries import Boundary, Wall, clauses
from ..problem.evaluate import Evaluator
from ..problem.operations import number
from .dynamics import Dynamics
from .intervals import Interval
from .positivity import jumps_stay_within
from .ranges import Ranges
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
PROBED_TIMES = 8
"""If the equation changes with t, a place is sought at so many further times."""


def find_singular_points(dynamics: Dynamics) -> dict[int, tuple[SingularPoint, ...]]:
    """Return for each component the singular points next below and above its start, if any.

    One that a path may pass is there twice, once for each side.
    """
    found = {}
    for i, row in enumerate(dynamics.diffusion):
        if not row:
            continue
        with np.errstate(all="ignore"):
            points = [
                x for each in _nearest_places(dynamics, i) for x in _points_at(dynamics, i, *each)
            ]
        if points:
            found[i] = tuple(points)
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


def _points_at(dynamics: Dynamics, i: int, place: Expr, side: int) -> Iterator[SingularPoint]:
    if not (point := _proposed(dynamics, i, place, side, is_behind=False)):
        return
    yield point
    is_closed = point.walls or set(point.boundaries) & set(dynamics.system.absorbing)
    if (
        point.is_guarded
        and not is_closed
        and (back := _proposed(dynamics, i, place, -side, is_behind=True))
    ):
        yield replace(back, boundaries=())  # A path that is there has crossed them already.


def _proposed(
    dynamics: Dynamics, i: int, place: Expr, side: int, *, is_behind: bool
) -> SingularPoint | None:
    system, probe = dynamics.system, _Probe(dynamics, i, place, side, is_behind=is_behind)
    if not probe.is_in_sight:
        return None
    values, start = [dynamics.at_first], [*map(system.at_start, system.states)]
    if any(x.has(f.TIME) for x in dynamics.coefficients_of(i)):
        shares = ((k + 0.5) / PROBED_TIMES for k in range(PROBED_TIMES))
        times = [4 ** (8 * x - 2) if system.times.endless else x * system.horizon for x in shares]
        values += [system.evaluator(start, np.float64(time)) for time in times]
    for value in values:
        power = probe.power(value)
        if power is not None and value.holds(f.All(*probe.conditions(power))):
            return probe.singular_point(power)
    return None


class _Probe:
    """A probe reads one component's coefficients beside a place."""

    def __init__(
        self, dynamics: Dynamics, i: int, place: Expr, side: int, *, is_behind: bool
    ) -> None:
        """The side that `is_behind` the place is the one on which no path starts."""
        self._dynamics, self._i, self._place, self._side = dynamics, i, place, side
        self._system = system = dynamics.system
        self._state, time = system.states[i], 1 if system.times.endless else system.horizon
        self._is_behind, value = is_behind, dynamics.at_first
        self._drift, self._variance = side * dynamics.drift[i], dynamics.variance_rate(i)
        self._distance = side * (self._state - place)
        length = abs(value(self._distance)) or abs(value(self._drift)) * time
        if value(self._distance) == 0 and not length < math.inf:  # it starts on the pole
            length = math.sqrt(value(self._variance) * time)
        starts_beyond = not is_behind and np.any(system.at_starts(self._distance) < 0)
        self.is_in_sight = 0 < length < math.inf and not starts_beyond
        # A power of ten, so that one kernel serves a sweep; and clear of the place's own rounding.
        size = max(length, 10 * abs(value(place))) if self.is_in_sight else 1
        self._unit = S(10) ** round(math.log10(size))
        self._near, self._nearer = 100 * PROBE * self._unit, PROBE * self._unit

    def _at(self, y: Expr, expression: Expr) -> Expr:
        return expression.xreplace({self._state: self._place + self._side * y})

    def power(self, value: Evaluator) -> Expr | None:
        """Return the power q that the noise has there, if it has one."""
        rest, near, nearer = (
            value(self._at(y, self._variance)) for y in (S.Zero, self._near, self._nearer)
        )
        has_a_zero = not 0.5 < rest / nearer < 2  # 0.2 + sqrt(x) has only a cusp
        twice_p = np.log(near / nearer) / math.log(100) if has_a_zero else 0
        if not -SLACK - 1e-4 < twice_p < 2 - SETTLED:
            return None
        return 2 - sympy.Rational(round(twice_p * 1e4), 10**4)

    def _push(self, y: Expr, power: Expr) -> Expr:
        """Return the drift's part of δ at the distance y."""
        return 4 * y * self._at(y, self._drift / self._variance) / power

    def _dimension(self, y: Expr, power: Expr) -> Expr:
        return self._push(y, power) + 2 * (power - 1) / power

    def conditions(self, power: Expr) -> Iterator[Expr]:
        """Yield what must hold for a Bessel step to do what the equation does.

        They are written so that common factors cancel, which interval bounds would not see.
        """
        near, nearer = (
            sympy.factor_terms(self._at(y, self._variance)) for y in (self._near, self._nearer)
        )
        yield f.Positive(nearer)
        expected = number(100 ** float(2 - power))
        yield _is_below(near / nearer / expected - 1, number(SETTLED if power == 2 else 1e-3))
        push = self._push(self._nearer, power)
        change = f.expanded(self._push(self._near, power) - push)
        yield _is_below(
            change, number(SETTLED) * (1 + f.Magnitude(self._dimension(self._nearer, power)))
        )
        if power == 2:  # With no pole the place is an ordinary one. A cusp's push fades towards it.
            yield f.Positive(f.Magnitude(push) - number(SLACK))
            yield _is_below(change, f.Magnitude(push) / 9)
        if self._is_absorbing:
            return
        yield f.NonNegative(push + number(SLACK))
        if power not in RESTARTING and self._at(S.Zero, self._drift) != 0:
            elsewhere = f.Magnitude(self._at(self._unit, self._drift))
            yield f.NonNegative(GUARD * elsewhere - self._at(self._nearer, self._drift))

    def _lies_there(self, boundary: Boundary) -> bool:
        zeros = _zeros(self._dynamics, boundary.level, self._state) if boundary.flat else ()
        gaps = (x - self._place for x in zeros)
        return any(self._dynamics.ranges(gap).magnitude.high < self._nearer for gap in gaps)

    @functools.cached_property
    def _boundaries(self) -> tuple[Boundary, ...]:
        return tuple(filter(self._lies_there, clauses(self._system.crossable)))

    @functools.cached_property
    def _walls(self) -> tuple[Wall, ...]:
        return tuple(wall for wall in self._system.walls if self._lies_there(wall.boundary))

    @property
    def _is_absorbing(self) -> bool:
        return not set(self._boundaries).isdisjoint(self._system.absorbing)

    def _guard(self, power: Expr) -> Expr:
        """Return what is left of the conditions after the proofs."""
        ranges = Ranges(self._system, within=self._dynamics.positive)
        unproved = [x for x in self.conditions(power) if ranges(x).low < 1]
        if self._is_behind:
            return f.All(f.Positive(self._distance), *unproved)
        is_closed = self._is_absorbing or self._walls
        if is_closed or not (unproved or self._may_jump_across()):
            return f.All(*unproved)
        return f.All(f.NonNegative(self._distance), *unproved)

    def _may_jump_across(self) -> bool:
        """Where a root has no value beyond the place, a path that lands there counts as on it."""
        system, noises = self._system, self._dynamics.diffusion[self._i].values()
        if any(np.isnan(self._dynamics.at_first(self._at(-self._nearer, b))) for b in noises):
            return False
        low, high = self._dynamics.ranges(self._place)
        own_side = Interval(low, math.inf) if self._side > 0 else Interval(-math.inf, high)
        ranges = Ranges(system, within={self._state: own_side})
        return not jumps_stay_within(system, self._i, self._distance, ranges)

    def _windows(self) -> Iterator[tuple[Boundary, Expr]]:
        for wall in self._walls:
            absorbs = self._at(-self._nearer, wall.absorbs)
            if self._dynamics.ranges(absorbs).magnitude.high > 0:
                yield wall.boundary, absorbs

    def _refuse_reactive_walls(self) -> None:
        for wall in self._walls:
            if self._dynamics.ranges(self._at(self._nearer, wall.reactivity)).magnitude.high > 0:
                raise InputError(
                    f"walls: '{wall.name}': the noise vanishes or the drift is singular on it, so"
                    " it can have no reactivity; it may reflect, or absorb outright"
                )

    def singular_point(self, power: Expr) -> SingularPoint:
        system, value, dimension = (
            self._system,
            self._dynamics.at_first,
            self._dimension(self._nearer, power),
        )
        applies, windows = self._guard(power), tuple(self._windows())
        reached = self._dynamics.ranges(dimension).low < 2 - SLACK
        if reached or applies != 1:
            self._refuse_reactive_walls()
        y = f.Largest(self._distance, GUARD * self._unit)
        scale = power**2 * self._at(y, self._variance) * y ** (power - 2) / 4
        growth = (self._dimension(y, power) - dimension) * scale / y**power
        within_reach = (
            value(y**power / scale) < OUT_OF_REACH * system.horizon
            or abs(value(growth)) > 1 / system.horizon
            or system.varies(*(self._at(self._unit, x) for x in (scale, growth)))
            or self._dynamics.counters_of(self._i)
        )
        needed = self._boundaries or windows or applies != 1
        needed = needed or system.declarations.is_random(self._drift, self._variance)
        return SingularPoint(
            self._place,
            self._side,
            power,
            self._distance,
            dimension,
            growth,
            scale,
            self._at(self._nearer, self._state),
            self._boundaries,
            self._walls,
            windows,
            applies,
            needs_bessel=bool(needed or (within_reach and (power == 2 or reached))),
        )


def _is_below(size: Expr, limit: Expr) -> Expr:
    return f.Positive(limit - f.Magnitude(size))
