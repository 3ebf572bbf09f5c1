"""Steps against tolerance and against a well's depth, variance orders, and Sobol points' gain."""

import argparse
import time

import numpy as np

import mlmc_dask as mlmc

from common.studies import hardware, only, slope, table, variance_orders

SEEDS = range(1, 6)
LOOSE, TIGHT = (2e-2, 1e-2, 5e-3, 2e-3), (1e-3, 5e-4, 2e-4, 1e-4)


def slopes():
    for name, function, boundary, tolerances, theory in (
        ("plain, h = tol²", mlmc.reference, "simple", LOOSE, -4),
        ("multilevel", mlmc.estimate, "simple", LOOSE, -3),
        ("multilevel", mlmc.estimate, "probability", TIGHT, -2),
    ):
        plain = {"boundary": boundary, "control": "none"}
        seeds = SEEDS[:1] if function is mlmc.reference else SEEDS
        steps = [
            np.mean([function("disc", tol=tol, seed=x, **plain).attrs["steps"] for x in seeds])
            for tol in tolerances
        ]
        ends = (f"{steps[i]:.1e} at {tolerances[i]:g}" for i in (0, -1))
        yield name, f"`{boundary}`", *ends, f"{slope(tolerances, steps):.2f}", theory


def orders():
    for example, paths in (
        ("gbm_barrier", 1_500_000),
        ("gbm_ball", 300_000),
        ("options", 300_000),
        ("down_and_out", 300_000),
        ("clark_cameron", 300_000),
        ("noncommutative_exit", 300_000),
    ):
        fitted = variance_orders(example, paths).items()
        yield f"`{example}`", ", ".join(f"{name} {order:.2f}" for name, order in fitted)


def sobol_gains():
    mlmc.estimate("options", tol=1e-2, sampling="sobol")  # imports are not the subject
    for example, quantity, tol in (
        ("options", "european", 1e-5),
        ("heston", "price", 2e-5),
        ("down_and_out", "price", 2e-5),
        ("gbm_barrier", "exit_time", 2e-4),
        ("disc", "exit_time", 1e-4),
        ("gbm_ball", "exit_time", 2e-4),
        ("ou_threshold", "exit_time", 2e-3),
    ):
        steps, seconds = [], []
        for sampling in ("random", "sobol"):
            began = time.perf_counter()
            run = mlmc.estimate(
                only(example, quantity), tol=tol, seed=1, sampling=sampling, control="none"
            )
            steps.append(run.attrs["steps"])
            seconds.append(time.perf_counter() - began)
        gains = f"{steps[0] / steps[1]:.1f}", f"{seconds[0] / seconds[1]:.1f}"
        yield f"`{example}` {quantity}", f"{tol:g}", *(f"{x:.2e}" for x in steps), *gains


def depths():
    for depth in (10, 20, 40):
        options = {"rtol": 0.05, "set": {"kT": 0.25 / depth}}
        runs = [mlmc.rare("deep_well", seed=seed, **options).attrs for seed in SEEDS]
        assert all(run["status"] == "converged" for run in runs)
        steps, seconds = (np.mean([run[x] for run in runs]) for x in ("steps", "cpu_seconds"))
        yield f"{depth} kT", f"{steps:.1e}", f"{seconds:.1f}"


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(hardware())
    table(["`disc`", "boundary", "steps", "steps", "slope", "theory"], slopes())
    table(["example", "variance order over h = 2^-5 to 2^-9"], orders())
    table(
        ["quantity", "tol", "random steps", "Sobol steps", "gain in steps", "in time"],
        sobol_gains(),
    )
    table(["`deep_well` to 5%", "steps", "CPU s"], depths())
