"""Gives a coefficient that is 0/0 at the start its limit, and refuses one that has none.

A coefficient need not be finite there. It may be 0/0 with a limit, as sin(t)/t is; or have a pole
in t with a finite integral, as a hazard of early failure has; or be a radius's drift at 0.
"""

from dataclasses import replace

import numpy as np
from sympy import Expr

from ..errors import InputError
from ..problem import functions as f
from ..problem.counters import Counter
from ..problem.probing import (
    advice_on_pole,
    has_integrable_pole,
    is_repelled_upward,
    with_its_limit,
)
from ..problem.system import System


def with_limits_at_the_start(system: System) -> System:
    if system.may_start_outside and not all(system.at_start(x.level) > 0 for x in system.absorbing):
        return system  # A path that starts outside has no use for its coefficients.
    for counter in system.counters:
        _check_counter(counter, system)
    old = system.equations
    drift = tuple(_usable(a, i, system, is_noise=False) for i, a in enumerate(old.drift))
    diffusion = tuple(
        {k: _usable(b, i, system, is_noise=True) for k, b in row.items()}
        for i, row in enumerate(old.diffusion)
    )
    return replace(system, equations=replace(old, drift=drift, diffusion=diffusion))


def _check_counter(counter: Counter, system: System) -> None:
    rate = system.at_start(counter.rate)
    if not (rate >= 0 and (rate < np.inf or has_integrable_pole(counter.rate, system))):
        advice = "" if rate < 0 else advice_on_pole(counter.rate, system)
        raise InputError(f"[jumps.{counter.name}] rate: it is {rate:g} at the start{advice}")
    shapes = (x.args[0] for move in counter.moves.values() for x in move.atoms(f.Gamma))
    if any(system.at_start(x) < 0 for x in shapes if not x.has(*counter.draws)):
        raise InputError(f"[jumps.{counter.name}]: the shape of gamma() is negative")


def _usable(coefficient: Expr, i: int, system: System, *, is_noise: bool) -> Expr:
    """Return a coefficient of component i, or the same with its limit in the place of 0/0."""
    value = system.at_start(coefficient)
    if np.isfinite(value):
        return coefficient
    if np.isnan(value) and (limit := with_its_limit(coefficient, system)):
        return limit
    if has_integrable_pole(coefficient**2 if is_noise else coefficient, system):
        return coefficient
    if not is_noise and is_repelled_upward(i, system):
        return coefficient
    advice = advice_on_pole(coefficient, system, "its noise's square" if is_noise else "its drift")
    raise InputError(f"[sde] d{system.state_names[i]}: not a finite number at the start{advice}")
