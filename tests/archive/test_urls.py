"""Archives at fsspec's URLs."""

import os
import shutil
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store

from support.problems import brownian
from support.results import bits

HERE = ("--workers", 0, "--seed", 1)
URL = "memory://bucket/my run.zarr"


@pytest.fixture(autouse=True)
def memory(monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", os.path.abspath("state"))
    yield (files := fsspec.filesystem("memory"))
    files.store.clear()
    files.pseudo_dirs[:] = [""]


def on_disk():
    return sorted(
        x.parts[0] for x in Path().rglob("*") if x.name == ".zmetadata" or ".work" in x.name
    )


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["memory", "file"])
def test_every_command_takes_a_url(cli, rough_figures, scheme):
    url = f"file://{Path.cwd()}/run" if scheme == "file" else URL
    code, out, _ = cli("run", "disc", "--tol", 1e-2, *HERE, "--out", url)
    assert (code, f"Archive: {url}" in out, cli("show", url)[1]) == (0, True, out)
    assert "--overwrite" in cli("run", "disc", "--out", url)[2]
    assert cli("plot", url, "--out", "figure.png")[0] == cli("status", url)[0] == 0
    assert cli("resume", url, "--tol", 2e-3, "--workers", 0)[0] == 0
    assert on_disk() == ["run"] * (scheme == "file")
    assert not any(":" in name for name in os.listdir())
    mlmc.estimate("disc", tol=1e-2, seed=1, out="twin")
    assert bits(xr.open_zarr(url)) == bits(mlmc.resume("twin", tol=2e-3))
    assert cli("paths", "disc", "--out", url, "--overwrite")[0] == cli("show", url)[0] == 0
    assert "value" not in xr.open_zarr(url, consolidated=False)


@pytest.mark.filterwarnings("ignore:the run is stopped")
def test_tables_kept_paths_and_additions_go_on_from_the_url_alone(memory):
    problem = brownian(tables={"k": xr.DataArray([1.0, 2], {"x": [0, 1]})}, sde={"dx": "k(x)*dW"})
    options = {"paths": 1_200_000, "step": 0.5, "seed": 1, "keep_paths": True}
    part = mlmc.reference(problem, **options, out=URL, max_steps=1e6)
    assert 0 < part.sizes["path"] < options["paths"]
    xr.Dataset({"mine": 7}).to_zarr(URL, mode="a")
    memory.pipe("/bucket/my run.zarr/notes [1].txt", b"mine")
    shutil.rmtree("state")
    whole = mlmc.resume(URL)
    np.testing.assert_allclose(whole["path_values"].mean(skipna=False), whole["value"])
    assert (whole.sizes["path"], xr.open_zarr(URL)["mine"]) == (options["paths"], 7)
    assert memory.cat_file("/bucket/my run.zarr/notes [1].txt") == b"mine"


@pytest.mark.long
@pytest.mark.parametrize("uploads", [0, 20])
def test_an_upload_that_breaks_is_never_seen_and_is_resumed(monkeypatch, uploads):
    for place in (URL, "twin"):
        mlmc.estimate("disc", tol=1e-2, seed=1, out=place)
    left, put = iter(range(uploads)), MemoryFileSystem.put_file

    def breaking(*arguments, **options):
        if next(left, None) is None:
            raise TimeoutError("the link is down")
        put(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(MemoryFileSystem, "put_file", breaking)
        with pytest.raises(mlmc.RunError, match=r"the link is down.*'resume' goes on"):
            mlmc.resume(URL, tol=2e-3)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(URL)
    assert Store(URL).checkpoint.is_relative_to(Path("state").resolve())
    mlmc.resume(URL)
    assert bits(xr.open_zarr(URL)) == bits(mlmc.resume("twin", tol=2e-3))


def test_what_cannot_work_is_refused_before_computing(memory, monkeypatch):
    def sampler(level, n, rng):
        pytest.fail("it computed")

    def denied(*arguments, **options):
        raise PermissionError("access denied")

    memory.pipe("/bucket/other", b"theirs")
    for url in ("memory://bucket", "memory://bucket/other"):
        with pytest.raises(mlmc.InputError, match="not an archive"):
            mlmc.estimate(sampler, quantities=["q"], out=url, overwrite=True)
    with pytest.raises(mlmc.InputError, match="no other process can see"):
        mlmc.estimate("disc", out=URL, detach=True)
    with pytest.raises(mlmc.InputError, match="no such run"):
        mlmc.resume(URL)
    monkeypatch.setattr(MemoryFileSystem, "pipe_file", denied)
    with pytest.raises(mlmc.InputError, match="cannot be written: access denied"):
        mlmc.estimate(sampler, quantities=["q"], out=URL)
    assert on_disk() == []
