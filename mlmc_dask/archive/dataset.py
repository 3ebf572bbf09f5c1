"""A run as the dataset that the archive holds."""

import importlib.metadata
import json
import platform
from typing import Any

import numpy as np
import xarray as xr

from ..plans import records
from ..plans.plan import Plan
from ..plans.run import Run
from ..samplers.sobol import BY_COST
from ..version import __version__
from .sections import SECTIONS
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
        points = [_point(plan) for plan in run.plans]
    for name, values in reversed(run.request["sweep"].items()):
        groups = [points[i : i + len(values)] for i in range(0, len(points), len(values))]
        points = [_along(name, values, group) for group in groups]
    dataset = points[0]
    dataset.attrs = _attributes(run) | {"consistent": not (dataset["consistency"] > 1).any().item()}
    return dataset


def _point(plan: Plan) -> xr.Dataset:
    return xr.Dataset(
        {
            name: (VARIABLES[name][0], np.asarray(array), {"long_name": VARIABLES[name][1]})
            for section in SECTIONS
            for name, array in section(plan).items()
        }
    )


def _along(name: str, values: list[float], points: list[xr.Dataset]) -> xr.Dataset:
    """Points can differ in their levels and rounds: one that lacks some has no samples there."""
    variables = {key: variable for point in points for key, variable in point.data_vars.items()}
    zeros = {key: 0 for key, variable in variables.items() if variable.dtype.kind == "i"}
    index = xr.DataArray(values, dims=name, name=name)
    joined = xr.concat(points, index, data_vars="all", join="outer", fill_value=zeros)
    joined[name].attrs["long_name"] = f"swept value of {name}"
    return joined


def _attributes(run: Run) -> dict[str, Any]:
    request, plan = run.request, run.plans[0]
    method = request["method"] | {"refine": plan.traits.refine}
    if method.get("sampling") == BY_COST:
        sobol = any(each.traits.scramblings for each in run.plans)
        method["sampling"] = "sobol" if sobol else "random"
        reason = "sobol: the run is long, and the estimator smooth enough for these points to pay"
        method["reasons"] = [*method["reasons"], *[reason] * sobol]
    if labels := dict.fromkeys(each.traits.label for each in run.plans if each.traits.label):
        method["rare"] = "; ".join(labels)
    versions = {name: importlib.metadata.version(name) for name in LIBRARIES}
    return {
        "generator": "mlmc-dask",
        "format_version": records.FORMAT_VERSION,
        "command": request["command"],
        "name": request["name"],
        "status": run.status,
        "message": run.message,
        "problem": json.dumps(request["problem"], ensure_ascii=False),
        "method": json.dumps(method, ensure_ascii=False),
        "options": json.dumps(request["options"], ensure_ascii=False),
        "seed": str(run.seed),
        **{name: value for name, value in (("tol", plan.tol), ("rtol", plan.rtol)) if value},
        "steps": round(run.steps),
        "cpu_seconds": run.seconds,
        "versions": json.dumps(
            {"mlmc-dask": __version__, "python": platform.python_version(), **versions}
        ),
        "state": records.dumps(run),
    }
