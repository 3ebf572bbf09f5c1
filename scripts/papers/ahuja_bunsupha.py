"""Ahuja and Bunsupha (2011): one drift, and selection on running maxima"""

import math

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from scipy import signal, stats

import mlmc_dask as mlmc
from mlmc_dask.compiler import study_of
from mlmc_dask.estimators.rare.candidates import build_candidates
from mlmc_dask.options import Choices, RareDesign
from mlmc_dask.report.plots import STYLE
from mlmc_dask.selection.method import Purpose, Steps, choose_method

from common.studies import only, sample, system_of, table

# Dates, paths, and the published estimates of importance sampling and of particles, times 1e7.
TABLE_2 = [
    (100, 500, 2.439, 1.331),
    (100, 1_000, 5.924, 4.084),
    (100, 5_000, 3.299, 3.429),
    (100, 10_000, 3.568, 3.551),  # which is also Table 1
    (100, 50_000, 3.843, 3.043),
    (100, 100_000, 3.421, 3.493),
    (100, 500_000, 3.682, None),
]
TABLE_3 = [
    (50, 10_000, 2.778, 2.208),
    (100, 10_000, 3.518, 3.663),
    (500, 10_000, 5.523, 3.741),
    (1_000, 10_000, 4.699, 2.754),
    (10_000, 10_000, 5.827, None),
]
TABLES_4_AND_5 = {
    "upcrossing_2d": (50, 30_000, 5.757, 6.148),
    "upcrossing_4d": (50, 50_000, 4.0157, 3.5181),
}
PARTICLES_IN_THOSE, PATHS_FOR_VARIANCE = 10_000, 2**21
METHODS = {
    "plain": {"method": "plain"},
    "their drift": {"drift": 3},
    "their particles": {"potential": "extrema", "strength": 5},
    "our drift": {"method": "importance"},
    "our particles": {"strength": 4.25},
}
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


def sampled(problem, dates, paths, **options):
    """The sums, and the paths that they are of: particles come in whole systems."""
    study = study_of(system_of(problem))
    method = choose_method(
        study, Choices(boundary="minimum", sampling="random"), Purpose(Steps.FIXED)
    )
    (sampler,) = build_candidates(study, method, RareDesign(monitoring=dates, **options))
    count = math.ceil(paths / sampler.traits.draws.paths)
    return sample(sampler, 0, count, paired=False), count * sampler.traits.draws.paths


def theirs(problem, dates, paths, **options):
    sums, _ = sampled(problem, dates, paths, **options)
    error = f" ± {math.sqrt(sums.fine.variance[0] / sums.count) * 1e7:.2f}" * (sums.count > 1)
    return f"{sums.fine.mean[0] * 1e7:.2f}{error} ({sums.seconds * 1e3:.0f})"


def rows(full):
    runs = [("upcrossing_1d", *x) for x in (TABLE_2 + TABLE_3 if full else TABLE_2[3:4])]
    for example, dates, paths, *published in runs + [(k, *x) for k, x in TABLES_4_AND_5.items()]:
        problem = only(example, "one")
        drift, strength, particles = (
            (2, 2, PARTICLES_IN_THOSE) if example in SIMULATED else (3, 5, paths)
        )
        yield (
            f"{example[-2]}, {dates:,}, {paths:,}",
            theirs(problem, dates, paths, method="plain").replace(" ± 0.00", ""),
            f"{published[0]:.2f}",
            theirs(problem, dates, paths, drift=drift),
            f"{published[1]:.2f}" if published[1] else "",
            theirs(problem, dates, particles, potential="extrema", strength=strength),
            f"{mlmc.rare(problem, rtol=0.01, monitoring=dates, seed=1)['value'].item() * 1e7:.2f}",
            f"{(SIMULATED.get(example) or crossing_on_dates(dates)) * 1e7:.3f}",
        )


def variance_against_time(figures):
    """Plain Monte Carlo sees no crossing in so many paths, so its variance is p (1 − p)."""
    exact, problem = crossing_on_dates(100), only("upcrossing_1d", "one")
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(6, 3.6), layout="constrained")
        axes = figure.subplots()
        for name, options in METHODS.items():
            sums, paths = sampled(problem, 100, PATHS_FOR_VARIANCE, **options)
            relative = sums.fine.variance[0] * paths / sums.count / exact**2
            relative, each = 1 / exact - 1 if name == "plain" else relative, sums.seconds / paths
            counts = np.array([row[1] for row in TABLE_2])
            axes.loglog(counts * each, relative / counts, "o-", label=name)
            yield name, f"{relative:.3g}", f"{each * 1e6:.2f}", f"{relative * each * 1e4:.3g}"
        axes.set(xlabel="CPU seconds", ylabel="variance of the estimate / p²")
        figure.legend(loc="outside right center")
        figure.savefig(figures / "ahuja-bunsupha.png", dpi=110)


def reproduce(full, figures):
    headers = ["plain", "one drift: published", "reproduced", "particles: published", "reproduced"]
    table(["dimensions, dates, paths", *headers, "`rare --rtol 0.01`", "exact"], rows(full))
    costs = ["a path's variance / p²", "µs a path", "CPU seconds to 1%"]
    table(["100 dates", *costs], variance_against_time(figures))
