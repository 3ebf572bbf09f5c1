"""One method must be valid at every point of a sweep."""

import math

import numpy as np
import pytest

import mlmc_dask as mlmc

from support.problems import brownian, mean_of


def test_one_method_serves_every_point_of_a_sweep():
    keys = {"parameters": {"w": 1}, "horizon": 9}
    problem = brownian(**keys, estimate={"visit": "integral(exp(-((x - 0.7)/w)^2))"})
    run = mlmc.estimate(problem, rtol=0.02, seed=1, sweep={"w": [100, 0.003]})
    np.testing.assert_allclose(run["value"][:, 0], [0.21, 0.18 * 0.003 * math.pi**0.5], rtol=0.09)


def test_a_date_that_no_corner_of_a_sweep_has():
    keys = {"domain": ["x < 0 or t < c or t > c + 1e-6"], "parameters": {"c": 1}}
    glance = mean_of({"x": 0}, {"dx": "dW"}, "exited", keys)
    run = mlmc.estimate(glance, tol=0.01, seed=1, sweep={"c": [-1, 0.37, 2]})
    assert run["value"].values.ravel() == pytest.approx([0, 0.5, 0], abs=0.04)
