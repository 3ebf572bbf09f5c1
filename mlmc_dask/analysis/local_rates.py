"""Derives the local rate of the equation: one over the time scale that a step must resolve.

Coarse steps can miss a narrow well or a brief pulse on many levels alike, and then the levels agree
and are wrong. But a feature is narrow only through some function f(u) in the equation's text, and
u is smooth and far-reaching even where f(u) is flat: exp(−(x/w)²) is 0 almost everywhere, yet its
argument says how far off the well is. So a step may change each such u only by an allowance,

    exp(u)                      max(1, −u/3)        sin(u), cos(u), cosh(u)    1
    tanh(u), atan(u), erf(u)    max(1, |u|)         1/u, log(u), sqrt(u)       |u|
    a table of u                the width of its features nearby

which gives a rate from u's noise s, its drift u' and their second-order terms:

    rate = max( (s / allowance)², |u'| / allowance, ... )

The drift's stiffness, the size of its Jacobian, is another such rate. A switch, where a coefficient
jumps or two boundaries meet in a corner, has no width: a step need only be unlikely to reach it.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import sympy
from sympy import Expr, S

from ..function_table import Scale
from ..problem import functions as f
from ..problem.boundaries import Boundary, Union, Wall, clauses, is_a_ball
from ..problem.operations import number
from .dates import switches_by_timer
from .dynamics import Dynamics
from .motion import TINY, Motion, largest, second_largest
from .singular_points import SingularPoint
from .singular_times import lowest_power, vanishing_in_time
from .wall_rates import WallRates

TAIL = 3
"""exp(u) still matters at u = −3, for a feature of several times the noise's own scale."""
HIGHEST_POWER = 16
"""The stiffness of a drift's terms is foreseen up to this power. Higher derivatives are slow."""
WEAKEST_POLE = 0.2
"""A hazard c/(T − t) leaves h^c of the paths to the last step. Steps allow for this c."""
MOST_JACOBIAN_ENTRIES = 2000
"""With more entries than this, only the Jacobian's diagonal is used."""


def _any_applies(points: Iterable[SingularPoint]) -> Expr:
    return f.Either(*(x.applies for x in points))


class LocalRates:
    """These are a system's local rates, as expressions in the state and t."""

    def __init__(
        self, dynamics: Dynamics, singular_points: dict[int, tuple[SingularPoint, ...]]
    ) -> None:
        self._dynamics = dynamics
        self._singular_points = singular_points
        self._ranges = dynamics.ranges
        self._motion = Motion(dynamics)
        self._smooth: list[Expr] = []
        self._singular: list[Expr] = []
        self._switches: list[Expr] = []
        self._undated: list[Expr] = []
        self._from_afar: list[Expr] = []
        self._turning: list[Expr] = []
        self.has_obstacle = False
        """This says that a boundary bulges into the domain, as a small target does."""
        self.has_cusp = False
        """This says that a noise has a root or a pole in another component, which may cross it."""
        system = dynamics.system
        self.of_poles: dict[int, Expr] = {}
        """For each noisy component whose drift has no bound, this is the rate near its poles."""
        for i, drift in enumerate(dynamics.drift):
            if (poles := largest(self._read(drift, own=i))) != 0 and dynamics.diffusion[i]:
                self.of_poles[i] = poles
        self.drift_is_singular = bool(self._singular)
        self._read_stiffness()
        self.of_drift = largest(self._smooth)
        for i, row in enumerate(dynamics.diffusion):
            for noise in row.values():
                self._read_noise(i, noise)
        # A Bessel step freezes the scale c, which halves on the way to a second singular point.
        # If c depends on other components, it may come to 0.
        for i, own in singular_points.items():
            shared = any(set(dynamics.states_in(x.scale)) - {i} for x in own)
            (self._singular if shared else self._smooth).append(
                f.Where(
                    _any_applies(own),
                    f.Smallest(
                        *(
                            f.Where(x.applies, self._motion.spread(x.scale, x.scale / 2), 1 / TINY)
                            for x in own
                        )
                    ),
                    0,
                )
            )
        rates = [counter.rate for counter in system.counters]
        for followed in (*dynamics.followed, *rates):
            self._read(followed)
        # Where jumps end every step, all levels would have the same steps, and the same bias.
        self._smooth.append(2 * sympy.Add(*rates))
        for boundary in system.crossable:
            self._read_boundary(boundary)
        for wall in system.walls:
            self._read_wall(wall)
        self.walls = WallRates(dynamics)
        self._smooth += self.walls.widths

        self.smooth = self._off_the_poles(largest(self._smooth))
        """This rate is bounded wherever the state is bounded."""
        self.singular = largest(self._singular)
        """This rate is unbounded at a singular point that a path might reach."""
        factors = sorted(vanishing_in_time(dynamics.densities, system), key=sympy.default_sort_key)
        self.instants = largest(
            order(x, x)
            for x in factors
            for order in (self._motion.first_order, self._motion.second_order)
        )
        """This is the part of the singular rate that comes from t alone."""
        self.switches = largest(self._switches)
        """This is one over the time in which a path might reach a switch."""
        self.pulses = self._between_switches()
        """This is one over the time in which the drift would bring a second switch, as it does at
        the far end of a brief pulse."""
        self.turning = largest(self._turning)
        """This is the frequency at which a nonlinear drift makes two components oscillate."""
        self.from_afar = largest(self._from_afar)
        """This estimates the rate inside the narrowest feature, wherever it is evaluated."""

    @functools.cached_property
    def activity(self) -> Expr | None:
        """With no horizon, this rate limits how far a step may stretch beyond the largest step.

        It comes from the linear terms and the nearness of a boundary. It is None if steps must not
        stretch at all, because a higher power's stiffness here says nothing of that a long step
        away, or if they cannot, because the domain is bounded.
        """
        dynamics, system = self._dynamics, self._dynamics.system
        moving = {*system.moving}
        terms = (*dynamics.coefficients, *(counter.rate for counter in system.counters))
        powers = (f.degree(x, moving) for term in terms for x in sympy.Add.make_args(term))
        if any(1 < power < np.inf for power in powers):
            return None
        if all(self._ranges(x).width < np.inf for x in system.states):
            return None
        return largest([self.of_linear_terms, self.nearing_boundaries, *self.walls.nearing])

    @functools.cached_property
    def grading(self) -> int:
        """The step beside a singular instant shrinks as this power of the level's fraction."""
        power = lowest_power(self._dynamics.densities, self._dynamics.system, unknown=WEAKEST_POLE)
        return max(2, math.ceil(1 / power))

    @property
    def of_linear_terms(self) -> Expr:
        dynamics = self._dynamics
        noises = ((i, b) for i, row in enumerate(dynamics.diffusion) for b in row.values())
        singular = self._singular_points.keys()
        slopes = [dynamics.gradient(b).get(i, S.Zero) ** 2 for i, b in noises if i not in singular]
        return largest([*slopes, sympy.Rational(self.steady)])

    @property
    def leaving_boundaries(self) -> Expr:
        """This is one over the time in which the drift doubles the distance to a boundary."""
        levels = (boundary.level for boundary in clauses(self._dynamics.system.crossable))
        return largest(self._motion.speed(x, f.Magnitude(x) + TINY) for x in levels)

    @property
    def nearing_boundaries(self) -> Expr:
        """This is one over the time in which a path might reach a boundary."""
        levels = (boundary.level for boundary in clauses(self._dynamics.system.crossable))
        return largest(map(self._motion.nearing, levels))

    @property
    def steady(self) -> float:
        """This is the stiffness of the drift's linear part, which is the same everywhere."""
        return float(np.abs(self.eigenvalues).max())

    @functools.cached_property
    def eigenvalues(self) -> np.ndarray:
        """These are the Jacobian's eigenvalues, over the components whose drift is linear."""
        dynamics, system = self._dynamics, self._dynamics.system
        linear = [i for i, a in enumerate(dynamics.drift) if f.degree(a, {*system.states}) == 1]
        if not linear:
            return np.zeros(1)
        start = np.array([system.at_start(x) for x in system.states], float)
        # The slopes are taken far out, where no constant term can round them away.
        value = system.evaluator(np.c_[0 * start, np.eye(len(start)) * 1e100], dynamics.first_time)
        drift = np.array([value(dynamics.drift[i]) for i in linear])
        jacobian = np.nan_to_num((drift[:, 1:] - drift[:, :1])[:, linear] / 1e100)
        return np.linalg.eigvals(jacobian)

    def _off_the_poles(self, rate: Expr) -> Expr:
        """Return the rate with the state kept just off the poles of the drift.

        A long Bessel step may end on a pole, where every feature's speed is infinite.
        """
        for i, points in self._singular_points.items():
            state = self._dynamics.system.states[i]
            for point in (x for x in points if x.power == 2):
                kept = (f.Largest if point.side > 0 else f.Smallest)(state, point.beside)
                if point.is_guarded:
                    kept = f.Where(f.NonNegative(point.distance), kept, state)
                rate = rate.xreplace({state: kept})
        return rate

    def _read(self, expression: Expr, own: int | None = None) -> list[Expr]:
        """Add an expression's rates, and return those of the poles at which it has no bound.

        `own` is the component whose equation it is in, if any.
        """
        poles = []
        nodes = sorted(
            expression.atoms(f.Elementary, f.Angle, f.Table, sympy.Pow), key=sympy.default_sort_key
        )
        for node in filter(self._motion.moves, nodes):
            u = node.args[0]
            if isinstance(node, f.Table):
                self._read_table(node)
            elif isinstance(node, f.Angle):
                self._pole(u**2 + node.args[1] ** 2)
            elif node.is_Pow and self._motion.moves(node.exp):
                self._feature(node.exp * f.Log(u), S.One)
            elif isinstance(node, f.Elementary) and node.entry.scale != Scale.SINGULAR:
                self._feature(u, self._allowance(u, node.entry.scale))
            elif not f.is_whole_power(node):
                is_bounded = bool(node.is_Pow and self._ranges(node.exp).low > 0)
                covered = self._is_covered(u, own, is_bounded=is_bounded)
                rate = self._pole(u, f.All(f.negate(covered), self._is_in_use(node, expression)))
                poles += [] if is_bounded else [rate]
        self._read_switches(expression, in_equation=own is not None)
        return poles

    def _is_in_use(self, node: Expr, expression: Expr) -> Expr:
        """Return a condition in t that holds whenever the node has a part in the expression."""
        timers = self._dynamics.timers
        if expression == node or not (timers and expression.has(*timers)):
            return S(int(not timers or expression.has(node)))
        gates = [S.One] * len(expression.args)
        if isinstance(expression, f.Where) and self._is_timed(condition := expression.args[0]):
            gates = [S.One, condition, f.negate(condition)]
        elif expression.is_Mul:
            gates = [f.All(*filter(self._is_timed, expression.args))] * len(gates)
        return f.Either(
            *(f.All(x, self._is_in_use(node, y)) for x, y in zip(gates, expression.args))
        )

    def _is_timed(self, condition: Expr) -> bool:
        return isinstance(condition, f.Condition) and not self._dynamics.states_in(condition)

    def _allowance(self, u: Expr, scale: Scale) -> Expr:
        """Return how far a step may move the argument u of a function with this scale."""
        if scale == Scale.SATURATING:
            return f.Largest(1, f.Magnitude(u))
        if scale == Scale.EXPONENTIAL and not self._motion.is_linear(u):
            return f.Largest(1, -u / TAIL)
        return S.One

    def _read_table(self, call: f.Table) -> None:
        spline = self._dynamics.system.at_start(call.args[0]).spline
        for k, coordinate in enumerate(call.coordinates):
            knot = next((x for x in coordinate.args if isinstance(x, f.Knot)), None)
            u, lengths = knot.args[-1] if knot else coordinate, spline.lengths(call.orders, k)
            dated = knot and self._dynamics.is_a_date(f.Positive(knot - u))
            if self._motion.moves(u) and not dated:
                least = number(lengths.min())
                length = f.FeatureLength(call.args[0], *call.orders, k, u)
                self._feature(u, least if lengths.max() < 2 * least else length, least)

    def _is_slight(self, comparison: Expr) -> bool:
        """Tell whether this is one of many small jumps by which a table mimics a smooth
        function."""
        knot = f.snap_of(comparison)
        if not isinstance(knot, f.Knot):
            return False
        return bool(
            self._dynamics.system.at_start(knot.args[0]).spline.jumps_are_small(int(knot.args[1]))
        )

    def _feature(self, u: Expr, allowance: Expr, least: Expr = S.One) -> None:
        self._smooth += [
            self._motion.first_order(u, allowance),
            self._motion.second_order(u, allowance),
        ]
        order = self._motion.first_order if self._motion.is_linear(u) else self._motion.second_order
        self._from_afar.append(order(u, least))

    def _pole(self, u: Expr, matters: Expr = S.One) -> Expr:
        """Add the rate near a zero of u, for where it `matters`. Return it if it has no bound."""
        if matters == 0:
            return S.Zero
        if clearance := self._ranges(u).clearance:
            self._feature(u, u, least=sympy.Rational(clearance))
            return S.Zero
        rate = largest([self._motion.first_order(u, u), self._motion.second_order(u, u)])
        # In log(S) under dS = σ S dW the distance cancels: the pole is never any nearer.
        approached = rate.has(f.TIME, *u.free_symbols & {*self._dynamics.system.states})
        (self._singular if approached else self._smooth).append(rate := f.Where(matters, rate, 0))
        return rate if approached else S.Zero

    def _is_covered(self, base: Expr, own: int | None, *, is_bounded: bool) -> Expr:
        """Return the condition that Bessel steps take care of a zero of the base, or that it is out
        of reach. A root needs no short steps even where they do not apply."""
        system, points = self._dynamics.system, []
        for i in (i for i in self._dynamics.states_in(base) if is_bounded or i == own):
            for point in self._singular_points.get(i, ()):
                there = self._ranges(base.xreplace({system.states[i]: point.place}))
                if there.magnitude.high <= 1e-9 * abs(system.at_start(base)):
                    points.append(point)
        return S.One if points and is_bounded else _any_applies(points)

    def _read_switches(self, expression: Expr, *, in_equation: bool) -> None:
        """Add the rates at which a path nears the expression's jumps and kinks.

        A jump in the equation always counts. One straight kink, or one jump in an integrand, is
        harmless; it takes two, or a curved one, to make something narrow.
        """
        dynamics, jumps, kinks = self._dynamics, [], []
        guards = {power.base for power in expression.atoms(sympy.Pow) if not power.exp.is_Integer}
        nodes = expression.atoms(f.Comparison, f.Extreme, f.Magnitude) - guards
        for node in filter(self._motion.moves, sorted(nodes, key=sympy.default_sort_key)):
            if isinstance(node, f.Extreme):
                kinks += [a - b for a, b in itertools.pairwise(node.args)]
            elif isinstance(node, f.Magnitude):
                kinks.append(node.args[0])
            elif not (
                isinstance(node, f.IsZero) or dynamics.is_a_date(node) or self._is_slight(node)
            ):
                jumps.append(node.args[0])
        both = [*jumps, *kinks]
        narrow = not all(map(self._motion.is_linear, both)) or any(
            a.free_symbols & b.free_symbols & {*dynamics.index, f.TIME}
            for a, b in itertools.combinations(both, 2)
            if a not in (b, -b)
        )
        counted = both if narrow else jumps if in_equation else []
        # With no noise to blur it, even one may be narrow against a date, or against the start.
        counted = [*counted, *(x for x in both if self._may_pass_sharply(x))]
        self._switches += map(self._motion.nearing, counted)
        self._undated += counted

    def _may_pass_sharply(self, level: Expr) -> bool:
        low, high = self._ranges(level)
        return low < 0 < high and not self._dynamics.noises_of(level)

    def _between_switches(self) -> Expr:
        """A step may cross one switch, but never two. A level that comes to 0 and turns back has
        two, and so its turning counts as one. So do the dates, the start and the horizon."""
        dynamics, motion = self._dynamics, self._motion
        dated = {x.args[0] for x in switches_by_timer(dynamics)} if self._undated else set()
        levels = [x for x in dict.fromkeys(self._undated) if x not in dated]
        levels = [x for k, x in enumerate(levels) if -x not in levels[:k]]
        if not any(motion.speed(x) != 0 for x in levels):
            return S.Zero
        levels += [motion.speed(x) for x in levels if not dynamics.noises_of(x)]
        # A level in t alone has no dates if it switches on one. Were that switch resolved and the
        # others not, finite differences would see only that one, on every level alike.
        if any(map(dynamics.states_in, levels)):
            ends = [f.TIME] if dynamics.system.times.endless else [f.TIME, f.HORIZON - f.TIME]
            levels += sympy.ordered({*dated, *ends})
        return second_largest(motion.arriving(x) for x in levels if motion.moves(x))

    def _read_noise(self, i: int, noise: Expr) -> None:
        poles = len(self._singular)
        self._read(noise, own=i)
        state = self._dynamics.system.states[i]
        self.has_cusp |= bool(self._singular[poles:]) and i not in self._dynamics.states_in(noise)
        if i not in self._singular_points and f.degree(noise, {state}) > 1:
            rates = self._singular if self._singular[poles:] else self._smooth
            rates.append(f.derivative(noise, state) ** 2)

    def _read_stiffness(self) -> None:
        """Add the drift's stiffness, as |J_ii| + Σ sqrt|J_ij J_ji| for each component i.

        That does not depend on units, and bounds the size of most Jacobians J.
        """
        dynamics, states = self._dynamics, self._dynamics.system.states
        rates = self._singular if self.drift_is_singular else self._smooth
        dense = sum(len(dynamics.states_in(a)) for a in dynamics.drift) > MOST_JACOBIAN_ENTRIES
        for i, drift in enumerate(dynamics.drift):
            changing = drift.has(f.TIME) or dynamics.system.declarations.is_random(drift)
            if f.degree(drift, {*states}) <= 1 and not (changing and dynamics.states_in(drift)):
                continue
            if points := self._singular_points.get(i, ()):
                self._smooth.append(self._beside_singular_points(states[i], points))
            if (is_exact := _any_applies(points)) == 1:
                continue
            slope = f.derivative(drift, states[i])
            terms = [f.Largest(-slope, 2 * slope)]  # an implicit step has a pole at hJ = 2
            if not dense:
                for j in set(dynamics.states_in(drift)) - {i} - self._singular_points.keys():
                    loop = dynamics.gradient(drift)[j] * f.derivative(dynamics.drift[j], states[i])
                    terms.append(sympy.sqrt(f.Magnitude(loop)))
                    self._turning.append(sympy.sqrt(f.Largest(-loop, 0)))
            rates.append(stiffness := f.Where(is_exact, 0, sympy.Add(*terms)))
            if i in self.of_poles:
                self.of_poles[i] = largest([self.of_poles[i], stiffness])
            self._smooth += [*self._stiffness_of_powers(i), *self._stiffness_beyond_kinks(i)]

    def _stiffness_of_powers(self, i: int) -> Iterator[Expr]:
        """Yield the stiffness that the noise can take a step to, for each power in the drift.

        A drift c xⁿ is flat at 0, but a step h from there meets the slope n c (σ√h)ⁿ⁻¹.
        """
        dynamics, state = self._dynamics, self._dynamics.system.states[i]
        if not dynamics.diffusion[i]:
            return
        for term in sympy.Add.make_args(dynamics.drift[i]):
            if 1 < (n := f.degree(term, {state})) <= HIGHEST_POWER:
                for k in range(1, int(n) + 1):
                    term = f.derivative(term, state) / max(k - 1, 1)
                reach = f.Magnitude(term) * dynamics.variance_rate(i) ** (S(int(n) - 1) / 2)
                yield reach ** (S(2) / (int(n) + 1))

    def _stiffness_beyond_kinks(self, i: int) -> Iterator[Expr]:
        """Yield the rate k of a soft wall such as −k max(x − a, 0), once a step might reach it."""
        drift, state = self._dynamics.drift[i], self._dynamics.system.states[i]
        for node in sorted(drift.atoms(f.Extreme), key=sympy.default_sort_key):
            stand_in = sympy.Dummy()
            gain = f.derivative(drift.xreplace({node: stand_in}), stand_in)
            gain = gain.xreplace({stand_in: node})
            for u in (a - b for a, b in itertools.pairwise(node.args) if (a - b).has(state)):
                yield f.Smallest(
                    f.Magnitude(gain * f.derivative(u, state)), self._motion.nearing(u)
                )

    @staticmethod
    def _beside_singular_points(state: Expr, points: tuple[SingularPoint, ...]) -> Expr:
        """Return the rate that the growth κ sets, at the nearer of a component's singular points.

        It is κ, or its square in units of the noise, which is bounded at the singular point. A
        step freezes κ, so its change counts too: at a population's capacity κ itself is 0.
        """
        rate, nearest = S.Zero, None
        for point in points:
            change = point.distance * f.derivative(point.growth, state)
            growth = largest([f.Magnitude(point.growth), f.Magnitude(change)])
            is_nearer = S.One if nearest is None else f.NonNegative(nearest - point.distance)
            own = f.Smallest(growth, growth**2 * point.height / point.scale)
            rate = f.Where(f.All(point.applies, is_nearer), own, rate)
            distance = f.Where(point.applies, point.distance, 1 / TINY)
            nearest = distance if nearest is None else f.Smallest(nearest, distance)
        return rate

    def _read_boundary(self, boundary: Boundary) -> None:
        dynamics = self._dynamics
        self._read_shape(boundary)
        if isinstance(boundary, Union):
            moving = [x for x in boundary.parts if any(dynamics.states_in(y.level) for y in x)]
            if len(moving) > 1:  # a corner is where the second nearest clause is near too
                levels = [x.level for x in clauses([boundary]) if dynamics.states_in(x.level)]
                self._switches.append(second_largest(map(self._motion.nearing, levels)))

    def _read_wall(self, wall: Wall) -> None:
        self._read_shape(wall.boundary)
        for each in (wall.absorbs, wall.reactivity):  # whose edges matter only on the wall
            edges = filter(self._dynamics.states_in, each.atoms(f.Comparison))
            self._read(each.xreplace({x: f.Positive(sympy.Dummy()) for x in edges}))

    def _read_shape(self, boundary: Boundary) -> None:
        for piece in clauses([boundary]):
            self._read(piece.level)
            if not (piece.flat or is_a_ball(piece)):
                self._read_curvature(piece.level)

    def _read_curvature(self, level: Expr) -> None:
        """Keep steps short against a boundary's radius, since a bridge takes it as flat."""
        dynamics, bending = self._dynamics, self._motion.bending(level)
        if bending == 0:
            return
        squared_radius = f.Magnitude(level) * bending + self._motion.spread(level)
        self._smooth.append(bending**2 / (squared_radius + TINY))
        outward = sympy.Add(
            *(
                dynamics.variance_rate(i) * dynamics.gradient(slope).get(i, 0)
                for i, slope in dynamics.gradient(level).items()
            )
        )
        self.has_obstacle |= bool(dynamics.at_first(outward) > 0)
