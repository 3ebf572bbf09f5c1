"""Rates of decay and the remaining bias, as estimated from the levels' means."""

import numpy as np
import pytest

from mlmc_dask.statistics.bias import BIAS_MARGIN, beyond_auxiliary_levels, beyond_corrections
from mlmc_dask.statistics.rates import decay_rate
from mlmc_dask.statistics.traits import Orders


def bias(means, error=0.0, variance_order=2):
    means = np.array(means, float)[:, None]
    variances = 2.0 ** (-variance_order * np.arange(len(means)))[:, None]
    return beyond_corrections(means, np.full_like(means, error), variances, 2, Orders(1, 2)).bias[0]


def test_rates_are_per_halving():
    assert decay_rate(np.array([[1], [1 / 8], [1 / 64]]), refine=4) == pytest.approx(1.5)


def test_bias_of_a_geometric_series():
    assert bias([0.4, 0.2, 0.1]) == pytest.approx(0.1 * BIAS_MARGIN)
    assert bias(2.0 ** (-0.6 * np.arange(3))) == pytest.approx(BIAS_MARGIN * 2**-1.2 / (2**0.6 - 1))


def test_bias_is_not_fooled_by_a_change_of_sign_a_fast_fall_or_noise():
    means = [-0.025, -0.0052, 0.0014, 0.0019, 0.00096, 0.00044]  # of gbm_barrier
    for last in (3, 4, 5):
        assert bias(means[:last]) >= sum(means[last:]) + means[-1]
    assert bias([0.4, 0.02, 0.001]) >= 0.1
    assert bias([0, 0, 0], error=0.1) > 0.02


@pytest.mark.parametrize("order", [0.1, 0.2, 0.4])
def test_a_low_order_is_never_floored(order):
    means = 2.0 ** (-order * np.arange(5))
    truth = means[-1] / (2**order - 1)
    assert 0.9 * truth < bias(means, 0.002, order) < 1.5 * truth


def test_noisy_means_get_theory_s_order_only_if_the_variances_fall():
    assert bias([0, 0, 0], 0.1, variance_order=0) > 3 * bias([0, 0, 0], 0.1)


@pytest.mark.parametrize(("order", "most"), [(0.25, 3), (0.5, 3), (1, 3), (2, 6)])
def test_auxiliary_levels_cover_the_bias_and_do_not_inflate_it_much(order, most):
    random, age = np.random.default_rng(1), np.arange(7)[::-1, None]
    errors = 0.3 * 2.0 ** (-age / 4) * np.ones(200)
    values = random.normal(5 + 2.0 ** (order * age), errors)
    found = beyond_auxiliary_levels(values, errors, 2, Orders(1, 2), fewest=4).bias
    assert 1 < np.sqrt(np.mean(found**2)) < most
    assert np.mean(found < 0.5) < (0.4 if order < 0.5 else 0.2)  # a bias of three standard errors


def test_auxiliary_levels_that_follow_no_law_ask_for_a_finer_level():
    values = np.array([[0.0], [1], [-1], [1], [1]])
    found = beyond_auxiliary_levels(values, np.full_like(values, 0.01), 2, Orders(1, 2), fewest=5)
    assert found.bias >= found.clear > 0.9 * found.bias > 0.1


def test_auxiliary_levels_that_turn_back_have_not_settled():
    values = np.array([[-35], [4.6], [19.2], [19.4], [15.1]])
    found = beyond_auxiliary_levels(values, np.full_like(values, 0.7), 2, Orders(1, 2), fewest=4)
    assert found.clear > 3


def test_auxiliary_levels_whose_moves_grow_have_at_least_the_last_one_left():
    values = np.array([[0], [0.5], [1], [2.5], [6.5]])
    found = beyond_auxiliary_levels(values, np.full_like(values, 0.3), 2, Orders(1, 2), fewest=4)
    assert found.clear > 4
