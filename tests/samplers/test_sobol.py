import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import qmc

import mlmc_dask as mlmc
from mlmc_dask.kernels.quasirandom import BITS, bridge_table, sobol_points
from mlmc_dask.samplers.sobol import SCRAMBLINGS, direction_numbers, generators
from mlmc_dask.statistics.batches import Batch, Level

from common.studies import sample, sampler_for, variant
from support.results import assert_within, method_of
from validation.exact import EXACT

CALL = variant("options", estimate={"european": "exp(-r*T)*max(S - K, 0)"})


def test_unscrambled_points_are_scipys():
    plain = np.vstack([direction_numbers(5), np.zeros(5, np.uint32)])[None]
    engine = qmc.Sobol(5, bits=BITS, scramble=False)
    assert np.array_equal(sobol_points(plain, 37, 91) - 2.0 ** -(BITS + 1), engine.random(128)[37:])


def test_scrambling_keeps_the_net_and_integrates_at_its_higher_order():
    points = sobol_points(generators(Batch(Level(2, True), 0, 0, 7), 2), 0, 1024)
    points = points.reshape(1024, SCRAMBLINGS, 2)
    cells = (points * 32).astype(int) @ [32, 1]
    assert (np.sort(cells, axis=0) == np.arange(1024)[:, None]).all()
    errors = np.abs(points.mean(axis=0) - 0.5)
    assert np.median(errors) < 1e-5  # a shift alone leaves about 2e-4
    assert len(np.unique(points[0])) == 2 * SCRAMBLINGS


def test_the_bridge_is_an_orthogonal_map_whose_first_coordinate_is_the_end():
    matrix = bridge_table(ndtr(np.eye(8))[:, :, None], noises=1, stride=3)[0]
    np.testing.assert_allclose(matrix @ matrix.T, 3 * np.eye(8), atol=1e-7)
    np.testing.assert_allclose(matrix.sum(axis=1), np.sqrt(24) * np.eye(8)[0], atol=1e-7)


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
    assert [method_of(x)["sampling"] for x in (long, short)] == ["sobol", "random"]
    assert_within(long, {"european": EXACT["options"]["european"]})
    assert long.attrs["steps"] < short.attrs["steps"] * 100  # random would need 10,000 times
