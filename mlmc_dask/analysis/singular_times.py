"""Finds the instants at which a coefficient, a rate or an integrand has a pole or a root in t.

A hazard t^(α − 1) is infinite at the start, and a bridge's drift at the end. Steps end on those
instants, so such expressions are read at the middle of a step and never at its ends. The step
beside the instant then errs by about h^α. That is the weak order on equal steps. Adaptive time
steps halve on the way there, down to the other steps' length to the power 1/α, which restores order
1 and costs only a logarithm.
"""

import itertools
import math
from collections.abc import Iterable

from sympy import Expr, S

from ..errors import InputError
from ..problem import functions as f
from ..problem.probing import LOWEST_POWER, factors_in_time, power_of_integral
from ..problem.system import System
from .ranges import Ranges

WITHIN_ROUNDING = 0.29
"""A pole after the start is refused if its α is below this. No step is shorter than 2^-44 of the
time, which to this power is 1e-4."""
SOON = 0.0123
"""This fraction of the horizon is an early time that is not a round one."""


def vanishing_in_time(expressions: Iterable[Expr], system: System) -> set[Expr]:
    """Return the factors in t alone that may be 0 in a denominator, a root or a logarithm."""
    factors = {x for each in expressions for x in factors_in_time(each, system)}
    ranges = Ranges(system) if factors else None
    return {x for x in factors if ranges and not ranges(x).clearance}


def lowest_power(densities: Iterable[Expr], system: System, unknown: float) -> float:
    """Return the least α of the densities, or 1 if that is less.

    At a pole with no integral, as in a bridge, α depends on what the state does, which the text
    does not say. There it is taken to be `unknown`.
    """
    powers = [1.0]
    for density in densities:
        for factor in vanishing_in_time([density], system):
            times = {0.0, system.horizon} - {math.inf}
            for line in {factor, *(x.args[0] for x in factor.atoms(f.Magnitude))}:
                if f.degree(line, {f.TIME}) == 1:
                    at_first = line.xreplace({f.TIME: S.Zero})
                    times.add(float(-system.at_start(at_first / f.derivative(line, f.TIME))))
            for time, side in itertools.product(sorted(times), (1, -1)):
                power = power_of_integral(density, system, time, side)
                inside = 0 <= time <= system.horizon and time != (0 if side < 0 else system.horizon)
                if inside and not math.isnan(power):
                    powers.append(round(power, 2) if power > LOWEST_POWER else unknown)
                if inside and time and LOWEST_POWER < power < WITHIN_ROUNDING:
                    raise InputError(
                        f"a pole at t = {time + system.times.start:g} is so strong that rounding in"
                        " t would lose part of its integral; reverse or change the time"
                    )
    return min(powers)
