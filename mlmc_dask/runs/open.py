"""Opens a new run, or a saved one again, and hands it to its launch."""

import contextlib
import secrets
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..archive import kept_tables
from ..archive.store import Store
from ..errors import InputError, at
from ..options import Choices, LadderOptions, NewRun, ResumeOptions, Subject, specs
from ..plans.plan import Plan, Tolerance
from ..plans.run import Run
from ..problem.files import load
from ..problem.problem import Problem
from ..request import Request
from ..samplers.custom import function_sampler, is_sampler, name_of
from ..statistics.batches import Sampler
from ..statistics.traits import Traits
from .assemble import (
    computes_the_same,
    controlled_sampler,
    has_the_same_candidates,
    make_request,
    samplers_for,
    up_to_date,
)
from .fitting import allow_fits
from .launch import Launch, clear_jobs

if TYPE_CHECKING:
    import xarray as xr


def start_run(
    command: str,
    options: NewRun,
    choices: Choices,
    make_plan: Callable[[tuple[Traits, ...]], Plan],
    *,
    always_save: bool,
) -> "xr.Dataset":
    _refuse_misplaced(command, options)
    seed = secrets.randbits(48) if options.seed is None else options.seed
    launch, store = Launch(options), None if options.out is None else Store(options.out)
    if store:
        store.check_free(overwrite=options.overwrite)
    request, samplers = _prepare(command, options, choices)
    tables = kept_tables.of(request)
    plans = [make_plan(tuple(sampler.traits for sampler in variants)) for variants in samplers]
    new = Run(uuid.uuid4().hex[:12], request, seed, plans)
    for variants in samplers:  # whose pilots, if they had any, were one
        steps, seconds = max(getattr(sampler, "spent", (0, 0)) for sampler in variants)
        new.steps, new.seconds = new.steps + steps, new.seconds + seconds
    allow_fits(new, options.control)
    if always_save and not store:
        store = Store.unused(request.name)
    with contextlib.ExitStack() as stack:
        if store:
            stack.enter_context(store.claimed())
            store.check_free(overwrite=options.overwrite)  # now that none can race
            kept_tables.stage(tables, store.tables)
        return _named(launch(new, samplers, store, resumed=False), store)


def reopen_run(options: ResumeOptions, tolerance: Tolerance | None) -> "xr.Dataset":
    launch, store = Launch(options), Store(options.archive)
    store.read()  # refuses what is no run, before anything is written beside it
    with store.claimed():
        saved = store.read()
        for plan in saved.plans:
            plan.reopen(tolerance)
        saved.halted = None
        if saved.status != "running" and not store.checkpoint.exists():
            clear_jobs(store)
            return _named(store.dataset(), store)
        with at(store.name):
            _held = kept_tables.restage(saved.request, store.home, store.tables)
        request, samplers = _samplers_again(saved, options)
        traits = [tuple(x.traits for x in each) for each in samplers]
        continues = has_the_same_candidates(saved, traits)
        if request != saved.request or not continues:
            continues = continues and computes_the_same(saved, request, traits)
            saved.renew(request, traits, keep_sums=continues)
        if tolerance or options.control or not continues:
            allow_fits(saved, options.control)
        controls = ([x.control for x in plan.candidates if x.control] for plan in saved.plans)
        samplers = [
            [*each, *(controlled_sampler(request, values, control) for control in own)]
            for each, values, own in zip(samplers, request.points(), controls)
        ]
        samplers = [  # the saved traits fix the levels and the batches, on whatever machine
            [replace(sampler, traits=traits) for sampler, traits in zip(each, plan.candidates)]
            for each, plan in zip(samplers, saved.plans)
        ]
        return _named(launch(saved, samplers, store, resumed=continues), store)


def _refuse_misplaced(command: str, options: NewRun) -> None:
    own = is_sampler(options.problem)
    if own and not isinstance(options, LadderOptions):
        raise InputError(f"{command} needs a problem; a sampler goes to estimate or diagnose")
    for field, spec in specs(options):
        misplaced = spec.only_for == ("problems" if own else "your own samplers")
        if misplaced and getattr(options, field.name) != field.default:
            raise InputError(f"{field.name}: this is for {spec.only_for} only")


def problem_of(options: Subject) -> Problem:
    source = options.problem
    if is_sampler(source):
        raise InputError("this needs a problem; a sampler goes to estimate or diagnose")
    problem = source if isinstance(source, Problem) else load(source)
    return problem.set(**options.set) if options.set else problem


def _prepare(
    command: str, options: NewRun, choices: Choices
) -> tuple[Request, Sequence[Sequence[Sampler]]]:
    source = options.problem
    if is_sampler(source) and isinstance(options, LadderOptions):
        refine, order = options.refine or 2, options.weak_order or 1
        sampler = function_sampler(source, options.quantities, refine, order)
        return Request(command, name_of(source)), [[sampler]]
    problem = problem_of(options)
    request = make_request(command, problem, choices, options)
    return request, samplers_for(request, problem._origin)


def _samplers_again(saved: Run, options: ResumeOptions) -> tuple[Request, Sequence[Sequence[Any]]]:
    function, traits = options.sampler, saved.plans[0].traits
    if saved.request.recipe is None:
        if function is None:
            raise InputError("this run used your own sampler: call mlmc.resume(archive, sampler)")
        names = traits.columns.quantities
        return saved.request, [
            [function_sampler(function, names, traits.grid.refine, traits.orders.weak)]
        ]
    if function is not None:
        raise InputError("sampler: this run is of a problem, which its archive holds")
    try:
        request = up_to_date(saved.request)
        return request, samplers_for(request, request.name)
    except (KeyError, TypeError):
        raise InputError("the archive's record of the problem is damaged") from None


def _named(dataset: "xr.Dataset", store: Store | None) -> "xr.Dataset":
    if store:
        dataset.encoding["source"] = store.name
    return dataset
