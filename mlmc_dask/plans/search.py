"""The search for a hierarchy's best coarsest step.

With variances V and costs C, a run that starts on level c costs

    ( sqrt(Var[P_c] C_c) + Σ_{l > c} sqrt(V_l C_l) )² / tol².

One step across the horizon is seldom best: its next correction has nearly as much variance as the
value itself. With a long horizon or a stiff drift, coarse levels are noise, or overflow. The search
samples pairs on ever finer levels until one start is clearly the cheapest. It compares only ratios
of variances and of step counts, so it does not depend on units.
"""

import numpy as np

from ..statistics.batches import Level
from . import evidence
from .hierarchy import HierarchyPlan
from .resolution import follows_paths

COARSER_THAN_RESOLVING = 16
"""Levels coarser than this many resolving steps are never useful, and are not even tried."""
MOST_LOOKS = 3
"""The search adds at most this many levels in hope. Where the variance hardly falls, a finer start
always looks better, and never is."""
SETTLING = 0.6
"""A value whose own variance falls by this factor a level is still mostly an artefact of the step,
as when long steps pump in energy."""
LOOK_WHILE_SETTLING = 0.25
"""Such a level is likely to pay, and so uses up only this part of a look."""
LEAVES_AT_ONCE = 1.25
"""With fewer steps a path than this, a level says nothing of the exit."""


def search(plan: HierarchyPlan) -> dict[Level, int]:
    """Return the search's next samples. Clear `plan.searching` once `plan.coarsest` is settled."""
    grid, equation = plan.traits.grid, plan.traits.equation
    if plan.may_move and equation:
        while COARSER_THAN_RESOLVING * grid.steps(plan.coarsest) < equation.resolving_steps:
            plan.lowest = plan.coarsest = plan.coarsest + 1
    plan.finest = max(plan.finest, plan.coarsest + plan.corrections)
    exact = plan.traits.variable_steps and plan.traits.variable_steps.exact
    open_to_choice = plan.may_move and not (exact or plan.traits.draws.are_ensembles)
    if open_to_choice and not plan.lacking(plan.least_samples):
        _look_finer_or_settle(plan)
    plan.searching &= open_to_choice
    return plan.lacking(plan.least_samples)


def least_steps(plan: HierarchyPlan) -> float:
    """Return the steps of a run from the best start, if the present levels were enough. Until the
    search has begun to look for a better start, return those of a run on the finest level alone,
    which it may have to be."""
    assert plan.tolerance
    costs = costs_from(plan).max(axis=1)
    return min(float(costs.min() if plan.looks else costs[-1]) / plan.tolerance.size, 1e100) ** 2


def _look_finer_or_settle(plan: HierarchyPlan) -> None:
    first = _first_fit_level(plan)
    plan.lowest = first if first > plan.coarsest else plan.lowest
    cheapest = first + int(np.argmin(costs_from(plan)[first - plan.coarsest :].max(axis=1)))
    last_judged = plan.finest - 2  # A start is judged by at least two corrections beyond it.
    forced = first > last_judged or not follows_paths(plan)
    tempted = cheapest > last_judged and plan.looks < MOST_LOOKS and plan.corrections_matter()
    if (forced or tempted) and not plan.at_limit():
        plan.looks += 0 if forced else LOOK_WHILE_SETTLING if _still_settling(plan) else 1
        plan.finest += 1
    else:
        plan.coarsest, plan.searching = min(cheapest, max(first, last_judged)), False
        plan.finest = max(plan.finest, plan.coarsest + plan.corrections)


def _still_settling(plan: HierarchyPlan) -> bool:
    coarser, finer = (x.fine.variance[: plan.traits.columns.named] for x in plan.sampled[-2:])
    return bool(np.any(finer < SETTLING * coarser))


def _first_fit_level(plan: HierarchyPlan) -> int:
    """Return the first level beyond all whose paths leave at once or miss what finer ones see."""
    grid, named, first = plan.traits.grid, plan.traits.columns.named, plan.coarsest
    finest = plan.at(plan.levels[-1]).fine
    for level, finer in zip(plan.levels, plan.levels[1:]):
        taken = plan.steps_a_path(finer) / grid.refine
        leaves_at_once = taken < min(LEAVES_AT_ONCE, grid.steps(level.index))
        if leaves_at_once or evidence.blind_beside(plan.at(level).fine, finest)[:named].any():
            first = finer.index
    return first


def costs_from(plan: HierarchyPlan) -> np.ndarray:
    """Return the square root of the cost of a run from each level, by level and quantity."""
    levels, named = plan.levels, plan.traits.columns.named
    sums = [plan.at(level) for level in levels]
    in_pairs = np.array([[plan.work(level)] for level in levels])
    alone = np.array([[plan.steps_a_sample(x) + plan.traits.draws.paths] for x in levels])
    corrections = np.sqrt(np.array([x.difference.variance[:named] for x in sums]) * in_pairs)
    own = np.array([x.fine.variance[:named] for x in sums])
    if control := plan.traits.control:  # A control takes spread / tol samples, however good it is.
        own = np.maximum(own, control.spreads(named) * plan.tolerances()[:named])
    totals = np.sqrt(own * alone)
    totals[:-1] += np.cumsum(corrections[:0:-1], axis=0)[::-1]
    if plan.traits.variable_steps and len(levels) > 2:
        # Here level 0 already follows the paths, so the bias may need no finer levels than these.
        # A later start then costs the further corrections by which its bias is judged.
        lacking = np.maximum(np.arange(len(levels)) + plan.corrections + 1 - len(levels), 0)
        totals += lacking[:, None] * corrections[1:][-plan.corrections :].mean(axis=0)
    totals[:, list(plan.traits.columns.hidden)] = 0
    if plan.relative:
        totals /= np.maximum(np.abs(sums[-1].fine.mean[:named]), 1e-300)
    return np.asarray(totals)
