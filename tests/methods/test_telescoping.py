"""A coarse path must have the law of the next coarser level's fine path."""

import numpy as np
import pytest

from mlmc_dask.methods.boundaries import BOUNDARIES
from mlmc_dask.methods.dynamics import Dynamics
from mlmc_dask.statistics.batches import Batch, Level

from helpers import brownian
from studies import sampler_for, variant

SAMPLES = 2**19
TIMES = {"exit_time": "tau", "exited": "exited", "early": "tau < 0.3"}
STOPPED = {
    "correlated faces": variant("neurons", estimate=TIMES | {"place": "X[0]"}),
    "opposite walls": brownian(horizon=0.5, estimate=TIMES | {"top": "x >= 1"}),
    "independent faces": variant("cube", estimate=TIMES),
    "ball": variant("gbm_ball", estimate=TIMES | {"place": "S[0]"}),
    "ellipse": variant("disc", domain=["x^2 + 3*y^2 < 1 + t"], estimate=TIMES | {"place": "x^2"}),
    "barriers": brownian(
        barriers=["x > 0.8", "x < 0.1"], estimate={"count": "crossed", "both": "crossed == 2"}
    ),
    "features": variant(
        "down_and_out",
        estimate={
            "area": "integral(S)^2",
            "low": "minimum(S)",
            "high": "maximum(S)*exited",
            "digital": "S > K",
        },
    ),
}
PAYOFFS = {
    "european": "max(S - K, 0)",
    "asian": "max(integral(S) - K, 0)",
    "lookback": "S - minimum(S)",
    "digital": "S > K",
    "corridor": "S*(0.9 < S < 1.2)",
    "range": "max(maximum(S) - minimum(S) - 0.7, 0)",
    "mixed": "(integral(S) - 1)*(maximum(S) - 1)",
}


def gaps(sampler, index):
    """Between the means of the two, in standard errors."""
    coarse = np.hstack(
        [x.coarse for _, x in sampler.chunks(Batch(Level(index + 1, True), 0, SAMPLES, 1))]
    )
    fine = np.hstack([x.fine for _, x in sampler.chunks(Batch(Level(index, False), 0, SAMPLES, 1))])
    error = np.sqrt((coarse.var(axis=1) + fine.var(axis=1)) / SAMPLES)
    return np.abs(coarse.mean(axis=1) - fine.mean(axis=1)) / (error + 1e-12)


@pytest.mark.parametrize("refine", [2, 4])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("case", STOPPED)
def test_stopped_paths(case, boundary, refine):
    sampler = sampler_for(STOPPED[case], boundary, refine=refine, coarsest_steps=2)
    assert gaps(sampler, 0).max() < 5


def test_refining_all_dependent_faces_would_be_caught(monkeypatch):
    monkeypatch.setattr(
        Dynamics, "independent_groups", lambda _, sets: [[i] for i in range(len(sets))]
    )
    for case in ("correlated faces", "opposite walls"):
        assert gaps(sampler_for(STOPPED[case], coarsest_steps=2), 0).max() > 6


@pytest.mark.parametrize("refine", [2, 4])
@pytest.mark.parametrize("scheme", ["euler", "milstein"])
@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_payoffs(sampling, scheme, refine):
    problem = variant("options", estimate=PAYOFFS).set(sigma=0.5)
    assert gaps(sampler_for(problem, None, scheme, refine, sampling), 0).max() < 5


@pytest.mark.parametrize("refine", [2, 4])
def test_antithetic_twins(refine):
    quantities = {"cosine": "cos(y)", "area": "integral(y^2)", "digital": "y > 0.3"}
    sampler = sampler_for(variant("clark_cameron", estimate=quantities), refine=refine)
    assert sampler.twins
    assert gaps(sampler, 1).max() < 5


def test_splitting_with_noise_that_does_not_commute():
    sampler = sampler_for("noncommutative_exit", refine=4, coarsest_steps=32)
    assert sampler.splitting_scale
    assert gaps(sampler, 0).max() < 5


@pytest.mark.parametrize("monitoring", [0, 2])
def test_counts_of_correlated_barriers(monitoring):
    problem = variant("upcrossing_2d", barriers=["abs(X) > b"]).set(b=1)
    assert gaps(sampler_for(problem, monitoring=monitoring, coarsest_steps=2), 0).max() < 5


@pytest.mark.parametrize("boundary", ["probability", "splitting"])
def test_survival_curves(boundary):
    assert gaps(sampler_for("neurons", boundary, survival=4), 0).max() < 5
