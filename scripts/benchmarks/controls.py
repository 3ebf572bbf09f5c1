"""What the fitted control gains at tight tolerances."""

import contextlib
import json
import time
from unittest import mock

import numpy as np

import mlmc_dask as mlmc
from mlmc_dask.estimators.control.fit import fit_control
from mlmc_dask.kernels import cache, native
from mlmc_dask.runs import assemble

from common.studies import table, variant
from validation.exact import EXACT

GOALS = {
    "disc": 1e-5,
    "neurons": 1e-5,
    "cube": 1e-5,
    "ou_threshold": 1e-4,
    "feynman_kac": 5e-5,
    "noncommutative_exit": 1e-4,
    "gbm_ball": 3e-5,
    "gbm_barrier": 1e-5,
    "moving_barrier": 3e-5,
    "decision": 1e-4,
    "double_well": 4e-3,
    "floor": 1e-4,
}
PLAIN_SECONDS = 2


def problem(example):
    if example == "noncommutative_exit":  # its own quantity has an exact control
        return variant(example, estimate={"integral": "integral(exp(x))"})
    return variant(example)


def timed(subject, **options):
    """The run and its wall time. As in a new process, nothing traced or fitted is remembered."""
    traced = assemble._samplers, assemble._study_of, assemble._controlled_sampler
    for remembered in (fit_control, *traced):
        remembered.cache_clear()
    began = time.perf_counter()
    run = mlmc.estimate(subject, **options)
    assert run.attrs["status"] == "converged"
    return run, time.perf_counter() - began


@contextlib.contextmanager
def as_a_new_model():
    """Nothing of it has been compiled. The loops that all models share have."""

    def loops_only(key, build):
        return build() if key.startswith("%Block") else cache.cached(key, build)

    native._LOADED.clear()
    with mock.patch.object(native, "cached", loops_only):
        yield


def tolerance_for(subject, seconds, kind="rtol"):
    """At which a plain run takes about so long, and the CPU seconds that it then took."""
    size = 0.03
    while True:
        taken = timed(subject, **{kind: size}, seed=1, control="none")[0].attrs["cpu_seconds"]
        if taken > seconds / 2:
            return size, taken
        size *= max((taken / seconds) ** 0.5, 0.2)


def gains():
    for example, tol in GOALS.items():
        loose, taken = tolerance_for(subject := problem(example), PLAIN_SECONDS, "tol")
        plain = taken * (loose / tol) ** 2
        runs = [timed(subject, tol=tol, seed=seed)[0] for seed in range(1, 4)]
        seconds = np.median([run.attrs["cpu_seconds"] for run in runs])
        for name in EXACT[example].keys() & {*runs[0]["quantity"].values}:
            value, slack = EXACT[example][name], 5e-5 * (example == "gbm_ball")
            assert abs(runs[0]["value"].sel(quantity=name) - value) < 4.5 * tol + slack, example
        with as_a_new_model():
            _, wall = timed(problem(example), tol=tol, seed=1)
        terms = json.loads(runs[0].attrs["method"])["control"]["terms"]
        times = (f"{plain:.0f}", f"{seconds:.2f}", f"{plain / seconds:.0f}")
        yield f"`{example}`", f"{tol:g}", terms, *times, f"{wall:.1f}", f"{plain / wall:.0f}"


def report():
    headers = ["plain, s", "CPU s", "gain", "wall s, new model", "gain"]
    table(["example", "tol", "terms", *headers], gains())
