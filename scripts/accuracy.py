"""The error promise, measured: RMS error over seeds, as a multiple of the tolerance.

With --rare: how often the 95% interval of a rare-event run covers the exact value.
"""

import argparse
import functools
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import mlmc_dask as mlmc

from exact import EXACT
from studies import hardware, table

EXAMPLES = ("disc", "neurons", "gbm_barrier", "ou_threshold", "options", "heston", "feynman_kac")
TOLERANCES = (1e-2, 4e-3, 1e-3)
CELL_BOUND, POOLED_BOUND, LEAST_COVERAGE = 1.25, 1.05, 0.86


def errors(example, tol, sampling, seed):
    run = mlmc.estimate(example, tol=tol, seed=seed, sampling=sampling)
    assert run.attrs["status"] == "converged"
    exact = EXACT[example]
    return (run["value"].sel(quantity=[*exact]).values - [*exact.values()]) / tol


def covers(example, method, seed):
    run = mlmc.rare(example, rtol=0.05, method=method, seed=seed).isel(quantity=0)
    assert run.attrs["status"] == "converged"
    return bool(run["interval_low"] <= EXACT[example]["one"] <= run["interval_high"])


def rms_table(over_seeds, examples, tolerances, sampling):
    worst = []

    def row(example):
        for tol in tolerances:
            squares = np.mean(np.square(over_seeds(errors, example, tol, sampling)), axis=0)
            worst.append(np.sqrt(squares.max()))  # the quantity that decides the cost
        return [example, *(f"{x:.2f}" for x in worst[-len(tolerances) :])]

    table(["example", *(f"tol {x:g}" for x in tolerances)], map(row, examples))
    pooled = np.sqrt(np.mean(np.square(worst)))
    print(f"\nLargest {max(worst):.2f} (bound {CELL_BOUND}), pooled {pooled:.2f} ({POOLED_BOUND})")
    return max(worst) <= CELL_BOUND and pooled <= POOLED_BOUND


def coverage_table(over_seeds):
    methods, examples = ("importance", "particles"), ("upcrossing_1d", "upcrossing_4d")
    shares = [[np.mean(over_seeds(covers, x, method)) for method in methods] for x in examples]
    table(
        ["example", *methods], ([x, *(f"{s:.0%}" for s in row)] for x, row in zip(examples, shares))
    )
    return np.min(shares) >= LEAST_COVERAGE


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=EXAMPLES)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--tolerances", type=float, nargs="+", default=TOLERANCES)
    parser.add_argument("--sampling")
    parser.add_argument("--rare", action="store_true")
    options = parser.parse_args()
    print(hardware())
    with ProcessPoolExecutor() as pool:

        def over_seeds(function, *args):
            return list(pool.map(functools.partial(function, *args), range(options.seeds)))

        if options.rare:
            return coverage_table(over_seeds)
        return rms_table(over_seeds, options.examples, options.tolerances, options.sampling)


if __name__ == "__main__":
    sys.exit(not main())
