"""What several test modules share."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.kernels.apply import apply, formula_kernel

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "mlmc_dask"]
GOAL = {"tol": 1.5e-4, "seed": 1, "control": "none"}
RUN = ("run", "disc", *(f"--{name}={value}" for name, value in GOAL.items()))
"""A run of some dozens of batches, whose bits the fixture `undisturbed` has."""


def brownian(**keys):
    """Brownian motion on (0, 1) from 0.3, with any keys changed."""
    usual = {"horizon": 1, "domain": ["0 < x < 1"], "start": {"x": 0.3}, "sde": {"dx": "dW"}}
    return mlmc.Problem(**usual | {"estimate": {"exit_time": "tau"}} | keys)


def mean_of(start, sde, quantity, keys=()):
    """A problem with the one quantity `mean`, by default at t = 1."""
    keys = {"horizon": 1} | dict(keys)
    return mlmc.Problem(**keys, start=start, sde=sde, estimate={"mean": quantity})


def in_lanes(function, *columns):
    """Compile a function of lane values, and apply it to arrays."""
    arrays = (np.asarray(column, float) for column in columns)
    return apply(formula_kernel(function, len(columns)), *arrays)


def assert_within(run, exact, tolerances=4.5):
    """Converged, with each given quantity within a bound that any seed keeps."""
    assert run.attrs["status"] == "converged"
    for name, value in exact.items():
        allowed = run.attrs.get("tol") or run.attrs["rtol"] * abs(value)
        assert abs(run["value"].sel(quantity=name).item() - value) <= tolerances * allowed, name


def check(problem, exact, tol, **options):
    """The run, once it has been found to agree with these values."""
    run = mlmc.estimate(problem, tol=tol, seed=1, max_steps=2e9, **options)
    assert_within(run, exact)
    return run


def method_of(run):
    return json.loads(run.attrs["method"])


def bits(run):
    """Everything that must not depend on where or how a run was computed."""
    return {name: variable.values.tobytes() for name, variable in run.data_vars.items()}


def shell(*words, **options):
    command = [*COMMAND, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def launch(*words, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, words)], **pipes, **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def saved_steps(archive):
    try:
        return json.loads(Store(archive).checkpoint.read_text())["run"]["steps"]
    except FileNotFoundError:
        return 0
