"""Whole paths: against time, and in the plane, with the domain and the walls."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .panels import BLUE, GREY, ORANGE, literal

MOST_DRAWN = 200
BOUNDARY_COLOURS = {"domain": ORANGE, "walls": "black", "window": ORANGE}


def _draw(axes: Axes, run: xr.Dataset, across: np.ndarray, ends: np.ndarray, up: int) -> None:
    """Draw component `up` of each path, as far as its stop. `across` holds the abscissae by path
    and time, and `ends` those of the stops by path."""
    shown = min(run.sizes["path"], MOST_DRAWN)
    stops, exited = run["exit_place"].values[:, up], run["exited"].values
    reached = run["exit_time"].values <= run["time"].values[-1]
    for k, heights in enumerate(run["trajectory"].values[:shown, :, up]):
        alive, last = np.isfinite(heights), slice(k, k + reached[k])
        line = np.r_[across[k][alive], ends[last]], np.r_[heights[alive], stops[last]]
        axes.plot(*line, color=BLUE, lw=0.6, alpha=min(1, 2 / shown**0.5))
    marked = np.flatnonzero((exited & reached)[:shown])
    axes.plot(ends[marked], stops[marked], "o", color=ORANGE, markersize=3, zorder=3)
    axes.set(ylabel=literal(run["component"].values[up]))


def _region(axes: Axes, run: xr.Dataset) -> None:
    for name, colour in BOUNDARY_COLOURS.items():
        if (level := run.get(f"{name}_level")) is not None and level.min() < 0 < level.max():
            grid = run["map_x"], run["map_y"], level
            if name != "window":
                axes.contourf(*grid, levels=[float(level.min()), 0], colors=[GREY], alpha=0.12)
            axes.contour(*grid, levels=[0], colors=[colour], linewidths=1.5)
            axes.plot([], [], color=colour, label=name)


def against_time(axes: Axes, run: xr.Dataset, component: int) -> None:
    times = np.broadcast_to(run["time"].values, run["trajectory"].shape[:2])
    _draw(axes, run, times, run["exit_time"].values, component)
    axes.set(xlabel="time")
    if run.sizes["component"] == 1:
        _region(axes, run)


def in_the_plane(axes: Axes, run: xr.Dataset) -> None:
    _draw(axes, run, run["trajectory"].values[:, :, 0], run["exit_place"].values[:, 0], 1)
    axes.set(xlabel=literal(run["component"].values[0]))
    _region(axes, run)
    # Axes with similar ranges are most likely in the same unit.
    if 1 / 3 < np.ptp(axes.get_xlim()) / np.ptp(axes.get_ylim()) < 3:
        axes.set_aspect("equal")
