"""Quantities of a stopped path, and survival curves, against exact values."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import mlmc_dask as mlmc

from common.studies import variant
from support.problems import brownian
from support.results import assert_within
from validation.exact import gbm_survival


def test_discounting_source_terms_and_extrema_of_a_stopped_path():
    quantities = {
        "discount": "exp(-integral(2 + 0*x))",
        "source": "integral(x)",
        "highest": "maximum(x)",
        "lowest": "minimum(x)",
    }
    exact = {
        "discount": math.cosh(2 * 0.2) / math.cosh(1),
        "source": (0.3 - 0.3**3) / 3,
        "highest": 0.3 - 0.3 * math.log(0.3),
        "lowest": 0.3 + 0.7 * math.log(0.7),
    }
    assert_within(mlmc.estimate(brownian(horizon=6, estimate=quantities), tol=1e-3, seed=1), exact)


def test_a_jump_in_the_exit_time_between_grid_points():
    problem = variant("gbm_barrier", estimate={"late": "tau > 0.2578"})
    assert_within(mlmc.estimate(problem, tol=5e-4, seed=1), {"late": gbm_survival(0.2578)})


def test_digitals_with_a_payout_in_the_state():
    problem = variant("options", estimate={"asset": "exp(-r*T)*where(S > K, S, 0)"})
    assert_within(mlmc.estimate(problem, tol=2e-4, seed=1), {"asset": ndtr(0.35)})


@pytest.mark.parametrize(
    ("example", "exact"),
    [
        ("disc", [0.987099, 0.753972, 0.376835, 0.088890]),
        ("gbm_barrier", [0.577283, 0.384218, 0.274030, 0.192300]),
    ],
)
def test_survival_curves(example, exact):
    run = mlmc.estimate(example, tol=1e-3, seed=1, survival=20)
    np.testing.assert_allclose(run["survival"].sel(time=[0.1, 0.25, 0.5, 1]), exact, atol=4.5e-3)
    assert (run["density"] >= 0).all()
    assert run["density"].mean() == pytest.approx(1 - run["survival"][-1])
    median = run["exit_quantile"].sel(probability=0.5).item()
    assert np.interp(median, run["time"], run["survival"]) == pytest.approx(0.5)
    assert np.isnan(run["exit_quantile"].sel(probability=0.99))
