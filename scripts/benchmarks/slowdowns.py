"""What trying a control may cost: most where the plain run is just long enough to ask for one."""

import numpy as np

import mlmc_dask as mlmc
from mlmc_dask.estimators.control.fit import fit_control
from mlmc_dask.problem.catalogue import examples

from benchmarks.controls import timed, tolerance_for
from common.studies import table
from validation.exact import FOR_RARE

TURNS = 9
TRIED_SECONDS = (0.7, 1.2, 2, 3)
"""Of a plain run."""


def slowdown(example, rtol):
    """The best of nine turns, or of one if the two runs are the same or far apart."""
    best = {"auto": np.inf, "none": np.inf}
    for _ in range(TURNS):
        for control in best:
            _, wall = timed(example, rtol=rtol, seed=1, control=control)
            best[control] = min(best[control], wall)
            if control == "auto" and not fit_control.cache_info().misses:
                return 1.0
        if best["auto"] < 0.7 * best["none"]:
            break
    return best["auto"] / best["none"]


def slowdowns():
    for example in (
        x for x in examples() if x not in FOR_RARE and "barriers" not in mlmc.load(x).to_dict()
    ):
        rtol, taken = tolerance_for(example, 0.5)
        ratios = [slowdown(example, rtol * (taken / x) ** 0.5) for x in TRIED_SECONDS]
        yield f"`{example}`", *(f"{x:.2f}" for x in ratios)


def report():
    table(["time over a plain run's", *(f"of {x} s" for x in TRIED_SECONDS)], slowdowns())
