"""From a problem and options to a request, and from a request to its samplers."""

import contextlib
import copy
import functools
import itertools
import json
import math
import pickle
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from sympy import Expr

from ..archive.variables import GIVE_WAY, VARIABLES
from ..errors import InputError, at
from ..methods import nudges
from ..methods.build import build_sampler
from ..methods.choice import choose_method, orders
from ..methods.rare.reach import is_steady
from ..methods.survey import Survey
from ..options import Choices, LadderDesign, NewRun, RareDesign, ReferenceDesign, RunDesign
from ..plans.run import Run
from ..problem import functions as f
from ..problem.definitions import reaching
from ..problem.model import Model
from ..problem.problem import Problem, checked_keys, with_values
from ..problem.terms import labelled
from ..problem.tokens import plain_name
from ..request import BY_COST, DESIGNS, EDITION, Design, Method, Recipe, Request
from ..samplers.traced import TracedSampler
from ..statistics.traits import MOST_STEPS, Control, Traits
from ..textfiles import shorten, suggestion

if TYPE_CHECKING:
    from ..methods.control.fit import Fit

KEPT_CHUNK_SECONDS, KEPT_CHUNK_VALUES, LEAST_KEPT_CHUNK = 1.0, 2**18, 256
"""A chunk of kept paths is one batch and one file, so it should be neither long nor tiny."""
TERM_INSTRUCTIONS = 7
"""Of a control's term in a step, beside two for each noise."""
LAST_CHOSEN_ANEW = 3
"""The last edition that found an earlier choice of method to be wrong."""
MOST_SURVEYS = 16
"""One method serves a sweep, and is chosen at this many of its corners."""


def make_request(command: str, problem: Problem, choices: Choices, options: NewRun) -> Request:
    design = cast(Design, options.part(DESIGNS[command]))
    sweep = {name: tuple(values) for name, values in (options.sweep or {}).items()}
    for name in sweep.keys() & {*VARIABLES, "path"} - GIVE_WAY:
        raise InputError(
            f"sweep {name}: the archive has a variable of this name; rename the parameter"
        )
    keys = copy.deepcopy(problem._keys)
    with at(problem._origin):
        method = _method(_corners(keys, sweep), choices, design)
    return Request(command, problem.name, Recipe(keys, method, design), sweep)


def up_to_date(request: Request) -> Request:
    """A method of an earlier edition is chosen again, since it may be one that gave wrong answers.
    What it gave no reason for is taken as the user's choice, and stays."""
    recipe = request.recipe
    if recipe is None or recipe.method.edition == EDITION:
        return request
    old, survey = recipe.method, _survey(recipe.keys, next(request.points()))
    if old.edition >= max(LAST_CHOSEN_ANEW, _edition_of_its_steps(survey, old, request.command)):
        return request
    choices = Choices(
        boundary=None if old.was_chosen(old.boundary) else old.boundary,
        scheme=None if old.was_chosen(old.scheme) else old.scheme,
        refine=old.refine,
        sampling=None if old.sampling == BY_COST else old.sampling,
    )
    with at(request.name):
        method = _method(_corners(recipe.keys, request.sweep), choices, recipe.design)
    return replace(request, recipe=replace(recipe, method=method))


def computes_the_same(saved: Run, request: Request, traits: list[tuple[Traits, ...]]) -> bool:
    """Whether sums of an earlier edition may be merged with those of this request."""
    old, new = saved.request.recipe, request.recipe
    assert old and new
    survey = _survey(new.keys, next(request.points()))

    def levels(x: Traits) -> object:  # a rare event's drift has knots by the resolving steps
        return x.grid, x.rare and x.equation and x.equation.resolving_steps

    return (
        replace(old.method, edition=EDITION, reasons=new.method.reasons) == new.method
        and old.method.edition >= _edition_of_its_steps(survey, new.method, request.command)
        and all(
            [*map(levels, plan.candidates)] == [*map(levels, candidates)]
            for plan, candidates in zip(saved.plans, traits)
        )
    )


def _edition_of_its_steps(survey: Survey, method: Method, command: str) -> int:
    """The last one that changed how this problem's paths move."""
    model, dynamics = survey.model, survey.plain
    searched = any(not (dynamics.is_a_date(x) or x.has(f.Snap)) for x in dynamics.timers)
    ageing = model.times.endless and (survey.pace.smooth.has(f.TIME) or not is_steady(model))
    if dynamics.has_singular_instants or searched or ageing:
        return 4
    plain_steps = method.clock == "uniform" and method.roots == "truncated"
    rooted = not plain_steps and (survey.roots or dynamics.truncates)
    stretched = model.times.endless and command == "reference"
    changed = model.has_clauses or dynamics.timers or survey.pace.singular != 0
    return 3 if changed or rooted or stretched else 1


def has_the_same_candidates(saved: Run, traits: list[tuple[Traits, ...]]) -> bool:
    """Which methods a rare event is offered depends on a pilot, and on the release."""

    def labels(candidates: tuple[Traits, ...]) -> list[str | None]:
        return [x.rare.label if x.rare else None for x in candidates]

    return saved.request.command != "rare" or all(
        labels(plan.candidates) == labels(candidates)[: len(plan.candidates)]
        for plan, candidates in zip(saved.plans, traits)
    )


def _corners(keys: dict[str, Any], sweep: dict[str, tuple[float, ...]]) -> list[Survey]:
    extremes = Request("", "", sweep={name: (min(x), max(x)) for name, x in sweep.items()})
    corners = [_survey(keys, x) for x in itertools.islice(extremes.points(), MOST_SURVEYS)]
    inside = [survey for survey in corners if not survey.model.starts_outside]
    return inside if len(inside) == len(corners) else [*inside, _survey(keys, {})]


def _survey(keys: dict[str, Any], point: dict[str, float]) -> Survey:
    swept = {name.partition("[")[0] for name in map(plain_name, point)}
    entries = {**keys.get("parameters", {}), **keys.get("define", {}), **keys["start"]}
    moved = {*swept, *reaching(entries, swept, "start")} & keys["start"].keys() if point else set()
    return _survey_of(json.dumps(with_values(keys, point)), swept_start=bool(moved))


@functools.lru_cache(maxsize=MOST_SURVEYS)
def _survey_of(text: str, *, swept_start: bool) -> Survey:
    keys = json.loads(text)
    if not swept_start:
        return Survey(Problem(**keys)._model)
    model = Model(checked_keys(keys), swept_start=True)
    if model.starts_outside and model.times.endless:  # scouts would find no time scale
        model = Model(checked_keys(keys) | {"horizon": model.times.start + 1}, swept_start=True)
    return Survey(model)


def _method(surveys: list[Survey], choices: Choices, design: Design) -> Method:
    if isinstance(design, RareDesign):
        from ..methods.rare.candidates import check_rare

        check_rare(surveys[0].model, design)
    if not isinstance(design, LadderDesign):
        return choose_method(
            surveys, choices, fixed_steps=True, uniform=isinstance(design, RareDesign)
        )
    method = choose_method(
        surveys,
        choices,
        smooth=bool(design.sensitivity),
        may_be_exact=isinstance(design, RunDesign),
    )
    for survey in surveys if design.sensitivity else ():
        if why := nudges.why_not_pathwise(survey.plain, method, _symbols(survey.model, design)):
            if choices.sampling == "sobol":
                raise InputError(f"sampling: {why}, and differences take no Sobol points")
            reasons = (*method.reasons, f"differences: {why}")
            return replace(method, derivatives="differences", sampling="random", reasons=reasons)
    return method


def samplers_for(request: Request, origin: str) -> list[list[TracedSampler]]:
    """By point of the sweep and by variant. `origin` is the file to name in a refusal."""
    with at(origin):
        return _samplers(pickle.dumps(request))  # its lists and dicts cannot be a key as they are


@functools.lru_cache(maxsize=4)
def _samplers(key: bytes) -> list[list[TracedSampler]]:
    """Remembered, since people run one problem with many seeds and tolerances."""
    request: Request = pickle.loads(key)
    recipe = request.recipe
    assert recipe
    surveys = (_survey(recipe.keys, point) for point in request.points())
    return [_variants(survey, recipe.method, recipe.design) for survey in surveys]


def fitted_control(
    request: Request,
    point: dict[str, float],
    plain: TracedSampler,
    seconds: float,
    shares: tuple[float, ...],
) -> "Fit":
    from ..methods.control.fit import Workload, fit_control  # most runs never need it

    assert request.recipe
    survey = _survey(request.recipe.keys, point)
    a_term = TERM_INSTRUCTIONS + 2 * len(survey.model.equations.noises)
    return fit_control(
        survey, Workload(seconds, a_term / plain.kernels[False].instructions["advance"], shares)
    )


def controlled_sampler(
    request: Request, point: dict[str, float], control: Control
) -> TracedSampler:
    return _controlled_sampler(pickle.dumps((request.recipe, point, control)))


@functools.lru_cache(maxsize=4)
def _controlled_sampler(key: bytes) -> TracedSampler:
    recipe, point, control = pickle.loads(key)
    sampling = "random" if recipe.method.sampling == BY_COST else recipe.method.sampling
    method = replace(recipe.method, sampling=sampling)
    return build_sampler(_survey(recipe.keys, point), method, control=control)


def _variants(survey: Survey, method: Method, design: Design) -> list[TracedSampler]:
    if survey.model.starts_outside:  # where the equation may mean nothing
        plain = choose_method([survey], Choices(scheme="euler"), fixed_steps=True)
        method = replace(method, scheme="euler", clock=plain.clock, roots=plain.roots)
    match design:
        case LadderDesign():
            return _ladder(survey, method, design)
        case ReferenceDesign():
            return [_reference(survey, method, design)]
        case RareDesign():
            from ..methods.rare.candidates import build_candidates

            return build_candidates(survey, method, design)


def _ladder(survey: Survey, method: Method, design: LadderDesign) -> list[TracedSampler]:
    step, horizon = design.coarsest_step, survey.horizon
    build = functools.partial(
        build_sampler,
        survey,
        coarsest_steps=None if step is None else _steps_for("coarsest_step", step, horizon),
        survival=design.survival if isinstance(design, RunDesign) else None,
        sensitivities=_symbols(survey.model, design),
    )
    samplings = ("random", "sobol") if method.sampling == BY_COST else (method.sampling,)
    variants = [build(replace(method, sampling=sampling)) for sampling in samplings]
    if design.sensitivity and method.derivatives == "pathwise" and nudges.may_explode(survey.plain):
        with contextlib.suppress(InputError):  # then a derivative that explodes stops the run
            variants.append(build(replace(method, sampling="random", derivatives="differences")))
    return variants


def _reference(survey: Survey, method: Method, design: ReferenceDesign) -> TracedSampler:
    step, horizon = design.step, survey.horizon
    if step is None:  # a step whose bias is of the tolerance's order, as in Higham and Roj
        tolerance = design.tol or design.rtol or 1
        step = min(horizon, survey.window or horizon) * min(tolerance, 1) ** (
            1 / orders(method, survey.plain).weak
        )
    steps = _steps_for("step", step, horizon)
    sampler = build_sampler(survey, method, coarsest_steps=steps, single_level=True)
    traits = sampler.traits
    if not (design.keep_paths and traits.equation):
        return sampler
    paths = min(
        KEPT_CHUNK_SECONDS / (steps * traits.grid.shown / horizon * traits.equation.step_seconds),
        KEPT_CHUNK_VALUES / len(traits.columns.quantities),
    )
    chunk = 2 ** int(math.log2(max(paths, LEAST_KEPT_CHUNK)))
    return replace(sampler, traits=replace(traits, kept_chunk=chunk))


def _steps_for(option: str, step: float, horizon: float) -> int:
    """The fewest equal steps, no longer than `step`, that make up the horizon."""
    if horizon / step > MOST_STEPS:
        raise InputError(f"{option}: {step:g} is too small a part of the horizon, {horizon:g}")
    return max(1, math.ceil(horizon / step * (1 - 1e-12)))


def _symbols(model: Model, design: LadderDesign) -> dict[str, Expr]:
    """Of the parameters and start values to differentiate in, with each component of a vector."""
    declared = model.declarations
    groups = {
        name: {part: x for part, x in labelled(name, term).items() if x != 0}
        for name, term in declared.names.items()
    }
    groups |= {part: {part: x} for group in list(groups.values()) for part, x in group.items()}
    if not model.times.endless:
        groups.setdefault("horizon", {"horizon": declared.names["T"]})
    if model.times.origin != 0:
        groups.setdefault("start_time", {"start_time": model.times.origin})
    symbols: dict[str, Expr] = {}
    for name in design.sensitivity:
        if name not in groups and any(name in labelled(*each) for each in declared.names.items()):
            raise InputError(
                f"sensitivity: {name} is written as 0, which leaves it out; write it as 1e-30"
            )
        if name not in groups:
            hint = suggestion(name, groups)
            raise InputError(f"sensitivity: no parameter or start value is '{shorten(name)}'{hint}")
        symbols |= groups[name]
    return symbols
