"""Whether the finest level follows the paths, so that its mean says something of the bias.

Levels whose steps are longer than anything that happens can agree with each other and be wrong:
if every path leaves in its first step, or a forcing is 0 at every grid point. So the finest level
must be short against the equation's own time scales, and give each path a fair number of steps.
A hierarchy also needs pairs that stay coupled: Var[P_l − P_{l−1}] well below Var[P_l].
"""

import numpy as np

from .evidence import unmet_by_control
from .hierarchy import HierarchyPlan

RESOLVING_MARGIN = 4
"""The bias is judged from the last three levels, and the coarsest of them must resolve too."""
STEPS_A_PATH = 16
"""Where paths leave early, the finest level gives them at least this many steps."""
UNCOUPLED_STEPS = 128
"""They get this many where the coupling fails. On short paths that is mostly a sign of steps too
long for the problem, whose means can rise, rest and fall again, and so seem to have settled."""
STEPS_WITH_A_CONTROL = 32
"""They get this many with a control variate, whose misfit has wiggles of its own."""
LONG_LIVED = 0.45
"""Paths that last this share of the horizon do not leave early, however few their steps."""
COUPLED = 0.75
"""A correction's variance may be at most this share of the value's. Unrelated paths give 2."""


def follows_paths(plan: HierarchyPlan) -> bool:
    equation, level = plan.traits.equation, plan.levels[-1]
    if equation is None or (equation.variable_steps and equation.variable_steps.exact):
        return True
    steps = plan.traits.grid.steps(level.index)
    least = UNCOUPLED_STEPS if plan.uncoupled else min(STEPS_A_PATH, LONG_LIVED * steps)
    least = max(least, STEPS_WITH_A_CONTROL if plan.traits.control else 0)
    enough = plan.steps_a_path(level) >= least
    return enough and steps >= RESOLVING_MARGIN * equation.resolving_steps


def coupled(plan: HierarchyPlan, negligible: np.ndarray) -> np.ndarray:
    """Tell for each quantity whether the finest pairs are coupled. A correction whose variance is
    below `negligible` need not show any coupling."""
    sums, named = plan.at(plan.levels[-1]), plan.traits.columns.named
    spread, own = (x.variance[:named] for x in (sums.difference, sums.fine))
    unmet = np.broadcast_to(unmet_by_control(plan.traits, sums.count), plan.traits.columns.total)
    return np.asarray(
        spread <= np.maximum(COUPLED * own, np.maximum(negligible[:named], unmet[:named]))
    )


def resolved(plan: HierarchyPlan, tolerances: np.ndarray) -> bool:
    traits = plan.traits
    if traits.orders.exact or traits.equation is None:
        return True
    return follows_paths(plan) and (plan.uncoupled or bool(coupled(plan, tolerances**2).all()))
