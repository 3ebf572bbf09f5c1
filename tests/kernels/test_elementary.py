import math

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from mlmc_dask.kernels import elementary

from support.lanes import in_lanes

# Random bit patterns cover every exponent, the subnormal numbers among them.
EVERYWHERE = np.r_[
    np.random.default_rng(1).integers(0, 2**64, 100_000, np.uint64).view(float),
    np.linspace(-760, 720, 50_001),
    np.linspace(-4, 4, 50_001),
    np.arange(-20_000, 20_000) * (math.pi / 2),
    np.geomspace(1e3, 1e7, 20_000),
    [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 2.0**-1022, 1.7976931348623157e308],
]


@pytest.mark.parametrize("name", ["exp", "log", "sin", "cos", "tanh"])
def test_agrees_with_libm_over_the_whole_range(name):
    def libm(x):
        try:
            return getattr(math, name)(x)
        except OverflowError:
            return math.inf
        except ValueError:
            return -math.inf if x == 0 else math.nan

    found = in_lanes(getattr(elementary, name), EVERYWHERE)
    np.testing.assert_allclose(found, list(map(libm, EVERYWHERE.tolist())), rtol=2e-15, atol=1e-323)


def test_power_follows_numpy_for_every_sign():
    bases, exponents = np.meshgrid(
        [-7.5, -1, -0.3, 0, 1e-9, 0.3, 1, 40], [-3, -2, -0.5, 0, 0.7, 1, 2, 5]
    )
    bases, exponents = bases.ravel(), exponents.ravel()
    with np.errstate(all="ignore"):
        expected = bases**exponents
    np.testing.assert_allclose(in_lanes(elementary.power, bases, exponents), expected, rtol=1e-13)


def test_normal_distribution_function_is_accurate_in_its_tail():
    x = np.linspace(-36, 9, 20_000)
    np.testing.assert_allclose(in_lanes(elementary.normal_cdf, x), ndtr(x), rtol=1e-11)


def test_normal_quantile_over_the_range_of_sobol_points():
    u = np.r_[np.geomspace(2.0**-31, 0.5, 10_000), 1 - np.geomspace(2.0**-31, 0.5, 10_000)]
    np.testing.assert_allclose(
        in_lanes(elementary.normal_quantile, u), ndtri(u), rtol=1e-9, atol=1e-15
    )


def test_decay_has_ten_digits_and_a_floor():
    x = np.r_[np.linspace(0, 200, 20_000), 1e3, np.inf]
    np.testing.assert_allclose(
        in_lanes(elementary.decay, x), np.exp(-np.minimum(x, 200)), rtol=1e-10
    )
