"""Whether a sensitivity can be had as a derivative along each path.

A pathwise derivative is biased if anything jumps as the parameter moves. It is unbiased but useless
where neighbouring paths separate exponentially, as at a singular point or across a double well: a
few samples are then the whole mean. Finite differences have neither fault, but cost more.
"""

import itertools
from collections.abc import Mapping

from sympy import Expr

from ..analysis.dynamics import Dynamics
from ..analysis.ellipticity import noise_acts_across
from ..analysis.payoffs import read_payoff
from ..analysis.sensitivities import LARGEST_PART, calendar_slopes
from ..lowering.boundary_methods import BOUNDARY_METHODS
from ..problem import functions as f
from ..problem.boundaries import Union
from ..problem.probing import vanishes_on
from ..problem.system import System


def why_not_pathwise(
    dynamics: Dynamics,
    symbols: Mapping[str, Expr],
    boundary_method: str,
    *,
    takes_bessel_steps: bool,
) -> str | None:
    """Return the first obstacle that can be told without sampling, if there is one."""
    system = dynamics.system
    if any(x.has(f.Comparison) for x in dynamics.coefficients) or dynamics.timers:
        return "a coefficient or a boundary jumps"
    if system.can_jump or system.times.monitored:
        return "a path may jump, or be found outside on a date"
    if system.may_start_outside and (
        system.starts_outside or any(_moves_a_start(system, x) for x in symbols.values())
    ):
        return "a path may start outside"
    if system.times.endless:
        return "with no horizon, a pathwise derivative has too heavy a tail"
    if dynamics.has_dates and any(calendar_slopes(dynamics, *pair) for pair in symbols.items()):
        return "a date or its weight moves"
    if takes_bessel_steps:
        return "a pathwise derivative explodes where the diffusion degenerates"
    if system.has_exits and not BOUNDARY_METHODS[boundary_method].weighted:
        return f"with the boundary method {boundary_method}, a path's exit jumps"
    if any(wall.absorbs != 0 for wall in system.walls):
        return "an exit through a window jumps"
    if any(wall.reactivity.has(f.Condition) for wall in system.walls):
        return "a wall's reactivity jumps"
    if any(
        isinstance(x, Union) for x in (*system.absorbing, *(wall.boundary for wall in system.walls))
    ):
        return "which clause of a boundary decides can jump"
    exits = (*system.absorbing, *(wall.boundary for wall in system.walls if wall.is_an_exit))
    declared = system.declarations
    choices = (
        c for x in (*declared.definitions.values(), *system.start) for c in x.atoms(f.Comparison)
    )
    if any(choice.has(*declared.random, *declared.draws) for choice in choices):
        return "a random input jumps"
    if not all(noise_acts_across(dynamics, boundary.level) for boundary in exits):
        return "the noise across a boundary may fade or be absent, so its crossing jumps"
    for name, quantity in zip(system.quantities, dynamics.quantities):
        payoff = read_payoff(quantity, dynamics)
        levels = [x.comparison.args[0] for x in payoff.digitals]
        if not (payoff.continuous and all(noise_acts_across(dynamics, x) for x in levels)):
            return f"'{name}' has a jump that cannot be smoothed"
        if any(vanishes_on(*pair, system) for pair in itertools.combinations(levels, 2)):
            return f"two jumps of '{name}' coincide"
    return None


def _moves_a_start(system: System, symbol: Expr) -> bool:
    """Tell whether moving the symbol changes which paths start outside."""
    size = abs(float(system.declarations.value(symbol))) or 1
    before, after = (
        system.started(system.declarations.perturbed(symbol, x)) for x in (0, size * LARGEST_PART)
    )
    return any(before(boundary.level) != after(boundary.level) for boundary in system.absorbing)


def may_explode(dynamics: Dynamics) -> bool:
    return any(f.degree(x, set(dynamics.index)) > 1 for x in dynamics.coefficients)
