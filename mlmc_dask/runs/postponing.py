"""A run that is stopped before its samplers exist saves what it was asked, to be set up later."""

import copy
import uuid
from typing import Any, cast

from ..decisions import Method
from ..errors import InputError
from ..options import RECORDS, Accuracy, NewRun, ResumeOptions, Subject, Where, specs
from ..plans.postponed import PostponedPlan
from ..plans.run import Run
from ..request import DESIGNS, Design, Recipe, Request
from ..samplers.custom import name_of
from ..specification import Problem
from ..statistics.traits import Columns, Grid, Orders, Traits
from .planning import tolerance_in

UNCHOSEN = Method.fixed(scheme="", boundary="", time_steps="uniform")


def postponed(command: str, options: NewRun, problem: Problem | None, seed: int) -> Run:
    """Make a run that only records what was asked. `problem` is None for a user's own sampler."""
    if problem:
        keys = copy.deepcopy(problem._keys)
        design = cast(Design, options.part(DESIGNS[command]))
        request = Request(command, problem.name, Recipe(keys, UNCHOSEN, design))
        quantities = (*keys["estimate"], *keys.get("derived", {}))
    else:
        request = Request(command, name_of(options.problem))
        quantities = tuple(getattr(options, "quantities", None) or ["value"])
    of_this_start = {field.name for record in (Subject, Where) for field, _ in specs(record)}
    names = [field.name for field, _ in specs(options) if field.name not in of_this_start]
    plan = PostponedPlan(
        (Traits(Columns(quantities), Grid(), Orders(weak=1, variance=1)),),
        tolerance_in(options) if isinstance(options, Accuracy) else None,
        options={name: getattr(options, name) for name in [*names, "control"]},
    )
    return Run(uuid.uuid4().hex[:12], request, seed, [plan])


def options_again(saved: Run, subject: Any, resuming: ResumeOptions) -> NewRun:
    """Return a postponed run's original options. `subject` is its problem or its sampler."""
    (plan,) = saved.plans
    assert isinstance(plan, PostponedPlan)
    given = plan.options | {"control": resuming.control or plan.options.get("control")}
    try:
        record: Any = RECORDS[saved.request.command]
        return cast(NewRun, record(subject, **given, seed=saved.seed))
    except (KeyError, TypeError):
        raise InputError("the archive's record of the options is damaged") from None
