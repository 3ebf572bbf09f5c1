"""Finds the components that full truncation may keep at or above 0.

A square-root component's steps can end below 0, and every coefficient then sees max(x, 0). That
changes nothing if the true process never goes there, or if the equation has no meaning there. In
any other case only the roots themselves are truncated.

The true process stays at or above 0 if it starts there, if at 0 it has no noise and no downward
drift, and if no jump lands below. Components may rely on one another for this, so the proof assumes
it of all, and drops those for which it fails until it holds for the rest.
"""

import math
from collections.abc import Iterable, Mapping

import sympy
from sympy import Expr

from ..problem import functions as f
from ..problem.system import System
from .intervals import Interval
from .ranges import Ranges

ABOVE = Interval(0.0, math.inf)
AT_ZERO = Interval(0.0, 0.0)
BELOW = Interval(-math.inf, 0.0)


def kept_positive(system: System, candidates: Iterable[Expr]) -> list[Expr]:
    kept = [*candidates]
    while True:
        assumed = dict.fromkeys(kept, ABOVE)
        proved = [x for x in kept if _may_be_truncated(system, x, assumed)]
        if proved == kept:
            return kept
        kept = proved


def jumps_stay_within(system: System, i: int, distance: Expr, ranges: Ranges) -> bool:
    """Tell whether no jump of component i takes this distance from 0 or more to below 0."""
    state = system.states[i]
    landings = (
        distance.xreplace({state: state + x.moves[i]}) for x in system.counters if i in x.moves
    )
    return all(ranges(x).low >= 0 or ranges(sympy.factor(x)).low >= 0 for x in landings)


def _may_be_truncated(system: System, state: Expr, assumed: Mapping[Expr, Interval]) -> bool:
    i, ranges = system.states.index(state), Ranges(system, within=assumed)
    if Ranges(system)(state).low >= 0:
        return True
    if not (system.at_starts(state) >= 0).all():
        return False
    noises, lands_above = system.equations.diffusion[i], jumps_stay_within(system, i, state, ranges)
    below = Ranges(system, in_domain=False, within={**assumed, state: BELOW})
    if any(
        _fails_below_zero(x, state, below) for b in noises.values() for x in b.as_ordered_terms()
    ):
        return lands_above or not any(x.level.has(state) for x in system.absorbing)
    at_zero = Ranges(system, in_domain=False, within={**assumed, state: AT_ZERO})
    is_still = all(at_zero(b) == AT_ZERO for b in noises.values())
    return is_still and lands_above and at_zero(system.equations.drift[i]).low >= 0


def _fails_below_zero(term: Expr, state: Expr, below: Ranges) -> bool:
    """Tell whether the term is a root of a negative number there, which nothing switches off."""
    if term.has(f.Condition, f.Extreme, f.Table):
        return False
    for root in (x for x in sympy.Mul.make_args(term) if x.is_Pow and x.base.has(state)):
        power, (low, high) = below(root.exp), below(root.base / state)
        if power.width == 0 and power.low % 1 and low >= 0 < high and below(term / root) != AT_ZERO:
            return True
    return False
