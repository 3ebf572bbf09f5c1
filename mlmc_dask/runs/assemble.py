"""From a problem and options to a request, and from a request to its samplers.

`compiler.py` serves one point. This module takes it through a sweep, and remembers its results,
since people run one problem with many seeds and tolerances.
"""

import copy
import functools
import json
import pickle
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from ..archive.variables import GIVE_WAY, VARIABLES
from ..compiler import method_for, samplers_of, study_of, system_from
from ..decisions import Method
from ..errors import InputError, at
from ..estimators.variants import controlled
from ..options import Choices, NewRun
from ..pilots.study import PilotStudy
from ..problem.definitions import reaching
from ..problem.keys import checked_keys, with_values
from ..problem.tokens import plain_name
from ..request import DESIGNS, Design, Recipe, Request
from ..samplers.traced import TracedSampler
from ..selection.method import choices_kept, for_a_start_outside
from ..specification import Problem
from ..statistics.traits import Control

if TYPE_CHECKING:
    from ..estimators.control.fit import Fit

TERM_INSTRUCTIONS = 7
"""One term of a control variate adds this many instructions to a step, and two for each noise."""
STUDIES_KEPT = 16


def make_request(command: str, problem: Problem, choices: Choices, options: NewRun) -> Request:
    design = cast(Design, options.part(DESIGNS[command]))
    sweep = {name: tuple(values) for name, values in (options.sweep or {}).items()}
    for name in sweep.keys() & {*VARIABLES, "path"} - GIVE_WAY:
        raise InputError(
            f"sweep {name}: the archive has a variable of this name; rename the parameter"
        )
    keys = copy.deepcopy(problem._keys)
    with at(problem._origin):
        method = method_for(_first_study(keys, sweep), choices, design)
    return Request(command, problem.name, Recipe(keys, method, design), sweep)


def chosen_again(request: Request) -> Request:
    """Return a saved request with the method that this release chooses from the same options."""
    recipe = request.recipe
    assert recipe
    with at(request.name):
        study = _first_study(recipe.keys, request.sweep)
        method = method_for(study, choices_kept(recipe.method), recipe.design)
    return replace(request, recipe=replace(recipe, method=method))


def _first_study(keys: dict[str, Any], sweep: dict[str, tuple[float, ...]]) -> PilotStudy:
    """A request records the method of its first point whose paths take any step."""
    studies = (study_at(keys, point) for point in Request("", "", sweep=sweep).points())
    return next((x for x in studies if not x.system.starts_outside), None) or study_at(keys, {})


def _method_at(study: PilotStudy, recipe: Recipe) -> Method:
    """Each point has the method that a run of it alone would have."""
    if study.system.starts_outside:
        return for_a_start_outside(recipe.method, study)
    return method_for(study, choices_kept(recipe.method), recipe.design)


def study_at(keys: dict[str, Any], point: dict[str, float]) -> PilotStudy:
    swept = {name.partition("[")[0] for name in map(plain_name, point)}
    entries = {**keys.get("parameters", {}), **keys.get("define", {}), **keys["start"]}
    moved = {*swept, *reaching(entries, swept, "start")} & keys["start"].keys() if point else set()
    return _study_of(json.dumps(with_values(keys, point)), swept_start=bool(moved))


@functools.lru_cache(maxsize=STUDIES_KEPT)
def _study_of(text: str, *, swept_start: bool) -> PilotStudy:
    keys = json.loads(text)
    if not swept_start:
        return study_of(Problem(**keys)._system)
    system = system_from(checked_keys(keys), swept_start=True)
    if system.starts_outside and system.times.endless:  # A pilot would find no time scale.
        system = system_from(
            checked_keys(keys) | {"horizon": system.times.start + 1}, swept_start=True
        )
    return study_of(system)


def samplers_for(request: Request, origin: str) -> list[list[TracedSampler]]:
    """Return the samplers by point of the sweep and then by variant. `origin` is the file to name
    in an error."""
    with at(origin):
        return _samplers(pickle.dumps(request))  # Its lists and dicts cannot be hashed.


@functools.lru_cache(maxsize=4)
def _samplers(key: bytes) -> list[list[TracedSampler]]:
    request: Request = pickle.loads(key)
    recipe = request.recipe
    assert recipe
    samplers = []
    for study in (study_at(recipe.keys, point) for point in request.points()):
        method = _method_at(study, recipe)
        samplers.append(
            [_marked(x, method, recipe) for x in samplers_of(study, method, recipe.design)]
        )
    return samplers


def _marked(sampler: TracedSampler, method: Method, recipe: Recipe) -> TracedSampler:
    """A sampler records its method where that is not the request's."""
    if sampler.traits.method or method.choices == recipe.method.choices:
        return sampler
    return replace(sampler, traits=replace(sampler.traits, method=method))


def fitted_control(
    request: Request,
    point: dict[str, float],
    plain: TracedSampler,
    seconds: float,
    shares: tuple[float, ...],
) -> "Fit":
    from ..estimators.control.fit import Workload, fit_control  # Most runs never need it.

    assert request.recipe
    study = study_at(request.recipe.keys, point)
    per_term = TERM_INSTRUCTIONS + 2 * len(study.system.equations.noises)
    return fit_control(
        study, Workload(seconds, per_term / plain.kernels[False].instructions["advance"], shares)
    )


def controlled_sampler(
    request: Request, point: dict[str, float], control: Control
) -> TracedSampler:
    return _controlled_sampler(pickle.dumps((request.recipe, point, control)))


@functools.lru_cache(maxsize=4)
def _controlled_sampler(key: bytes) -> TracedSampler:
    recipe, point, control = pickle.loads(key)
    method = _method_at(study := study_at(recipe.keys, point), recipe)
    return _marked(controlled(study, method, control), method, recipe)
