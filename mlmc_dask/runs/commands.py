"""The computations, for the Python interface and the command line alike.

Each takes the options as one mapping, checks them all, and returns the dataset whatever its status.
"""

import contextlib
import secrets
import uuid
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ..archive.store import Store
from ..errors import InputError
from ..plans.diagnose import DiagnosePlan
from ..plans.multilevel import MultilevelPlan
from ..plans.plan import Plan
from ..plans.rare import RarePlan
from ..plans.reference import ReferencePlan
from ..plans.run import Run
from ..problem.files import load
from ..problem.problem import Problem
from ..samplers.functions import GilesFunction, function_sampler
from ..samplers.method import one_of
from ..samplers.sobol import SCRAMBLINGS
from ..textfiles import shorten
from .execute import Launch
from .numbers import positive, real, tolerances, whole
from .requests import make_request, samplers_for

if TYPE_CHECKING:
    import xarray as xr

Options = Mapping[str, Any]
AUTOMATIC_NAME = object()
"""As `out`: the first free name in runs/."""
MAX_SURVIVAL_DATES, MAX_MONITORING_DATES, MAX_LEVELS = 2_000, 10**6, 30
_CHOICES = ("boundary", "scheme", "refine", "sampling")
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
    most = whole(
        "max_level", options.get("max_level"), 2, 60, default=20 if _is_sampler(source) else 60
    )
    return _start(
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
    return _start(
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
    return _start(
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
    return _start(
        "rare",
        source,
        options,
        own,
        lambda traits: RarePlan(traits, **plan),
        boundary="minimum",
        sampling="random",
        refine=2,
    )


def _is_sampler(source: Any) -> bool:
    return callable(source) or isinstance(source, GilesFunction)


def _may_move(source: Any, ladder: Options) -> bool:
    return not (_is_sampler(source) or ladder["coarsest_step"])


def _paths(options: Options, default: int = 0) -> int:
    paths = whole("paths", options.get("paths"), 2, default=default)
    if options.get("sampling") == "sobol" and paths % SCRAMBLINGS:
        raise InputError(f"paths: with Sobol points this must be a multiple of {SCRAMBLINGS}")
    return paths


def _ladder_options(source: Any, options: Options) -> dict[str, Any]:
    own = _is_sampler(source)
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


def _seed(seed: Any) -> int:
    if seed is None:
        return secrets.randbits(48)
    if not (str(seed).isascii() and str(seed).isdigit() and len(str(seed)) < 100):
        raise InputError(f"seed: must be a whole number from 0, not '{shorten(seed)}'")
    return int(seed)


def _own_sampler(command: str, function: Any, options: Options) -> tuple[dict[str, Any], Any]:
    if command not in ("run", "diagnose"):
        raise InputError(f"{command} needs a problem; a sampler goes to estimate or diagnose")
    one_of("refine", options.get("refine"), (2, 4))
    names = options.get("quantities")
    names = None if names is None else [names] if isinstance(names, str) else list(map(str, names))
    order = positive("weak_order", options.get("weak_order"), 1)
    sampler = function_sampler(function, names, options.get("refine") or 2, order)
    name = getattr(getattr(function, "function", function), "__name__", "sampler")
    request: dict[str, Any] = {
        "command": command,
        "name": name,
        "problem": None,
        "method": {},
        "options": {},
        "sweep": {},
    }
    return request, [[sampler]]


def _start(
    command: str,
    source: Any,
    options: Options,
    own: dict[str, Any],
    make_plan: Callable[..., Plan],
    **defaults: Any,
) -> "xr.Dataset":
    """`own` are the command's checked options, and `defaults` its choices of method."""
    seed, launch, out = _seed(options.get("seed")), Launch(options), options.get("out")
    store = None if out is None or out is AUTOMATIC_NAME else Store(out)
    if store:
        store.check_free(overwrite=bool(options.get("overwrite")))
    if _is_sampler(source):
        request, samplers = _own_sampler(command, source, options)
    else:
        problem = source if isinstance(source, Problem) else load(source)
        problem = problem.set(**options["set"]) if options.get("set") else problem
        choices = {x: defaults.get(x) if options.get(x) is None else options[x] for x in _CHOICES}
        request = make_request(command, problem, choices, own, options.get("sweep"))
        samplers = samplers_for(request, problem)
    plans = [make_plan(tuple(sampler.traits for sampler in variants)) for variants in samplers]
    new = Run(uuid.uuid4().hex[:12], request, seed, plans)
    store = Store.unused(request["name"]) if out is AUTOMATIC_NAME else store
    with contextlib.ExitStack() as stack:
        if store:
            stack.enter_context(store.claimed())
            store.check_free(overwrite=bool(options.get("overwrite")))  # now that none can race
        return _named(launch(new, samplers, store, resumed=False), store)


def _named(dataset: "xr.Dataset", store: Store | None) -> "xr.Dataset":
    if store:
        dataset.encoding["source"] = store.name
    return dataset


def resume(archive: Any, options: Options) -> "xr.Dataset":
    goal, launch, store = (
        tolerances(options.get("tol"), options.get("rtol")),
        Launch(options),
        Store(archive),
    )
    store.read()  # refuses what is no run, before anything is written beside it
    with store.claimed():
        saved = store.read()
        for plan in saved.plans:
            plan.reopen(**goal)
        saved.halted = saved.reason = ""
        if saved.status != "running" and not store.checkpoint.exists():
            return _named(store.dataset(), store)
        return _named(launch(saved, _samplers_again(saved, options), store, resumed=True), store)


def _samplers_again(saved: Run, options: Options) -> Any:
    function, traits = options.get("sampler"), saved.plans[0].traits
    if saved.request["problem"] is None:
        if function is None:
            raise InputError("this run used your own sampler: call mlmc.resume(archive, sampler)")
        return [[function_sampler(function, traits.quantities, traits.refine, traits.weak_order)]]
    if function is not None:
        raise InputError("sampler: this run is of a problem, which its archive holds")
    try:
        return samplers_for(saved.request)
    except (KeyError, TypeError):
        raise InputError("the archive's record of the problem is damaged") from None
