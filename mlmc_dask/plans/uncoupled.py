"""When the coupling fails: one level, with its bias estimated from coarser ones.

Across a double well, in a narrow trap, or beside a singular point, two paths on the same noise
drift apart whatever their steps. A correction then has about as much variance as the value, V_l ≈
Var[P], and more levels only cost. The estimate is the plain mean on the finest level instead, and a
few coarser auxiliary levels are sampled on their own to show its bias. If finer pairs turn out to
stay coupled after all, the hierarchy is taken up again.
"""

import numpy as np

from ..statistics.batches import Level
from .evidence import LEAST_EVENTS, events, unseen_bound
from .hierarchy import HierarchyPlan
from .level_errors import cautious_variances
from .resolution import coupled, follows_paths
from .search import MOST_LOOKS, costs_from

UNCOUPLED_SHARE = 0.15
"""If a correction has this share of the value's variance, a hierarchy whose variances do not fall
costs as much as one level with its auxiliary levels."""
RECOUPLED_SHARE = 0.04
"""The hierarchy is taken up again below this share, which is well clear of `UNCOUPLED_SHARE`."""
FALLING = 0.8
"""From this variance order on, a few more levels will mend a coupling."""
TRIAL_PAIRS = 256
"""This many pairs are tried on each new level, to see whether the coupling holds there."""


def coupling_fails(plan: HierarchyPlan) -> bool:
    """Tell whether to give up the hierarchy, whose levels must all have samples."""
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
    # With adaptive time steps the first levels are rough by design, and fall fast in any case.
    slow |= bool(traits.variable_steps)
    large = (
        sampled[-1].difference.variance[:named]
        > UNCOUPLED_SHARE * sampled[-1].fine.variance[:named]
    )
    large &= events(sampled[-1].fine)[:named] >= LEAST_EVENTS
    if traits.control:  # A control may leave nothing but rounding.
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
    """Try pairs on the finest level, and go back to a hierarchy if their coupling holds."""
    trial, named = plan.level(plan.finest, paired=True), plan.traits.columns.named
    sums = plan.at(trial)
    if sums.count < TRIAL_PAIRS:
        return {trial: TRIAL_PAIRS}
    # Some pairs may separate wholly, too rarely to have shown.
    unseen = 2 * unseen_bound(sums.count)
    allowed = (RECOUPLED_SHARE - unseen) * sums.fine.variance[:named]
    if np.all(sums.difference.variance[:named] <= allowed):
        plan.uncoupled, plan.searching, plan.coarsest = False, True, plan.lowest
        plan.looks = MOST_LOOKS
    return {}
