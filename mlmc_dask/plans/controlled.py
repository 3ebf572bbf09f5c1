"""When a plan asks for a fitted control variate, and when it gives one up again.

A run begins without one. Once the work ahead is known to be worth a pilot, the plan waits, and the
client fits a control: that needs SymPy, which a scheduler lacks. The control is a new candidate
with its own hierarchy of levels, since sums of different estimators are never merged.

The hierarchy that it replaces is kept. Should the control fail, have a heavy tail, or turn out to
cost more, the run goes back there. So a poor fit costs time, and never accuracy.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..statistics.batches import Level
from ..statistics.traits import Traits
from .hierarchy import HierarchyPlan

WORTH_A_PILOT = 1.4
"""A plan asks for a control once it has this many seconds of work ahead. Fitting and tracing one
take about half as long."""
USUAL_STEP = 1e-8
"""Where a step takes more seconds than this, a fit takes longer in proportion."""
LEVELS_AHEAD = 8
"""The levels still to come are taken to multiply the work by at most this. The first samples may
say thousands, and the pilot would be as much too large."""
SURELY_AHEAD = 3
"""This takes the place of `LEVELS_AHEAD` in deciding whether to ask at all, which can wait."""
WELL_WITHIN = 1.7
"""The effect of one path that a control misses must be this many times below the tolerance."""
MOST_AT_ONCE = 2**18
"""No more samples than this are ordered for that reason alone."""


@dataclass(frozen=True)
class Replaced:
    """This is the state of a hierarchy that a control has replaced."""

    variant: int
    lowest: int
    coarsest: int
    finest: int
    uncoupled: bool
    seconds: float
    """It still needed this many seconds."""
    plain_seconds: float
    """The whole run would take this many seconds with no control."""


@dataclass
class ControllablePlan(HierarchyPlan):
    may_switch: bool = False
    """The plan may still go over to the second candidate, which has Sobol points."""
    fits: bool = True
    """The user allows a control."""
    replaced: Replaced | None = None
    """This is the hierarchy that the last control replaced."""
    fitted_at: float = 0
    """This was the tolerance when that control was fitted."""
    on_trial: bool = False
    """The plan goes back to the replaced hierarchy if the present one will not do."""


def work_done(plan: ControllablePlan) -> float:
    """Return the work spent on the present candidate, in fine steps."""
    return sum(plan.work(x) * y.count for x, y in plan.sums.items() if x.variant == plan.variant)


def seconds_ahead(plan: ControllablePlan) -> float:
    return plan.expected_seconds * max(1 - work_done(plan) / (plan.expected_steps or 1), 0)


def asks_for_one(plan: ControllablePlan, steps: np.ndarray) -> bool:
    """Ask for a control if the work ahead is worth it, and tell whether the plan now waits. `steps`
    are those that each column would need alone."""
    equation = plan.traits.equation
    if not (plan.may_fit and equation) or plan.traits.orders.exact:
        return False
    sure = min(seconds_ahead(plan), SURELY_AHEAD * float(steps.max()) * equation.step_seconds)
    if sure < WORTH_A_PILOT * max(equation.step_seconds / USUAL_STEP, 1):
        return False
    plan.expected_steps = min(plan.expected_steps or 0, LEVELS_AHEAD * float(steps.max()))
    columns = plan.traits.columns
    shares, used = steps[: columns.sampled].copy(), list(columns.derived.used)
    shares[used] = np.maximum(shares[used], steps[columns.sampled : columns.named].max(initial=0))
    plan.may_fit, plan.awaited_fit = False, tuple((shares / shares.max()).tolist())
    return True


def plain_seconds(plan: ControllablePlan) -> float:
    """Return the seconds that the present tolerance would take with no control."""
    if not (plan.replaced and plan.traits.control):
        return plan.expected_seconds
    return plan.replaced.plain_seconds * min(plan.fitted_at / _size(plan), 1e50) ** 2


def _size(plan: ControllablePlan) -> float:
    return max(float(plan.tolerances().max()), 1e-300)


def take_up(plan: ControllablePlan, traits: Traits) -> None:
    hierarchy = plan.variant, plan.lowest, plan.coarsest, plan.finest, plan.uncoupled
    plan.replaced = Replaced(*hierarchy, seconds_ahead(plan), plain_seconds(plan))
    plan.fitted_at = _size(plan)
    plan.variant, plan.candidates = len(plan.candidates), (*plan.candidates, traits)
    plan.searching, plan.uncoupled, plan.finest, plan.looks = True, False, plan.coarsest, 0
    plan.may_switch, plan.expected_steps, plan.on_trial = False, None, True


def lacking(plan: ControllablePlan) -> dict[Level, int]:
    """Return the samples that the coarsest level still needs because it has a control.

    However good a control is, a rare path may go where it is of no use. One such among n moves the
    mean by about the quantity's spread over n, and that must be well within the tolerance.
    """
    control, level, named = plan.traits.control, plan.levels[0], plan.traits.columns.named
    if control is None or plan.traits.draws.scramblings:
        return {}
    needed = WELL_WITHIN * np.max(control.spreads(named) / (plan.tolerances()[:named] + 1e-300))
    total = round(2 ** (round(4 * math.log2(min(max(needed, 1), MOST_AT_ONCE))) / 4))
    return {level: total} if plan.at(level).count < total else {}


def give_up(plan: ControllablePlan) -> None:
    old = plan.replaced
    assert old
    plan.variant, plan.lowest, plan.coarsest = old.variant, old.lowest, old.coarsest
    plan.finest, plan.uncoupled = old.finest, old.uncoupled
    plan.searching, plan.on_trial = False, False
    plan.message = ""
