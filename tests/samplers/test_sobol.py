import json

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import qmc

import mlmc_dask as mlmc
from mlmc_dask.kernels.bridges import BITS, bridge_table, sobol_points
from mlmc_dask.samplers.sobol import SCRAMBLINGS, generators
from mlmc_dask.statistics.batches import Batch, Level

from exact import EXACT
from helpers import assert_within
from studies import sample, sampler_for, variant

CALL = variant("options", estimate={"european": "exp(-r*T)*max(S - K, 0)"})


def test_points_are_scipys():
    level = Batch(Level(2, True), 0, 0, 7)
    ours = sobol_points(generators(level, 5), 37, 91).reshape(91, SCRAMBLINGS, 5)
    engine = qmc.Sobol(5, bits=BITS, rng=np.random.default_rng(level.entropy(3)))
    assert np.array_equal(ours[:, 3] - 2.0 ** -(BITS + 1), engine.random(128)[37:])


def test_the_bridge_is_an_orthogonal_map_whose_first_coordinate_is_the_end():
    matrix = bridge_table(ndtr(np.eye(8))[:, :, None], noises=1, stride=3)[0]
    np.testing.assert_allclose(matrix @ matrix.T, 3 * np.eye(8), atol=1e-12)
    np.testing.assert_allclose(matrix.sum(axis=1), np.sqrt(24) * np.eye(8)[0], atol=1e-12)


@pytest.mark.parametrize("steps", [6, 20, 1024])
def test_steps_between_knots_are_brownian(steps):
    problem = variant(
        "clark_cameron", sde={"dx": "dW1", "dy": "x*dW1"}, estimate={"q": "x^2 - 2*y"}
    )
    sampler = sampler_for(problem, scheme="euler", sampling="sobol", coarsest_steps=steps)
    variation = sample(sampler, 0, 2**15, paired=False).fine  # the sum of squared increments
    assert variation.mean[0] == pytest.approx(1, abs=6 * np.sqrt(2 / steps / 2**15))
    assert variation.variance[0] == pytest.approx(2 / steps, rel=0.07)


@pytest.mark.parametrize("example", ["options", "heston", "disc", "down_and_out"])
def test_exact_values(example):
    assert_within(mlmc.estimate(example, tol=4e-4, seed=1, sampling="sobol"), EXACT[example])


def test_a_long_smooth_run_goes_over_to_sobol_and_a_short_one_does_not():
    long, short = (mlmc.estimate(CALL, tol=tol, seed=1) for tol in (1e-5, 1e-3))
    assert [json.loads(x.attrs["method"])["sampling"] for x in (long, short)] == ["sobol", "random"]
    assert_within(long, {"european": EXACT["options"]["european"]})
    assert long.attrs["steps"] < short.attrs["steps"] * 100  # random would need 10,000 times
