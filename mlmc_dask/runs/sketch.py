"""The command `paths`: whole trajectories as a dataset, with a map of the region that they are in.

A few paths take no time, so they are drawn in this process, with no plan and no checkpoint.
"""

import json
import secrets
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.ranges import Ranges
from ..archive.store import Store
from ..compiler import study_of
from ..errors import at
from ..estimators.trajectories import Trajectories, draw_trajectories
from ..options import PathsOptions
from ..plans.saved import FORMAT_VERSION
from ..problem.system import System
from ..stopping.abandon import abandonable
from .open import problem_of

if TYPE_CHECKING:
    import xarray as xr

MAP_POINTS = 201
"""The map of the region has this many points along each axis."""
MAP_MARGIN = 0.08
"""The map reaches beyond the paths by this share of their range, on each side."""
MOST_MAP_ZOOM = 10
"""A bounded region is shown whole, unless the paths would then be this much smaller."""


def sketch(options: PathsOptions, *, always_save: bool) -> "xr.Dataset":
    store = None if options.out is None else Store(options.out)
    if store:
        store.check_free(overwrite=options.overwrite)
    problem, began = problem_of(options), time.process_time()
    seed = secrets.randbits(48) if options.seed is None else options.seed
    with at(problem._origin):
        found = abandonable(  # Ctrl-C must be heard even within a long path.
            lambda: draw_trajectories(study_of(problem._system), options.paths, options.step, seed)
        )
    dataset = _dataset(found, problem._system)
    cut = int(np.sum(~(found.stop_times <= found.times[-1] + 1e-9 * np.ptp(found.times))))
    dataset.attrs = {
        "generator": "mlmc-dask",
        "format_version": FORMAT_VERSION,
        "command": "paths",
        "name": problem.name,
        "status": "complete",
        "message": f"{cut} paths go on after t = {found.times[-1]:g}, the last kept" if cut else "",
        "problem": json.dumps(problem._keys, ensure_ascii=False),
        "warnings": json.dumps(problem._warnings, ensure_ascii=False),
        "seed": str(seed),
        "steps": found.steps,
        "cpu_seconds": time.process_time() - began,
    }
    if store := store or (Store.unused(problem.name) if always_save else None):
        with store.claimed():
            store.check_free(overwrite=options.overwrite)
            store.publish_paths(dataset)
        dataset.encoding["source"] = store.name
    return dataset


def _dataset(found: Trajectories, system: System) -> "xr.Dataset":
    import xarray as xr

    variables: dict[str, tuple[Any, Any, str]] = {
        "path": ("path", np.arange(len(found.states)), "path"),
        "time": ("time", found.times, "time"),
        "component": ("component", list(system.state_names), "component of the state"),
        "trajectory": (("path", "time", "component"), found.states, "state; NaN after the stop"),
        "exit_time": ("path", found.stop_times, "time of the exit, or else the horizon"),
        "exited": ("path", found.exited, "whether the path left"),
        "exit_place": (("path", "component"), found.stop_places, "state at the stop"),
        **_map(found, system),
    }
    return xr.Dataset(
        {k: (dims, x, {"long_name": name}) for k, (dims, x, name) in variables.items()}
    )


def _map(found: Trajectories, system: System) -> dict[str, tuple[Any, Any, str]]:
    """Return the variables that map the boundaries: over time and the state if that has one
    component, or over the plane at the start time if it has two."""
    regions = {"domain": system.absorbing, "walls": [wall.boundary for wall in system.walls]}
    if len(system.states) > 2 or not any(regions.values()):
        return {}
    seen = np.r_[found.states.reshape(-1, len(system.states)), found.stop_places]
    low, high = np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)
    bounds = np.array([*map(Ranges(system), system.states)]).T
    whole = bounds[1] - bounds[0] < MOST_MAP_ZOOM * (high - low)
    low, high = np.where(whole, bounds[0], low), np.where(whole, bounds[1], high)
    margin = MAP_MARGIN * np.where(high > low, high - low, 1)
    axes = [*np.linspace(low - margin, high + margin, MAP_POINTS).T]
    if len(axes) == 1:
        axes.insert(0, np.linspace(found.times[0], found.times[-1], MAP_POINTS))
    across, up = np.meshgrid(*axes)
    if len(system.states) == 1:
        value = system.evaluator([up], across - system.times.start)
    else:
        value = system.evaluator([across, up], np.float64(0))
    variables: dict[str, tuple[Any, Any, str]] = {
        "map_x": ("map_x", axes[0], "time, or the first of two components"),
        "map_y": ("map_y", axes[1], "last component"),
    }
    for name, boundaries in regions.items():
        if boundaries:
            level = np.min([value(boundary.level) + 0 * up for boundary in boundaries], axis=0)
            variables[f"{name}_level"] = (("map_y", "map_x"), level, f"positive inside the {name}")
    if windows := [wall for wall in system.walls if wall.absorbs != 0]:
        absorbs = np.any([value(wall.absorbs) + 0 * up for wall in windows], axis=0)
        level = np.min([value(wall.boundary.level) + 0 * up for wall in windows], axis=0)
        variables["window_level"] = (
            ("map_y", "map_x"),
            np.where(absorbs, level, np.nan),
            "the same where they absorb",
        )
    return variables
