"""Works out what the rare event is, as far as a problem's text says.

It is the crossing of barriers. Failing that it is an exit, perhaps only through the boundaries at
which the quantities are not 0. Failing that it is a tail event: a final state or an integral beyond
the threshold short of which a quantity is 0.
"""

import functools
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from sympy import Expr, S

from ..errors import InputError
from ..problem import functions as f
from ..problem.boundaries import Boundary, BoundaryFinder
from ..problem.system import System
from .rare_scope import out_of_reach, why_not_timed

Region: TypeAlias = tuple[Boundary, ...]
MOST_BOUNDARIES = 64
"""At most this many boundaries are probed one by one for a payoff."""
PROBES = 1024
"""A payoff is tried at this many points of a boundary."""


@functools.lru_cache(maxsize=16)
def events(system: System) -> tuple[Region, ...]:
    """Return the regions that a path may seldom leave, or seldom end outside."""
    if system.barriers:
        return system.barriers
    if system.has_exits:
        return (payoff_boundaries(system),) if system.absorbing else ()
    return () if why_not_timed(system) else _short_of_tails(system)


def is_a_tail(system: System) -> bool:
    """Tell whether the events are decided at the horizon."""
    return not (system.barriers or system.has_exits)


def usual_values(system: System) -> dict[int, float]:
    """Return by index each quantity's value if the event does not happen, where that is fixed."""
    if out_of_reach(system) or (why_not_timed(system) and system.times.monitored):
        return {}
    if is_a_tail(system):
        if why_not_timed(system):
            return {}
        supports = map(_support, system.quantities.values())
        return {q: 0.0 for q, support in enumerate(supports) if support != 1}
    if not system.barriers and payoff_boundaries(system) != system.absorbing:
        return dict.fromkeys(range(len(system.quantities)), 0.0)
    aimed_at = {f.CROSSED} if system.barriers else {f.EXITED, f.TAU}
    nothing = {
        f.CROSSED: S.Zero,
        f.EXITED: S.Zero,
        f.TAU: f.TAU if system.times.endless else f.HORIZON,
    }
    fixed = system.declarations.value.values.keys() - system.declarations.random
    return {
        q: float(system.at_start(usual))
        for q, quantity in enumerate(system.quantities.values())
        if quantity.has(*aimed_at) and (usual := quantity.xreplace(nothing)).free_symbols <= fixed
    }


@functools.lru_cache(maxsize=16)
def payoff_boundaries(system: System) -> Region:
    """Return the absorbing boundaries through which an exit is the rare event.

    If all quantities are 0 except beyond some flat boundaries, only those count: a sequential
    test's wrong verdict may be rare, though a verdict is not.
    """
    quantities = system.quantities.values()
    plain = not any(x.has(f.Functional, f.CROSSED) for x in quantities)
    flat = all(x.flat and x.level.has(*system.states) for x in system.absorbing)
    if not (flat and plain and 1 < len(system.absorbing) <= MOST_BOUNDARIES):
        return system.absorbing
    stop = S.One if system.times.endless else f.HORIZON
    if any(system.at_start(x.xreplace({f.EXITED: S.Zero, f.TAU: stop})) != 0 for x in quantities):
        return system.absorbing
    payoffs = [x.xreplace({f.EXITED: S.One}) for x in quantities]
    paying = tuple(x for x in system.absorbing if may_be_nonzero_beyond(x.level, payoffs, system))
    return paying or system.absorbing


def may_be_nonzero_beyond(level: Expr, payoffs: Sequence[Expr], system: System) -> bool:
    """Tell whether any payoff may be other than 0 on a boundary or just beyond it.

    A flat boundary is probed near and far, and early and late. For any other the answer is yes.
    """
    if f.degree(level, {*system.states}) != 1 or system.declarations.is_random(level, *payoffs):
        return True
    random, shape = np.random.default_rng(0), (len(system.states), PROBES)
    start = np.array([[system.at_start(x)] for x in system.states])
    slopes = np.array([[system.at_start(f.derivative(level, x))] for x in system.states])
    sizes = np.where(start == 0, 1, np.abs(start)) * 10 ** random.uniform(-4, 3, PROBES)
    places = start + sizes * random.normal(size=shape) * 10 ** random.uniform(-2, 0, shape)
    times = system.horizon * random.random(PROBES) ** 3
    times = 10 ** random.uniform(-9, 9, PROBES) if system.times.endless else times
    with np.errstate(all="ignore"):
        normal = slopes / np.sum(slopes**2)
    gaps = system.evaluator(places, times)(level) + system.at_start(level) * random.choice(
        [0, 1e-3], PROBES
    )
    value = system.evaluator(places - gaps * normal, times)
    value.values[f.TAU] = times
    first = np.ones(PROBES, bool)
    # Where a point is beyond other boundaries too, the payoff belongs to those.
    for other in system.gaps:
        crossed = value(other) * system.at_start(other) <= 0
        first &= ~crossed | _is_parallel(other, slopes, system)
    return any(np.any(first & (value(x) != 0)) for x in payoffs)


def _is_parallel(level: Expr, slopes: np.ndarray, system: System) -> bool:
    own = np.array([system.at_start(f.derivative(level, x)) for x in system.states])
    return not (own @ slopes[:, 0]) ** 2 < (1 - 1e-9) * np.sum(own**2) * np.sum(slopes**2)


def _short_of_tails(system: System) -> tuple[Region, ...]:
    finder = BoundaryFinder(
        system.moving, system.declarations.random, system.at_start, confining=False
    )
    supports = dict.fromkeys(x for x in map(_support, system.quantities.values()) if x != 1)
    try:
        return tuple(tuple(finder.boundaries(f.negate(x))) for x in supports)
    except InputError:  # no region has such an edge
        return ()


def _support(quantity: Expr) -> Expr:
    """Return a condition at the horizon without which the quantity is 0."""
    if isinstance(quantity, f.Positive | f.NonNegative):
        return S.One if quantity.has(f.PathExtremum) else quantity
    if isinstance(quantity, f.Largest) and 0 in quantity.args:
        return f.Either(*(_support(f.Positive(x)) for x in quantity.args if x != 0))
    if isinstance(quantity, f.Smallest) and 0 in quantity.args:
        return _support(f.Largest(*(-x for x in quantity.args)))
    if isinstance(quantity, f.Where):
        condition, yes, no = quantity.args
        parts = (
            f.All(_support(x), _support(y))
            for x, y in ((condition, yes), (f.negate(condition), no))
        )
        return f.Either(*parts)
    if quantity.is_Pow and quantity.exp.is_positive:
        return _support(quantity.base)
    if quantity.is_Mul or isinstance(quantity, f.All):
        return f.All(*dict.fromkeys(map(_support, quantity.args)))
    if quantity.is_Add or isinstance(quantity, f.Either | f.Total):
        return f.Either(*dict.fromkeys(map(_support, quantity.args)))
    return S(int(quantity != 0))


def aims_at_an_integral(system: System) -> bool:
    return any(
        boundary.level.has(f.PathIntegral) for region in events(system) for boundary in region
    )


def usual_amounts(system: System) -> list[float]:
    """Return each quantity's value with no exit where that is a number, and else 0."""
    usual = usual_values(system)
    return [usual.get(q, 0) for q in range(len(system.quantities))]
