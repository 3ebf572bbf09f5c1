"""The orders of convergence that theory allows a method on a problem.

The bias falls as step^weak, and a level's variance as step^variance. The scheme and the boundary
method each declare their own orders, and some features of a problem limit them. Each order is the
least of its limits, which a generator here yields one by one.
"""

from collections.abc import Iterator

from sympy import Expr

from ..analysis.dynamics import Dynamics
from ..analysis.exact_steps import equal_steps_are_exact
from ..analysis.facts import Facts
from ..analysis.singular_boundaries import singular_boundaries, singular_extrema
from ..analysis.singular_times import lowest_power
from ..analysis.wall_rates import WallRates
from ..decisions import Method
from ..lowering.boundary_methods import BOUNDARY_METHODS
from ..lowering.estimator import Estimator
from ..problem import functions as f
from ..problem.boundaries import Union
from ..problem.system import System
from ..statistics.traits import Orders


def orders_of(estimator: Estimator, facts: Facts) -> Orders:
    dynamics, system = estimator.dynamics, facts.system
    weak, singular = 1.0, []
    # Barriers that count only on dates need nothing within a step.
    if system.absorbing or dynamics.walls or not estimator.barriers_on_dates:
        if not system.starts_outside:
            singular = [*singular_boundaries(dynamics).values(), *singular_extrema(dynamics)]
        weak = min([regular_weak_order(estimator.method, dynamics), *singular])
    is_smooth = not (singular or dynamics.has_singular_instants or _has_frozen_rates(system))
    best = estimator.scheme.weak_order
    return Orders(
        weak,
        variance=min(_variance_limits(estimator, facts)),
        exact=_is_exact(estimator),
        weak_at_best=best if is_smooth and best > 1 else None,
    )


def regular_weak_order(method: Method, dynamics: Dynamics) -> float:
    """Return the weak order where no coefficient is singular on a boundary or at an extremum."""
    return min(_weak_limits(method, dynamics))


def _weak_limits(method: Method, dynamics: Dynamics) -> Iterator[float]:
    system = dynamics.system
    extrema = [x for quantity in system.quantities.values() for x in quantity.atoms(f.PathExtremum)]
    yield 1
    if system.crossable:
        yield BOUNDARY_METHODS[method.boundary].weak_order
    if any(map(dynamics.states_in, _unresolved_kinks(method, dynamics, extrema))):
        yield 0.5
    if system.walls and not method.is_adaptive:
        rates = WallRates(dynamics)
        if rates.corners != 0 or rates.edges != 0:
            yield 0.5
    if extrema and not all(wall.boundary.flat for wall in system.walls):
        # An extremum's level line meets a curved wall at a corner that no step limit sees.
        yield 0.5
    if dynamics.has_singular_instants and not method.is_adaptive:
        yield lowest_power(dynamics.densities, system, 1)


def _unresolved_kinks(method: Method, dynamics: Dynamics, extrema: list[Expr]) -> Iterator[Expr]:
    """Yield the switches and the corners at which steps do not shrink.

    Adaptive steps do shrink at a switch of the noise, and in the corner of a union.
    """
    for extremum in extrema:
        yield from extremum.atoms(f.Comparison)
    for boundary in dynamics.system.absorbing:
        if not (method.is_adaptive and isinstance(boundary, Union)):
            yield from boundary.level.atoms(f.Extreme)
    if not method.is_adaptive:
        for row in dynamics.diffusion:
            yield from (x for b in row.values() for x in b.atoms(f.Comparison))


def _variance_limits(estimator: Estimator, facts: Facts) -> Iterator[float]:
    system, boundary_method = facts.system, estimator.boundary_method
    is_first_order = estimator.scheme.has_strong_order_one(facts)
    yield 2 if is_first_order else 1
    if system.crossable:
        yield boundary_method.variance_order
    if system.crossable and boundary_method.bridged and not is_first_order:
        yield 0.5
    for wall in system.walls:
        yield 1 if wall.absorbs != 0 else 1.5
    if _has_frozen_rates(system):
        yield 1  # One path of a pair may jump alone.
    if (system.absorbing or system.barriers) and not system.is_confined:
        yield 1  # One path of a pair may be found outside alone.


def _has_frozen_rates(system: System) -> bool:
    """Tell whether some jump rate changes within a step, over which it is held still."""
    return any(x.rate.has(f.TIME, *system.moving) for x in system.counters)


def _is_exact(estimator: Estimator) -> bool:
    system = estimator.dynamics.system
    if system.starts_outside:
        return True
    if not estimator.method.has_uniform_steps:
        return estimator.scheme.is_exact and not system.times.endless
    return equal_steps_are_exact(
        estimator.dynamics,
        estimator.payoffs,
        bridged=estimator.boundary_method.bridged,
        on_dates=estimator.barriers_on_dates,
    )
