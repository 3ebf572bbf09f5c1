import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive import draft, durable
from mlmc_dask.archive.store import Store
from mlmc_dask.plans.saved import FORMAT_VERSION
from mlmc_dask.report.progress import describe

from support.helpers import ROOT, assert_within, bits

DATA = ROOT / "tests" / "data"
PLAIN_XARRAY = """
import sys, warnings, xarray
sys.modules["mlmc_dask"] = None
warnings.simplefilter("error")
run = xarray.open_zarr(sys.argv[1]).load()
assert all(variable.attrs["long_name"] for variable in run.variables.values())
assert all(variable.dtype.kind in "fiU" for variable in run.variables.values())
print(repr(run["value"].sel(quantity="exit_time").item()))
"""


def test_plain_xarray_opens_it_without_a_warning():
    run = mlmc.estimate("gbm_barrier", tol=5e-3, seed=2**70, out="my run é.zarr", survival=4)
    printed = subprocess.check_output([sys.executable, "-c", PLAIN_XARRAY, "my run é.zarr"])
    assert float(printed) == run["value"][0]
    opened = xr.open_zarr("my run é.zarr")
    xr.testing.assert_identical(opened, run)
    assert opened.attrs["seed"] == str(2**70)
    assert json.loads(opened.attrs["problem"]) == mlmc.load("gbm_barrier").to_dict()
    assert os.listdir() == ["my run é.zarr"]


def test_out_never_overwrites_unless_told_and_never_what_is_not_an_archive():
    first = mlmc.estimate("disc", tol=1e-2, seed=1, out="run")
    with pytest.raises(mlmc.InputError, match="--overwrite"):
        mlmc.estimate("disc", tol=1e-2, seed=2, out="run")
    assert bits(xr.open_zarr("run")) == bits(first)
    Path("run/notes.txt").write_text("mine")
    second = mlmc.estimate("disc", tol=1e-2, seed=2, out="run", overwrite=True)
    assert bits(xr.open_zarr("run")) == bits(second) != bits(first)
    assert Path("run/notes.txt").read_text() == "mine"

    xr.Dataset({"a": 1}).to_zarr("other", zarr_format=2)
    for place in ("other", "run/notes.txt", "."):
        with pytest.raises(mlmc.InputError, match="not an archive"):
            mlmc.estimate("disc", tol=1e-2, out=place, overwrite=True)
    assert xr.open_zarr("other")["a"] == 1


def test_an_unwritable_place_is_found_before_computing():
    Path("file").touch()
    calls = []
    with pytest.raises(mlmc.InputError, match="cannot be written"):
        mlmc.estimate(lambda level, n, rng: calls.append(n), quantities=["q"], out="file/run")
    assert not calls


def test_two_processes_cannot_write_one_run():
    mlmc.estimate("disc", tol=1e-2, out="run")
    with Store("run").claimed(), pytest.raises(mlmc.InputError, match="another process"):
        mlmc.resume("run", tol=1e-3)


@pytest.mark.filterwarnings("ignore")
def test_a_full_disk_loses_nothing_that_was_saved(monkeypatch):
    whole = mlmc.estimate("disc", tol=5e-4, seed=1)
    early = mlmc.estimate("disc", tol=5e-4, seed=1, max_steps=1e6, out="run")
    room, sync = iter(range(2)), durable.sync  # enough for the checkpoint before computing

    def filling(path):
        if next(room, None) is None:
            raise OSError(28, "No space left on device")
        sync(path)

    with monkeypatch.context() as patch:
        patch.setattr(durable, "sync", filling)
        patch.setattr(draft, "sync", filling)
        with pytest.raises(mlmc.RunError, match=r"No space left.*converged, with exit_time = 0\.4"):
            mlmc.resume("run")
    assert bits(xr.open_zarr("run")) == bits(early)
    assert bits(mlmc.resume("run")) == bits(whole)


def test_progress_and_a_failed_write_name_no_hidden_quantity(monkeypatch):
    def full(path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(draft, "sync", full)
    with pytest.raises(mlmc.RunError, match=r"with exit_time = [^,]*$"):
        mlmc.rare("deep_well", rtol=0.5, seed=1, out="run")
    run = Store("run").read()
    assert 0 in run.plans[0].traits.columns.hidden
    assert re.match(r"exit_time = \S+e\+09 ± ", describe(run)[1])


@pytest.mark.parametrize("renames", [0, 1])
def test_a_crash_between_the_final_renames(monkeypatch, renames):
    mlmc.estimate("disc", tol=1e-2, seed=1, out="run")
    mlmc.estimate("disc", tol=1e-2, seed=1, out="twin")
    left, rename = iter(range(renames)), Path.rename
    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", lambda *paths: (next(left), rename(*paths)))
        with pytest.raises((StopIteration, RuntimeError)):
            mlmc.resume("run", tol=2e-3)
    assert bits(mlmc.resume("run")) == bits(mlmc.resume("twin", tol=2e-3))
    assert sorted(os.listdir()) == ["run", "twin"]


def test_tightening_reuses_every_sample():
    loose = mlmc.estimate("disc", tol=1e-3, seed=1, out="run")
    tight = mlmc.resume("run", tol=5e-4)
    assert_within(tight, {"exit_time": 0.4692592})
    spent = [(x["samples"] * x["cost"]).sum().item() for x in (loose, tight)]
    assert tight.attrs["steps"] - loose.attrs["steps"] == pytest.approx(spent[1] - spent[0])
    assert bits(mlmc.resume("run")) == bits(tight)


@pytest.mark.filterwarnings("ignore:the run is stopped")
def test_kept_paths():
    options = {"paths": 600_001, "step": 0.1, "seed": 1}
    mlmc.reference("gbm_barrier", **options, keep_paths=True, out="run", max_steps=3e6)
    assert 0 < xr.open_zarr("run").sizes["path"] < 600_001
    run = mlmc.resume("run")
    values = xr.open_zarr("run")["path_values"]
    assert values.chunks
    assert values.shape == (3, 600_001)
    np.testing.assert_allclose(values.mean("path", skipna=False), run["value"], rtol=1e-12)
    np.testing.assert_allclose(
        mlmc.reference("gbm_barrier", **options)["value"], run["value"], rtol=1e-12
    )
    Path("run/path_values/0.1").unlink()
    assert np.isnan(xr.open_zarr("run")["path_values"]).sum() == 3 * values.chunks[1][1]


def test_damaged_and_newer_runs_are_refused_in_words():
    mlmc.estimate("disc", tol=1e-2, out="run")
    attributes = json.loads(Path("run/.zattrs").read_text())
    state = attributes["state"]
    for text, message in (
        (state[:-9], "damaged"),
        (state.replace(f'"format_version":{FORMAT_VERSION}', '"format_version":99'), "upgrade"),
        (state.replace('"dW1"', '"__import__(dW1)"'), "not a function"),
    ):
        Path("run/.zattrs").write_text(json.dumps(attributes | {"state": text}))
        with pytest.raises(mlmc.InputError, match=message):
            mlmc.resume("run", tol=1e-3)


def saved_runs(version):
    return json.loads(zipfile.Path(DATA / f"format-{version}.zip", "expected.json").read_text())


@pytest.mark.parametrize(
    ("version", "name"), [(v, name) for v in range(1, FORMAT_VERSION + 1) for name in saved_runs(v)]
)
def test_every_format_opens_whole_and_goes_on(rough_figures, version, name):
    zipfile.ZipFile(DATA / f"format-{version}.zip").extractall()
    expected = saved_runs(version)[name]
    old = Store(f"{name}.zarr").dataset()
    assert old.mlmc.plot("figure.png").axes
    if name == "paths":  # which has nothing to go on with
        assert old["exit_time"].values.tolist() == expected["exit_time"]
        return
    assert old["value"].values.ravel().tolist() == pytest.approx(expected["saved"], rel=1e-12)
    new = mlmc.resume(f"{name}.zarr", **expected["goal"])
    assert new.attrs["status"] in ("converged", "complete")
    assert new["value"].values.ravel().tolist() == pytest.approx(
        expected["exact"], rel=expected["within"]
    )


def test_a_run_of_a_superseded_method_starts_a_new_ladder_and_keeps_the_old_sums():
    zipfile.ZipFile(DATA / "format-1-superseded.zip").extractall()
    old = Store("wrong.zarr").dataset()
    assert (old.attrs["status"], old["value"].item() > 0.5) == ("converged", True)
    assert_within(mlmc.resume("wrong.zarr", tol=3e-3), {"hit": 0.2893096})  # a series on a wedge
    (retired,) = Store("wrong.zarr").read().retired
    assert retired.estimate().value[0] == old["value"].item()


@pytest.mark.parametrize(
    ("version", "name", "goal"),
    [(1, "sweep", {"tol": 5e-3}), (2, "control", {"tol": 3.5e-5}), (2, "derived", {"rtol": 1e-2})],
)
def test_a_run_with_no_digest_keeps_its_samples_if_its_kernels_have_the_same_length(
    version, name, goal
):
    zipfile.ZipFile(DATA / f"format-{version}.zip").extractall()
    mlmc.resume(f"{name}.zarr", **goal)
    run = Store(f"{name}.zarr").read()
    assert not run.retired
    assert all(x.kernel_digest for x in run.plans[0].candidates)


def test_sums_go_on_under_the_same_kernels_and_under_no_others():
    first = mlmc.estimate("disc", tol=1e-2, seed=1, out="run.zarr")
    second = mlmc.resume("run.zarr", tol=5e-3)
    assert not Store("run.zarr").read().retired
    assert second.attrs["steps"] > first.attrs["steps"]

    # A later release whose kernels have the very same length, with one other constant.
    later = "from mlmc_dask.lowering.boundary_methods import base; base.NEGLIGIBLE = 37"
    resume = "import mlmc_dask; mlmc_dask.resume('run.zarr', tol=3e-3)"
    subprocess.run([sys.executable, "-c", f"{later}; {resume}"], check=True)
    run = Store("run.zarr").read()
    (retired,) = run.retired
    assert retired.estimate().value[0] == second["value"].item()
    assert retired.traits.equation.step_seconds == run.plans[0].traits.equation.step_seconds
    assert "new levels begin" in run.warnings[0]


@pytest.mark.parametrize(
    ("radius", "published", "half_width"),
    [(0.5, 0.1279, 3e-5), (1, 0.4737, 8e-5), (1.5, 0.7830, 8e-5)],
)
def test_the_full_references_agree_with_higham_and_roj(radius, published, half_width):
    zipfile.ZipFile(ROOT / "docs" / "references.zip").extractall()
    path = f"disc-R{radius}.zarr"
    value = float(subprocess.check_output([sys.executable, "-c", PLAIN_XARRAY, path]))
    run = xr.open_zarr(path).load()
    assert (run["samples"].item(), run["step"].item()) == (50_000_000, 1e-4)
    assert abs(value - published) <= 1.96 * run["std_error"].item() + half_width + 5e-5
