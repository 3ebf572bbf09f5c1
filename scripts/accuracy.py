"""The error promise, measured: RMS error over seeds, as a multiple of the tolerance.

With --control: the same at tolerances so tight that a control is fitted. With --wells: for
ensembles. With --rare: how often the 95% interval of a rare-event run covers the exact value.
"""

import argparse
import functools
import json
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import mlmc_dask as mlmc

from common.studies import hardware, table, variant
from validation.exact import EXACT, FOR_RARE

EXAMPLES = ("disc", "neurons", "gbm_barrier", "ou_threshold", "options", "heston", "feynman_kac")
TOLERANCES = (1e-2, 4e-3, 1e-3)
CONTROLLED = {
    "disc": (4e-5, 1e-5),
    "neurons": (4e-5, 1e-5),
    "cube": (4e-5, 1e-5),
    "gbm_barrier": (4e-5, 1e-5),
    "ou_threshold": (4e-4, 1e-4),
    "feynman_kac": (2e-4, 5e-5),
    "decision": (4e-4, 1e-4),
}
LATE_CROSSING = 1.81888e-10
"""Of dx = −x dt + dW from 0 over 5.3 by t = 100, from finite differences."""
CELL_BOUND, POOLED_BOUND, LEAST_COVERAGE = 1.25, 1.05, 0.86


def errors(example, tol, sampling, seed, *, controlled=False):
    run = mlmc.estimate(example, tol=tol, seed=seed, sampling=sampling)
    assert run.attrs["status"] == "converged"
    assert json.loads(run.attrs["method"])["control"] or not controlled
    exact = EXACT[example]
    return (run["value"].sel(quantity=[*exact]).values - [*exact.values()]) / tol


def controlled_errors(example, tol, seed):
    return errors(example, tol, None, seed, controlled=True)


def waiting_errors(name, rtol, seed):
    late = variant("upcrossing_1d", horizon=100, sde={"dX": "-X*dt + dW"}).set(b=5.3)
    exact = [*EXACT[name].values()] if name in EXACT else LATE_CROSSING
    run = mlmc.rare(name if name in EXACT else late, rtol=rtol, seed=seed)
    assert run.attrs["status"] == "converged"
    return (run["value"].values / exact - 1) / rtol


def covers(example, method, seed):
    run = mlmc.rare(example, rtol=0.05, method=method, seed=seed).isel(quantity=0)
    assert run.attrs["status"] == "converged"
    return bool(run["interval_low"] <= EXACT[example]["one"] <= run["interval_high"])


def rms_table(over_seeds, function, cells, *more):
    """`cells` has each example's tolerances."""
    worst = []

    def row(example):
        for tol in cells[example]:
            squares = np.mean(np.square(over_seeds(function, example, tol, *more)), axis=0)
            worst.append(np.sqrt(squares.max()))  # the quantity that decides the cost
            yield f"{worst[-1]:.2f} at {tol:g}"

    columns = ["RMS error / tol"] * len(next(iter(cells.values())))
    table(["example", *columns], ([example, *row(example)] for example in cells))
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
    for study in ("--control", "--wells", "--rare"):
        parser.add_argument(study, action="store_true")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    print(hardware())
    with ProcessPoolExecutor(options.processes) as pool:

        def over_seeds(function, *args):
            return list(pool.map(functools.partial(function, *args), range(options.seeds)))

        if options.rare:
            return coverage_table(over_seeds)
        if options.control:
            return rms_table(over_seeds, controlled_errors, CONTROLLED)
        if options.wells:
            cells = dict.fromkeys((*FOR_RARE, "a late crossing"), (0.05,))
            return rms_table(over_seeds, waiting_errors, cells)
        cells = dict.fromkeys(options.examples, options.tolerances)
        return rms_table(over_seeds, errors, cells, options.sampling)


if __name__ == "__main__":
    sys.exit(not main())
