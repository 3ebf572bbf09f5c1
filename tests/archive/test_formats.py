"""Archives of every format open, in plain xarray too, and go on only under the same method."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.plans.saved import FORMAT_VERSION

from support.repository import ROOT
from support.results import assert_within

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


@pytest.mark.long(but=["1-run", "2-run", "3-killed"])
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


def test_a_run_of_a_superseded_method_starts_a_new_hierarchy_and_keeps_the_old_sums():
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


@pytest.mark.long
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
