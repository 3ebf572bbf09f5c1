"""A run as the dataset that the archive holds."""

import functools
import importlib.metadata
import json
import math
import platform
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from ..options import MultilevelDesign, ReferenceDesign
from ..plans import saved
from ..plans.checked import Check
from ..plans.plan import Plan
from ..plans.run import Run
from ..request import Design
from ..version import __version__, digest
from .method import described_method
from .sections import SECTIONS
from .sweeps import joined
from .variables import VARIABLES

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
    shares = {name: ((), text) for x in run.plans for name, text in x.traits.shares.items()}
    dataset = joined(points, run.request.sweep, VARIABLES | shares)
    consistent = not (dataset["consistency"] > 1).any().item()
    dataset.attrs = attributes_of(run) | {"consistent": int(consistent)}  # netCDF has no booleans.
    return dataset


def _arrays_of(plan: Plan) -> dict[str, np.ndarray]:
    return {name: np.asarray(x) for section in SECTIONS for name, x in section(plan).items()}


def _options(design: Design) -> dict[str, Any]:
    """Return the design under the keys that programs expect, with 0 for a number left out."""
    options = asdict(design)
    if isinstance(design, MultilevelDesign):
        options.setdefault("survival", None)
    elif isinstance(design, ReferenceDesign):
        options["step_tolerance"] = max(options.pop(name) or 0 for name in ("tol", "rtol"))
    else:
        options["rare_method"] = options.pop("method")
    numbers = ("coarsest_step", "survival", "step", "monitoring")
    return options | {name: 0 for name in numbers if options.get(name, 0) is None}


@functools.cache
def _versions() -> dict[str, str]:
    """Return the libraries' versions. Finding them takes longer than a short run."""
    return {name: importlib.metadata.version(name) for name in LIBRARIES}


def _details_of(check: Check) -> dict[str, Any]:
    """JSON has no infinity and no NaN, so they become null."""
    comparisons = [
        {
            key: None if isinstance(x, float) and not math.isfinite(x) else x
            for key, x in asdict(each).items()
        }
        for each in check.comparisons
    ]
    return {"thorough": check.is_thorough, "remark": check.remark, "comparisons": comparisons}


def attributes_of(run: Run) -> dict[str, Any]:
    request, recipe, plan = run.request, run.request.recipe, run.plans[0]
    return {
        "generator": "mlmc-dask",
        "format_version": saved.FORMAT_VERSION,
        "command": request.command,
        "name": request.name,
        "status": run.status,
        "message": run.message,
        "problem": json.dumps(recipe and recipe.keys, ensure_ascii=False),
        "method": json.dumps(described_method(run), ensure_ascii=False),
        "options": json.dumps(_options(recipe.design) if recipe else {}, ensure_ascii=False),
        "warnings": json.dumps(run.warnings, ensure_ascii=False),
        "seed": str(run.seed),
        **({plan.tolerance.option: plan.tolerance.size} if plan.tolerance else {}),
        "steps": round(run.steps),
        "cpu_seconds": run.seconds,
        "check": run.check.verdict,
        "check_seconds": run.check.seconds,
        "check_details": json.dumps(_details_of(run.check), ensure_ascii=False),
        "versions": json.dumps(
            {"mlmc-dask": __version__, "mlmc-dask digest": digest()}
            | {"python": platform.python_version(), **_versions()}
        ),
        "state": saved.dumps(run),
    }
