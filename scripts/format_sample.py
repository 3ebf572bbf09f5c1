"""Saves small runs of each kind in the present archive format, for later versions to be tested on.

Run it once when the format's version rises. The samples of earlier versions are never replaced.
"""

import contextlib
import json
import tempfile
import warnings
import zipfile
from pathlib import Path

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.plans.saved import FORMAT_VERSION

from exact import DISC_BY_RADIUS, EXACT

SAMPLE = Path(__file__).resolve().parents[1] / "tests" / "data" / f"format-{FORMAT_VERSION}.zip"


def save_runs():
    """For each run: its saved values, what to resume it to, and what must then come out."""
    expected, disc = {}, [DISC_BY_RADIUS[1]]

    def save(name, function, example, goal, exact, within, **options):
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
    for name in ("autocall", "extinction", "perpetual"):
        exact = list(EXACT[name].values())
        save(name, mlmc.estimate, name, {"rtol": 4e-3}, exact, 0.02, rtol=2e-2)

    killed = Store("killed.zarr")  # what a kill leaves: a checkpoint in mid-run, and no archive
    run = killed.read()
    run.halted = None
    killed.path.rename(killed.path.with_name("discarded"))
    killed.work.mkdir()
    killed.save(run)
    Path("expected.json").write_text(json.dumps(expected, indent=1))


if __name__ == "__main__":
    warnings.simplefilter("ignore", mlmc.ToleranceWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        save_runs()
        with zipfile.ZipFile(SAMPLE, "x", zipfile.ZIP_DEFLATED) as archive:
            for file in sorted(Path().rglob("*")):
                if file.is_file() and file.parts[0] != "discarded":
                    archive.write(file)
