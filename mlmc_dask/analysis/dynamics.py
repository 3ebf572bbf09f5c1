"""Works out symbolically what the schemes need to know about an equation.

For dX_i = a_i dt + Σ b_ik dW_k, Milstein's scheme has a term g_ijk ∫∫ dW_j dW_k, with

    g_ijk = Σ_l b_lj ∂b_ik/∂x_l.

If g_ijk = g_ikj the noise is commutative, and the double integrals add up to products of
increments. Otherwise they need Lévy areas. Under full truncation (Lord, Koekkoek and van Dijk
2010), a square-root component may go below 0, and every coefficient sees max(x, 0).
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from fractions import Fraction

import numpy as np
import sympy
from sympy import Expr

from ..problem import functions as f
from ..problem.boundaries import Boundary, Wall
from ..problem.counters import Counter
from ..problem.evaluate import ROUNDING, Evaluator
from ..problem.system import System
from ..rewrites.fixings import Fixings, gathered
from .intervals import Interval
from .positivity import ABOVE, kept_positive
from .ranges import Ranges
from .singular_points import SingularPoint
from .singular_times import SOON, vanishing_in_time

FINEST_LATTICE = 10**6
"""Jump sizes form a lattice only if their common denominator is at most this."""


def linked(sets: list[set[int]]) -> list[list[int]]:
    """Group the indices of the sets so that sets in different groups share no member."""
    groups: list[tuple[set[int], list[int]]] = []
    for index, reach in enumerate(sets):
        members = [index]
        for group in [group for group in groups if group[0] & reach]:
            groups.remove(group)
            reach, members = reach | group[0], group[1] + members
        groups.append((reach, members))
    return sorted(sorted(members) for _, members in groups)


class Dynamics:
    def __init__(
        self, system: System, bessel: Mapping[int, tuple[SingularPoint, ...]] | None = None
    ) -> None:
        self.system, self.bessel = system, bessel or {}
        """These components take exact Bessel steps, and each has its singular points here."""
        self.drift, self.diffusion = system.equations.drift, system.equations.diffusion
        self.index = {state: i for i, state in enumerate(system.states)}
        self.coefficients = [*self.drift, *(b for row in self.diffusion for b in row.values())]
        self._roots, self._positive = self._find_roots()
        self.truncate = functools.cache(self._truncate)
        self.gradient = functools.cache(self._gradient)

    @functools.cached_property
    def walls(self) -> list[Wall]:
        """These walls must push a path. A Bessel step is already reflected at a singular point."""
        covered = {x for points in self.bessel.values() for point in points for x in point.walls}
        return [wall for wall in self.system.walls if wall not in covered]

    @property
    def bessel_boundaries(self) -> set[Boundary]:
        """A Bessel step itself knows whether it has touched these boundaries."""
        return {x for points in self.bessel.values() for point in points for x in point.boundaries}

    @property
    def bessel_windows(self) -> list[Boundary]:
        """These walls lie on a singular point, and may absorb."""
        points = (x for each in self.bessel.values() for x in each)
        return [boundary for point in points for boundary, _ in point.windows]

    @property
    def is_displaced(self) -> bool:
        """Tell whether a step can begin somewhere other than where the last one ended."""
        switched = (wall.boundary.level.has(x) for wall in self.walls for x in self.timers)
        return bool(self.system.counters) or any(switched)

    def is_isotropic(self, components: list[int]) -> bool:
        """Tell whether these components have noises of their own, all of one size, so that σσᵀn is
        along n."""
        rows = [self.diffusion[i] for i in components]
        noises = {k for row in rows for k in row}
        driven = [i for i, row in enumerate(self.diffusion) if noises.intersection(row)]
        return (
            all(len(row) == 1 for row in rows)
            and len({b for row in rows for b in row.values()}) == 1
            and driven == components
            and len(noises) == len(rows)
            and all(self.correlated_with({k}) == {k} for k in noises)
        )

    @functools.cached_property
    def diffusing(self) -> frozenset[Expr]:
        return frozenset(x for x, row in zip(self.system.states, self.diffusion) if row)

    def coefficients_of(self, i: int) -> list[Expr]:
        """Return the drift and the noise coefficients of component i."""
        return [self.drift[i], *self.diffusion[i].values()]

    def states_in(self, expression: Expr) -> list[int]:
        return sorted(self.index[x] for x in expression.free_symbols if x in self.index)

    def _gradient(self, expression: Expr) -> dict[int, Expr]:
        return {
            i: f.derivative(expression, self.system.states[i]) for i in self.states_in(expression)
        }

    def smooth_gradient(self, expression: Expr) -> dict[int, Expr]:
        """Return the gradient without the degenerate components, in which it is singular."""
        singular = {*self.bessel, *(i for base in self._roots for i in self.states_in(base))}
        return {i: x for i, x in self.gradient(expression).items() if i not in singular and x != 0}

    def second_derivatives(self, expression: Expr) -> int:
        """Return an upper bound on the number of its second derivatives that are not 0."""
        linear = f.degree(expression, set(self.index)) <= 1
        return 0 if linear else len(self.states_in(expression)) ** 2

    def noises_of(self, expression: Expr) -> set[int]:
        """Return the noises that move the expression within a step."""
        return {noise for i in self.states_in(expression) for noise in self.diffusion[i]}

    def variance_rate(self, i: int) -> Expr:
        """Return the variance per unit time of component i, with correlations included."""
        correlation, row = self.system.correlation, self.diffusion[i]

        def entry(j: int, k: int) -> Expr:
            return correlation[j][k] if isinstance(correlation, tuple) else correlation

        pairs = (2 * entry(j, k) * row[j] * row[k] for j, k in itertools.combinations(row, 2))
        return sympy.Add(*(b * b for b in row.values()), *pairs)

    def may_multiply(self, i: int) -> bool:
        """Tell whether component i's changes depend on the state, so it may grow exponentially."""
        moves = (counter.moves[i] for counter in self.counters_of(i))
        return any(map(self.states_in, (*self.coefficients_of(i), *moves)))

    def counters_of(self, i: int) -> list[Counter]:
        """Return the counters that move component i."""
        return [counter for counter in self.system.counters if i in counter.moves]

    def lattice(self, i: int) -> int | None:
        """Return the common denominator of component i's start and jumps, if it moves only by jumps
        of fixed fractional sizes."""
        system, value = self.system, self.system.declarations.value
        moves = [counter.moves[i] for counter in self.counters_of(i)]
        fixed = moves and all(x.free_symbols <= value.values.keys() for x in moves)
        if not fixed or any(x != 0 for x in self.coefficients_of(i)):
            return None
        sizes = [Fraction(float(value(x))) for x in (system.start[i], *moves)]
        parts = math.lcm(*(x.limit_denominator(FINEST_LATTICE).denominator for x in sizes))
        is_exact = parts == 1 and all(x.denominator == 1 for x in sizes)
        is_near = all(abs(x * parts - round(x * parts)) <= ROUNDING * abs(x * parts) for x in sizes)
        return parts if is_near and parts <= FINEST_LATTICE and not is_exact else None

    def influences(self, expressions: Iterable[Expr]) -> list[int]:
        """Return the components of the state on which the expressions' futures depend."""
        found: set[int] = set()
        waiting = [i for expression in expressions for i in self.states_in(expression)]
        while waiting:
            if (i := waiting.pop()) not in found:
                found.add(i)
                jumps = (x for each in self.counters_of(i) for x in (each.rate, each.moves[i]))
                waiting += (
                    j for x in (*self.coefficients_of(i), *jumps) for j in self.states_in(x)
                )
        return sorted(found)

    @property
    def acting_on_exits(self) -> list[int]:
        """These components can act on where and when a path leaves."""
        walls = (x for wall in self.system.walls for x in wall.expressions)
        return self.influences([*(boundary.level for boundary in self.system.exits), *walls])

    def independent_groups(self, noise_sets: list[set[int]]) -> list[list[int]]:
        """Group the indices of the sets so that different groups' noises are independent."""
        return linked([self.correlated_with(noises) for noises in noise_sets])

    def correlated_with(self, noises: set[int]) -> set[int]:
        """Return these noises and all that are linked to them through correlations."""
        correlation = self.system.correlation
        if not isinstance(correlation, tuple):
            linked = noises and correlation != 0
            return set(range(len(self.system.equations.noises))) if linked else noises
        reach = {k for j in noises for k, entry in enumerate(correlation[j]) if entry != 0}
        return noises if reach == noises else self.correlated_with(reach)

    def _roots_in(self, expression: Expr) -> set[Expr]:
        """Return the bases of the expression's fractional powers of the state."""
        return {
            power.base
            for power in expression.atoms(sympy.Pow)
            if self.states_in(power.base)
            and not self.states_in(power.exp)
            and not self._is_whole(power.exp)
        }

    def _is_whole(self, exponent: Expr) -> bool:
        if exponent.is_Rational:
            return bool(exponent.is_Integer)
        bounds = self.ranges(exponent)
        return bounds.width == 0 and not bounds.low % 1

    @functools.cached_property
    def ranges(self) -> Ranges:
        return Ranges(self.system)

    def _find_roots(self) -> tuple[set[Expr], dict[Expr, Expr]]:
        """Return the bases of the roots to truncate, and max(x, 0) for each state x kept positive.

        Only the discretisation can make such a base negative: it is in a component's noise, and
        depends on that component. Any other negative base is the system's own fault, and is
        reported.
        """
        roots, candidates = set(), []
        for state, row in zip(self.system.states, self.diffusion):
            own = {x for b in row.values() for x in self._roots_in(b) if x.has(state)}
            roots |= own
            if any(state in sympy.Mul.make_args(base) for base in own):
                candidates.append(state)
        return roots, {x: f.Largest(x, 0) for x in kept_positive(self.system, candidates)}

    @property
    def positive(self) -> dict[Expr, Interval]:
        """These components are known to stay at or above 0."""
        return dict.fromkeys(self._positive, ABOVE)

    @property
    def truncates(self) -> bool:
        return bool(self._roots)

    def _truncate(self, expression: Expr) -> Expr:
        """Apply full truncation, under which roots and all coefficients see max(x, 0)."""
        if not self._roots:
            return expression
        guards = {
            power: self._truncated_root(power)
            for power in expression.atoms(sympy.Pow)
            if power.base in self._roots - self._positive.keys() and not self._is_whole(power.exp)
        }
        return expression.xreplace(guards).xreplace(self._positive)

    def _truncated_root(self, power: Expr) -> Expr:
        """An exponent that changes may be whole for a time, and a negative base has a meaning
        then."""
        base, exponent = power.args
        if exponent.is_Rational or self.ranges(exponent).width == 0:
            return f.Largest(base, 0) ** exponent
        return f.Where(f.IsZero(exponent - f.Round(exponent)), base, f.Largest(base, 0)) ** exponent

    @functools.cached_property
    def _iterated(self) -> list[dict[tuple[int, int], Expr]]:
        """For each component i, this maps (j, k) to g_ijk."""
        return self._iterated_without(())

    def _iterated_without(self, skipped: Container[int]) -> list[dict[tuple[int, int], Expr]]:
        result = []
        for row in self.diffusion:
            terms = defaultdict(list)
            for k, coefficient in row.items():
                for other, slope in self.gradient(coefficient).items():
                    if other in skipped:
                        continue
                    for j, driver in self.diffusion[other].items():
                        terms[j, k].append(driver * slope)
            sums = {pair: sympy.Add(*parts) for pair, parts in terms.items()}
            result.append({pair: term for pair, term in sums.items() if term != 0})
        return result

    @functools.cached_property
    def commutative(self) -> bool:
        """Tell whether the noise is commutative, so that Milstein's scheme needs no Lévy areas."""
        return all(
            f.is_zero(term - row.get((k, j), 0))
            for row in self._iterated
            for (j, k), term in row.items()
        )

    @property
    def additive(self) -> bool:
        """Tell whether every g_ijk is 0, so that Euler's scheme is already Milstein's."""
        return not any(self._iterated)

    @functools.cached_property
    def milstein(self) -> list[dict[tuple[int, int], Expr]]:
        """These are the terms g_ijk, switched off where a root's base is not positive.

        That applies to the roots that are truncated or whose base may be 0. A derivative in a
        Bessel component is singular, and is left out.
        """

        def guard(i: int, j: int, k: int, term: Expr) -> Expr:
            coefficient = self.diffusion[i][k]
            drivers = [
                self.diffusion[other].get(j, sympy.S.Zero) for other in self.states_in(coefficient)
            ]
            bases = set().union(*map(self._roots_in, (coefficient, *drivers)))
            bases = {x for x in bases if x in self._roots or not self.ranges(x).clearance}
            inside = f.All(*(f.Positive(base) for base in sorted(bases, key=str)))
            return f.Where(inside, self.truncate(term), 0)

        iterated = self._iterated_without(self.bessel) if self.bessel else self._iterated
        return [
            {(j, k): guard(i, j, k, term) for (j, k), term in row.items()}
            for i, row in enumerate(iterated)
        ]

    @functools.cached_property
    def quantities(self) -> list[Expr]:
        """These are the system's quantities, with values on many dates gathered into `Fixings`."""
        moving = {*self.index, f.TIME, f.TAU, f.EXITED, f.CROSSED}
        random = {*self.system.declarations.random}
        return [gathered(x, moving, random) for x in self.system.quantities.values()]

    @functools.cached_property
    def functionals(self) -> list[Expr]:
        found = {x for quantity in self.quantities for x in quantity.atoms(f.Functional)}
        return sorted(found, key=sympy.default_sort_key)

    @functools.cached_property
    def fixings(self) -> dict[Expr, str]:
        """These are the values on one date or on many, each with its name in the calendar."""
        found = (x for x in self.functionals if isinstance(x, f.PathValue | Fixings))
        return {x: f"fixings {k}" for k, x in enumerate(found)}

    @property
    def followed(self) -> list[Expr]:
        """These are the expressions whose integrals and extrema the quantities use."""
        return [x.args[0] for x in self.functionals if x not in self.fixings]

    @property
    def has_dates(self) -> bool:
        """Tell whether a path is monitored, or a quantity needs it, at given times."""
        return self.system.times.monitored or bool(self.fixings)

    @functools.cached_property
    def timers(self) -> frozenset[Expr]:
        """These conditions in t alone switch a coefficient, a rate, a boundary or an integrand."""
        system = self.system
        parts = [
            *self.coefficients,
            *(boundary.level for boundary in system.crossable),
            *self.followed,
        ]
        parts += [counter.rate for counter in system.counters]
        parts += [x for wall in system.walls for x in wall.expressions]
        found = (x for part in parts for x in part.atoms(f.Positive, f.NonNegative))
        return frozenset(x for x in found if x.has(f.TIME) and not self.states_in(x))

    def is_a_date(self, comparison: Expr) -> bool:
        """Tell whether a comparison switches at known times: once, or at the knots of a table."""
        knot, level = f.snap_of(comparison), comparison.args[0]
        linear = f.degree(knot.args[-1] if isinstance(knot, f.Knot) else level, {f.TIME}) == 1
        return (
            comparison in self.timers and linear and not self.system.declarations.is_random(level)
        )

    @property
    def densities(self) -> list[Expr]:
        """A step integrates these over time: drifts, squared noises, jump rates and integrands."""
        variances = (
            sympy.Pow(b, 2, evaluate=False) for row in self.diffusion for b in row.values()
        )
        rates = (counter.rate for counter in self.system.counters)
        integrands = (x.args[0] for x in self.functionals if isinstance(x, f.PathIntegral))
        return [*self.drift, *variances, *rates, *integrands]

    @functools.cached_property
    def has_singular_instants(self) -> bool:
        """Tell whether a density may be singular in t. If so, all are read at a step's middle."""
        return bool(vanishing_in_time(self.densities, self.system))

    @property
    def first_time(self) -> np.float64:
        """Coefficients are read at this time to choose a method. It is 0 unless t is singular."""
        length = 1 if self.system.times.endless else self.system.horizon
        return np.float64(SOON * length * self.has_singular_instants)

    @functools.cached_property
    def at_first(self) -> Evaluator:
        """This evaluates at the start state and at `first_time`."""
        system = self.system
        start = [*map(system.at_start, system.states)]
        return system.evaluator(start, self.first_time) if self.first_time else system.at_start

    @functools.cached_property
    def switches_in_time(self) -> bool:
        return any(c.has(f.TIME) for x in self.coefficients for c in x.atoms(f.Comparison))
