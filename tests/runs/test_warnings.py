"""What a run says on standard error is also in its JSON and its archive."""

import ast
import errno
import json
import warnings
from pathlib import Path

import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store

from support.problems import brownian
from support.repository import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PUSHED = """
horizon = 1
walls = ["x > 0"]
[start]
x = 0.5
free = 0.5
[sde]
dx = "dW"
dfree = "dW"
[estimate]
x = "x"
"""


def kept(archive):
    return json.loads(xr.open_zarr(archive).attrs["warnings"])


def test_a_warning_about_the_problem_is_kept_once_through_resuming(cli):
    Path("pushed.toml").write_text(PUSHED)
    with pytest.warns(UserWarning, match="also pushes free") as shown:
        out = cli("run", "pushed.toml", "--tol=0.05", "--workers=0", "--out=run", "--json")[1]
    expected = [str(shown[0].message)]
    assert json.loads(out)["warnings"] == kept("run") == expected
    assert json.loads(cli("resume", "run", "--tol=0.02", "--json")[1])["warnings"] == expected
    assert expected[0] in cli("show", "run")[1]


@pytest.mark.long
def test_a_problem_that_was_read_before_gives_its_warnings_to_every_run():
    table = xr.DataArray([[1.0, 2], [3, 4]], {"t": [0, 1], "x": [0, 1]})
    for _ in range(2):  # the second time, its model is remembered
        problem = brownian(tables={"k": table}, sde={"dx": "k(x, t)*dW"})
        (warning,) = json.loads(mlmc.estimate(problem, tol=0.05).attrs["warnings"])
        assert "arguments go by their order" in warning
    assert mlmc.estimate("disc", tol=0.05).attrs["warnings"] == "[]"


def test_a_warning_while_running_is_kept_even_if_python_hides_it(monkeypatch):
    def full_once(store, run):
        if run.steps and not failed:
            failed.append(True)
            raise OSError(errno.ENOSPC, "No space left on device")
        save(store, run)

    failed, save = [], Store.save
    monkeypatch.setattr(Store, "save", full_once)
    with warnings.catch_warnings(action="ignore"):
        mlmc.estimate("disc", tol=1e-2, out="run")
    assert kept("run") == ["run: cannot write a checkpoint: No space left on device"]


@pytest.mark.long
def test_so_is_one_that_comes_from_writing_the_archive():
    run = mlmc.estimate("disc", tol=1e-2, out="run")
    xr.Dataset({"mine": 2 * run["round_steps"]}).to_zarr("run", mode="a")
    (warning,) = json.loads(mlmc.resume("run", tol=1e-3).attrs["warnings"])
    assert ("mine no longer fits" in warning, kept("run")) == (True, [warning])
    assert "mine" in xr.open_zarr("run", group="earlier-1")


def test_no_module_warns_in_a_way_that_a_run_would_not_keep():
    """The one exception, `ToleranceWarning`, repeats the run's `message`."""
    direct = {
        file.name
        for file in (ROOT / "mlmc_dask").rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "warnings.warn"
    }
    assert direct == {"notices.py", "api.py"}
