"""What tables and matrices cost, beside the formulas that they stand for."""

import os
import subprocess
import sys
import tempfile

import numpy as np
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.cluster.local import local_cluster

from common.studies import sample, sampler_for, table

NETWORK = """
import sys, time
import numpy as np
import mlmc_dask as mlmc
from mlmc_dask.runs.assemble import Choices, make_request, samplers_for
from mlmc_dask.options import RunOptions
from mlmc_dask.statistics.batches import Batch, Level

matrix = np.random.default_rng(1).normal(size=(100, 100)) / 20 - np.eye(100)
matrix *= np.abs(np.subtract.outer(range(100), range(100))) <= int(sys.argv[2])
mlmc.reference("disc", paths=99, step=0.1)  # what all models share
began = time.perf_counter()
keys = {"start": {"X": [1] * 100}, "sde": {"dX": sys.argv[1]}, "estimate": {"q": "X @ X"}}
problem = mlmc.Problem(horizon=1, parameters={"A": matrix}, **keys)
((sampler,),) = samplers_for(make_request("run", problem, Choices(), RunOptions(problem)), "")
for paired in (False, True):
    sampler.machine(Batch(Level(1, paired), 0, 1, 1))
ready, sums = time.perf_counter(), sampler(Batch(Level(5, False), 0, 2048, 1))
print(f"{ready - began:.1f} {sums.seconds / sums.steps * 1e9:.0f}")
"""


def in_a_well(force, **keys):
    sde = {"dx": f"-{force}*dt + 0.7*dW"}
    keys |= {"start": {"x": -1}, "sde": sde, "estimate": {"time": "tau"}}
    return mlmc.Problem(horizon=4, domain=["x < 0.8"], **keys)


def steps():
    """The best of nine interleaved timings, on equal steps."""
    grids = {"even": np.linspace(-3, 3, 241), "uneven": np.sinh(np.linspace(-1.8, 1.8, 241))}
    problems = {"x^3 - x": in_a_well("(x^3 - x)")}
    for name, x in grids.items():
        tables = {"U": xr.DataArray(x**4 / 4 - x**2 / 2, [("x", x)])}
        problems[f"its table, {name}"] = in_a_well("diff(U(x), x)", tables=tables)
    rows = []
    for scheme in ("milstein", "midpoint"):
        samplers = [sampler_for(x, scheme=scheme, fixed_steps=True) for x in problems.values()]
        runs = [[sample(x, 8, 2**13, paired=False) for x in samplers] for _ in range(9)]
        best = np.min([[sums.seconds / sums.steps * 1e9 for sums in run] for run in runs], axis=0)
        rows += [
            (f"{x}, {scheme}", f"{y:.2f}", f"{y / best[0]:.2f}") for x, y in zip(problems, best)
        ]
    table(["force in a double well", "ns a step", "ratio to the formula"], rows)


def networks():
    """Each in a process of its own, from the keys to machine code that no cache has."""
    kinds = [("A @ X*dt + dW", 100), ("A @ X*dt + dW", 1), ("A @ X*dt + A @ dW", 100)]
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for equation, band in kinds:
            command = [sys.executable, "-c", NETWORK, equation, str(band)]
            environment = os.environ | {"MLMC_DASK_CACHE": cache}
            figures = subprocess.check_output(command, env=environment, text=True).split()
            rows.append((f"`{equation}`, {'dense' if band > 1 else 'tridiagonal'}", *figures))
    table(["100 × 100", "seconds to compile", "ns a step"], rows)


def field():
    def peak():
        with open("/proc/self/status") as status:
            return next(int(x.split()[1]) * 1024 for x in status if x.startswith("VmHWM"))

    x, t = np.linspace(-4, 4, 500), np.linspace(0, 1, 50)
    values = np.sin(x)[:, None, None] * np.cos(x)[:, None] * (1 + t)
    tables = {"F": xr.DataArray(values, [("x", x), ("y", x), ("t", t)])}
    keys = {"start": {"x": 0, "y": 0}, "estimate": {"q": "x^2"}, "parameters": {"k": 1}}
    problem = mlmc.Problem(
        horizon=1, **keys, tables=tables, sde={"dx": "k*F(x, y, t)*dt + dW1", "dy": "dW2"}
    )
    with local_cluster(2) as client:
        mlmc.estimate("disc", tol=1e-3, client=client)
        before = max(client.run(peak).values())
        run = mlmc.estimate(problem, tol=1e-2, client=client, sweep={"k": [1, 2, 3]})
        after = max(client.run(peak).values())
    assert run.attrs["status"] == "converged"
    sizes = {"the field": values.nbytes, "a worker without it": before, "a worker's peak": after}
    rows = [(name, f"{x / 1e6:.0f}", f"{x / values.nbytes:.1f}") for name, x in sizes.items()]
    table(["500 × 500 × 50, three points of a sweep", "MB", "ratio to the field"], rows)


def report():
    steps()
    networks()
    field()
