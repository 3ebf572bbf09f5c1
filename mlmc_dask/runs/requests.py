"""What the user asked for, as plain data. From it come the samplers, now or on resuming."""

import functools
import itertools
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

from sympy import Expr

from ..archive.variables import VARIABLES
from ..errors import InputError, at
from ..problem.declarations import labelled
from ..problem.problem import Problem, with_values
from ..samplers.build import build_sampler
from ..samplers.dynamics import Dynamics
from ..samplers.method import SAMPLINGS, Method, choose_method, orders
from ..samplers.paths import PathSampler
from ..samplers.rare.candidates import build_candidates
from ..samplers.sobol import BY_COST
from ..textfiles import shorten, suggestion
from .numbers import real, steps_for

MAX_SWEEP_POINTS = 2_000
KEPT_CHUNK_SECONDS, KEPT_CHUNK_VALUES = 1.0, 2**18


def make_request(
    command: str,
    problem: Problem,
    choices: Mapping[str, Any],
    options: dict[str, Any],
    sweep: Mapping[str, Any] | None,
) -> dict[str, Any]:
    with at(problem._origin):
        smooth = bool(options.get("sensitivity"))
        method = choose_method(Dynamics(problem._model), **choices, smooth=smooth)
    return {
        "command": command,
        "name": problem.name,
        "problem": problem.to_dict(),
        "method": asdict(method),
        "options": options,
        "sweep": _checked_sweep(sweep or {}),
    }


def _checked_sweep(sweep: Mapping[str, Any]) -> dict[str, list[float]]:
    checked: dict[str, list[float]] = {}
    for name, values in sweep.items():
        with at(f"sweep {shorten(name)}"):
            if name in VARIABLES or name == "path":
                raise InputError("the archive has a variable of this name; rename the parameter")
            if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
                raise InputError("expected a list of numbers")
            if len(values) * math.prod([len(x) for x in checked.values()]) > MAX_SWEEP_POINTS:
                raise InputError(f"more points than the limit of {MAX_SWEEP_POINTS}")
            checked[name] = [real("value", value) for value in values]
            if len(set(checked[name])) < len(values):
                raise InputError("a value is repeated")
    return checked


def samplers_for(request: Mapping[str, Any], origin: str = "") -> list[list[PathSampler]]:
    """By point of the sweep and by variant. `origin` is the file to name in a refusal."""
    with at(origin or request["name"]):
        return _samplers(json.dumps(request))


@functools.lru_cache(maxsize=4)
def _samplers(text: str) -> list[list[PathSampler]]:
    """Remembered, since people run one problem with many seeds and tolerances."""
    request = json.loads(text)
    method, options, sweep = Method(**request["method"]), request["options"], request["sweep"]
    points = (
        Problem(**with_values(request["problem"], dict(zip(sweep, values))))
        for values in itertools.product(*sweep.values())
    )
    return [_BUILDERS[request["command"]](point, method, options) for point in points]


def _symbols(problem: Problem, names: list[str]) -> dict[str, Expr]:
    """Of the named parameters and start values, with each component of a vector."""
    declared = problem._model.declarations
    groups = {name: labelled(name, term) for name, term in declared.names.items()}
    groups |= {part: {part: x} for group in list(groups.values()) for part, x in group.items()}
    groups.setdefault("horizon", {"horizon": declared.names["T"]})
    symbols: dict[str, Expr] = {}
    for name in names:
        if name not in groups:
            hint = suggestion(name, groups)
            raise InputError(f"sensitivity: no parameter or start value is '{shorten(name)}'{hint}")
        symbols |= groups[name]
    return symbols


def _build(
    problem: Problem, method: Method, options: Mapping[str, Any], **more: Any
) -> PathSampler:
    symbols = _symbols(problem, options.get("sensitivity", []))
    survival = options.get("survival", 0)
    return build_sampler(
        Dynamics(problem._model), method, survival=survival, sensitivities=symbols, **more
    )


def _ladder(problem: Problem, method: Method, options: Mapping[str, Any]) -> list[PathSampler]:
    step, horizon = options["coarsest_step"], problem._model.horizon
    steps = steps_for("coarsest_step", step, horizon) if step else 1
    samplings = SAMPLINGS if method.sampling == BY_COST else (method.sampling,)
    methods = (replace(method, sampling=sampling) for sampling in samplings)
    return [_build(problem, each, options, coarsest_steps=steps) for each in methods]


def _reference(problem: Problem, method: Method, options: Mapping[str, Any]) -> list[PathSampler]:
    step, horizon = options["step"], problem._model.horizon
    if not step:  # a step whose bias is of the tolerance's order, as in Higham and Roj
        order, _ = orders(method, Dynamics(problem._model))
        step = horizon * min(options["step_tolerance"], 1) ** (1 / order)
    sampler = _build(problem, method, options, only_steps=steps_for("step", step, horizon))
    if options["keep_paths"]:
        traits = sampler.traits
        paths = KEPT_CHUNK_SECONDS / (traits.steps(0) * traits.step_seconds)
        size = 2 ** int(math.log2(max(min(paths, KEPT_CHUNK_VALUES / len(traits.quantities)), 256)))
        sampler = replace(sampler, traits=replace(traits, batch_size=size))
    return [sampler]


def _rare(problem: Problem, method: Method, options: Mapping[str, Any]) -> list[PathSampler]:
    return build_candidates(Dynamics(problem._model), method, **options)


_BUILDERS: dict[str, Callable[..., list[PathSampler]]] = {
    "run": _ladder,
    "diagnose": _ladder,
    "reference": _reference,
    "rare": _rare,
}
