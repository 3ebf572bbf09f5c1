"""The figure that suits each kind of run."""

import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ..errors import InputError
from ..textfiles import shorten, suggestion
from . import drawings, panels
from .figures import add_legend, new_grid, start_pyplot
from .summary import places, points, swept

STYLE: Any = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.markersize": 4,
    "lines.linewidth": 1.2,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "axes.prop_cycle": cycler(color=panels.COLOURS),
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "text.usetex": False,
}
CONVERGENCE = (
    panels.variances,
    panels.means,
    panels.consistency,
    panels.kurtosis,
    panels.samples,
    panels.cost,
)
MOST_SWEEP_PANELS = 8
MOST_COMPONENT_PANELS = 4

Panel = Callable[[Axes, xr.Dataset], None]


def plot(dataset: xr.Dataset, out: str | os.PathLike[str] | None, quantity: str | None) -> Figure:
    """Draw one quantity, by default the first. A sweep shows them all, unless one is named."""
    if out is None:
        start_pyplot()
    with matplotlib.rc_context(STYLE):
        whole_paths = dataset.attrs["command"] == "paths"
        figure, title = (_paths_figure if whole_paths else _run_figure)(dataset, out, quantity)
        for axes in figure.axes:
            add_legend(axes)
        figure.suptitle(panels.literal(title), wrap=True)
        if out is not None:
            try:
                figure.savefig(out)
            except (OSError, ValueError) as error:
                raise InputError(f"{out}: {getattr(error, 'strerror', None) or error}") from None
    return figure


def _paths_figure(dataset: xr.Dataset, out: object, component: str | None) -> tuple[Figure, str]:
    names = [str(name) for name in dataset["component"].values]
    if component is not None and component not in names:
        hint = suggestion(component, names)
        raise InputError(f"quantity: the paths have no component '{shorten(component)}'{hint}")
    if component is None and len(names) == 2:
        figure, (plane,) = new_grid(1, displayed=out is None)
        figure.set_size_inches(4.6, 4.6)
        drawings.in_the_plane(plane, dataset)
    else:
        chosen = [component] if component else names[:MOST_COMPONENT_PANELS]
        figure, grid = new_grid(len(chosen), displayed=out is None)
        for axes, name in zip(grid, chosen):
            drawings.against_time(axes, dataset, names.index(name))
    shown = min(dataset.sizes["path"], drawings.MOST_DRAWN)
    return figure, f"{dataset.attrs['name']}: {shown} path{'s' if shown > 1 else ''}"


def _run_figure(dataset: xr.Dataset, out: object, quantity: str | None) -> tuple[Figure, str]:
    names = [str(name) for name in dataset["quantity"].values]
    if quantity is not None and quantity not in names:
        raise InputError(
            f"quantity: the run has no '{shorten(quantity)}'{suggestion(quantity, names)}"
        )
    if not dataset["samples"].sum():
        raise InputError("the run has no samples to plot yet")
    title = dataset.attrs["name"]
    if swept(dataset):
        figure = _sweep_figure(dataset, [quantity] if quantity else names[:MOST_SWEEP_PANELS], out)
    else:
        run = next(points(dataset))[1].sel(quantity=quantity or names[0])
        chosen = _panels_for(run)
        figure, grid = new_grid(len(chosen), displayed=out is None)
        for axes, panel in zip(grid, chosen):
            panel(axes, run)
        error = math.hypot(run["std_error"], run["bias"].fillna(0))
        title += f": {run['quantity'].item()} = {with_error(float(run['value']), error)}"
    if dataset.attrs["status"] not in ("converged", "complete"):
        title += f" ({dataset.attrs['status']})"
    return figure, title


def with_error(value: float, error: float) -> str:
    """Format value ± error to the error's first digit, or to its second if the first is a 1."""
    if not (math.isfinite(value) and 1e-12 * abs(value) < error < math.inf):
        return f"{value:.6g}"
    last = math.floor(math.log10(error / 1.95))
    power = math.floor(math.log10(max(abs(value), error)))
    if power >= -3 and last <= 0:
        power = 0
    numbers = (f"{round(x / 10**power, power - last) + 0:.{power - last}f}" for x in (value, error))
    return f"({' ± '.join(numbers)})e{power}" if power else " ± ".join(numbers)


def _panels_for(run: xr.Dataset) -> Sequence[Panel]:
    if "law" in run:
        return panels.law, panels.running_estimate
    if "survival" in run:
        return panels.survival, panels.density
    if run.sizes["level"] > 1:
        return CONVERGENCE
    if "exits" in run:
        return panels.running_estimate, panels.exit_histogram
    return (panels.running_estimate,)


def _sweep_figure(dataset: xr.Dataset, names: list[str], out: object) -> Figure:
    along, *others = swept(dataset)
    figure, grid = new_grid(len(names) + ("survival" in dataset), displayed=out is None)
    for axes, name in zip(grid, names):
        _colour_lines(axes, math.prod(dataset.sizes[other] for other in others))
        for label, line in places(dataset.sel(quantity=name), others):
            panels.sweep(axes, line.sortby(along), along, label)
    if "survival" in dataset:
        _colour_lines(grid[-1], len(curves := list(points(dataset))))
        for label, point in curves:
            panels.survival(grid[-1], point, label)
    return figure


def _colour_lines(axes: Axes, count: int) -> None:
    """Colour the lines along a gradient, if there are more of them than distinct colours."""
    if count > len(panels.COLOURS):
        axes.set_prop_cycle(color=matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))
