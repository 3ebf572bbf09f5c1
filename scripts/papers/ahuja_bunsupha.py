"""Ahuja and Bunsupha (2011): one drift, and selection on running maxima"""

import math

import numpy as np
from scipy import signal, stats

import mlmc_dask as mlmc
from mlmc_dask.methods.choice import choose_method
from mlmc_dask.methods.rare.candidates import build_candidates
from mlmc_dask.methods.survey import Survey
from mlmc_dask.options import Choices, RareDesign

from studies import only, sample, table

# Example, dates, paths for importance sampling and for particles, and their published estimates.
# The first row is Table 1; then come rows of Table 2, of Table 3, and Tables 4 and 5.
RUNS = [
    ("upcrossing_1d", 100, 10_000, 10_000, 3.568e-7, 3.551e-7),
    ("upcrossing_1d", 100, 50_000, 50_000, 3.843e-7, 3.043e-7),
    ("upcrossing_1d", 100, 100_000, 100_000, 3.421e-7, 3.493e-7),
    ("upcrossing_1d", 50, 10_000, 10_000, 2.778e-7, 2.208e-7),
    ("upcrossing_1d", 500, 10_000, 10_000, 5.523e-7, 3.741e-7),
    ("upcrossing_1d", 1000, 10_000, 10_000, 4.699e-7, 2.754e-7),
    ("upcrossing_2d", 50, 30_000, 10_000, 5.757e-7, 6.148e-7),
    ("upcrossing_4d", 50, 50_000, 10_000, 4.0157e-7, 3.5181e-7),
]
SIMULATED = {"upcrossing_2d": 7.91e-7, "upcrossing_4d": 1.567e-6}
"""With 50 dates there is no formula; these come from separate runs, to 0.3%."""


def crossing_on_dates(dates, barrier=5, cell=1e-3):
    """By convolving the density below the barrier on a grid, and adding up what leaves."""
    x, spread = np.arange(barrier - cell / 2, -7, -cell), math.sqrt(1 / dates)
    kernel = stats.norm.pdf(
        np.arange(-(reach := round(9 * spread / cell)), reach + 1) * cell, scale=spread
    )
    mass, left = stats.norm.pdf(x, scale=spread) * cell, 0.0
    for _ in range(dates - 1):
        left += mass @ stats.norm.sf(barrier - x, scale=spread)
        mass = signal.fftconvolve(mass, kernel * cell, "same")
    return left


def theirs(problem, dates, paths, **options):
    survey = Survey(problem._model)
    method = choose_method(
        [survey], Choices(boundary="minimum", sampling="random"), fixed_steps=True
    )
    (sampler,) = build_candidates(survey, method, RareDesign(monitoring=dates, **options))
    count = math.ceil(paths / sampler.traits.draws.paths)
    moments = sample(sampler, 0, count, paired=False).fine
    return f"{moments.mean[0] * 1e7:.2f} ± {math.sqrt(moments.variance[0] / count) * 1e7:.2f}"


def rows(full):
    for example, dates, paths, particles, *published in RUNS if full else [RUNS[0], *RUNS[-2:]]:
        problem, drift, strength = (
            only(example, "one"),
            *((2, 2) if example in SIMULATED else (3, 5)),
        )
        ours = mlmc.rare(problem, rtol=0.01, monitoring=dates, seed=1)["value"].item()
        yield (
            f"`{example}`, {dates} dates, {paths:,} paths",
            f"{published[0] * 1e7:.2f}",
            theirs(problem, dates, paths, drift=drift),
            f"{published[1] * 1e7:.2f}",
            theirs(problem, dates, particles, potential="extrema", strength=strength),
            f"{ours * 1e7:.2f}",
            f"{(SIMULATED.get(example) or crossing_on_dates(dates)) * 1e7:.3f}",
        )


def reproduce(full, figures):
    headers = ["× 1e-7", "one drift: published", "reproduced", "particles: published", "reproduced"]
    table([*headers, "`rare --rtol 0.01`", "exact"], rows(full))
