"""Each piece of work here would go on for ever, or for years. So no test needs a clock."""

import contextlib
import ctypes
import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.kernels.resampling import Ensemble
from mlmc_dask.runs import assemble, continuing, fitting
from mlmc_dask.runs import open as opening
from mlmc_dask.samplers import particles
from mlmc_dask.stopping.abandon import has_loose_ends
from mlmc_dask.stopping.stop import Cause, Stop

from support.commands import launch, wait_until
from support.problems import brownian
from support.results import bits

pytestmark = pytest.mark.filterwarnings("ignore::mlmc_dask.ToleranceWarning")
ENDLESS_PATHS = {"step": 1e-11, "paths": 100, "seed": 1}


def spin(*arguments, **options):
    while True:
        sum(range(1000))


def sampler_that(hang):
    """It hangs on level 2 for as long as the file `stuck` exists."""

    def sampler(level, n, rng):
        if level == 2 and stuck.exists():
            hang()
        values = rng.random(n)
        return values * (1 + 2.0**-level), values * (1 + 2.0 ** (1 - level))

    (stuck := Path("stuck").resolve()).touch()
    return sampler


def is_in_a_batch(parent):
    """Then a thread other than a process's first has been computing for a while."""
    for process in (parent, *parent.children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):  # A short-lived child may have ended.
            if any(x.id != process.pid and x.user_time > 2 for x in process.threads()):
                return True
    return False


@pytest.fixture(autouse=True)
def no_work_is_left_behind():
    others = set(threading.enumerate())
    yield
    wait_until(lambda: not [x for x in {*threading.enumerate()} - others if x.name == "mlmc-dask"])


@pytest.mark.long
@pytest.mark.parametrize(
    "start",
    [
        lambda **budget: mlmc.reference("disc", **ENDLESS_PATHS, **budget),
        lambda **budget: mlmc.estimate("neurons", coarsest_step=1e-10, **budget),
    ],
    ids=["equal steps", "multilevel"],
)
def test_a_budget_ends_a_batch_of_very_long_paths(start):
    run = start(max_time=2, out="run")
    assert (run.attrs["status"], xr.open_zarr("run").attrs["status"]) == ("stopped", "stopped")


@pytest.mark.parametrize("method", ["particles", "ensemble"])
def test_cancelling_ends_a_system_of_particles(method, monkeypatch):
    def endless(self, rounds=None, advances=1, floor=0):
        if rounds:
            return evolve(self, rounds, advances, floor)
        entered.set()
        self._machine.set({"steps": 2.0**60})
        return evolve(self, advances=2**60)

    def endless_selection(machine, advances, offsets):
        entered.set()
        return select(machine, 2**50, offsets)

    entered, evolve, select = threading.Event(), Ensemble.evolve, particles.evolve
    monkeypatch.setattr(Ensemble, "evolve", endless)
    monkeypatch.setattr(particles, "evolve", endless_selection)
    monkeypatch.setattr(Store, "cancel_requested", lambda self: entered.is_set())
    assert mlmc.rare("upcrossing_1d", method=method, out="run").attrs["status"] == "cancelled"


@pytest.mark.long
@pytest.mark.parametrize(("number", "workers"), [(signal.SIGTERM, 0), (signal.SIGINT, 1)])
def test_a_signal_ends_a_batch_of_very_long_paths(number, workers):
    flags = (f"--{name}={value}" for name, value in ENDLESS_PATHS.items())
    process = launch("reference", "disc", *flags, "--workers", workers, "--out", "run")
    try:
        wait_until(Store("run").checkpoint.exists)
        wait_until(lambda: is_in_a_batch(psutil.Process(process.pid)))
    finally:
        process.send_signal(number)
    assert "mlmc-dask resume run" in process.communicate()[1]
    assert (process.returncode, xr.open_zarr("run").attrs["status"]) == (130, "interrupted")


@pytest.mark.long
@pytest.mark.parametrize(
    "hang",
    [spin, threading.Event().wait, lambda: ctypes.CDLL(None).pause() and time.sleep(1e6)],
    ids=["busy", "waiting", "asleep in C"],
)
def test_a_sampler_that_hangs_is_abandoned_and_the_run_resumes_in_the_same_bits(hang):
    sampler, goal = sampler_that(hang), {"tol": 1e-2, "seed": 1}
    assert mlmc.estimate(sampler, **goal, max_time=0.5, out="run").attrs["status"] == "stopped"
    os.remove("stuck")
    assert bits(mlmc.resume("run", sampler)) == bits(mlmc.estimate(sampler, **goal))


def test_so_is_one_that_is_called_from_another_thread():
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(mlmc.estimate, sampler_that(spin), tol=1e-2, max_time=0.5).result()
    assert run.attrs["status"] == "stopped"


def test_a_sampler_may_use_what_belongs_to_the_main_thread():
    def sampler(level, n, rng):
        database.execute("select 1")
        signal.signal(signal.SIGUSR1, signal.SIG_DFL)
        return (rng.random(n),) * 2

    database = sqlite3.connect(":memory:")
    assert mlmc.estimate(sampler, tol=0.1, max_time=100).attrs["status"] == "converged"
    database.close()


SCRIPT = """
import ctypes, os, re, time, mlmc_dask as mlmc

def sampler(level, n, rng):
    if level == 2 and not os.path.exists("hung"):
        open("hung", "w").close()
        {hang}
    values = rng.random(n)
    return values * (1 + 2.0**-level), values * (1 + 2.0 ** (1 - level))

mlmc.estimate(sampler, tol=1e-2, seed=1, out="run")
"""
DEADLOCK = (
    "m = ctypes.create_string_buffer(64); [ctypes.PyDLL(None).pthread_mutex_lock(m) for _ in 'ab']"
)


@pytest.mark.long
@pytest.mark.parametrize("hang", ["time.sleep(1e6)", DEADLOCK], ids=["asleep", "holding the GIL"])
def test_no_sampler_outlives_sigterm(hang):
    process = subprocess.Popen([sys.executable, "-c", SCRIPT.format(hang=hang)])
    wait_until(Path("hung").exists)
    process.terminate()
    process.wait()
    assert Store("run").look().status == "interrupted"
    sampler = sampler_that(lambda: None)
    assert bits(mlmc.resume("run", sampler)) == bits(mlmc.estimate(sampler, tol=1e-2, seed=1))


TABLE = {"k": xr.DataArray([1.0, 2], {"x": [0, 1]})}
UNBEGUN = {
    "estimate": {"tol": 2e-2, "sweep": {"x": [0.2, 0.4]}, "scheme": "euler", "survival": 3},
    "reference": {"paths": 500, "step": 0.1, "keep_paths": True},
    "diagnose": {"levels": 2, "paths": 200},
}


@pytest.mark.long
@pytest.mark.parametrize("command", UNBEGUN)
def test_a_run_that_is_stopped_while_it_is_set_up_is_saved_all_the_same(command, monkeypatch, cli):
    start, options = getattr(mlmc, command), UNBEGUN[command] | {"seed": 1, "set": {"horizon": 2}}
    problem = brownian(tables=TABLE, sde={"dx": "k(x)*dW"})
    monkeypatch.setattr(opening, "SETTING_UP_SECONDS", 0.2)
    with monkeypatch.context() as patch:
        patch.setattr(opening, "make_request", spin)
        with pytest.warns(mlmc.ToleranceWarning, match="spent on starting and compiling"):
            run = start(problem, **options, max_time=0.1, out="run")
        assert run["value"].isnull().all()
        assert cli("show", "run")[0] == cli("status", "run", "--json")[0] == 0
        assert mlmc.resume("run", max_time=0.1).attrs["status"] == "stopped"
    assert bits(mlmc.resume("run")) == bits(start(problem, **options, out="twin"))


@pytest.mark.long
def test_so_is_one_whose_sampler_hangs_when_it_is_first_tried():
    assert mlmc.estimate(spin, seed=1, max_time=0.1, out="run").attrs["status"] == "stopped"
    sampler = sampler_that(lambda: None)
    run = mlmc.resume("run", sampler, tol=1e-2)
    assert bits(run) == bits(mlmc.estimate(sampler, tol=1e-2, seed=1))


def test_a_stop_while_setting_up_again_or_replacing_loses_no_run(monkeypatch):
    def interrupted(*arguments):
        os.kill(os.getpid(), signal.SIGINT)
        spin()

    first = mlmc.estimate("disc", tol=1e-2, seed=1, out="run")
    monkeypatch.setattr(opening, "samplers_for", interrupted)
    monkeypatch.setattr(continuing, "samplers_for", interrupted)
    with pytest.raises(KeyboardInterrupt):
        mlmc.estimate("disc", out="run", overwrite=True)
    assert bits(xr.open_zarr("run")) == bits(first)
    with pytest.raises(KeyboardInterrupt, match="the run is saved"):
        mlmc.resume("run", tol=1e-3)
    assert bits(xr.open_zarr("run"))["mean"] == bits(first)["mean"]


@pytest.mark.long
def test_a_stop_during_the_fit_of_a_control(monkeypatch):
    def fit_for_ever(*arguments):
        Store("run").request_cancel()
        spin()

    goal = {"tol": 3e-5, "seed": 1}
    with monkeypatch.context() as patch:
        patch.setattr(fitting, "fitted_control", fit_for_ever)
        assert mlmc.estimate("disc", **goal, out="run").attrs["status"] == "cancelled"
    assert bits(mlmc.resume("run")) == bits(mlmc.estimate("disc", **goal))


def test_abandoned_work_is_not_cut_off_in_the_middle_of_an_import(monkeypatch):
    def slow_import(*arguments, **options):
        __import__("slow_module")
        spin()

    Path("slow_module.py").write_text(
        "import os, time\nwhile not os.path.exists('go'):\n    time.sleep(0.01)\nwhole = True\n"
    )
    monkeypatch.syspath_prepend(os.getcwd())
    monkeypatch.setattr(assemble, "samplers_of", slow_import)
    monkeypatch.setattr(opening, "SETTING_UP_SECONDS", 0)
    monkeypatch.setattr(
        Stop, "_present_cause", lambda self: Cause.BUDGET if "slow_module" in sys.modules else None
    )
    assert mlmc.estimate(brownian(horizon=0.123)).attrs["status"] == "stopped"
    time.sleep(0.2)
    assert has_loose_ends()
    Path("go").touch()
    wait_until(lambda: getattr(sys.modules.get("slow_module"), "whole", False), 10)
    del sys.modules["slow_module"]
