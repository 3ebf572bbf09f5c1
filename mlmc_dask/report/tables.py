"""A dataset as text."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table

from ..textfiles import shorten
from .summary import points, swept, warnings

MOST_LEVEL_TABLES = 4
MOST_SURVIVAL_ROWS = 20


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, header in enumerate(headers):
        table.add_column(header, justify="right" if index else "left")
    for row in rows:
        table.add_row(*row)
    return table


def _cell(number: float, form: str) -> str:
    return format(number, form) if math.isfinite(number) else "-"


def _columns(dataset: xr.Dataset, **forms: str) -> Table:
    """Tabulate variables that share one dimension, each in its own format."""
    columns = [[_cell(x, form) for x in dataset[name].values] for name, form in forms.items()]
    return _table([name.replace("_", " ") for name in forms], zip(*columns))


def _rounded(value: float, error: float) -> str:
    """Format the value with as many digits as the error leaves meaningful."""
    known = math.log10(abs(value) / error) if value and error > 0 and math.isfinite(value) else 8
    return _cell(value, f"#.{min(max(math.ceil(known) + 2, 2), 15)}g")


def _estimates(dataset: xr.Dataset) -> Table:
    plain, rare = dataset.attrs["command"] == "reference", "effective_samples" in dataset
    headers = ["quantity", "value", "std error"]
    headers += ["95% interval"] if plain else ["bias", "RMS error"]
    if rare:
        headers.append("effective samples")
    rows = []
    for label, point in points(dataset):
        for index, name in enumerate(point["quantity"].values):
            value, error, bias, low, high = (
                float(point[x][index])
                for x in ("value", "std_error", "bias", "interval_low", "interval_high")
            )
            total = math.hypot(error, bias)
            row = [
                f"{name} at {label}" if label else str(name),
                _rounded(value, error),
                _cell(error, ".1e"),
            ]
            if plain:
                row.append(f"{_rounded(low, error)} to {_rounded(high, error)}")
            else:
                row += [_cell(bias, ".1e"), _cell(total, ".1e")]
            if rare:
                row.append(_cell(float(point["effective_samples"][index]), ",.0f"))
            rows.append(row)
    return _table(headers, rows)


def _details(point: xr.Dataset) -> Iterator[str | Table]:
    diagnosis, names = point.attrs["command"] == "diagnose", point["quantity"].values
    forms = {
        "level": "d",
        "step": ".3g",
        "samples": ",d",
        "cost": ".1f",
        "mean": ".3e",
        "variance": ".2e",
    }
    if diagnosis:
        forms |= {
            "fine_mean": ".5g",
            "fine_variance": ".2e",
            "kurtosis": ".1f",
            "consistency": ".2f",
        }
    if not point.sizes["level"]:
        names = names[:0]
    elif not diagnosis:
        names = names[:MOST_LEVEL_TABLES]
    for name in names:
        levels = point.sel(quantity=name)
        yield f"\nLevels of {name}"
        yield _columns(levels, **forms)
        if diagnosis:
            rates = (f"{x} = {_cell(float(levels[x]), '.2f')}" for x in ("alpha", "beta", "gamma"))
            yield f"{', '.join(rates)}, for each halving of the step"
    if "tol" in point.dims:
        yield "\nWhat a run would take"
        rows = (
            [
                f"{float(run['tol']):g}",
                *(f"{float(run[x]):.2e}" for x in ("planned_cost", "plain_cost")),
                f"{float(run['saving']):.1f}",
                " ".join(f"{n:.2g}" for n in run["planned_samples"].values if n > 0),
            ]
            for run in (point.isel(tol=i) for i in range(point.sizes["tol"]))
        )
        yield _table(["tol", "steps", "plain steps", "saving", "samples a level"], rows)
    if "survival" in point:
        every = math.ceil((point.sizes["time"] - 1) / MOST_SURVIVAL_ROWS)
        yield "\nSurvival"
        shown = point.isel(time=slice(every, None, every))
        yield _columns(
            shown, time="g", survival=".6f", survival_std_error=".1e", survival_bias=".1e"
        )
        if point.sizes.get("face", 0) > 1:
            last = point.dropna("time", subset=["survival"]).isel(time=-1)
            rows = (
                [str(x), f"{y:.6f}"] for x, y in zip(last["face"].values, last["exit_cdf"].values)
            )
            yield f"\nExits by t = {float(last['time']):g}"
            yield _table(["face", "probability"], rows)
        yield "\nQuantiles of the exit time"
        yield _columns(
            point.dropna("probability", subset=["exit_quantile"]),
            probability="g",
            exit_quantile=".4g",
        )
    if "law" in point:
        yield "\nLaw of the number of barriers crossed, where the samples can tell"
        known = point.isel(crossed=np.isfinite(point["law"].values))
        yield _columns(
            known, crossed="d", law=".4e", law_std_error=".1e", law_effective_samples=",.0f"
        )


def _truncation(dataset: xr.Dataset) -> Iterator[str]:
    if "cut_off" in dataset:
        shares = dict.fromkeys(
            f"{float(x):.2%}" for x in (dataset["cut_off"].min(), dataset["cut_off"].max())
        )
        share = " to ".join(shares)
        if "horizon" in json.loads(dataset.attrs["problem"]):
            yield f"The horizon cut off {share} of the paths: their tau is the horizon."
        else:
            yield f"{share} of the paths never left, as far as they were followed."


def _method(dataset: xr.Dataset) -> Iterator[str]:
    method, problem = json.loads(dataset.attrs["method"]), json.loads(dataset.attrs["problem"])
    if problem and method["scheme"]:  # A run may be stopped before a method is chosen.
        parts = [f"scheme {method['scheme']}"]
        if problem.get("domain") or problem.get("barriers"):
            parts.append(f"boundary {method['boundary']}")
        if dataset.attrs["command"] != "reference":
            parts.append(f"refinement {method['refine']}")
        parts.append(method.get("rare") or f"{method['sampling']} sampling")
        yield "Method: " + ", ".join(parts)
        yield from (f"  {reason}" for reason in method["reasons"])


def _check(dataset: xr.Dataset) -> Iterator[str | Table]:
    verdict = dataset.attrs.get("check", "none")
    if verdict == "none":
        return
    details = json.loads(dataset.attrs["check_details"])
    comparisons, heading = details["comparisons"], f"Check: {verdict}"
    if details["thorough"] or verdict == "disagrees":
        yield from ("", _comparisons(comparisons), "")
        remarks = (f"{x['check']}: {x['remark']}" for x in comparisons if x["remark"])
        yield from (heading, *(f"  {remark}" for remark in dict.fromkeys(remarks)))
    elif verdict == "agrees":
        first = comparisons[0]
        seen = f"an error of {first['smallest_error_seen']:.2g} in {first['quantity']}"
        yield f"{heading} with {first['check']}, which would have seen {seen}"
    elif first := next((x for x in comparisons if x["verdict"] == "inconclusive"), None):
        failure = f"{first['check']} could not judge {first['quantity']}"
        yield f"{heading}, since {failure}: {first['remark']}"
    else:
        yield f"{heading}: {details['remark'] or 'no check applies'}"


def _comparisons(comparisons: Sequence[dict[str, Any]]) -> Table:
    def row(x: dict[str, Any]) -> list[str]:
        estimate, other, error, seen = (
            math.nan if x[key] is None else x[key]
            for key in ("estimate", "other", "error", "smallest_error_seen")
        )
        quantity = f"{x['quantity']} at {x['place']}" if x["place"] else x["quantity"]
        values = (_rounded(x, error) if x else "0" for x in (estimate, other))
        return [
            x["check"],
            quantity,
            *values,
            _cell(error, ".1e"),
            _cell(seen, ".1e"),
            x["verdict"],
        ]

    headers = ["check", "quantity", "estimate", "it gives", "error", "would see", "verdict"]
    return _table(headers, map(row, comparisons))


def _of_a_run(dataset: xr.Dataset, *, brief: bool) -> list[str | Table]:
    parts: list[str | Table] = ["", _estimates(dataset)]
    if not brief and (
        not swept(dataset) or dataset.attrs["command"] == "diagnose" or "survival" in dataset
    ):
        for label, point in points(dataset):
            if label:
                parts.append(f"\nAt {label}")
            parts += _details(point)
    return [
        *parts,
        "",
        *_truncation(dataset),
        *warnings(dataset),
        *_method(dataset),
        *_check(dataset),
    ]


def _of_paths(dataset: xr.Dataset) -> list[str | Table]:
    times, left = dataset["time"].values, int(dataset["exited"].sum())
    count = dataset.sizes["path"]
    return [
        f"{count:,} path{'s' if count > 1 else ''} at {len(times):,} times from {times[0]:g} to"
        f" {times[-1]:g}, of which {left:,} left. 'mlmc-dask plot' draws them."
    ]


def print_report(dataset: xr.Dataset, archive: str = "", *, brief: bool = False) -> None:
    # Names are the user's text, never markup. A pipe has no width, so nothing is cut or folded.
    width = None if sys.stdout.isatty() else 1000
    console = Console(markup=False, highlight=False, emoji=False, width=width, force_jupyter=False)
    attrs = dataset.attrs
    goal = "".join(f", {name} {attrs[name]:g}" for name in ("tol", "rtol") if name in attrs)
    parts: list[str | Table] = [f"{shorten(attrs['name'])}: {attrs['status']}{goal}"]
    if attrs["message"]:
        parts.append(attrs["message"])
    parts += _of_paths(dataset) if attrs["command"] == "paths" else _of_a_run(dataset, brief=brief)
    parts.append(
        f"{attrs['steps']:,} steps in {attrs['cpu_seconds']:.2f} CPU seconds, seed {attrs['seed']}"
    )
    if archive:
        parts.append(f"Archive: {archive}")
    for part in parts:
        console.print(part, soft_wrap=isinstance(part, str))
