"""Answers questions that an expression's text cannot settle, by trying a few seeded points."""

import numpy as np
import sympy
from sympy import Expr, S

from . import functions as f
from .evaluate import Evaluator
from .operations import number
from .system import System

PROBES = 8
"""Each level is probed at this many points."""
NEWTON_STEPS = 200
"""This many steps are enough to come from 1 to a surface of any size."""
ROUNDING = 1e-9
"""A value counts as 0 if it is below this fraction of the size of its terms."""
SETTLED = 1e-5
"""A limit is reached when coming ten times nearer changes the value by less than this fraction."""
DECADES = 40
"""A limit is approached over this many powers of ten."""
BESIDE = np.array([1e-9, 1e-11])
"""A pole's power is read at these distances from it, as fractions of the horizon or of a length."""
LOWEST_POWER = 0.02
"""An integral over a short time h is taken as infinite if it goes as a lower power of h."""


class Probe:
    """A probe finds points where a level is 0, and tests whether other expressions are 0 there.

    A point is a column that holds the state and then the time. Each call reads only the rows that
    it needs, so its cost does not grow with the number of components.
    """

    def __init__(self, system: System) -> None:
        self._constants = system.declarations.value.values
        self._rows = {x: i for i, x in enumerate((*system.states, f.TIME))}
        self._variables = set(self._rows)
        random = np.random.default_rng(0)
        start = np.array([[system.at_start(x)] for x in self._rows], float)
        spread = np.abs(start) + (start == 0)
        self._seeds = start + random.normal(size=(len(start), PROBES)) * spread
        self._seeds[-1] = random.uniform(
            0, system.horizon if system.horizon < np.inf else 1, PROBES
        )

    def states_in(self, expression: Expr) -> frozenset[Expr]:
        return frozenset(expression.free_symbols & self._variables) - {f.TIME}

    def points_on(self, level: Expr) -> np.ndarray:
        """Return the seeded points, moved by Newton's method to where the level is 0."""
        moving = sorted(self.states_in(level), key=self._rows.__getitem__) or [f.TIME]
        gradient, rows = f.gradient(level, {*moving}), [self._rows[x] for x in moving]
        symbols, places = level.free_symbols, self._seeds.copy()
        normal = np.empty((len(rows), PROBES))
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                value = self._evaluator(symbols, places)
                for k, x in enumerate(moving):
                    normal[k] = value(gradient.get(x, S.Zero))
                step = normal * value(level) / (normal**2).sum(axis=0)
                # Rounding in the level alone can keep a small coordinate moving for ever.
                arrived = abs(value(level)) < 1e-15 * abs(normal * places[rows]).sum(axis=0)
                if not np.any((np.abs(step) > 1e-15 * np.abs(places[rows])) & ~arrived):
                    break
                places[rows] -= step
        return places

    def vanishes(self, expression: Expr, places: np.ndarray, scale: Expr = S.Zero) -> np.ndarray:
        """Tell for each level whether the expression is 0 at all of its points.

        `places` holds the levels' points side by side. The test allows for the rounding of the
        expression, and for that of `scale`.
        """
        value = self._evaluator(expression.free_symbols | scale.free_symbols, places)
        slopes = f.gradient(expression, self._variables).items()
        with np.errstate(all="ignore"):
            # Only as one expression is x times the slope of sqrt(x) a number at 0.
            sizes = (
                value(x * y) if x in y.free_symbols else value(x) * value(y) for x, y in slopes
            )
            size = sum(map(abs, sizes)) + abs(value(scale))
            small = abs(value(expression)) <= ROUNDING * size
        by_level = np.broadcast_to(small, places.shape[1]).reshape(-1, PROBES)
        return np.asarray(by_level.all(axis=1))

    def _evaluator(self, symbols: set[Expr], places: np.ndarray) -> Evaluator:
        constants = {x: self._constants[x] for x in symbols if x in self._constants}
        return Evaluator(constants | {x: places[self._rows[x]] for x in symbols & self._variables})


def vanishes_on(expression: Expr, level: Expr, system: System, scale: Expr = S.Zero) -> bool:
    """Tell whether the expression is 0 wherever `level` is, up to its rounding or `scale`'s."""
    probe = Probe(system)
    return bool(probe.vanishes(expression, probe.points_on(level), scale).all())


def jumps_in(expression: Expr, variable: Expr, system: System) -> bool:
    """Tell whether the expression is discontinuous in the variable."""
    for comparison in (x for x in expression.atoms(f.Comparison) if x.has(variable)):
        held, failed = f.both_ways(expression, comparison)
        at_knots = isinstance(f.snap_of(comparison), f.Knot)  # too many to probe
        if at_knots or not vanishes_on(held - failed, comparison.args[0], system, held):
            return True
    return variable == f.TIME and any(_passes_an_edge(x, system) for x in expression.atoms(f.Table))


def _passes_an_edge(call: f.Table, system: System) -> bool:
    """Beyond its edge a table is flat, so its slope jumps when the time gets there."""
    spline, value = system.at_start(call.args[0]).spline, system.at_start
    for order, axis, x in zip(call.orders, spline.axes, call.coordinates):
        if order and f.degree(x, {f.TIME}) == 1 and not x.has(*system.states):
            times = (np.array([axis.low, axis.high]) - value(x)) / value(f.derivative(x, f.TIME))
            if np.any((times > ROUNDING) & (times < system.horizon * (1 - ROUNDING))):
                return True
    return False


def with_its_limit(expression: Expr, system: System) -> Expr | None:
    """Give an expression that is 0/0 at the start, as sin(x)/x is, its limit there.

    Return None if no limit is found.
    """
    starts = {f.TIME: S.Zero, **dict(zip(system.states, system.start))}
    for variable, start in ((x, y) for x, y in starts.items() if expression.has(x)):
        sizes = (abs(system.at_start(start)) or 1) * 10.0 ** -np.arange(DECADES)
        sides = {}
        for sign in (1,) if variable == f.TIME else (1, -1):
            value = system.evaluator([system.at_start(x) for x in system.states], np.float64(0))
            value.values[variable] = system.at_start(start) + sign * sizes
            if np.isfinite(found := value(expression)).any():
                sides[sign] = found
        if not sides:
            continue
        values = np.array([*sides.values()])
        with np.errstate(all="ignore"):
            largest = np.fmax.accumulate(np.fmax.reduce(np.abs(values)))
            changes = np.ptp(np.r_[values[:, :-1], values[:, 1:]], axis=0)
            settled = np.flatnonzero(changes <= SETTLED * largest[1:])
        if settled.size:
            nearby = start + next(iter(sides)) * number(sizes[settled[0] + 1])
            limit = expression.xreplace({variable: nearby})
            return f.Where(f.IsZero(variable - start), limit, expression)
    return None


def factors_in_time(expression: Expr, system: System) -> set[Expr]:
    """Return the factors of its denominators, roots and logarithms that depend on t alone."""
    if not expression.has(f.TIME):
        return set()
    nodes = expression.atoms(sympy.Pow, f.Log)
    bases = (x.args[0] for x in nodes if not f.is_whole_power(x))
    factors = (x for base in bases for x in sympy.Mul.make_args(base))
    return {x for x in factors if x.has(f.TIME) and not x.has(*system.states)}


def power_of_integral(expression: Expr, system: System, time: float = 0, side: int = 1) -> float:
    """Return the power of h that the integral over a short time h beside `time` goes as.

    The state is held at its start. The power is 1 where the expression is finite, and NaN where it
    is 0.
    """
    times = time + side * BESIDE * (system.horizon if system.horizon < np.inf else time or 1)
    value = system.evaluator([system.at_start(x) for x in system.states], times)
    with np.errstate(all="ignore"):
        near, nearer = np.log(np.abs(value(expression)) + 0 * times)
        return float(1 + (near - nearer) / np.log(BESIDE[0] / BESIDE[1]))


def is_repelled_upward(i: int, system: System) -> bool:
    """Tell whether component i has noise, and starts on a pole of its drift that pushes it up as
    1/x does. A radius that starts from 0 is such a component."""
    state = [system.at_start(x) for x in system.states]
    elsewhere = [x + (0 if j == i else 1e-3 * (abs(x) or 1) * (j + 1)) for j, x in enumerate(state)]
    if np.isfinite(system.evaluator(elsewhere, np.float64(0))(system.equations.drift[i])):
        return False  # the pole is at no fixed place
    gaps = BESIDE * (abs(state[i]) or 1)
    state[i] = state[i] + gaps
    near, nearer = system.evaluator(state, np.float64(0))(system.equations.drift[i]) * gaps
    return bool(system.equations.diffusion[i] and 0 < 0.99 * near < nearer < 1.01 * near)


def _has_a_pole_in_time(expression: Expr, system: System) -> bool:
    return any(system.at_start(x) == 0 for x in factors_in_time(expression, system))


def has_integrable_pole(expression: Expr, system: System) -> bool:
    in_time = _has_a_pole_in_time(expression, system)
    return in_time and power_of_integral(expression, system) > LOWEST_POWER


def advice_on_pole(expression: Expr, system: System, subject: str = "it") -> str:
    if _has_a_pole_in_time(expression, system):
        return f", and {subject} has no finite integral from there"
    return "; if it has a pole there, add a little to what is 0, or start a little off it"
