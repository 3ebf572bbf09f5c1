"""Start-up with a warm cache, and the time to compile a new model."""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common.studies import sample, sampler_for, table, variant

LIBRARIES = "import xarray, zarr, sympy"
BARE_CLUSTER = """
import xarray
from distributed import Client, LocalCluster
where = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
with LocalCluster(2, threads_per_worker=1, dashboard_address=None, **where) as cluster:
    Client(cluster).close()
"""


def commands():
    program = str(Path(sys.executable).with_name("mlmc-dask"))
    lines = {
        "`mlmc-dask --help`": [program, "--help"],
        "a bare two-worker `LocalCluster`, and importing xarray": [
            sys.executable,
            "-c",
            BARE_CLUSTER,
        ],
        '`python -c "import xarray, zarr, sympy"`': [sys.executable, "-c", LIBRARIES],
        "`mlmc-dask run disc --tol 1e-3`": [program, "run", "disc", "--tol=1e-3"],
        "the same with `--workers 2`": [program, "run", "disc", "--tol=1e-3", "--workers=2"],
        "`mlmc-dask show`": [program, "show", "runs/disc-1.zarr"],
    }
    timings = {name: [] for name in lines}
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(9):
            for name, line in lines.items():
                began = time.perf_counter()
                subprocess.run(line, cwd=folder, check=True, capture_output=True)
                timings[name].append(time.perf_counter() - began)
    return ((name, f"{sorted(seconds)[4]:.2f}") for name, seconds in timings.items())


def new_models():
    sample(sampler_for("disc"), 1, 16)  # the walk is compiled once, for all models
    for size in (1, 5, 25, 100):
        began = time.perf_counter()
        equation = (
            f"{random.uniform(0.01, 0.02)}*V*dt + 0.3*V*dW"  # a constant that no cache has seen
        )
        keys = {"start": {"V": [1] * size}, "sde": {"dV": equation}, "estimate": {"time": "tau"}}
        sampler = sampler_for(
            variant("credit_portfolio", barriers=None, domain=["V > 0.2"], **keys)
        )
        for paired in (False, True):
            sample(sampler, 1, 16, paired=paired)
        seconds = time.perf_counter() - began
        runs = [sample(sampler, 7, 200_000 // size, paired=False) for _ in range(5)]
        step = min(run.seconds / run.steps for run in runs) * 1e9
        yield size, f"{seconds:.2f}", f"{step:.1f}", f"{step / size:.2f}"


def report():
    table(["command, median of nine", "seconds"], commands())
    table(
        ["independent components", "reading and compiling, s", "ns a step", "for each component"],
        new_models(),
    )
