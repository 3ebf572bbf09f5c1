"""From a problem and options to a request, and from a request to its samplers."""

import functools
import math
import pickle
from dataclasses import replace
from typing import cast

from sympy import Expr

from ..archive.variables import VARIABLES
from ..errors import InputError, at
from ..methods.build import build_sampler
from ..methods.choice import choose_method, orders
from ..methods.dynamics import Dynamics
from ..methods.rare.candidates import build_candidates
from ..options import Choices, LadderDesign, NewRun, RareDesign, ReferenceDesign, RunDesign
from ..problem.declarations import labelled
from ..problem.problem import Problem, with_values
from ..request import BY_COST, DESIGNS, Design, Method, Recipe, Request
from ..samplers.traced import TracedSampler
from ..statistics.traits import MOST_STEPS
from ..textfiles import shorten, suggestion

KEPT_CHUNK_SECONDS, KEPT_CHUNK_VALUES, LEAST_KEPT_CHUNK = 1.0, 2**18, 256
"""A chunk of kept paths is one batch and one file, so it should be neither long nor tiny."""


def make_request(command: str, problem: Problem, choices: Choices, options: NewRun) -> Request:
    design = cast(Design, options.part(DESIGNS[command]))
    sweep = {name: tuple(values) for name, values in (options.sweep or {}).items()}
    for name in sweep.keys() & {*VARIABLES, "path"}:
        raise InputError(
            f"sweep {name}: the archive has a variable of this name; rename the parameter"
        )
    with at(problem._origin):
        smooth = isinstance(design, LadderDesign) and bool(design.sensitivity)
        method = choose_method(Dynamics(problem._model), choices, smooth=smooth)
    return Request(command, problem.name, Recipe(problem.to_dict(), method, design), sweep)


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
    problems = (Problem(**with_values(recipe.keys, point)) for point in request.points())
    return [_variants(Dynamics(x._model), recipe.method, recipe.design) for x in problems]


def _variants(dynamics: Dynamics, method: Method, design: Design) -> list[TracedSampler]:
    match design:
        case LadderDesign():
            return _ladder(dynamics, method, design)
        case ReferenceDesign():
            return [_reference(dynamics, method, design)]
        case RareDesign():
            return build_candidates(dynamics, method, design)


def _ladder(dynamics: Dynamics, method: Method, design: LadderDesign) -> list[TracedSampler]:
    horizon = dynamics.model.horizon
    build = functools.partial(
        build_sampler,
        dynamics,
        coarsest_steps=_steps_for("coarsest_step", design.coarsest_step or horizon, horizon),
        survival=design.survival if isinstance(design, RunDesign) else None,
        sensitivities=_symbols(dynamics, design),
    )
    samplings = ("random", "sobol") if method.sampling == BY_COST else (method.sampling,)
    return [build(replace(method, sampling=sampling)) for sampling in samplings]


def _reference(dynamics: Dynamics, method: Method, design: ReferenceDesign) -> TracedSampler:
    step, horizon = design.step, dynamics.model.horizon
    if step is None:  # a step whose bias is of the tolerance's order, as in Higham and Roj
        tolerance = design.tol or design.rtol or 1
        step = horizon * min(tolerance, 1) ** (1 / orders(method, dynamics).weak)
    steps = _steps_for("step", step, horizon)
    sampler = build_sampler(dynamics, method, coarsest_steps=steps, single_level=True)
    traits = sampler.traits
    if not (design.keep_paths and traits.equation):
        return sampler
    paths = min(
        KEPT_CHUNK_SECONDS / (steps * traits.equation.step_seconds),
        KEPT_CHUNK_VALUES / len(traits.columns.quantities),
    )
    chunk = 2 ** int(math.log2(max(paths, LEAST_KEPT_CHUNK)))
    return replace(sampler, traits=replace(traits, kept_chunk=chunk))


def _steps_for(option: str, step: float, horizon: float) -> int:
    """The fewest equal steps, no longer than `step`, that make up the horizon."""
    if horizon / step > MOST_STEPS:
        raise InputError(f"{option}: {step:g} is too small a part of the horizon, {horizon:g}")
    return max(1, math.ceil(horizon / step * (1 - 1e-12)))


def _symbols(dynamics: Dynamics, design: LadderDesign) -> dict[str, Expr]:
    """Of the parameters and start values to differentiate in, with each component of a vector."""
    declared = dynamics.model.declarations
    groups = {name: labelled(name, term) for name, term in declared.names.items()}
    groups |= {part: {part: x} for group in list(groups.values()) for part, x in group.items()}
    groups.setdefault("horizon", {"horizon": declared.names["T"]})
    symbols: dict[str, Expr] = {}
    for name in design.sensitivity:
        if name not in groups:
            hint = suggestion(name, groups)
            raise InputError(f"sensitivity: no parameter or start value is '{shorten(name)}'{hint}")
        symbols |= groups[name]
    return symbols
