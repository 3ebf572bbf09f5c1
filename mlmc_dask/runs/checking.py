"""Gives a run its second opinion: which runs get one, at which points, and with how much work."""

import json
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.sensitivities import symbols_named
from ..options import MultilevelDesign, RareDesign
from ..plans.checked import DISAGREES, INCONCLUSIVE, Check, Comparison
from ..plans.run import Run
from ..request import Request
from ..selection.method import choices_kept
from ..stopping.abandon import abandonable
from ..stopping.stop import Stopped
from .assemble import study_at

MANY_STEPS = 1e8
"""Beside a run of these, the check costs little."""
MOST_POINTS = 3
"""A sweep is checked at so many, which are spread over it."""
USUAL_SECONDS = 60
"""A run that takes longer gets a longer check in proportion."""
MOST_EFFORT = 10
EARLY_SECONDS = 1

_VERDICTS: dict[str, str] = {}
"""This has the worst verdict on each model that this process has checked."""


def wanted_check(request: Request, choice: str | None, *, always: bool) -> Check:
    """A program may run one model thousands of times, and only the first needs the check."""
    if choice == "none" or request.recipe is None:
        return Check(from_steps=math.inf)
    is_known = _VERDICTS.get(_model(request), DISAGREES) != DISAGREES
    return Check(from_steps=MANY_STEPS if is_known and not always else 0)


def check(run: Run) -> None:
    """Record the verdict in the run. A stop ends the check, and leaves the estimate as it is."""
    from ..verification.opinion import verdict_of  # A run that is not checked should not wait.

    began = time.process_time()
    try:
        comparisons = abandonable(lambda: _compare(run))
        verdict, remark = verdict_of(comparisons), ""
        if _VERDICTS.get(model := _model(run.request)) != DISAGREES:
            _VERDICTS[model] = verdict
    except Stopped:
        comparisons, verdict, remark = [], INCONCLUSIVE, "it was stopped before it ended"
    except Exception as error:  # A fault in the check must not cost the user their estimate.
        comparisons, verdict, remark = [], INCONCLUSIVE, f"it failed with {error!r}"
    seconds = time.process_time() - began
    run.check = replace(
        run.check, verdict=verdict, comparisons=(*comparisons,), remark=remark, seconds=seconds
    )


def check_early(run: Run, samplers: Any) -> None:
    """Check the first second's estimate of a run that is to be left with a scheduler, which could
    check nothing. A literal run sees no finer than that anyway."""
    from ..verification.side_runs import compute_briefly

    early = run.snapshot()
    abandonable(lambda: compute_briefly(early, samplers, EARLY_SECONDS))
    if all(plan.sampled for plan in early.plans):
        check(early)
        run.check = early.check
    else:
        run.check = replace(run.check, verdict=INCONCLUSIVE, remark="it had no estimate in time")
    if run.check.verdict == DISAGREES:
        run.plans = early.plans
        run.steps, run.seconds, run.orders, run.absorbed = (
            early.steps,
            early.seconds,
            early.orders,
            early.absorbed,
        )
        run.halt("stopped", "it was not left with the scheduler")


def _compare(run: Run) -> list[Comparison]:
    from ..verification.claims import claims_of
    from ..verification.opinion import THOROUGH, USUAL, Opinion

    recipe, points = run.request.recipe, [*run.request.points()]
    assert recipe
    effort = THOROUGH if run.check.is_thorough else USUAL
    seconds = sum(
        plan.steps * plan.traits.equation.step_seconds for plan in run.plans if plan.traits.equation
    )
    more = min(max(seconds / USUAL_SECONDS, 1), MOST_EFFORT)
    effort = replace(
        effort,
        literal_seconds=effort.literal_seconds * more,
        literal_paths=round(effort.literal_paths * more),
    )
    found = []
    for k in sorted({*np.linspace(0, len(points) - 1, MOST_POINTS).round().astype(int).tolist()}):
        study, design = study_at(recipe.keys, points[k]), recipe.design
        names = design.sensitivity if isinstance(design, MultilevelDesign) else ()
        claims = claims_of(run.plans[k], symbols_named(study.system, names))
        typed = study.system.as_typed or study.system
        if isinstance(design, RareDesign) and design.monitoring:
            if typed.domain_conditions:
                continue  # The language cannot monitor the barriers alone.
            typed = replace(typed, times=replace(typed.times, periods=design.monitoring))
        choices = replace(choices_kept(recipe.method), sampling=None)
        opinion = Opinion(study, claims, choices, effort, run.seed + k)
        place = ", ".join(f"{name} = {value:g}" for name, value in points[k].items())
        found += [replace(x, place=place) for x in opinion.comparisons(typed)]
    return found


def _model(request: Request) -> str:
    """A model is a problem with its method, whatever numbers its parameters and start have."""
    assert request.recipe
    keys = dict(request.recipe.keys)
    for title in ("parameters", "start"):
        keys[title] = {name: _without_numbers(x) for name, x in keys.get(title, {}).items()}
    keys["horizon"] = "horizon" in keys
    return json.dumps(
        [request.command, keys, request.recipe.method.choices, repr(request.recipe.design)]
    )


def _without_numbers(entry: Any) -> Any:
    if isinstance(entry, list):
        return [*map(_without_numbers, entry)]
    return entry if isinstance(entry, str) else None
