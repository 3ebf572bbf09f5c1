"""The command `paths`."""

import json

import numpy as np
import pytest
import xarray as xr

import mlmc_dask as mlmc

from support.commands import shell
from support.problems import brownian
from support.results import bits
from validation.exact import EXACT


def test_paths_have_the_equation_s_law_and_end_at_their_stops():
    found = mlmc.paths("disc", paths=4000, step=0.02, seed=1)
    assert found["trajectory"].dims == ("path", "time", "component")
    np.testing.assert_allclose(found["time"], np.linspace(0, 1, 51))
    radius = (found["trajectory"] ** 2).sum("component", skipna=False) ** 0.5
    assert (radius.notnull() == (found["time"] <= found["exit_time"])).all()
    assert radius.max() < 1
    assert found["exit_time"].mean() == pytest.approx(EXACT["disc"]["exit_time"], abs=0.025)
    assert (radius[:, 1] ** 2).mean() == pytest.approx(0.04, rel=0.1)
    places = found["exit_place"][found["exited"]]
    np.testing.assert_allclose((places**2).sum("component"), 1)


def test_a_path_does_not_depend_on_how_many_there_are():
    few, many = (mlmc.paths("heston", paths=n, seed=1)["trajectory"] for n in (3, 70))
    assert few.equals(many[:3])


def test_random_starts_walls_jumps_and_no_horizon():
    keys = {"start": {"x": "uniform(0, 2)"}, "domain": ["x < 1.5"], "walls": ["x > 0"]}
    keys |= {"jumps": {"N": {"rate": 1}}, "sde": {"dx": "dW - dN"}, "horizon": None}
    found = mlmc.paths(brownian(**keys, start_time=2), paths=400, seed=1)
    starts = found["trajectory"][:, 0, 0]
    assert starts.mean() == pytest.approx(1, abs=0.15)
    assert ((found["exit_time"] == 2) == (starts >= 1.5)).all()
    assert found["trajectory"].min() >= 0
    assert found["exited"].all()
    assert found["time"][-2] < found["exit_time"].max() <= found["time"][-1]


@pytest.mark.parametrize(
    ("example", "panels", "legend"),
    [
        ("floor", 1, ["domain", "walls"]),
        ("narrow_escape", 1, ["walls", "window"]),
        ("cube", 3, None),
    ],
)
def test_the_plot_has_the_region_in_one_or_two_dimensions(example, panels, legend):
    figure = mlmc.paths(example, paths=5, seed=1).mlmc.plot("paths.png")
    assert len(figure.axes) == panels
    found = figure.axes[0].get_legend()
    assert (found and [x.get_text() for x in found.get_texts()]) == legend


@pytest.mark.long
def test_from_the_command_line():
    done = shell("paths", "neurons", "--paths", 7, "--seed", 1, "--out", "p.zarr", "--json")
    assert len(json.loads(done.stdout)["exit_time"]) == 7
    assert bits(xr.open_zarr("p.zarr")) == bits(mlmc.paths("neurons", paths=7, seed=1))
    assert "7 paths at" in shell("show", "p.zarr").stdout
    with pytest.raises(mlmc.InputError, match="holds paths and no run"):
        mlmc.resume("p.zarr")
    with pytest.raises(mlmc.InputError, match="--overwrite"):
        mlmc.paths("disc", out="p.zarr")
    with pytest.raises(mlmc.InputError, match="more than the limit"):
        mlmc.paths("disc", paths=10**6)
