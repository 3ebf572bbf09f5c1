"""How the error budget and the samples are shared out among the levels."""

import numpy as np
import pytest

from mlmc_dask.plans.allocation import doubled_counts, optimal_counts, standard_error_budget


def test_optimal_counts_fill_the_variance_budget_in_giles_proportions():
    variances, costs = np.array([[1.0], [0.1], [0.01]]), np.array([1.0, 3, 6])
    counts = optimal_counts(variances, costs, np.array([0.01]))
    assert np.sum(variances[:, 0] / counts) == pytest.approx(1e-4)
    assert np.ptp(counts / np.sqrt(variances[:, 0] / costs)) == pytest.approx(0, abs=1e-6)


def test_doubling_goes_to_the_level_that_pays_most():
    counts = doubled_counts(
        np.array([[1.0], [1.0]]), np.array([8, 8]), np.array([1, 9.0]), np.array([1.2])
    )
    assert counts.tolist() == [16, 8]


def test_error_budget():
    (error,) = standard_error_budget(np.array([1.0]), np.array([0.3]), np.array([0.5]))
    assert np.hypot(error, 0.3 + 0.5 * error) == pytest.approx(1)
