"""What a plan does about quantities for which it has too little evidence.

It first looks: the coarsest level's samples grow until each quantity has its events (see
`evidence.py`), and then every finer level gets enough samples to expect a few, N ≥ 4 × (samples for
each event). A quantity that is still in doubt when the looking is exhausted is given up, with the
reason. Before a run ends, the corrections that matter to its error are held to the same test.
"""

import math

import numpy as np

from ..statistics.batches import Level
from . import evidence
from .hierarchy import HierarchyPlan
from .plan import Estimate
from .search import search

EVENTS_A_LEVEL = 4
QUICK_GROWTH_UNTIL = 2**18
"""Each look quadruples the samples up to this many. Beyond that it only doubles them."""
NO_EXITS = 0.99
"""Paths that take this share of the horizon's steps have not been leaving."""
CONSTANT_BY_DESIGN = 2**13
"""After this many equal samples on a fixed coarsest level, the next level may vouch for it."""
MOST_STEPS_TO_BOUND = 3e10
"""A bounded quantity's samples have a known goal, so they may go on for minutes."""
WEIGHTY = 0.1
"""A correction's own variance must be sound if it takes more than this share of tol²."""
PRACTICALLY_UNBOUNDED = 1000
"""A range of this many standard deviations counts as unbounded, as an exit time's does under a huge
horizon."""


def look_for_events(plan: HierarchyPlan) -> dict[Level, int]:
    """Return the samples needed for each level to see what makes the quantities vary."""
    traits, levels = plan.traits, plan.levels
    base = plan.at(levels[0])
    doubtful = _doubtful(plan) if base.count else []
    unseen = evidence.events(base.fine)[doubtful] == 0
    if doubtful and plan.may_move and levels[1:] and (finer := plan.at(levels[1])).count:
        seen_finer = evidence.events(finer.fine)[doubtful] > evidence.OFTEN_SEEN
        if np.any(unseen & seen_finer):
            plan.coarsest, plan.searching = plan.coarsest + 1, True
            return search(plan)
    to_bound = evidence.samples_to_bound(traits, plan.tolerances()) if base.count else np.zeros(0)
    within_reach = any(to_bound[q] * plan.work(levels[0]) < MOST_STEPS_TO_BOUND for q in doubtful)
    if doubtful and ((within_reach and not plan.relative) or not evidence.exhausted(base, traits)):
        # If nothing was seen at all, the step may be at fault, and the next level will tell.
        looking = levels[:2] if traits.equation and unseen.any() else levels[:1]
        return dict.fromkeys(looking, base.count * (4 if base.count < QUICK_GROWTH_UNTIL else 2))
    wanted = max(EVENTS_A_LEVEL * evidence.rarity(base.fine, traits), 1)
    bounded = (to_bound[q] for q in np.flatnonzero(plan.unseen()[: traits.columns.sampled]))
    return plan.lacking(2 ** math.floor(math.log2(max([wanted, *bounded]))))


def given_up(plan: HierarchyPlan, estimate: Estimate) -> dict[int, str]:
    """Return the quantities that no more samples would settle, each with the reason."""
    traits, base = plan.traits, plan.at(plan.levels[0])
    reasons = {q: evidence.explain(base, traits, q) for q in _doubtful(plan)}
    if plan.relative:
        for q in evidence.lost_in_zero(base, traits, estimate.value, estimate.std_error):
            name = traits.columns.quantities[q]
            reasons[q] = f"'{name}' looks like 0, which no rtol can meet; use --tol"
    return reasons | plan.unanswerable


def shaky_corrections(plan: HierarchyPlan, tolerances: np.ndarray) -> dict[Level, int]:
    """Return the levels whose correction matters to an unbounded quantity's error and has a
    variance that rests on a few pairs, each with that quantity."""
    if not plan.traits.equation or plan.traits.rare:
        return {}
    columns, shaky = plan.traits.columns, {}
    for level in plan.levels[1:]:
        sums = plan.at(level)
        spread, own = (x.variance[: columns.named] for x in (sums.difference, sums.fine))
        weighty = spread / sums.count > WEIGHTY * tolerances[: columns.named] ** 2
        few = evidence.events(sums.difference)[: columns.named] < evidence.LEAST_EVENTS
        unbounded = columns.widths > PRACTICALLY_UNBOUNDED * np.sqrt(own)
        for q in np.flatnonzero(weighty & few & unbounded):
            shaky[level] = int(q)
    return shaky


def _doubtful(plan: HierarchyPlan) -> list[int]:
    """Return the quantities that lack evidence, unless their equal samples have another cause."""
    traits, (base, *finer) = plan.traits, plan.sampled
    finest, explained = plan.levels[len(finer)], np.zeros(traits.columns.total, bool)
    exits_happen = plan.steps_a_sample(finest) < NO_EXITS * traits.grid.steps(finest.index)
    exits_happen |= bool(traits.variable_steps)  # A count of variable steps cannot tell.
    for sums in finer:
        if exits_happen and traits.equation:
            # Under weak noise nearly all paths exit in one step, and move with it as one.
            scatter = 2 * np.sqrt(sums.difference.variance) + 1e-9 * np.abs(sums.fine.mean)
            explained |= np.abs(sums.difference.mean) > scatter
        if not plan.may_move and base.count >= CONSTANT_BY_DESIGN:
            # A smoothed digital payoff, for one, is constant on a level of one step.
            explained |= evidence.events(sums.difference) > evidence.LEAST_EVENTS
    explained = explained & (evidence.events(base.fine) == 0) | (plan.unseen() > 0)
    return [q for q in evidence.doubtful(base, traits) if not explained[q]]
