"""Writing an archive: nothing is overwritten unasked, and no failure loses what was saved."""

import os
import re
from pathlib import Path

import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive import draft, durable
from mlmc_dask.archive.store import Store
from mlmc_dask.report.progress import describe

from support.results import bits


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


@pytest.mark.long
def test_progress_and_a_failed_write_name_no_hidden_quantity(monkeypatch):
    def full(path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(draft, "sync", full)
    with pytest.raises(mlmc.RunError, match=r"with exit_time = [^,]*$"):
        mlmc.rare("deep_well", rtol=0.5, seed=1, out="run")
    run = Store("run").read()
    assert 0 in run.plans[0].traits.columns.hidden
    assert re.match(r"exit_time = \S+e\+09 ± ", describe(run)[1])


@pytest.mark.long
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
