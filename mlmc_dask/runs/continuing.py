"""Builds a saved run's samplers again, and decides whether its sums may go on.

Sums of different estimators are never merged. So the method is chosen again from the saved options,
and the run goes on only if that gives the same decisions and the same kernels. If a release has
changed either, new levels begin beside the old ones, which are kept but are in no estimate.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from ..errors import InputError
from ..notices import warn
from ..options import ResumeOptions
from ..plans.plan import Plan
from ..plans.run import Run
from ..request import Request
from ..samplers.custom import function_sampler
from ..statistics.traits import Traits
from .assemble import chosen_again, controlled_sampler, samplers_for
from .fitting import allow_fits
from .planning import tolerance_in

Samplers: TypeAlias = Sequence[Sequence[Any]]
"""Samplers are indexed by point of the sweep, and then by variant."""


def rebuild(run: Run, options: ResumeOptions) -> tuple[Run, Samplers, bool]:
    """Return the run, its samplers, and whether it goes on with the sums that it has."""
    if run.request.recipe is None:
        traits = run.plans[0].traits
        names, refine, order = traits.columns.quantities, traits.grid.refine, traits.orders.weak
        own = function_sampler(options.sampler, names, refine, order)
        return run, [[replace(own, traits=traits)]], True
    try:
        request = chosen_again(run.request)
        fresh = samplers_for(request, request.name)
    except (KeyError, TypeError):
        raise InputError("the archive's record of the problem is damaged") from None
    same = _same_samplers(run, request, fresh)
    if same:
        run.request = request
        for plan, samplers in zip(run.plans, same):
            plan.candidates = tuple(x.traits for x in samplers)
    else:
        warn("the method or its kernels have changed, so new levels begin beside the saved ones")
        run.renew(request, [tuple(x.traits for x in each) for each in fresh])
    if tolerance_in(options) or options.control or not same:
        allow_fits(run, options.control)
    return run, same or fresh, bool(same)


def _same_samplers(saved: Run, request: Request, fresh: Samplers) -> Samplers | None:
    """Return a sampler for each saved candidate, or None if any would compute something else.

    They keep their saved traits, which fix the levels and the batches on whatever machine.
    """
    assert saved.request.recipe and request.recipe
    if saved.request.recipe.method.choices != request.recipe.method.choices:
        return None
    result = []
    for plan, plain, point in zip(saved.plans, fresh, request.points()):
        if not _are_offered(plan, plain):
            return None
        samplers = [
            controlled_sampler(request, point, old.control) if old.control else plain[k]
            for k, old in enumerate(plan.candidates)
        ]
        if not all(_computes_the_same(old, x.traits) for old, x in zip(plan.candidates, samplers)):
            return None
        result.append([*map(_with_saved_traits, samplers, plan.candidates)])
    return result


def _are_offered(plan: Plan, samplers: Sequence[Any]) -> bool:
    """Tell whether these samplers include the saved plan's methods, in the same order. Which
    methods a rare event is offered depends on a pilot, and on the release."""
    saved = [x.rare and x.rare.label for x in plan.candidates if not x.control]
    return saved == [x.traits.rare and x.traits.rare.label for x in samplers[: len(saved)]]


def _computes_the_same(old: Traits, new: Traits) -> bool:
    if old.columns.total != new.columns.total:
        return False
    if old.kernel_digest:
        return old.kernel_digest == new.kernel_digest
    # Formats 1 and 2 have no digest. They do have the cost of a step, which is the kernel's length.
    assert old.equation and new.equation
    return (
        old.equation.step_seconds == new.equation.step_seconds and old.grid.shown == new.grid.shown
    )


def _with_saved_traits(sampler: Any, saved: Traits) -> Any:
    return replace(sampler, traits=replace(saved, kernel_digest=sampler.traits.kernel_digest))
