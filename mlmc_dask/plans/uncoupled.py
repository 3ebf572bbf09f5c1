"""When pairs do not stay together: one level, with its bias told by coarser ones.

Across a double well, in a narrow trap, or beside a root, two paths on the same noise drift apart
whatever their steps. A correction then has about as much variance as the value, V_l ≈ Var[P], and
more levels only cost. The estimate is the plain mean on the finest level instead, and a few coarser
levels are sampled on their own as witnesses of its bias. If finer pairs turn out to hold together
after all, the ladder is taken up again.
"""

import numpy as np

from ..statistics.batches import Level
from .evidence import LEAST_EVENTS, events, unseen_bound
from .hierarchy import HierarchyPlan
from .level_errors import cautious_variances
from .resolution import coupled, follows_paths
from .search import MOST_LOOKS, costs_from

PARTED, TOGETHER = 0.15, 0.04
"""A correction's variance, as a share of the value's. At the first, a ladder whose variances do not
fall costs as much as one level and its witnesses. The second is well clear of it."""
FALLING = 0.8
"""The variance order from which a few more levels will mend a coupling."""
TRIAL_PAIRS = 256
"""On each new level, to see whether pairs hold there."""


def coupling_fails(plan: HierarchyPlan) -> bool:
    """For a ladder whose levels all have samples."""
    traits, sampled = plan.traits, plan.sampled
    if (
        plan.uncoupled
        or not plan.may_move
        or traits.rare
        or len(sampled) < 3
        or not follows_paths(plan)
    ):
        return False
    named = traits.columns.named
    variances = cautious_variances(sampled, traits)[1:, :named][-3:]
    slow = variances[-1] > variances[0] * traits.grid.refine ** (-FALLING * (len(variances) - 1))
    # On a path's own clock the first levels are rough by design, and so fall fast in any case.
    slow |= bool(traits.variable_steps)
    large = sampled[-1].difference.variance[:named] > PARTED * sampled[-1].fine.variance[:named]
    large &= events(sampled[-1].fine)[:named] >= LEAST_EVENTS
    if traits.control:  # which may leave nothing but rounding
        large &= (
            sampled[-1].difference.variance[:named]
            > traits.control.spreads(named) * plan.tolerances()[:named]
        )
    hardest = np.arange(named) == np.argmax(costs_from(plan).min(axis=0))
    loose = ~coupled(plan, plan.tolerances() ** 2)
    return bool(np.any(slow & large & (hardest | loose)))


def decouple(plan: HierarchyPlan) -> None:
    plan.uncoupled, plan.searching = True, False
    grid, equation = plan.traits.grid, plan.traits.equation
    if equation:
        plan.lowest = max(plan.lowest, grid.first_with(equation.resolving_steps) - 1)
    plan.finest = max(plan.finest, plan.lowest + plan.fewest_auxiliary_levels)


def recouple(plan: HierarchyPlan) -> dict[Level, int]:
    """Tries pairs on the finest level, and goes back to a ladder if they hold."""
    trial, named = plan.level(plan.finest, paired=True), plan.traits.columns.named
    sums = plan.at(trial)
    if sums.count < TRIAL_PAIRS:
        return {trial: TRIAL_PAIRS}
    unseen = 2 * unseen_bound(sums.count)  # pairs that part wholly, too rare to have shown
    if np.all(sums.difference.variance[:named] <= (TOGETHER - unseen) * sums.fine.variance[:named]):
        plan.uncoupled, plan.searching, plan.coarsest = False, True, plan.lowest
        plan.looks = MOST_LOOKS
    return {}
