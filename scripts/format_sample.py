"""Saves small runs of each kind in the present archive format, for later versions to be tested on.

Run it when the format's version rises, or with a new kind of run. It adds to the version's sample
the kinds that it lacks, and never replaces one.
"""

import argparse
import contextlib
import json
import shutil
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.plans.saved import FORMAT_VERSION

from common.studies import variant
from validation.exact import DISC_BY_RADIUS, EXACT

SAMPLE = Path(__file__).resolve().parents[1] / "tests" / "data" / f"format-{FORMAT_VERSION}.zip"


def save_runs(expected):
    """For each run: its saved values, what to resume it to, and what must then come out."""
    disc, known = [DISC_BY_RADIUS[1]], {*expected}

    def save(name, function, example, goal, exact, within, **options):
        if name not in known:
            run = function(example, seed=1, out=f"{name}.zarr", **options)
            saved = run["value"].values.ravel().tolist()
            expected[name] = {"saved": saved, "goal": goal, "exact": exact, "within": within}

    save("run", mlmc.estimate, "disc", {"tol": 1e-3}, disc, 0.01, tol=1e-2, survival=4)
    save("killed", mlmc.estimate, "disc", {}, disc, 0.01, tol=1e-3, max_steps=3e5)
    heston = [EXACT["heston"]["price"]]
    save("sobol", mlmc.estimate, "heston", {"tol": 3e-4}, heston, 0.015, tol=1e-2, sampling="sobol")
    radii = {"R": list(DISC_BY_RADIUS)}
    save(
        "sweep",
        mlmc.estimate,
        "disc",
        {"rtol": 2e-3},
        list(DISC_BY_RADIUS.values()),
        0.01,
        tol=1e-2,
        sweep=radii,
    )
    save("rare", mlmc.rare, "upcrossing_4d", {"rtol": 0.01}, [EXACT["upcrossing_4d"]["one"]], 0.05)
    kept = {"paths": 500, "step": 0.05, "boundary": "probability", "keep_paths": True}
    save("reference", mlmc.reference, "disc", {}, disc, 0.15, **kept)
    save("diagnose", mlmc.diagnose, "disc", {}, disc, 0.06, levels=3, paths=2048)
    for name in (
        "autocall",
        "extinction",
        "perpetual",
        "narrow_escape",
        "reactive_sphere",
        "full_ddm",
    ):
        exact = list(EXACT[name].values())
        save(name, mlmc.estimate, name, {"rtol": 0.015}, exact, 0.07, rtol=0.03)
    keys = mlmc.load("decision").to_dict()
    choice = variant(
        "decision",
        estimate={"time": "tau", "square": "tau^2"},
        derived={"cv": keys["derived"]["cv"]},
    )
    time, cv = (EXACT["decision"][x] for x in ("time", "cv"))
    exact = [time, time**2 * (1 + cv**2), cv]
    save("derived", mlmc.estimate, choice, {"rtol": 4e-3}, exact, 0.02, rtol=2e-2, survival=4)
    x = np.linspace(-3, 1, 41)
    tabled = variant(
        "double_well",
        define=None,
        walls=["x > -2.9"],
        tables={"U": xr.DataArray(x**4 / 4 - x**2 / 2, [("x", x)])},
        sde={"dx": "-diff(U(x), x)*dt + 0.7*dW"},
    )
    exact = [*EXACT["double_well"].values()]
    save("table", mlmc.estimate, tabled, {"rtol": 0.02}, exact, 0.09, rtol=0.05)
    save("control", mlmc.estimate, "disc", {"tol": 3e-5}, disc, 3e-4, tol=4e-5)
    endless = variant("disc", horizon=None)
    save(
        "differences",
        mlmc.estimate,
        endless,
        {"rtol": 0.025},
        [0.5, 1],
        0.11,
        rtol=0.05,
        sensitivity="R",
    )
    exact = [*EXACT["deep_well"].values()]
    save("ensemble", mlmc.rare, "deep_well", {"rtol": 0.08}, exact, 0.36, rtol=0.2)
    exact = [*EXACT["remote_ruin"].values()]
    save("passing", mlmc.rare, "remote_ruin", {"rtol": 0.15}, exact, 0.7, rtol=0.25)

    if "paths" not in known:
        expected["paths"] = {
            "exit_time": mlmc.paths("floor", paths=2, step=0.1, seed=1, out="paths.zarr")[
                "exit_time"
            ].values.tolist()
        }
    if "killed" not in known:  # what a kill leaves: a checkpoint in mid-run, and no archive
        killed = Store("killed.zarr")
        run = killed.read()
        run.halted = None
        shutil.rmtree("killed.zarr")
        killed.work.mkdir()
        killed.save(run)
    return expected


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore", mlmc.ToleranceWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        listing = Path("expected.json")
        listing.write_text("{}")
        if SAMPLE.exists():
            shutil.unpack_archive(SAMPLE)
        listing.write_text(json.dumps(save_runs(json.loads(listing.read_text())), indent=1))
        with zipfile.ZipFile(SAMPLE, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in filter(Path.is_file, sorted(Path().rglob("*"))):
                archive.write(file)
