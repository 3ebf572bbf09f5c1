"""Finds the places where a component's noise vanishes or its drift is singular.

Let y be the distance to such a place, with the drift a and the variance rate v ∝ y^2p. By Itô's
formula, Z = y^q with q = 2 − 2p follows

    dZ = (δ c + κ Z) dt + 2 sqrt(c Z) dW,     c = q² v Z / 4y²,

where δ = 4 y a / (q v) + 2 (q − 1)/q at the place itself, and κ takes up the rest of the drift.
That is a squared Bessel process of dimension δ, which reaches 0 if and only if δ < 2 (Feller's
test). Cox–Ingersoll–Ross, Wright–Fisher, CEV and radial processes are all of this form.

Ordinary steps fail there: they absorb paths that the drift would repel, and their bias falls only
as h^|1 − δ/2|. `tracing/bessel.py` takes the Bessel process's exact step instead.
"""

import math
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr, S

from ..errors import InputError
from ..problem import functions as f
from ..problem.faces import Face, clauses
from ..problem.model import Model
from ..problem.walls import Wall
from .dynamics import Dynamics

PROBE, GUARD = S(10) ** -10, S(10) ** -6
"""As parts of the start's distance: where δ is read, and the nearest that κ and c are."""
SETTLED = 0.05
"""δ has a limit if it moves by less than this, relative to 1 + |δ|, over two decades of y."""
SLACK = 1e-6
"""In δ, for rounding: a dimension of exactly 2 must not be taken for a little less."""
OUT_OF_REACH = 100
"""The squared distance, in the noise's spread over the horizon, from which no path comes near."""


@dataclass(frozen=True)
class Root:
    """Its expressions are in the state and t, but for `power`, which is a number."""

    place: Expr
    side: int
    """1 if the component stays above the place, -1 if below."""
    power: Expr
    distance: Expr
    dimension: Expr
    growth: Expr
    scale: Expr
    beside: Expr
    """The component's value so near the place that its noises only just have a direction."""
    restarts: bool
    """Whether a path that has reached the place can leave it again."""
    faces: tuple[Face, ...]
    """Those that lie on the place."""
    walls: tuple[Wall, ...]
    needs_bessel: bool
    """If not, paths keep clear of the place, and ordinary steps will do."""

    @property
    def height(self) -> Expr:
        """Z."""
        return f.Largest(self.distance, 0) ** self.power


def find_roots(dynamics: Dynamics) -> dict[int, tuple[Root, ...]]:
    """By component: the one next below its start, or next above, or both."""
    found = {}
    for i, row in enumerate(dynamics.diffusion):
        with np.errstate(all="ignore"):
            roots = [_root(dynamics, i, *x) for x in _nearest_places(dynamics, i)] if row else []
        if any(roots):
            found[i] = tuple(root for root in roots if root)
    return found


def _zeros(dynamics: Dynamics, base: Expr, state: Expr) -> list[Expr]:
    """The fixed values of one component at which a simple expression is 0. Of a sine's, those
    next to the start."""
    if isinstance(base, f.Extreme | f.Magnitude) or base.is_Mul or base.is_Pow:
        parts = base.args[:1] if base.is_Pow else base.args
        return [zero for part in parts for zero in _zeros(dynamics, part, state)]
    if dynamics.states_in(base) != [dynamics.index[state]] or base.has(f.TIME):
        return []
    if isinstance(base, f.Sin | f.Cos) and f.degree(angle := base.args[0], {state}) == 1:
        first = sympy.pi / 2 if isinstance(base, f.Cos) else S.Zero
        turns = math.floor(dynamics.model.at_start((angle - first) / sympy.pi))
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
    """On each side of the start: where a root or a pole may be, unless a face comes first."""
    model, state = dynamics.model, dynamics.model.states[i]
    coefficients = dynamics.coefficients_of(i)
    powers = [x for each in coefficients for x in each.atoms(sympy.Pow) if x.base.has(state)]
    bases = [x.base for x in powers if not f.is_whole_power(x)]
    if not bases:
        return []
    levels = [face.level for face in model.faces if face.flat and model.is_confined]
    levels += [wall.face.level for wall in model.walls if wall.face.flat]
    places = {zero for x in (*bases, *levels) for zero in _zeros(dynamics, x, state)}
    start, rising = model.at_start(state), model.at_start(dynamics.drift[i]) >= 0
    gaps = {x: float(start - model.at_start(x)) for x in sorted(places, key=str)}
    nearest = []
    for side in (1, -1):
        ahead = [
            x for x, gap in gaps.items() if side * gap > 0 or (gap == 0 and rising == (side > 0))
        ]
        if ahead:
            nearest.append((min(ahead, key=lambda x: abs(gaps[x])), side))
    return nearest


def _varies(model: Model, *expressions: Expr) -> bool:
    """So that the start says nothing of what they will be."""
    moving = any(x.has(f.TIME, *model.states) for x in expressions)
    return moving or model.declarations.is_random(*expressions)


def _goes_on_beyond(dynamics: Dynamics, i: int, *, pushes_later: bool) -> bool:
    """Whether the equation holds past its root, as with sqrt(|x|), and a path may get there."""
    model, noises = dynamics.model, dynamics.diffusion[i].values()
    guards = (x for b in noises for x in b.atoms(f.Magnitude, f.Extreme, f.Comparison))
    carried = pushes_later or any(i in counter.moves for counter in model.counters)
    return carried and any(x.has(model.states[i]) for x in guards)


def _root(dynamics: Dynamics, i: int, place: Expr, side: int) -> Root | None:
    model, state = dynamics.model, dynamics.model.states[i]
    value, drift, variance = model.at_start, side * dynamics.drift[i], dynamics.variance_rate(i)
    distance = side * (state - place)
    length = abs(value(distance)) or abs(value(drift)) * (
        1 if model.times.endless else model.horizon
    )
    random, exponents = model.declarations.is_random, [x.exp for x in variance.atoms(sympy.Pow)]
    if not 0 < length < math.inf or np.any(model.at_starts(distance) < 0):
        return None
    # A power of ten, so that one kernel serves a sweep; and clear of the place's own rounding.
    unit = S(10) ** round(math.log10(max(length, 10 * abs(value(place)))))

    def at(y: Expr, expression: Expr) -> Expr:
        return expression.xreplace({state: place + side * y})

    if _varies(model, *exponents) or (
        _varies(model, rest := at(S.Zero, variance)) and value(rest) == 0  # another noise may wake
    ):
        return None
    near, nearer = 100 * PROBE * unit, PROBE * unit
    twice_p = np.log(value(at(near, variance)) / value(at(nearer, variance))) / math.log(100)
    if 0.5 < value(rest) / value(at(nearer, variance)) < 2:  # 0.2 + sqrt(x) has a cusp, but no zero
        twice_p = 0
    if not -SLACK - 1e-4 < twice_p < 2 - SETTLED:
        return None
    power = 2 - sympy.Rational(round(twice_p * 1e4), 10**4)
    driftless = 2 * (power - 1) / power

    def dimension(y: Expr) -> Expr:
        return 4 * y * at(y, drift / variance) / power + driftless

    delta, pushed = float(value(dimension(nearer))), float(value(dimension(nearer) - driftless))
    # A cusp's push, unlike a pole's, fades towards the place.
    weaker = abs(pushed) < 0.9 * abs(value(dimension(near) - driftless))
    regular = power == 2 and (abs(pushed) < SLACK or weaker)
    if regular or not abs(value(dimension(near)) - delta) < SETTLED * (1 + abs(delta)):
        return None

    def lies_there(face: Face) -> bool:
        zeros = _zeros(dynamics, face.level, state) if face.flat else ()
        return any(abs(value(x - place)) < nearer and not random(x - place) for x in zeros)

    faces = tuple(filter(lies_there, clauses(model.watched)))
    walls = tuple(wall for wall in model.walls if lies_there(wall.face))
    for wall in walls if delta < 2 - SLACK else ():
        if value(at(-nearer, wall.absorbs)) or value(at(nearer, wall.reactivity)):
            raise InputError(
                f"walls: '{wall.name}': the noise vanishes or the drift is singular on it, so it"
                " can only reflect; to absorb there, make it part of the domain"
            )
    restarts = power in (1, 2)
    absorbs, pushes_later = bool(set(faces) & set(model.faces)), _varies(model, at(S.Zero, drift))
    inward = value(at(nearer, drift)) > abs(value(drift)) * GUARD or pushes_later
    # Beyond these, the equation does not say what a path does once it is there.
    if not absorbs and (pushed < -SLACK or (inward and not restarts)):
        return None
    if pushes_later and power < 1:  # which would make δ infinite
        return None
    if not (absorbs or walls) and _goes_on_beyond(dynamics, i, pushes_later=pushes_later):
        return None
    y = f.Largest(distance, GUARD * unit)
    scale = power**2 * at(y, variance) * y ** (power - 2) / 4
    growth = (dimension(y) - dimension(nearer)) * scale / y**power
    within_reach = (
        value(y**power / scale) < OUT_OF_REACH * model.horizon
        or abs(value(growth)) > 1 / model.horizon
    )
    needs = (
        bool(faces)
        or random(drift, variance)
        or bool(within_reach and (power == 2 or delta < 2 - SLACK))
    )
    return Root(
        place,
        side,
        power,
        distance,
        dimension(nearer),
        growth,
        scale,
        at(nearer, state),
        restarts,
        faces,
        walls,
        needs,
    )
