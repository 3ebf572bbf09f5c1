"""Higham and Roj (2012): Euler steps, exits seen at step ends, refinement 4"""

import math

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import mlmc_dask as mlmc
from mlmc_dask.report.plots import STYLE

from .classic import Hierarchy
from common.studies import sample, sampler_for, slope, table
from validation.exact import DISC_BY_RADIUS, EXACT

TABLE_1 = {
    0.5: {1e-2: 0.1317, 5e-3: 0.1354, 1e-3: 0.1294},
    1.0: {1e-2: 0.5037, 5e-3: 0.4807, 1e-3: 0.4758},
    1.5: {1e-2: 0.8454, 5e-3: 0.7853, 1e-3: 0.7847},
}
# Of the variance against the level, and of the plain and the multilevel cost against TOL.
SLOPES = {
    "disc": (-0.5525, -4.2156, -3.1688),
    "neurons": (-0.5025, -3.9492, -3.2004),
    "first_to_default": (-0.6049, -4.1018, -2.7704),
}


def their_sampler(problem):
    return sampler_for(problem, "simple", "euler", 4)


def multilevel(sampler, tol, seed):
    hierarchy = Hierarchy(sampler, seed)
    for _ in range(math.ceil(math.log(tol**-2, 4) - 1e-9) + 1):
        hierarchy.add_level()
    hierarchy.fill(tol)
    return hierarchy


def table_1(full):
    for radius, published in TABLE_1.items():
        problem = mlmc.load("disc").set(R=radius)
        for tol in list(published)[: None if full else 2]:
            values = published[tol], multilevel(their_sampler(problem), tol, 1).estimate
            ours = mlmc.estimate(problem, tol=tol, seed=1)["value"].item()
            exact = DISC_BY_RADIUS[radius]
            yield (
                radius,
                tol,
                *(f"{x:.4f} ({(x - exact) / tol:+.1f})" for x in (*values, ours)),
                f"{exact:.6f}",
            )


def slopes(full, grid):
    tolerances = 2.0 ** -np.arange(4, 9 if full else 7)
    levels = np.arange(1, 11 if full else 7)
    for (example, published), axes in zip(SLOPES.items(), grid.T):
        sampler = their_sampler(example)
        variances = [sample(sampler, int(x), 4000).difference.variance[0] for x in levels]
        plain = []
        for tol in tolerances:
            paths = math.ceil(2 * sample(sampler, 4, 10_000).fine.variance[0] / tol**2)
            plain.append(mlmc.reference(example, paths=paths, step=tol**2, seed=1).attrs["steps"])
        repeats = range(10 if full else 2)
        costs = [
            np.mean([multilevel(sampler, tol, x).nominal_cost for x in repeats])
            for tol in tolerances
        ]
        costs = np.array(costs) * EXACT[example]["exit_time"] / sampler.traits.grid.horizon
        found = slope(4.0**levels, variances), slope(tolerances, plain), slope(tolerances, costs)
        axes[0].semilogy(levels, variances, "o-", label=f"slope {found[0]:.2f} in log₄")
        axes[0].set(title=example, xlabel="level", ylabel="variance of the difference")
        axes[1].loglog(tolerances, plain, "s--", label=f"plain, slope {found[1]:.2f}")
        axes[1].loglog(tolerances, costs, "o-", label=f"multilevel, slope {found[2]:.2f}")
        axes[1].set(xlabel="TOL", ylabel="steps")
        axes[1].set_xscale("log", base=2)
        for each in axes:
            each.legend()
        yield (
            f"`{example}`",
            *(f"{theirs:.2f}, {ours:.2f}" for theirs, ours in zip(published, found)),
        )


def reproduce(full, figures):
    table(["R", "TOL", "published", "their algorithm", "`run --tol TOL`", "exact"], table_1(full))
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(9, 5), layout="constrained")
        headers = [
            "published, reproduced",
            "variance slope",
            "plain cost slope",
            "multilevel cost slope",
        ]
        table(headers, slopes(full, figure.subplots(2, 3)))
        figure.savefig(figures / "higham-roj.png", dpi=110)
    run = mlmc.reference("first_to_default", paths=5e6 if full else 5e4, step=1e-3, seed=1)
    value = f"{run['value'].item():.4f} ± {1.96 * run['std_error'].item():.4f}"
    table(
        ["first to default, h = 1e-3", "published", "reproduced", "exact"],
        [["mean time", 1.2359, value, EXACT["first_to_default"]["exit_time"]]],
    )
