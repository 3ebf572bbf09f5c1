import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.cluster import execution, existing, local
from mlmc_dask.kernels import cache
from mlmc_dask.problem.catalogue import examples
from mlmc_dask.runs import place

from support.helpers import RUN, bits, launch, saved_steps, shell, wait_until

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


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run disc --tol 0", "tol (the tolerance): must be positive"),
        ("run disc --tol nan", "finite number"),
        ("run disc --tol 1 --rtol 1", "not both"),
        (
            "run disc --set x=3",
            "disc: domain: 'norm(x, y) < R': the start (x = 3, y = 0) is outside",
        ),
        ("run disc --set RR=1", "did you mean 'R'"),
        ("run disc --set R", "NAME=VALUE"),
        ("run disc --set R=0,5", "takes a point"),
        ("run gbm_ball --set correlation=-0.5", "not positive semi-definite"),
        ("run disc --sweep R=1,-1", "outside the domain"),
        ("run disc --sweep R=1,1", "repeated"),
        ("run disc --sweep x=" + ",".join(str(i / 1e4) for i in range(2001)), "limit of 2000"),
        ("run disc --boundary bridge", "not one of simple"),
        ("run disc --refine 3", "not one of 2, 4"),
        ("run disc --seed -1", "seed"),
        ("run disc --sensitivity Q", "no parameter"),
        ("run disc --workers 2 --scheduler tcp://127.0.0.1:1", "give one"),
        ("run disc --scheduler missing.json", "neither a file nor an address"),
        ("run disc --cluster missing.yaml", "missing.yaml: cannot be read"),
        ("run disc --dry-run", "goes with --cluster"),
        ("run disc --out nowhere://a/b", "nowhere://a/b: Protocol not known"),
        ("run disc --out memory:/a", "a URL begins memory://"),
        ("status a b --follow", "takes one archive"),
        ("run dsic", "did you mean 'disc'"),
        ("run disc --tool 1", "No such option"),
        ("reference disc", "paths or a tolerance"),
        ("reference disc --paths 10.5 --step 1", "whole number"),
        ("rare clark_cameron", "barriers"),
        ("rare upcrossing_1d --method plain --drift 1", "belongs to --method importance"),
        ("show nothing", "no such run"),
        ("resume .", "not an archive"),
        ("examples dsc", "did you mean 'disc'"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_exits_with_2_before_any_cluster_or_file(cli, monkeypatch, words, message):
    monkeypatch.setattr(local, "own_cluster", pytest.fail)
    code, out, err = cli(*words.split())
    assert (code, out, message in err, os.listdir()) == (2, "", True, []), err


def test_exit_codes_of_runs_that_stop_short_or_fail(cli):
    code, out, err = cli(
        "run", "disc", "--tol", 1e-5, "--max-steps", 1e6, *HERE, "--json", "--out", "a"
    )
    assert (code, json.loads(out)["status"], "mlmc-dask resume a" in err) == (3, "stopped", True)
    assert xr.open_zarr("a").attrs["status"] == "stopped"
    code, out, _ = cli("run", "disc", "--max-steps", 1, *HERE, "--json")
    assert (code, json.loads(out)["estimates"]["exit_time"]["value"]) == (3, None)
    Path("bad.toml").write_text(
        examples()["disc"].read_text().replace("dW1", "log(x + 0.1)*dt + dW1")
    )
    code, out, err = cli("run", "bad.toml", *HERE, "--json")
    assert (code, json.loads(out)["estimates"]["exit_time"]["value"]) == (1, None)
    assert "error: x became nan on level" in err


def imported(*words):
    done = shell(*words, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    assert not imported("--help") & {"numpy", "sympy", "dask", "rich"}


def test_a_short_run_starts_no_workers_and_needs_no_compiler():
    mlmc.estimate("disc", tol=1e-2)
    run = imported("run", "disc", "--tol", 1e-2, "--out", "run")
    assert run & {"numba", "dask", "distributed", "scipy", "sympy"} == {"sympy"}
    assert imported("show", "run") & {"sympy", "dask", "xarray"} == {"xarray"}


def test_a_long_run_moves_to_workers_and_keeps_its_bits(cli, monkeypatch, undisturbed):
    started, start = [], local.local_cluster
    monkeypatch.setattr(local, "local_cluster", lambda n: started.append(n) or start(2))
    monkeypatch.setattr(place, "_cores", lambda: 2)
    monkeypatch.setattr(execution, "WORTH_WORKERS", 0.01)
    monkeypatch.setattr(execution, "POLL_SECONDS", 0.02)
    assert cli(*RUN, "--out", "a")[0] == 0
    assert started == ["auto"]
    assert bits(xr.open_zarr("a")) == undisturbed


@pytest.mark.parametrize(
    ("number", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 0), (signal.SIGKILL, 1)]
)
def test_signals_lose_nothing(cli, paced, undisturbed, number, workers):
    process = launch(*RUN, "--workers", workers, "--out", "run", start_new_session=True)
    wait_until(lambda: saved_steps("run") > 0)
    os.killpg(process.pid, number)  # to the workers too, as a terminal sends it
    _, err = process.communicate()
    if number != signal.SIGKILL:
        assert process.returncode == 130
        assert err.endswith("mlmc-dask resume run\n")
        assert "Traceback" not in err
    assert json.loads(cli("status", "run", "--json")[1])["status"] == "interrupted"
    assert bits(mlmc.resume("run")) == undisturbed


def test_dates_jumps_and_no_horizon_keep_their_bits_through_a_kill(paced):
    Path("all.toml").write_text(
        """
        domain = ["x < 1"]
        start.x = 0
        jumps.N = {rate = "1 + x^2", Y = "normal(0, 0.3)"}
        sde.dx = "(0.5 - x)*dt + 0.5*dW + Y*dN"
        estimate.q = "exp(-tau)*at(x, 0.7)"
        """
    )
    words = ("run", "all.toml", "--tol", 1e-3, "--seed", 1, "--workers", 2, "--out", "run")
    process = launch(*words, start_new_session=True)
    wait_until(lambda: saved_steps("run") > 0)
    os.killpg(process.pid, signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    process.communicate()
    assert Store("run").read().status == "running"
    assert bits(mlmc.resume("run")) == bits(mlmc.estimate("all.toml", tol=1e-3, seed=1))


def test_detach_status_cancel_and_resume(cli, paced, undisturbed):
    code, out, _ = cli(*RUN, "--workers", 1, "--detach", "--json", "--out", "run")
    try:
        assert (code, json.loads(out)["status"]) == (0, "running")
        printed = json.loads(cli("status", "run", "--json")[1])
        assert (printed["status"], printed["host"]) == ("running", socket.gethostname())
        assert cli("resume", "run")[0] == 2
        wait_until(lambda: saved_steps("run") > 0)
    finally:
        assert cli("cancel", "run")[:2] == (0, "run: cancelled\n")
    assert xr.open_zarr("run").attrs["status"] == "cancelled"
    paced()
    assert cli("resume", "run", "--workers", 0, "--detach")[0] == 0
    assert cli("status", "run", "--follow")[0] == 0
    assert bits(xr.open_zarr("run")) == undisturbed
    assert os.listdir() == ["run"]


def test_a_detach_that_fails_leaves_nothing_and_spares_an_earlier_run(cli, monkeypatch):
    monkeypatch.setattr(existing, "CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*unheard.getsockname())
        words = ("run", "disc", "--tol", 1e-5, "--control", "none", "--out", "run", "--detach")
        code, _, err = cli(*words, "--scheduler", address)
        assert (code, "cannot connect" in err, os.listdir()) == (1, True, [])
        earlier = mlmc.estimate("disc", tol=1e-2, out="run")
        assert cli(*words, "--scheduler", address, "--overwrite")[0] == 1
    assert (bits(Store("run").dataset()), os.listdir()) == (bits(earlier), ["run"])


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


def test_a_home_that_cannot_be_written_and_an_ascii_pipe():
    Path("home").touch()  # nothing can be made under a file, even by root
    # Numba's loops are slow to compile, so they are there already. This problem's kernels are not.
    mlmc.estimate("disc", tol=1e-2)
    spare = Path("tmp", f"mlmc-dask-{os.getuid()}", cache.folder().name)
    spare.mkdir(parents=True)
    for file in (compiled := list(cache.folder().glob("*.o"))):
        (spare / file.name).symlink_to(file)
    text = examples()["disc"].read_text().replace("exit_time", "τ")
    Path("größe σ.toml").write_text(text.replace("dW1", "0.00123*x*dt + dW1"), "utf-8")
    settings = {
        "HOME": os.path.abspath("home"),
        "TMPDIR": os.path.abspath("tmp"),
        "PYTHONIOENCODING": "ascii",
    }
    env = {k: v for k, v in os.environ.items() if k not in ("XDG_CACHE_HOME", "MLMC_DASK_CACHE")}
    done = shell("run", "größe σ.toml", "--tol", 1e-2, "--workers", 1, env=env | settings)
    assert (done.returncode, "0.4" in done.stdout) == (0, True), done.stderr
    assert len(list(spare.glob("*.o"))) > len(compiled)
    shutil.rmtree("tmp")


def test_a_script_without_a_main_guard_gets_one_line():
    Path("script.py").write_text("import mlmc_dask\nmlmc_dask.estimate('disc', workers=2)\n")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, 'if __name__ == "__main__"' in line) == (1, True)
