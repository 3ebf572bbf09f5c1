"""What each command asks of the method, and which plan it follows, with the defaults of both."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..errors import InputError
from ..options import (
    Accuracy,
    Choices,
    DiagnoseOptions,
    MultilevelOptions,
    NewRun,
    RareOptions,
    ReferenceOptions,
    RunOptions,
)
from ..plans.diagnose import DiagnosePlan
from ..plans.multilevel import MOST_LEVELS, MultilevelPlan
from ..plans.pilot import RarePlan
from ..plans.plan import Plan, Tolerance
from ..plans.reference import ReferencePlan
from ..samplers.custom import is_sampler
from ..samplers.sobol import SCRAMBLINGS
from ..statistics.traits import Traits

OWN_SAMPLERS_FINEST_LEVEL = 20


@dataclass(frozen=True)
class Planning:
    command: str
    choices: Choices
    make_plan: Callable[[tuple[Traits, ...]], Plan]
    """It is given the traits of each sampler that the plan may use."""


def planning_for(options: NewRun) -> Planning:
    match options:
        case RunOptions():
            return _run(options)
        case DiagnoseOptions():
            return _diagnose(options)
        case ReferenceOptions():
            return _reference(options)
        case RareOptions():
            return _rare(options)
    raise TypeError(options)


def tolerance_in(options: Accuracy) -> Tolerance | None:
    size = options.tol or options.rtol
    return None if size is None else Tolerance(size, relative=options.tol is None)


def _run(options: RunOptions) -> Planning:
    tolerance = tolerance_in(options) or Tolerance(1e-3, relative=True)
    most = MOST_LEVELS
    if is_sampler(options.problem):
        most = (options.max_level or OWN_SAMPLERS_FINEST_LEVEL) + 1
    return Planning(
        "run",
        options.part(Choices),
        lambda traits: MultilevelPlan(
            traits,
            tolerance,
            may_move=_may_move(options),
            most_levels=most,
            may_switch=any(x.draws.scramblings for x in traits[1:]),
        ),
    )


def _diagnose(options: DiagnoseOptions) -> Planning:
    _check_whole_scramblings(options.paths, options.sampling)
    return Planning(
        "diagnose",
        replace(options.part(Choices), sampling=options.sampling or "random"),
        lambda traits: DiagnosePlan(
            traits,
            may_move=_may_move(options),
            refinements=options.levels,
            paths=options.paths,
            cost_tolerances=tuple(options.tolerances),
        ),
    )


def _reference(options: ReferenceOptions) -> Planning:
    tolerance = tolerance_in(options)
    if (options.paths is None) == (tolerance is None):
        raise InputError("give either a number of paths or a tolerance")
    if options.paths is not None:
        _check_whole_scramblings(options.paths, options.sampling)
        if options.step is None:
            raise InputError("step: a run of a given number of paths needs one")
    return Planning(
        "reference",
        Choices(
            boundary=options.boundary or "simple",
            scheme=options.scheme or "euler",
            sampling=options.sampling or "random",
        ),
        lambda traits: ReferencePlan(traits, tolerance, paths=options.paths),
    )


def _rare(options: RareOptions) -> Planning:
    tolerance = tolerance_in(options) or Tolerance(0.05, relative=True)
    return Planning(
        "rare",
        Choices(boundary="minimum", scheme=options.scheme, sampling="random", refine=2),
        lambda traits: RarePlan(traits, tolerance),
    )


def _may_move(options: MultilevelOptions) -> bool:
    return not is_sampler(options.problem) and options.coarsest_step is None


def _check_whole_scramblings(paths: int, sampling: str | None) -> None:
    if sampling == "sobol" and paths % SCRAMBLINGS:
        raise InputError(f"paths: with Sobol points this must be a multiple of {SCRAMBLINGS}")
