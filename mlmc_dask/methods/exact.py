"""When steps of any length have no bias at all.

Between dates and jumps, a component may have constant coefficients, or ones proportional to itself:

    dx = a dt + b dW          x + a h + b ΔW
    dx = a x dt + b x dW      x exp((a − b²/2) h + b ΔW)

Those steps are exact. If nothing else needs the path between their ends, one level is enough.
"""

from sympy import Dummy, Expr, S

from ..problem import functions as f
from .dynamics import Dynamics


def is_proportional(dynamics: Dynamics, i: int) -> bool:
    state, coefficients = dynamics.model.states[i], _coefficients(dynamics, i)
    return any(x.has(state) for x in coefficients) and all(
        f.degree(x, {state}) <= 1 and f.is_zero(x.xreplace({state: S.Zero})) for x in coefficients
    )


def has_exact_steps(dynamics: Dynamics) -> bool:
    model = dynamics.model
    held = [face.level for face in model.watched] + [counter.rate for counter in model.counters]
    held += dynamics.followed
    for i, state in enumerate(model.states):
        scale = {state: S.One} if is_proportional(dynamics, i) else {}
        held += [x.xreplace(scale) for x in _coefficients(dynamics, i)]
    dates = {x: Dummy() for x in dynamics.timers if dynamics.is_a_date(x)}
    return not any(x.xreplace(dates).has(f.TIME, *model.moving) for x in held)


def _coefficients(dynamics: Dynamics, i: int) -> list[Expr]:
    return [dynamics.drift[i], *dynamics.diffusion[i].values()]
