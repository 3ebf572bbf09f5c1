"""Disks that ignore letter case. One is simulated, unless FOLDING_DISK names a real one."""

import builtins
import contextlib
import io
import os
import tempfile
import unicodedata
from pathlib import Path

import fsspec
import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store

from support.problems import brownian
from support.results import bits

pytestmark = pytest.mark.filterwarnings("ignore:.*this disk (takes|ignores)")
URL = "memory://bucket/run"
GOAL = {"tol": 5e-2, "seed": 1}
SWEEP = {"k": [1.0, 2.0], "K": [0.0, 1.0]}


@pytest.fixture
def mac(monkeypatch):
    """A folder in which a name finds an entry of any case and any encoding of its accents."""
    if real := os.environ.get("FOLDING_DISK"):
        return Path(tempfile.mkdtemp(dir=real))
    (root := Path("mac").resolve()).mkdir()
    listdir = os.listdir

    def fold(name):
        return unicodedata.normalize("NFD", name).lower()

    def found(path):
        if not isinstance(path, str | Path) or not str(path).startswith(str(root)):
            return path
        result = str(root)
        for part in Path(path).relative_to(root).parts:
            with contextlib.suppress(OSError):
                part = next((x for x in listdir(result) if fold(x) == fold(part)), part)
            result = os.path.join(result, part)
        return result

    def folding(call, paths):
        return lambda *x, **options: call(*map(found, x[:paths]), *x[paths:], **options)

    for name in ("stat", "lstat", "open", "mkdir", "rmdir", "unlink", "listdir", "scandir"):
        monkeypatch.setattr(os, name, folding(getattr(os, name), 1))
    for name in ("rename", "replace", "link"):
        monkeypatch.setattr(os, name, folding(getattr(os, name), 2))
    for module in (io, builtins):
        monkeypatch.setattr(module, "open", folding(module.open, 1))
    return root


@pytest.fixture
def memory():
    yield (files := fsspec.filesystem("memory"))
    files.store.clear()
    files.pseudo_dirs[:] = [""]


def swept(out, first="k", second="K"):
    problem = brownian(parameters={first: 1, second: 0}, sde={"dx": f"{second}*dt + {first}*dW"})
    return mlmc.estimate(problem, sweep={first: SWEEP["k"], second: SWEEP["K"]}, **GOAL, out=out)


def with_tables(out):
    tables = {
        "V": xr.DataArray([1.0, 2.0], {"v": [0.0, 1.0]}),
        "v": xr.DataArray([0.5, 0.0], {"x": [0.0, 2.0]}),
    }
    return mlmc.estimate(brownian(tables=tables, sde={"dx": "v(x)*dt + V(x)*dW"}), **GOAL, out=out)


def copy(source, target):
    for file in sorted(filter(Path.is_file, Path(source).rglob("*"))):
        (new := target / file.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
        new.write_bytes(file.read_bytes())
    return target


def as_meant(archive):
    opened = xr.open_zarr(archive)
    return opened.rename({x: x.rstrip("_") for x in opened.dims})


@pytest.mark.long
@pytest.mark.parametrize("names", [("k", "K"), ("Value", "Level")])
def test_a_swept_name_gives_way_only_where_it_must(mac, names):
    run = swept("linux", *names)
    assert xr.open_zarr("linux").equals(run)
    with pytest.warns(UserWarning, match=r"so xarray finds it as \w+_$"):
        swept(mac / "run", *names)
    assert as_meant(mac / "run").equals(run)
    xr.testing.assert_identical(Store(mac / "run").dataset()["value"], run["value"])
    back = copy(mac / "run", "back")
    tight = mlmc.resume("linux", tol=2e-2)
    for archive in (mac / "run", back):
        mlmc.resume(archive, tol=2e-2)
        assert as_meant(archive).equals(tight)
        assert not Path(archive, "earlier-1").exists()
    assert xr.open_zarr(back).equals(tight)


@pytest.mark.long
def test_a_swept_name_gives_way_to_the_tables():
    table = xr.DataArray([1.0, 2.0], {"x": [0.0, 1.0]})
    problem = brownian(parameters={"tables": 1}, tables={"s": table}, sde={"dx": "tables*s(x)*dW"})
    mlmc.estimate(problem, sweep={"tables": [1, 2]}, **GOAL, out="run")
    assert mlmc.resume("run", tol=2e-2).equals(as_meant("run"))


@pytest.mark.long
def test_tables_and_their_axes_give_way(mac):
    with_tables("linux")
    with pytest.warns(UserWarning, match="the table v is kept as v_"):
        with_tables(mac / "run")
    assert bits(mlmc.resume(mac / "run", tol=2e-2)) == bits(mlmc.resume("linux", tol=2e-2))
    assert xr.open_zarr("linux", group="tables/V")["V"].sel(v=1) == 2
    assert xr.open_zarr("linux", group="tables/v")["v"].sel(x=0) == 0.5
    assert xr.open_zarr(mac / "run", group="tables/V")["V"].sel(v_=1) == 2
    assert xr.open_zarr(mac / "run", group="tables/v_")["v_"].sel(x=0) == 0.5


@pytest.mark.long
def test_a_copy_that_has_merged_coordinates_is_never_read_wrongly(mac):
    run, copied = swept("linux"), copy("linux", mac / "run")
    with pytest.raises(ValueError, match="reshape"):
        xr.open_zarr(copied)
    with pytest.warns(UserWarning, match="merged the folders of K and k"):
        assert Store(copied).dataset().equals(run)
    assert mlmc.resume(copied, tol=2e-2).equals(as_meant(copied))


def test_a_copy_that_has_merged_tables_is_refused(mac):
    with_tables("linux")
    with pytest.raises(mlmc.InputError, match="has merged its tables V and v"):
        mlmc.resume(copy("linux", mac / "run"), tol=2e-2)


def test_a_user_s_variable_gives_way_to_a_new_one(mac):
    mlmc.estimate("disc", **GOAL, out=mac / "run")
    xr.Dataset({"Survival": ("Level", [7, 8])}).to_zarr(mac / "run", mode="a")
    with pytest.warns(UserWarning, match="added as Survival"):
        mlmc.estimate("disc", **GOAL, survival=2, out=mac / "run", overwrite=True)
    aside = xr.open_zarr(mac / "run", group="earlier-1")
    assert aside.equals(xr.Dataset({"Survival": ("Level", [7, 8])}))


@pytest.mark.long
def test_a_url_whose_draft_is_on_such_a_disk(mac, memory, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", os.path.abspath("state"))
    swept(URL)
    monkeypatch.setenv("XDG_STATE_HOME", str(mac))
    tight = mlmc.resume(URL, tol=2e-2)
    assert as_meant(URL).equals(tight)
    assert len(xr.open_zarr(URL, consolidated=False).variables) == len(tight.variables)
    assert len([x for x in memory.ls(URL, detail=False) if x.endswith(("/k", "/K"))]) == 1

    xr.Dataset({"Value": 7}).to_zarr(URL, mode="a")
    with pytest.raises(mlmc.InputError, match=r"it holds Value and value, .* for one name"):
        mlmc.resume(URL, tol=1e-2)
    assert (xr.open_zarr(URL)["Value"], Store(URL).work.exists()) == (7, False)
