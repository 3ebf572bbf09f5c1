"""Whether the finest level follows the paths, so that its mean says something of the bias.

Levels whose steps are longer than anything that happens can agree with each other and be wrong:
if every path leaves in its first step, or a forcing is 0 at every grid point. So the finest level
must be short against the equation's own time scales, give each path a fair number of steps, and
have pairs that move together: Var[P_l − P_{l−1}] well below Var[P_l].
"""

import math

import numpy as np

from .ladder import LadderPlan

RESOLVING_MARGIN = 4
"""The bias is judged from the last three levels, and the coarsest of them must resolve too."""
STEPS_A_PATH = 16
"""Where paths leave early, the finest level gives them at least these."""
LONG_LIVED = 0.45
"""Paths that last this share of the horizon do not leave early, however few their steps."""
COUPLED = 0.75
"""The most that a correction's variance may be, of the value's. Unrelated paths would give 2."""


def resolved(plan: LadderPlan, negligible: np.ndarray | float = math.inf) -> bool:
    """A correction whose variance is below `negligible` need not show any coupling."""
    traits, level = plan.traits, plan.levels[-1]
    if traits.equation is None:
        return True
    steps, sums, columns = traits.grid.steps(level.index), plan.at(level), traits.columns
    spread, own = (x.variance[: columns.controlled] for x in (sums.difference, sums.fine))
    coupled = (spread <= COUPLED * own) | (spread <= negligible)
    return (
        steps >= RESOLVING_MARGIN * traits.equation.resolving_steps
        and plan.steps_a_path(level) >= min(STEPS_A_PATH, LONG_LIVED * steps)
        and bool(coupled[: columns.named].all())
    )
