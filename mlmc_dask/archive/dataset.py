"""A run as the dataset that the archive holds."""

import functools
import importlib.metadata
import json
import platform
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from ..options import LadderDesign, ReferenceDesign
from ..plans import saved
from ..plans.controlled import plain_seconds, work_done
from ..plans.multilevel import MultilevelPlan
from ..plans.plan import Plan
from ..plans.run import Run
from ..request import BY_COST, Design
from ..version import __version__, digest
from .sections import SECTIONS
from .sweeps import joined

LIBRARIES = (
    "numpy",
    "scipy",
    "sympy",
    "numba",
    "llvmlite",
    "dask",
    "distributed",
    "xarray",
    "zarr",
)


def to_dataset(run: Run) -> xr.Dataset:
    with np.errstate(all="ignore"):
        points = [_arrays_of(plan) for plan in run.plans]
    dataset = joined(points, run.request.sweep)
    consistent = not (dataset["consistency"] > 1).any().item()
    dataset.attrs = attributes_of(run) | {"consistent": int(consistent)}  # netCDF has no booleans
    return dataset


def _arrays_of(plan: Plan) -> dict[str, np.ndarray]:
    return {name: np.asarray(x) for section in SECTIONS for name, x in section(plan).items()}


def _options(design: Design) -> dict[str, Any]:
    """Under the keys that programs read in this attribute, where 0 stands for a number left out."""
    options = asdict(design)
    if isinstance(design, LadderDesign):
        options.setdefault("survival", None)
    elif isinstance(design, ReferenceDesign):
        options["step_tolerance"] = max(options.pop(name) or 0 for name in ("tol", "rtol"))
    else:
        options["rare_method"] = options.pop("method")
    numbers = ("coarsest_step", "survival", "step", "monitoring")
    return options | {name: 0 for name in numbers if options.get(name, 0) is None}


@functools.cache
def _versions() -> dict[str, str]:
    """Finding them takes longer than a short run."""
    return {name: importlib.metadata.version(name) for name in LIBRARIES}


def _control(plan: Plan) -> dict[str, Any] | None:
    """What was fitted, and what it gained on the quantity where that is least."""
    control = plan.traits.control
    if not (control and isinstance(plan, MultilevelPlan) and plan.sampled):
        return None
    variances = plan.sampled[0].fine.variance
    gains = [
        x.spread**2 / max(variances[q], 1e-30 * x.spread**2)
        for q, x in control.polynomials.items()
        if x.terms
    ]
    work = work_done(plan)
    assert plan.traits.equation
    return {
        "terms": sum(len(x.terms) for x in control.polynomials.values()),
        "variables": control.names,
        "variance_gain": float(min(gains)),
        "work_gain": float(plain_seconds(plan) / (work * plan.traits.equation.step_seconds)),
    }


def _in_words(control: dict[str, Any]) -> str:
    variance, work = (float(f"{control[name]:.2g}") for name in ("variance_gain", "work_gain"))
    gain = "it is exact" if variance > 1e15 else f"it cuts the variance {variance:,.0f}-fold"
    return (
        f"{control['terms']} terms in {', '.join(control['variables']) or 'nothing'}; {gain}, and"
        f" the sampling takes about 1/{work:,.0f} of the work"
    )


def attributes_of(run: Run) -> dict[str, Any]:
    request, recipe, plan = run.request, run.request.recipe, run.plans[0]
    method: dict[str, Any] = (asdict(recipe.method) if recipe else {}) | {
        "refine": plan.traits.grid.refine
    }
    method |= json.loads(plan.traits.method or "{}")
    if method.get("sampling") == BY_COST:
        sobol = any(each.traits.draws.scramblings for each in run.plans)
        method["sampling"] = "sobol" if sobol else "random"
        reason = "sobol: the run is long, and the estimator smooth enough for these points to pay"
        method["reasons"] = [*method["reasons"], *[reason] * sobol]
    nudged = any(x.traits.equation and x.traits.equation.differences for x in run.plans)
    if nudged and method["derivatives"] == "pathwise":
        method["derivatives"] = "differences"
        method["reasons"] = [*method["reasons"], "differences: a pathwise derivative exploded"]
    if any(getattr(each, "apart", False) for each in run.plans):
        reason = "apart: pairs did not stay together, so each level is sampled on its own"
        method["reasons"] = [*method["reasons"], reason]
    controls = [found for plan in run.plans if (found := _control(plan))]
    if recipe and request.command == "run":
        method["control"] = controls[0] if controls else None
        points = f" at {len(controls)} points; at the first" * bool(request.sweep)
        method["reasons"] = [
            *method["reasons"],
            *(f"control{points}: {_in_words(x)}" for x in controls[:1]),
        ]
    if labels := dict.fromkeys(x.traits.rare.label for x in run.plans if x.traits.rare):
        method["rare"] = "; ".join(labels)
    return {
        "generator": "mlmc-dask",
        "format_version": saved.FORMAT_VERSION,
        "command": request.command,
        "name": request.name,
        "status": run.status,
        "message": run.message,
        "problem": json.dumps(recipe and recipe.keys, ensure_ascii=False),
        "method": json.dumps(method, ensure_ascii=False),
        "options": json.dumps(_options(recipe.design) if recipe else {}, ensure_ascii=False),
        "warnings": json.dumps(run.warnings, ensure_ascii=False),
        "seed": str(run.seed),
        **({plan.tolerance.option: plan.tolerance.size} if plan.tolerance else {}),
        "steps": round(run.steps),
        "cpu_seconds": run.seconds,
        "versions": json.dumps(
            {"mlmc-dask": __version__, "mlmc-dask digest": digest()}
            | {"python": platform.python_version(), **_versions()}
        ),
        "state": saved.dumps(run),
    }
