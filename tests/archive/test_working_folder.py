"""Only what we can show that we made is deleted or overwritten."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store

from support.problems import brownian
from support.results import bits
from support.sites import SMALL, cluster_file, wrap

pytestmark = pytest.mark.filterwarnings("ignore:the run is stopped")
HERE = ("--workers", 0, "--seed", 1)
RATE = xr.DataArray([1.0, 2.0], {"x": [0.0, 1.0]})
KEPT = {"paths": 600_000, "step": 0.5, "seed": 1, "keep_paths": True}
THEIRS = (
    *("log", "cancel", "lock", "lease.0", "lease.1", "lease.7", "checkpoint.json.old.part"),
    *("jobs/keys.pem", "jobs/job-1.log", "tables/1.csv", "chunks/0.0", "draft/1.tex", "old/1.tex"),
)


def problem():
    return brownian(tables={"k": RATE}, sde={"dx": "k(x)*dW"})


def drop(folder, *names):
    for name in names:
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text("mine")
    return dict.fromkeys(names, "mine")


def files(folder):
    found = (file for file in Path(folder).rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_text("latin-1") for file in found}


def kill_before_publishing(monkeypatch, **options):
    with monkeypatch.context() as patch:
        patch.setattr(Store, "publish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            mlmc.reference(problem(), **KEPT, max_steps=6e5, out="run", **options)


@pytest.mark.long
@pytest.mark.parametrize("linked", ["", "the folder", "each entry"])
def test_every_command_spares_a_user_s_own_folder(cli, linked):
    folder = "elsewhere" if linked else "thesis.work"
    theirs = drop(folder, *THEIRS)
    if linked == "the folder":
        os.symlink(folder, "thesis.work")
    elif linked:
        os.mkdir("thesis.work")
        for entry in Path(folder).resolve().iterdir():
            Path("thesis.work", entry.name).symlink_to(entry)
    entries = sorted(os.listdir("thesis.work"))
    assert mlmc.reference(problem(), **KEPT, out="thesis").attrs["status"] == "complete"
    commands = [
        ("paths", "disc", "--out", "thesis", "--overwrite"),
        ("run", "disc", "--tol", 1e-2, *HERE, "--out", "thesis", "--overwrite"),
        ("cancel", "thesis"),
        ("resume", "thesis", "--tol", 5e-3, "--workers", 0, *([] if linked else ["--detach"])),
        ("status", "thesis", "--follow"),
    ]
    for words in commands:
        assert cli(*words)[0] == 0, words
    assert (files(folder), sorted(os.listdir("thesis.work"))) == (theirs, entries)


@pytest.mark.long
def test_a_user_s_empty_folder_stays():
    os.mkdir("thesis.work")
    mlmc.estimate("disc", tol=1e-2, out="thesis")
    assert os.listdir("thesis.work") == []


@pytest.mark.long
def test_a_checkpoint_of_another_program_is_named_and_left(cli):
    mlmc.estimate("disc", tol=1e-2, out="thesis")
    theirs = drop("thesis.work", "checkpoint.json")
    replacing = ("disc", "--out", "thesis", "--overwrite")
    for words in (("run", *replacing), ("paths", *replacing), ("resume", "thesis", "--tol", 1e-3)):
        code, _, err = cli(*words)
        assert (code, "thesis.work/checkpoint.json is in the way" in err) == (2, True), err
    assert (cli("show", "thesis")[0], files("thesis.work")) == (0, theirs)


def test_what_is_dropped_into_our_folder_survives(monkeypatch):
    kill_before_publishing(monkeypatch)
    theirs = drop("run.work", "notes.txt", *THEIRS)
    whole = mlmc.resume("run")
    np.testing.assert_allclose(whole["path_values"].mean(skipna=False), whole["value"])
    assert files("run.work") == theirs


def test_what_is_dropped_among_the_jobs_survives(cli, monkeypatch):
    refusing = wrap("sbatch", "echo -n mine > run.work/jobs/notes.txt; echo no such user; exit 1")
    for name in ("squeue", "scancel"):
        wrap(name, "")
    monkeypatch.setenv("PATH", str(refusing.parent), prepend=os.pathsep)
    assert "no such user" in cli("run", "disc", "--cluster", cluster_file(SMALL), "--out", "run")[2]
    assert files("run.work") == {"jobs/notes.txt": "mine"}


@pytest.mark.long
@pytest.mark.parametrize("between_renames", [False, True])
def test_an_earlier_release_s_folder_goes_on(monkeypatch, between_renames):
    mlmc.estimate("disc", tol=1e-2, out="run")
    drop("run", "notes.txt")
    kill_before_publishing(monkeypatch, overwrite=True)
    store = Store("run")
    for folder in (store.tables, store.chunks):  # as those releases laid it out
        folder.rename(store.work / folder.name)
    shutil.rmtree(store.work / "mlmc-dask-scratch", ignore_errors=True)
    for name in ("lock", "log", "cancel"):
        (store.work / name).touch()
    if between_renames:
        os.rename("run", "run.work/old")
    theirs = drop("run.work", "tables/1.csv", "tables/k/notes.txt", "chunks/notes.txt")
    whole = mlmc.resume("run")
    np.testing.assert_allclose(whole["path_values"].mean(skipna=False), whole["value"])
    assert (files("run.work"), Path("run/notes.txt").read_text()) == (theirs, "mine")


def test_paths_that_fail_between_the_renames_put_the_archive_back(monkeypatch):
    run, rename = mlmc.estimate("disc", tol=1e-2, out="run"), Path.rename
    monkeypatch.setattr(Path, "rename", lambda x, y: 1 / (x.name != "draft") and rename(x, y))
    with pytest.raises(ZeroDivisionError):
        mlmc.paths("disc", out="run", overwrite=True)
    assert (bits(xr.open_zarr("run")), os.listdir()) == (bits(run), ["run"])


@pytest.mark.long
def test_what_is_put_inside_our_variables_and_tables_survives():
    mlmc.estimate(problem(), tol=2e-2, seed=1, out="run")
    theirs = drop("run", "value/notes.txt", "tables/source.csv", "tables/k/x/units.txt")
    mlmc.resume("run", tol=1e-2)
    assert theirs.items() <= files("run").items()
    with pytest.warns(UserWarning, match="tables/source.csv.* is in 'earlier-1'"):
        mlmc.estimate("disc", tol=1e-2, out="run", overwrite=True)
    assert {name for name, text in files("run").items() if text == "mine"} == {
        *("value/notes.txt", "earlier-1/tables/source.csv", "earlier-1/tables/k/x/units.txt")
    }
