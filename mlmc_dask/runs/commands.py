"""The computations, for the Python interface and the command line alike.

Each picks its plan and its defaults, and returns the dataset whatever its status. With
`always_save`, a run without `out` is saved under the first free name in runs/.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..errors import InputError
from ..options import (
    Accuracy,
    Choices,
    DiagnoseOptions,
    LadderOptions,
    PathsOptions,
    RareOptions,
    ReferenceOptions,
    ResumeOptions,
    RunOptions,
)
from ..plans.diagnose import DiagnosePlan
from ..plans.multilevel import MOST_LEVELS, MultilevelPlan
from ..plans.pilot import RarePlan
from ..plans.plan import Tolerance
from ..plans.reference import ReferencePlan
from ..samplers.custom import is_sampler
from ..samplers.sobol import SCRAMBLINGS
from .open import reopen_run, start_run
from .sketch import sketch

if TYPE_CHECKING:
    import xarray as xr

OWN_SAMPLERS_FINEST_LEVEL = 20


def run(options: RunOptions, *, always_save: bool = False) -> "xr.Dataset":
    tolerance = _tolerance(options) or Tolerance(1e-3, relative=True)
    most = MOST_LEVELS
    if is_sampler(options.problem):
        most = (options.max_level or OWN_SAMPLERS_FINEST_LEVEL) + 1
    return start_run(
        "run",
        options,
        options.part(Choices),
        lambda traits: MultilevelPlan(
            traits,
            tolerance,
            may_move=_may_move(options),
            most_levels=most,
            may_switch=any(x.draws.scramblings for x in traits[1:]),
        ),
        always_save=always_save,
    )


def diagnose(options: DiagnoseOptions, *, always_save: bool = False) -> "xr.Dataset":
    _check_whole_scramblings(options.paths, options.sampling)
    return start_run(
        "diagnose",
        options,
        replace(options.part(Choices), sampling=options.sampling or "random"),
        lambda traits: DiagnosePlan(
            traits,
            may_move=_may_move(options),
            refinements=options.levels,
            paths=options.paths,
            cost_tolerances=tuple(options.tolerances),
        ),
        always_save=always_save,
    )


def reference(options: ReferenceOptions, *, always_save: bool = False) -> "xr.Dataset":
    tolerance = _tolerance(options)
    if (options.paths is None) == (tolerance is None):
        raise InputError("give either a number of paths or a tolerance")
    if options.paths is not None:
        _check_whole_scramblings(options.paths, options.sampling)
        if options.step is None:
            raise InputError("step: a run of a given number of paths needs one")
    if options.keep_paths and ((options.out is None and not always_save) or options.sweep):
        raise InputError("keep_paths: this needs an archive (out), and no sweep")
    return start_run(
        "reference",
        options,
        Choices(
            boundary=options.boundary or "simple",
            scheme=options.scheme or "euler",
            sampling=options.sampling or "random",
        ),
        lambda traits: ReferencePlan(traits, tolerance, paths=options.paths),
        always_save=always_save,
    )


def rare(options: RareOptions, *, always_save: bool = False) -> "xr.Dataset":
    tolerance = _tolerance(options) or Tolerance(0.05, relative=True)
    return start_run(
        "rare",
        options,
        Choices(boundary="minimum", scheme=options.scheme, sampling="random", refine=2),
        lambda traits: RarePlan(traits, tolerance),
        always_save=always_save,
    )


def paths(options: PathsOptions, *, always_save: bool = False) -> "xr.Dataset":
    return sketch(options, always_save=always_save)


def resume(options: ResumeOptions) -> "xr.Dataset":
    return reopen_run(options, _tolerance(options))


def _tolerance(options: Accuracy) -> Tolerance | None:
    size = options.tol or options.rtol
    return None if size is None else Tolerance(size, relative=options.tol is None)


def _may_move(options: LadderOptions) -> bool:
    return not is_sampler(options.problem) and options.coarsest_step is None


def _check_whole_scramblings(paths: int, sampling: str | None) -> None:
    if sampling == "sobol" and paths % SCRAMBLINGS:
        raise InputError(f"paths: with Sobol points this must be a multiple of {SCRAMBLINGS}")
