"""Opens a new run, or a saved one again, and hands it to its launch."""

import contextlib
import math
import secrets
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from ..archive import kept_tables
from ..archive.store import Store
from ..errors import InputError, at
from ..notices import note
from ..options import Checking, MultilevelOptions, NewRun, Posed, ResumeOptions, specs
from ..plans.plan import Tolerance
from ..plans.postponed import PostponedPlan
from ..plans.run import Run
from ..request import Request
from ..samplers.custom import function_sampler, is_sampler, name_of
from ..specification import Problem, analysed, changed, read_unanalysed, unanalysed
from ..stopping.abandon import abandonable
from ..stopping.foreign import ForeignCalls
from ..stopping.stop import Cause, Stopped, stop_in_force
from .assemble import make_request, samplers_for
from .checking import wanted_check
from .continuing import Samplers, rebuild
from .fitting import allow_fits
from .launch import clear_jobs, launching
from .planning import Planning, planning_for, tolerance_in
from .postponing import options_again, postponed

if TYPE_CHECKING:
    import xarray as xr

Result = TypeVar("Result")

SETTING_UP_SECONDS = 0.7
"""Setting up may go on for this long after a stop. Most problems are ready by then, so that their
archives have their true shape."""


def start_run(
    options: NewRun,
    before_saving: Callable[[], None],
    *,
    always_save: bool,
    verifying: bool = False,
) -> "xr.Dataset":
    planning = planning_for(options)
    _refuse_misplaced(planning.command, options, is_saved=always_save or options.out is not None)
    seed = secrets.randbits(48) if options.seed is None else options.seed
    with launching(options, before_saving) as launch, contextlib.ExitStack() as stack:
        store = None if options.out is None else Store(options.out)
        if store:
            store.check_free(overwrite=options.overwrite)
        problem = None if is_sampler(options.problem) else _read_in_time(options)
        try:
            new, samplers = _set_up(planning, options, problem, seed)
        except Stopped:
            if store and store.home.exists() and stop_in_force().cause() == Cause.SIGNAL:
                raise KeyboardInterrupt from None  # Do not replace a saved run by an empty one.
            new, samplers = postponed(planning.command, options, problem, seed), []
        choice = options.check if isinstance(options, Checking) else None
        new.check = wanted_check(new.request, choice, always=always_save or verifying)
        new.check = replace(new.check, is_thorough=verifying)
        if always_save and not store:
            store = Store.unused(new.request.name)
        if store:
            stack.enter_context(store.claimed())
            # Check again, now that no other process can race.
            store.check_free(overwrite=options.overwrite)
            kept_tables.stage(kept_tables.of(new.request), store.tables)
        return _named(launch(new, samplers, store, resumed=False), store)


def reopen_run(options: ResumeOptions, before_saving: Callable[[], None]) -> "xr.Dataset":
    tolerance, store = tolerance_in(options), Store(options.archive)
    with launching(options, before_saving) as launch:
        store.read()  # This refuses what is not a run, before anything is written beside it.
        with store.claimed():
            saved = store.read()
            _reopen(saved, tolerance)
            if options.check:
                saved.check = replace(
                    saved.check, from_steps=0 if options.check == "auto" else math.inf
                )
            if saved.status != "running" and not (
                store.checkpoint.exists() or (options.check and saved.awaits_check)
            ):
                clear_jobs(store)
                return _named(store.dataset(), store)
            with at(store.name):
                _held = kept_tables.restage(saved.request, store.home, store.tables)
            _check_sampler_given(saved.request, options.sampler)
            try:
                run, samplers, continues = _set_up_again(saved, options)
            except Stopped:
                run, samplers, continues = saved, [], True
            return _named(launch(run, samplers, store, resumed=continues), store)


def problem_of(options: Posed) -> Problem:
    return analysed(_read(options))


def _read(options: Posed) -> Problem:
    source = options.problem
    if is_sampler(source):
        raise InputError("this needs a problem; a sampler goes to estimate or diagnose")
    problem = source if isinstance(source, Problem) else read_unanalysed(source)
    return changed(problem, options.set) if options.set else problem


def _read_in_time(options: Posed) -> Problem:
    """Read the problem, unless the run is stopped first, when there is nothing to save yet. Only a
    large table takes that long."""
    try:
        return _in_time(lambda: _read(options))
    except Stopped:
        if stop_in_force().cause() == Cause.SIGNAL:
            raise KeyboardInterrupt from None
        raise InputError("max_time: it is spent before the problem's files are read") from None


def _in_time(work: Callable[[], Result]) -> Result:
    return abandonable(work, grace=SETTING_UP_SECONDS)


def _refuse_misplaced(command: str, options: NewRun, *, is_saved: bool) -> None:
    own = is_sampler(options.problem)
    if own and not isinstance(options, MultilevelOptions):
        raise InputError(f"{command} needs a problem; a sampler goes to estimate or diagnose")
    for field, spec in specs(options):
        misplaced = spec.only_for == ("problems" if own else "your own samplers")
        if misplaced and getattr(options, field.name) != field.default:
            raise InputError(f"{field.name}: this is for {spec.only_for} only")
    if getattr(options, "keep_paths", False) and (options.sweep or not is_saved):
        raise InputError("keep_paths: this needs an archive (out), and no sweep")


def _set_up(
    planning: Planning, options: NewRun, problem: Problem | None, seed: int
) -> tuple[Run, Samplers]:
    """Make a new run and its samplers. `problem` is None for a user's own sampler."""
    if problem:
        request, samplers = _in_time(lambda: _compile(planning, options, problem))
    else:
        request, samplers = _wrap_own_sampler(planning, options)
    plans = [planning.make_plan(tuple(x.traits for x in variants)) for variants in samplers]
    new = Run(uuid.uuid4().hex[:12], request, seed, plans)
    for variants in samplers:  # The variants of a point share their pilot, so it counts once.
        steps, seconds = max(getattr(sampler, "spent", (0, 0)) for sampler in variants)
        new.steps, new.seconds = new.steps + steps, new.seconds + seconds
    allow_fits(new, options.control)
    return new, samplers


def _compile(planning: Planning, options: NewRun, problem: Problem) -> tuple[Request, Samplers]:
    note(analysed(problem)._warnings)
    request = make_request(planning.command, problem, planning.choices, options)
    return request, samplers_for(request, problem._origin)


def _wrap_own_sampler(planning: Planning, options: NewRun) -> tuple[Request, Samplers]:
    assert isinstance(options, MultilevelOptions)
    function, refine, order = options.problem, options.refine or 2, options.weak_order or 1
    with contextlib.closing(ForeignCalls()) as foreign:
        sampler = foreign(lambda: function_sampler(function, options.quantities, refine, order))
    return Request(planning.command, name_of(function)), [[sampler]]


def _reopen(run: Run, tolerance: Tolerance | None) -> None:
    for plan in run.plans:
        plan.reopen(tolerance)
    run.halted = None


def _check_sampler_given(request: Request, function: Any) -> None:
    if request.recipe is None and function is None:
        raise InputError("this run used your own sampler: call mlmc.resume(archive, sampler)")
    if request.recipe is not None and function is not None:
        raise InputError("sampler: this run is of a problem, which its archive holds")


def _set_up_again(saved: Run, options: ResumeOptions) -> tuple[Run, Samplers, bool]:
    """Return the run, its samplers, and whether it goes on with the sums that it has."""
    if not isinstance(plan := saved.plans[0], PostponedPlan):
        return _in_time(lambda: rebuild(saved.snapshot(), options))
    request = saved.request
    problem = unanalysed(request.name, request.recipe.keys) if request.recipe else None
    original = options_again(saved, problem or options.sampler, options)
    run, samplers = _set_up(planning_for(original), original, problem, saved.seed)
    _reopen(run, plan.tolerance)
    run.starts, run.warnings, run.check = saved.starts, saved.warnings, saved.check
    return run, samplers, False


def _named(dataset: "xr.Dataset", store: Store | None) -> "xr.Dataset":
    if store:
        dataset.encoding["source"] = store.name
    return dataset
