"""What the commands print and draw."""

import json
import os
import socket
from pathlib import Path

import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.problem.catalogue import examples

HERE = ("--workers", 0, "--seed", 1)


def test_run_show_and_status(cli):
    code, out, err = cli("run", "disc", "--tol", 1e-3, "--set", "R=0.5", *HERE)
    assert code == 0
    assert all(
        words in out
        for words in ("exit_time", "0.12", "Levels of", "probability:", "runs/disc-1.zarr")
    )
    assert "steps" in err
    assert cli("show", "runs/disc-1.zarr")[1] == out
    printed = json.loads(cli("run", "disc", "--tol", 1e-3, "--set", "R=1/2", "--json", *HERE)[1])
    assert (printed["status"], printed["archive"]) == ("converged", "runs/disc-2.zarr")
    assert printed["estimates"]["exit_time"]["value"] == xr.open_zarr("runs/disc-1.zarr")["value"]
    for command in ("show", "status", "resume"):
        assert json.loads(cli(command, "runs/disc-2.zarr", "--json")[1]) == printed


@pytest.mark.long
@pytest.mark.parametrize(
    ("words", "shown", "key", "panels"),
    [
        ("diagnose gbm_barrier --levels 4 --paths 1e4", "beta = ", "rates", 6),
        ("run gbm_barrier --tol 3e-3 --sensitivity mu", "dexit_time/dmu", "estimates", 6),
        ("reference disc --paths 1e4 --step 1e-2", "leaves out the bias", "warnings", 2),
        ("reference options --paths 1e4 --step 0.1", "95% interval", "warnings", 1),
        ("run disc --tol 1e-2 --survival 10", "Quantiles", "survival", 2),
        ("run disc --tol 1e-2 --sweep R=0.5,1 --sweep x=0,0.1", "at R = 1, x = 0.1", "sweep", 1),
        ("run disc --tol 1e-2 --sweep horizon=1,2 --survival 5", "At horizon = 2", "sweep", 2),
        ("diagnose disc --levels 3 --paths 2000 --sweep R=0.5,1", "At R = 0.5", "rates", 1),
        ("rare upcrossing_1d", "Law of", "law", 2),
        ("rare upcrossing_1d --sweep b=4,5", "at b = 4", "law", 1),
    ],
)
def test_every_kind_of_run_prints_and_plots(cli, request, words, shown, key, panels):
    code, out, _ = cli(*words.split(), *HERE, "--out", "run")
    assert (code, shown in out) == (0, True)
    assert json.loads(cli("show", "run", "--json")[1], parse_constant=pytest.fail)[key]
    assert cli("plot", "run", "--out", "figure.pdf")[0] == 0
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")
    request.getfixturevalue("rough_figures")  # it has been laid out once
    drawn = xr.open_zarr("run").mlmc.plot("figure.png").axes
    assert sum(bool(axes.lines or axes.patches) for axes in drawn) == panels


def test_users_names_stay_text(cli):
    name = r"[bold]$\frac{a$ :smile:"
    text = examples()["disc"].read_text().replace("exit_time", json.dumps(name))
    Path("$a_{b.toml").write_text(text)
    assert name in cli("run", "$a_{b.toml", "--tol", 1e-2, *HERE, "--out", "run")[1]
    assert cli("plot", "run", "--out", "figure.svg")[0] == 0


def test_examples(cli):
    assert [line.split()[0] for line in cli("examples")[1].splitlines()] == list(examples())
    Path("mine.toml").write_text(cli("examples", "heston")[1])
    assert mlmc.load("mine.toml").to_dict() == mlmc.load("heston").to_dict()


def test_status_of_many_runs(cli):
    assert cli("status") == (0, "", "No runs here, or in runs/.\n")
    cli("run", "disc", "--tol", 1e-2, *HERE)
    cli("paths", "disc", "--out", "drawn")
    cli("run", "disc", "--max-steps", 1e4, *HERE, "--out", "short")
    os.mkdir("unrelated")
    killed, run = Store("runs/killed"), Store("short").read()
    run.halted = None
    with killed.claimed():
        killed.save(run)
        assert f"coordinator on {socket.gethostname()}" in cli("status")[1].splitlines()[-1]
    lines = cli("status")[1].splitlines()
    assert [line.split()[:2] for line in lines] == [
        ["drawn", "complete"],
        ["short", "stopped"],
        ["runs/disc-1.zarr", "converged"],
        ["runs/killed", "interrupted"],
    ]
    assert ("budget" in lines[1], "100%  exit_time = 0.4" in lines[2]) == (True, True)
    code, out, err = cli("status", "nothing", *sorted(Path("runs").iterdir()), "runs/killed")
    assert (code, out.splitlines(), err) == (2, lines[2:], "error: nothing: no such run\n")
    runs = json.loads(cli("status", "short", "runs/killed", "--json")[1])["runs"]
    assert runs == [json.loads(cli("show", x, "--json")[1]) for x in ("short", "runs/killed")]
