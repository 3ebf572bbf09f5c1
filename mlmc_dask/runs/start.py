"""Builds a new run, or a saved one again, and launches it."""

import contextlib
import secrets
import uuid
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ..archive.store import Store
from ..errors import InputError
from ..plans.plan import Plan
from ..plans.run import Run
from ..problem.files import load
from ..problem.problem import Problem
from ..samplers.functions import GilesFunction, function_sampler
from ..samplers.method import one_of
from ..textfiles import shorten
from .execute import Launch
from .numbers import positive, tolerances
from .requests import make_request, samplers_for

if TYPE_CHECKING:
    import xarray as xr

Options = Mapping[str, Any]
AUTOMATIC_NAME = object()
"""As `out`: the first free name in runs/."""
_CHOICES = ("boundary", "scheme", "refine", "sampling")


def is_sampler(source: Any) -> bool:
    return callable(source) or isinstance(source, GilesFunction)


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


def start(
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
    if is_sampler(source):
        request, samplers = _own_sampler(command, source, options)
    else:
        problem = source if isinstance(source, Problem) else load(source)
        problem = problem.set(**options["set"]) if options.get("set") else problem
        choices = {x: defaults.get(x) if options.get(x) is None else options[x] for x in _CHOICES}
        request = make_request(command, problem, choices, own, options.get("sweep"))
        samplers = samplers_for(request, problem._origin)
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
    goal = tolerances(options.get("tol"), options.get("rtol"))
    launch, store = Launch(options), Store(archive)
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
