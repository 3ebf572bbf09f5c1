"""Tells when steps of any length have no bias at all.

Between dates and jumps, a component may have constant coefficients, or ones proportional to itself:

    dx = a dt + b dW          x + a h + b ΔW
    dx = a x dt + b x dW      x exp((a − b²/2) h + b ΔW)

Those steps are exact. If nothing else needs the path between their ends, one level is enough.
"""

from collections.abc import Sequence

from sympy import Dummy, S

from ..problem import functions as f
from .dynamics import Dynamics
from .payoffs import Payoff


def is_proportional(dynamics: Dynamics, i: int) -> bool:
    """Tell whether component i's drift and noise are all proportional to it."""
    state, coefficients = dynamics.system.states[i], dynamics.coefficients_of(i)
    return any(x.has(state) for x in coefficients) and all(
        f.degree(x, {state}) <= 1 and f.is_zero(x.xreplace({state: S.Zero})) for x in coefficients
    )


def has_exact_steps(dynamics: Dynamics) -> bool:
    system = dynamics.system
    held = [boundary.level for boundary in system.crossable]
    held += [counter.rate for counter in system.counters]
    held += [*dynamics.followed, *(wall.boundary.level for wall in system.walls)]
    for i, state in enumerate(system.states):
        scale = {state: S.One} if is_proportional(dynamics, i) else {}
        held += [x.xreplace(scale) for x in dynamics.coefficients_of(i)]
    dates = {x: Dummy() for x in dynamics.timers if dynamics.is_a_date(x)}
    return not any(x.xreplace(dates).has(f.TIME, *system.moving) for x in held)


def equal_steps_are_exact(
    dynamics: Dynamics, payoffs: Sequence[Payoff], *, bridged: bool, on_dates: bool
) -> bool:
    """Tell whether Euler's own steps are exact.

    They are for Brownian motion with drift, if its barriers count only `on_dates`, or are flat and
    independent and monitored through Brownian bridges.
    """
    system = dynamics.system
    moving = {*system.states, f.TIME}
    boundaries = [boundary for region in system.barriers for boundary in region]
    groups = dynamics.independent_groups(
        [dynamics.noises_of(boundary.level) for boundary in boundaries]
    )
    simple = len(groups) == len(boundaries) and all(
        f.degree(x.level, moving) <= 1 for x in boundaries
    )
    return (
        not (system.absorbing or system.walls)
        and not any(x.free_symbols & moving for x in dynamics.coefficients)
        and not any(payoff.features or payoff.digitals for payoff in payoffs)
        and (not boundaries or on_dates or system.times.monitored or (bridged and simple))
    )
