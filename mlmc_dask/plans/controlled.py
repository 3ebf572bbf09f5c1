"""When a ladder asks for a fitted control, and when it gives one up again.

A run begins without one. Once the work ahead is known to be worth a pilot, the plan waits, and the
client fits a control: that needs SymPy, which a scheduler lacks. The control is a new candidate
with a ladder of its own, since sums of different estimators are never merged.

The ladder that it replaces is kept. Should the control fail, have a heavy tail, or turn out to cost
more, the run goes back there. So a poor fit costs time, and never accuracy.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..statistics.batches import Level
from ..statistics.traits import Traits
from .hierarchy import HierarchyPlan

WORTH_A_PILOT, USUAL_STEP = 1.4, 1e-8
"""In seconds of work ahead, and of a step. Fitting and tracing a control take about half the first,
and longer where a step is dearer than the second."""
LEVELS_AHEAD = 8
"""The most that levels still to come are taken to multiply the work by. The first samples may say
thousands, and the pilot would be as much too large."""
SURELY_AHEAD = 3
"""The same for deciding whether to ask at all, which can wait for the next round."""
WELL_WITHIN, MOST_AT_ONCE = 1.7, 2**18


@dataclass(frozen=True)
class Replaced:
    variant: int
    lowest: int
    coarsest: int
    finest: int
    uncoupled: bool
    seconds: float
    """That it still needed."""
    plain_seconds: float
    """That the whole run would take with no control."""


@dataclass
class ControllablePlan(HierarchyPlan):
    may_switch: bool = False
    """Whether it is still open to go over to the second candidate, which has Sobol points."""
    fits: bool = True
    """Whether the user allows a control."""
    replaced: Replaced | None = None
    """The ladder that the last control took the place of."""
    fitted_at: float = 0
    """The tolerance then."""
    on_trial: bool = False
    """Whether that ladder is to be gone back to, should this one not do."""


def work_done(plan: ControllablePlan) -> float:
    """On the present candidate, in steps."""
    return sum(plan.work(x) * y.count for x, y in plan.sums.items() if x.variant == plan.variant)


def seconds_ahead(plan: ControllablePlan) -> float:
    return plan.expected_seconds * max(1 - work_done(plan) / (plan.expected_steps or 1), 0)


def asks_for_one(plan: ControllablePlan, steps: np.ndarray) -> bool:
    """`steps` are those that each column would need alone."""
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
    """What the present tolerance would take with no control."""
    if not (plan.replaced and plan.traits.control):
        return plan.expected_seconds
    return plan.replaced.plain_seconds * min(plan.fitted_at / _size(plan), 1e50) ** 2


def _size(plan: ControllablePlan) -> float:
    return max(float(plan.tolerances().max()), 1e-300)


def take_up(plan: ControllablePlan, traits: Traits) -> None:
    ladder = plan.variant, plan.lowest, plan.coarsest, plan.finest, plan.uncoupled
    plan.replaced = Replaced(*ladder, seconds_ahead(plan), plain_seconds(plan))
    plan.fitted_at = _size(plan)
    plan.variant, plan.candidates = len(plan.candidates), (*plan.candidates, traits)
    plan.searching, plan.uncoupled, plan.finest, plan.looks = True, False, plan.coarsest, 0
    plan.may_switch, plan.expected_steps, plan.on_trial = False, None, True


def lacking(plan: ControllablePlan) -> dict[Level, int]:
    """However good a control is, a rare path may go where it is of no use. One such among n moves
    the mean by about the quantity's spread over n, and that must be well within the tolerance."""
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
    plan.finest, plan.uncoupled, plan.searching, plan.on_trial = (
        old.finest,
        old.uncoupled,
        False,
        False,
    )
    plan.message = ""
