import numpy as np
import pytest
from scipy import special

from mlmc_dask.kernels.gamma import gamma

from support.lanes import in_lanes


@pytest.mark.parametrize("shape", [1e-6, 0.04, 0.5, 1, 3.7, 50, 1e5])
def test_quantiles_and_mean(shape):
    z, weights = special.roots_hermitenorm(15)
    found = in_lanes(gamma, np.full_like(z, shape), z, np.ones_like(z))
    exact = special.gammainccinv(shape + 1, special.ndtr(-z))
    np.testing.assert_allclose(found[np.abs(z) < 4], exact[np.abs(z) < 4], rtol=1e-5)
    assert np.average(found, weights=weights) == pytest.approx(shape + 1, rel=1e-7)


def test_the_uniform_lowers_the_shape_and_no_shape_gives_zero():
    found = in_lanes(gamma, [0.5, 0.5, 0, -1], [0.3] * 4, [1, 0.1, 0.5, 0.5])
    np.testing.assert_allclose(found / found[0], [1, 0.01, 0, 0])
