"""What people do to archives with xarray."""

import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store

from support.problems import brownian
from support.repository import ROOT
from support.results import bits

# Of zarr's format 3, in which xarray writes a copy unless told otherwise.
pytestmark = pytest.mark.filterwarnings("ignore:.*(Zarr V3|Zarr format 3) specification")
RATE = xr.DataArray([1.0, 2.0], {"x": [0.0, 1.0]})


def with_a_table(**options):
    problem = brownian(tables={"k": RATE}, sde={"dx": "k(x)*dW"})
    return mlmc.estimate(problem, tol=2e-2, seed=1, **options)


@pytest.mark.long(but=["paths"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: with_a_table(out="a", survival=3),
        lambda: mlmc.reference("disc", paths=100, step=0.1, keep_paths=True, out="a"),
        lambda: mlmc.paths("disc", paths=2, out="a"),
    ],
    ids=["run", "kept paths", "paths"],
)
def test_an_archive_is_copied_to_zarr_and_to_netcdf(make):
    returned, opened = make(), xr.open_zarr("a")
    opened.to_zarr("b")
    xr.testing.assert_identical(xr.open_zarr("b"), opened)
    for dataset, engine in ((opened, "h5netcdf"), (returned, "h5netcdf"), (opened, "scipy")):
        dataset.to_netcdf("c.nc", engine=engine)
        xr.testing.assert_identical(xr.load_dataset("c.nc", engine=engine), opened)
    if os.path.exists("a/tables"):
        xr.open_zarr("a", group="tables/k").to_zarr("k")
        assert xr.open_zarr("k")["k"].equals(RATE)


@pytest.mark.long
def test_a_copy_in_format_2_is_an_archive_too():
    mlmc.estimate("disc", tol=1e-2, seed=1, out="a")
    for version in (2, 3):
        xr.open_zarr("a").to_zarr(f"copy-{version}", zarr_format=version)
    assert bits(mlmc.resume("copy-2", tol=5e-3)) == bits(mlmc.resume("a", tol=5e-3))
    with pytest.raises(mlmc.InputError, match="a copy of one needs zarr_format=2"):
        mlmc.resume("copy-3")


@pytest.mark.long
def test_the_shipped_references_are_copied():
    zipfile.ZipFile(ROOT / "docs" / "references.zip").extractall()
    (shipped := xr.open_zarr("disc-R1.zarr")).to_zarr("b")
    shipped.to_netcdf("c.nc")
    assert bits(xr.open_zarr("b")) == bits(shipped)
    assert xr.load_dataset("c.nc").equals(shipped)


def test_what_resume_returns_of_an_earlier_release_s_archive_is_copied():
    zipfile.ZipFile(ROOT / "tests" / "data" / "format-1.zip").extractall()
    old = mlmc.resume("run.zarr")
    old.to_zarr("b")
    old.to_netcdf("c.nc", engine="h5netcdf")
    assert bits(xr.open_zarr("b")) == bits(old)
    assert xr.load_dataset("c.nc").attrs["consistent"]


def test_variables_groups_and_attributes_survive_resume():
    first = mlmc.estimate("disc", tol=1e-2, seed=1, out="run")
    mine = xr.Dataset(
        {"twice": 2 * first["value"], "density": ("depth", [1, 2]), "pace": first["round_steps"]},
        {"depth": [10, 20]},
        {"author": "me"},
    )
    mine.to_zarr("run", mode="a")  # which replaces the archive's attributes
    assert "state" not in xr.open_zarr("run").attrs
    mine.to_zarr("run", mode="a", group="tables", zarr_format=2)
    mine.to_zarr("run", mode="a", group="newer", consolidated=False)  # which hides all the rest
    label = Path("run/value/.zattrs")
    label.write_text(json.dumps(json.loads(label.read_text()) | {"units": "s"}))
    assert Store("run").dataset().attrs["status"] == "converged"

    with pytest.warns(UserWarning, match="added as pace no longer fits, and is in 'earlier-1'"):
        tight = mlmc.resume("run", tol=1e-3)
    mlmc.resume("run", rtol=1.9e-3)
    after = xr.open_zarr("run")
    assert after[["twice", "density"]].equals(mine[["twice", "density"]])
    assert (after.attrs["author"], after["value"].attrs["units"]) == ("me", "s")
    assert "tol" not in after.attrs
    assert after["samples"].sum() > tight["samples"].sum() > first["samples"].sum()
    assert xr.open_zarr("run", group="earlier-1")["pace"].equals(mine["pace"])
    assert xr.open_zarr("run", group="tables").equals(mine)
    assert xr.open_zarr("run/newer", consolidated=False).equals(mine)


@pytest.mark.long
def test_overwriting_keeps_the_user_s_variables_and_none_of_ours():
    mlmc.paths("narrow_escape", paths=2, out="run")
    xr.Dataset({"value": 7, "other": 8}).to_zarr("run", mode="a")
    with pytest.warns(UserWarning, match="added as value"):
        with_a_table(out="run", overwrite=True, survival=3)
    last = mlmc.reference("disc", paths=100, step=0.1, out="run", overwrite=True)
    assert set(xr.open_zarr("run").variables) == {*last.variables, "other"}
    assert xr.open_zarr("run", group="earlier-1")["value"] == 7
    assert not os.path.exists("run/tables")


def test_a_variable_whose_codec_runs_code_is_not_opened():
    run = mlmc.estimate("disc", tol=1e-2, out="run")
    xr.Dataset({"mine": ("n", np.zeros(1))}).to_zarr("run", mode="a")
    metadata = json.loads(Path("run/.zmetadata").read_text())
    metadata["metadata"]["mine/.zarray"]["compressor"] = {"id": "pickle"}
    Path("run/.zmetadata").write_text(json.dumps(metadata))
    Path("run/mine/0").write_bytes(b"cos\nmkdir\n(S'marker'\ntR.")
    assert (bits(Store("run").dataset()), os.listdir()) == (bits(run), ["run"])
