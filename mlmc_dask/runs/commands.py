"""The computations, for the Python interface and the command line alike.

Each takes the options as one mapping, checks them all, and returns the dataset whatever its status.
"""

from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..plans.diagnose import DiagnosePlan
from ..plans.multilevel import MultilevelPlan
from ..plans.rare import RarePlan
from ..plans.reference import ReferencePlan
from ..samplers.sobol import SCRAMBLINGS
from .numbers import positive, real, tolerances, whole
from .start import Options, is_sampler, resume, start

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["diagnose", "rare", "reference", "resume", "run"]

MAX_SURVIVAL_DATES, MAX_MONITORING_DATES, MAX_LEVELS = 2_000, 10**6, 30
_FOR_EQUATIONS = (
    "boundary",
    "scheme",
    "sampling",
    "set",
    "sweep",
    "survival",
    "sensitivity",
    "coarsest_step",
)
_FOR_SAMPLERS = ("quantities", "weak_order", "max_level")


def run(source: Any, options: Options) -> "xr.Dataset":
    plan = tolerances(options.get("tol"), options.get("rtol"), default_rtol=1e-3)
    ladder = _ladder_options(source, options)
    usual = 20 if is_sampler(source) else 60
    most = whole("max_level", options.get("max_level"), 2, 60, default=usual)
    return start(
        "run",
        source,
        options,
        ladder,
        lambda traits: MultilevelPlan(
            traits,
            **plan,
            may_move=_may_move(source, ladder),
            most_levels=most + 1,
            may_switch=len(traits) > 1,
        ),
    )


def diagnose(source: Any, options: Options) -> "xr.Dataset":
    ladder = _ladder_options(source, options)
    refinements = whole("levels", options.get("levels"), 2, MAX_LEVELS, default=6)
    paths = _paths(options, default=2**15)
    listed = sorted(
        {positive("tolerances", x) for x in options.get("tolerances") or ()}, reverse=True
    )
    return start(
        "diagnose",
        source,
        options,
        ladder,
        lambda traits: DiagnosePlan(
            traits,
            may_move=_may_move(source, ladder),
            refinements=refinements,
            paths=paths,
            cost_tolerances=tuple(listed),
        ),
        sampling="random",
    )


def reference(source: Any, options: Options) -> "xr.Dataset":
    plan, paths = tolerances(options.get("tol"), options.get("rtol")), _paths(options)
    if bool(paths) == any(plan.values()):
        raise InputError("give either a number of paths or a tolerance")
    if paths and options.get("step") is None:
        raise InputError("step: a run of a given number of paths needs one")
    if options.get("keep_paths") and (options.get("out") is None or options.get("sweep")):
        raise InputError("keep_paths: this needs an archive (out), and no sweep")
    own = {
        "step": positive("step", options.get("step")),
        "step_tolerance": max(plan.values()),
        "keep_paths": bool(options.get("keep_paths")),
    }
    return start(
        "reference",
        source,
        options,
        own,
        lambda traits: ReferencePlan(traits, **plan, paths=paths),
        boundary="simple",
        scheme="euler",
        sampling="random",
    )


def rare(source: Any, options: Options) -> "xr.Dataset":
    plan = tolerances(options.get("tol"), options.get("rtol"), default_rtol=0.05)
    drift, strength = options.get("drift"), options.get("strength")
    own = {
        "rare_method": options.get("method"),
        "monitoring": whole("monitoring", options.get("monitoring"), most=MAX_MONITORING_DATES),
        "drift": None if drift is None else real("drift", drift),
        "strength": None if strength is None else positive("strength", strength),
        "potential": options.get("potential"),
    }
    return start(
        "rare",
        source,
        options,
        own,
        lambda traits: RarePlan(traits, **plan),
        boundary="minimum",
        sampling="random",
        refine=2,
    )


def _may_move(source: Any, ladder: Options) -> bool:
    return not (is_sampler(source) or ladder["coarsest_step"])


def _paths(options: Options, default: int = 0) -> int:
    paths = whole("paths", options.get("paths"), 2, default=default)
    if options.get("sampling") == "sobol" and paths % SCRAMBLINGS:
        raise InputError(f"paths: with Sobol points this must be a multiple of {SCRAMBLINGS}")
    return paths


def _ladder_options(source: Any, options: Options) -> dict[str, Any]:
    own = is_sampler(source)
    for option in _FOR_EQUATIONS if own else _FOR_SAMPLERS:
        if options.get(option) is not None:
            raise InputError(
                f"{option}: this is for {'problems' if own else 'your own samplers'} only"
            )
    names = options.get("sensitivity") or []
    return {
        "coarsest_step": positive("coarsest_step", options.get("coarsest_step")),
        "survival": whole("survival", options.get("survival"), most=MAX_SURVIVAL_DATES),
        "sensitivity": [names] if isinstance(names, str) else list(dict.fromkeys(map(str, names))),
    }
