"""What a dataset says, as plain data and in plain words."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

HIGH_KURTOSIS_EVENTS = 100


def swept(dataset: xr.Dataset) -> list[str]:
    return [str(name) for name in dataset["value"].dims if name != "quantity"]


def places(dataset: xr.Dataset, names: Sequence[str]) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield a label and the dataset at each combination of the values of these swept names."""
    for values in itertools.product(*(dataset[name].values for name in names)):
        label = ", ".join(f"{name} = {value:g}" for name, value in zip(names, values))
        yield label, dataset.sel(dict(zip(names, values)))


def points(dataset: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield a label and the dataset at each point of a sweep, without its empty levels and rounds.
    A run without a sweep has one point, whose label is empty."""
    for label, point in places(dataset, swept(dataset)):
        yield (
            label,
            point.isel(level=point["samples"].values > 0, round=point["round_samples"].values > 0),
        )


def _plain(data: Any) -> Any:
    """Replace NaN and infinities by None, since JSON has neither."""
    if isinstance(data, list):
        return [_plain(entry) for entry in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def _arrays(dataset: xr.Dataset, *names: str) -> dict[str, Any]:
    return {
        name: _plain(dataset[name].values.tolist()) for name in names if name in dataset.variables
    }


def _by_quantity(dataset: xr.Dataset, *names: str) -> dict[str, Any]:
    return {str(q): _arrays(dataset.sel(quantity=q), *names) for q in dataset["quantity"].values}


def _single_numbers(dataset: xr.Dataset) -> list[str]:
    """Return the variables that have one value at each point, such as the shares of paths."""
    return [str(name) for name, x in dataset.data_vars.items() if {*x.dims} <= {*swept(dataset)}]


def as_json(dataset: xr.Dataset, archive: str) -> str:
    attrs = dataset.attrs
    summary = {"status": attrs["status"], "message": attrs["message"], "archive": archive}
    summary |= {name: attrs[name] for name in ("steps", "cpu_seconds", "seed")}
    if attrs["command"] == "paths":
        summary["warnings"] = warnings(dataset)
        return json.dumps(summary | _arrays(dataset, "component", "exit_time", "exit_place"))
    estimates = ("value", "std_error", "bias", "interval_low", "interval_high", "upper_bound")
    summary |= {
        "method": json.loads(attrs["method"]),
        "estimates": _by_quantity(dataset, *estimates, "effective_samples"),
        "levels": _arrays(dataset, "step", "samples", "cost"),
        "warnings": warnings(dataset),
        "check": attrs.get("check", "none"),
        "check_seconds": attrs.get("check_seconds", 0),
        "check_details": json.loads(attrs.get("check_details", "{}")),
        **_arrays(dataset, *_single_numbers(dataset)),
    }
    if attrs["command"] == "diagnose":
        summary["rates"] = _by_quantity(dataset, "alpha", "beta", "gamma")
        summary["consistent"] = bool(attrs["consistent"])
    optional = {
        "sweep": swept(dataset),
        "forecast": ("tol", "planned_samples", "planned_cost", "plain_cost", "saving"),
        "survival": (
            "time",
            "survival",
            "survival_std_error",
            "density",
            "probability",
            "exit_quantile",
            "face",
            "exit_cdf",
        ),
        "tables": ("table", "beyond_table"),
        "law": ("crossed", "law", "law_std_error"),
    }
    summary |= {
        key: found for key, names in optional.items() if (found := _arrays(dataset, *names))
    }
    return json.dumps(summary)


def warnings(dataset: xr.Dataset) -> list[str]:
    given = json.loads(dataset.attrs.get("warnings", "[]"))
    return [*given, *_beyond_tables(dataset), *_of_the_command(dataset)]


def _beyond_tables(dataset: xr.Dataset) -> Iterator[str]:
    shares = dataset.get("beyond_table")
    if shares is None or "table" not in shares.dims:
        return
    for name in shares["table"].values:
        if share := float(dataset["beyond_table"].sel(table=name).max()):
            bound = "Up to " if swept(dataset) else ""
            yield (
                f"{bound}{100 * share:.3g}% of the paths went beyond the"
                f" edge of the table {name}, where the edge's value holds."
            )


def _of_the_command(dataset: xr.Dataset) -> list[str]:
    if dataset.attrs["command"] == "reference":
        return ["The error bar leaves out the bias of the time step."]
    if dataset.attrs["command"] != "diagnose":
        return []
    return [
        f"{label}: {name}: {warning}" if label else f"{name}: {warning}"
        for label, point in points(dataset)
        for name in point["quantity"].values
        for warning in _diagnosis(point.sel(quantity=name))
    ]


def _diagnosis(levels: xr.Dataset) -> Iterator[str]:
    def listed(mask: Any) -> str:
        found = levels["level"].values[np.asarray(mask)]
        noun = "levels" if len(found) > 1 else "level"
        return f"{noun} {', '.join(map(str, found))}" if len(found) else ""

    if levels.sizes["level"] < 3:
        return
    if where := listed(levels["consistency"] > 1):
        yield (
            f"on {where} the coarse path has not the mean of the fine path one level up. The levels"
            " do not telescope, and an estimate from them would be wrong."
        )
    if (levels["fine_variance"] == 0).all():
        yield "all samples are equal. Unless it is a constant, nothing has happened on any path."
        return
    if where := listed(levels["kurtosis"] * HIGH_KURTOSIS_EVENTS > levels["samples"]):
        yield f"on {where} a few outliers decide the variance, so it is rough; use more paths."
    if levels["beta"] < levels["gamma"] - 0.2:
        yield "the variance falls more slowly than the cost grows, so the finest levels cost most."
    finer = levels.isel(level=slice(levels.sizes["level"] // 2, None))
    clear = np.abs(finer["mean"]) > 2 * finer["mean_error"]
    if not clear.all():
        yield "some fine levels' means are within their noise, so α is rough."
    elif len(set(np.sign(finer["mean"].values))) > 1:
        yield "the level means change sign, so α says little."
    elif levels["alpha"] < 0.3:
        yield "the level means hardly fall: these steps are still too long, or there is no limit."
