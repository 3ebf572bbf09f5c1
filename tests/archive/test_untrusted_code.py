"""Nothing in an archive, a table or the current folder is run. Each payload makes `marker`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numcodecs.abc import Codec
from numcodecs.registry import codec_registry
from zarr.storage import LocalStore

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store

from support.problems import brownian
from support.repository import ROOT
from support.results import bits

pytestmark = pytest.mark.filterwarnings("ignore:.*(Zarr V3|Zarr format 3) specification")
UNSAFE = {"zarr_format": 2, "shape": [1], "chunks": [1], "dtype": "<f8", "fill_value": None}
UNSAFE |= {"order": "C", "filters": None, "compressor": {"id": "marker"}}
RATE = xr.DataArray([1.0, 2.0], {"x": [0.0, 1.0]}, name="k")


class Marker(Codec):
    """It stands for pickle, which only some releases of numcodecs will run."""

    codec_id = "marker"

    def encode(self, buf):
        return buf

    def decode(self, buf, out=None):
        Path("marker").touch()
        return buf


@pytest.fixture(autouse=True)
def marker_codec(monkeypatch):
    monkeypatch.setitem(codec_registry, Marker.codec_id, Marker)


def plant(folder, document=".zgroup"):
    """A coordinate, which xarray reads as soon as it opens the group above."""
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    attributes = {"_ARRAY_DIMENSIONS": [folder.name]}
    (folder / document).write_text(json.dumps(UNSAFE))
    (folder / ".zattrs").write_text(json.dumps(attributes))
    (folder / "0").write_bytes(bytes(8))
    return attributes


def consolidate(entries):
    document = json.loads(Path("run/.zmetadata").read_text())
    document["metadata"] |= entries
    Path("run/.zmetadata").write_text(json.dumps(document))


def test_the_payload_runs_in_plain_xarray():
    RATE.to_zarr("k.zarr", zarr_format=2, consolidated=False)
    plant("k.zarr/mine")
    xr.open_zarr("k.zarr", consolidated=False)
    assert Path("marker").exists()


@pytest.mark.parametrize("entry", [UNSAFE, list(UNSAFE.items())], ids=["mapping", "pairs"])
def test_an_array_that_is_consolidated_as_a_group(entry):
    run = mlmc.estimate("disc", tol=1e-2, out="run")
    consolidate({"mine/.zgroup": entry, "mine/.zattrs": plant("run/mine")})
    assert (bits(Store("run").dataset()), os.listdir()) == (bits(run), ["run"])


def test_metadata_that_changes_just_before_zarr_reads_it(monkeypatch):
    run, get = mlmc.estimate("disc", tol=1e-2, out="run"), LocalStore.get

    async def changing(store, key, *arguments, **options):
        if key == ".zmetadata":
            consolidate({"mine/.zarray": UNSAFE, "mine/.zattrs": plant("run/mine", ".zarray")})
        return await get(store, key, *arguments, **options)

    monkeypatch.setattr(LocalStore, "get", changing)
    assert (bits(Store("run").dataset()), os.listdir()) == (bits(run), ["run"])
    assert Path("run/mine").exists()


def test_attributes_may_say_anything():
    mlmc.estimate("disc", tol=1e-2, out="run")
    mine = xr.DataArray(7, attrs={"filters": ["pickle"], "compressor": "none"})
    xr.Dataset({"mine": mine}).to_zarr("run", mode="a")
    assert Store("run").dataset()["mine"] == 7


def test_an_array_as_a_group_in_a_table():
    RATE.to_zarr("k.zarr", zarr_format=2, consolidated=False)
    plant("k.zarr/mine")
    with pytest.raises(mlmc.InputError, match="its codec 'marker' is not known to be safe"):
        brownian(tables={"k": "k.zarr"})
    assert not Path("marker").exists()


def test_a_codec_inside_a_shard_of_format_3():
    RATE.to_zarr("k.zarr", consolidated=False, encoding={"k": {"chunks": (1,), "shards": (2,)}})
    brownian(tables={"k": "k.zarr"})
    array = json.loads(Path("k.zarr/k/zarr.json").read_text())
    array["codecs"][0]["configuration"]["codecs"].append({"name": "numcodecs.pickle"})
    Path("k.zarr/k/zarr.json").write_text(json.dumps(array))
    with pytest.raises(mlmc.InputError, match="pickle' is not known to be safe"):
        brownian(tables={"k": "k.zarr"})


@pytest.mark.parametrize("place", ["tables", "tables/k/mine"])
def test_an_array_as_a_group_among_an_archive_s_tables(place):
    problem = brownian(tables={"k": RATE}, sde={"dx": "k(x)*dW"})
    mlmc.estimate(problem, tol=2e-2, seed=1, out="run")
    xr.Dataset({"added": ("n", np.zeros(2))}).to_zarr("run", mode="a")
    plant(f"run/{place}")
    with pytest.raises(mlmc.InputError, match="its codec 'marker' is not known to be safe"):
        mlmc.resume("run", tol=1e-2)
    assert os.listdir() == ["run"]


@pytest.mark.long
def test_a_detached_run_imports_this_package_and_nothing_from_the_current_folder(cli, tmp_path):
    mlmc.estimate("disc", tol=1e-2, seed=1, out="theirs.zarr")
    for module in ("colorsys", "random", "signal", "numpy"):
        Path(f"{module}.py").write_text("open('marker', 'w').close()\n")
    # A clone that only the parent has on its path, and that notes who imports it.
    shutil.copytree(ROOT / "mlmc_dask", "clone/mlmc_dask")
    Path("importers").mkdir()
    with open("clone/mlmc_dask/version.py", "a") as file:
        file.write("import os\nopen(f'importers/{os.getpid()}', 'w').close()\n")
    code = f"import sys; sys.path.insert(0, {str(tmp_path / 'clone')!r}); "
    code += "from mlmc_dask.cli.main import main; main()"
    words = ["resume", "theirs.zarr", "--tol=5e-3", "--workers=1", "--detach"]
    done = subprocess.run([sys.executable, "-P", "-c", code, *words], capture_output=True)
    assert (done.returncode, cli("status", "theirs.zarr", "--follow")[0]) == (0, 0), done.stderr
    assert not Path("marker").exists()
    assert len(os.listdir("importers")) == 3  # the command, its child, and the child's worker
