"""Features far narrower or faster than a uniform step, which adaptive steps must resolve."""

import math

import numpy as np
import pytest
from scipy import integrate

import mlmc_dask as mlmc

from support.problems import brownian
from support.results import assert_within, check, choices_of
from validation.first_passage import between_boundaries


def test_a_population_at_its_capacity_is_stiff():
    """There its growth is 0, and only the growth's slope says how short steps must be."""

    def weight(x):
        return math.exp(2 * x - x * x / 8)

    def above(y):
        return integrate.quad(lambda x: 2 * weight(x) / x, y, 40)[0] / weight(y)

    sde = {"dx": "x*(1 - x/8)*dt + sqrt(x)*dW"}
    exact = integrate.quad(above, 2, 8)[0]
    problem = brownian(horizon=None, domain=["x > 2"], start={"x": 8}, sde=sde)
    check(problem, {"exit_time": exact}, exact / 60)


@pytest.mark.long
@pytest.mark.parametrize("height", [-3, 3])
def test_a_narrow_well_or_wall_away_from_the_start(height):
    sde = {"dx": f"{height}*(x - 0.7)/0.01^2*exp(-((x - 0.7)/0.01)^2)*dt + dW"}
    exact = between_boundaries(
        lambda x: height * np.exp(-(((x - 0.7) / 0.01) ** 2)), np.ones_like, 0, 1, 0.3
    )
    assert (
        choices_of(check(brownian(sde=sde, horizon=1e6), {"exit_time": exact}, 5e-3))["time steps"]
        == "adaptive"
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("bump", "area"),
    [
        ("1/(1 + ((x - 0.7)/0.001)^2)", math.pi),
        ("1 - tanh((x - 0.7)/0.001)^2", 2),
        ("abs(x - 0.7) < 0.001", 2),
        ("max(0, 1 - abs(x - 0.7)/0.001)", 1),
    ],
)
def test_a_narrow_integrand_of_any_shape(bump, area):
    problem = brownian(horizon=9, estimate={"visit": f"integral({bump})/0.001/{area}"})
    check(problem, {"visit": 2 * 0.3 * 0.3}, 1e-2)  # Green's function


def test_a_pulse_under_a_huge_horizon():
    sde = {"dx": "(0.2 + 30*exp(-((t - 1.37)/0.01)^2))*dt + 0.3*dW"}
    problem = brownian(start={"x": 0}, sde=sde, domain=["x < 1"], horizon=1e6)
    check(problem, {"exit_time": 2.657923}, 2e-2)  # finite differences


def test_noise_that_jumps():
    problem = brownian(sde={"dx": "where(x > 0.5, 3, 1)*dW"}, horizon=20)
    exact = between_boundaries(np.zeros_like, lambda x: np.where(x > 0.5, 9, 1), 0, 1, 0.3)
    check(problem, {"exit_time": exact}, 3e-3)


def test_a_small_target_in_the_plane():
    keys = {"start": {"x": 0.3, "y": 0}, "sde": {"dx": "dW1", "dy": "dW2"}, "horizon": 20}
    problem = brownian(
        **keys, domain=["1e-4 < norm(x, y) < 1"], estimate={"in": "norm(x, y) < 0.5"}
    )
    check(problem, {"in": math.log(0.3) / math.log(1e-4)}, 4e-3)


@pytest.mark.parametrize(
    ("drift", "mean"),
    [("10*(t > 0.49)", 5.1), ("sin(32*pi*t)^2", 0.5), ("exp(-((t - 0.37)/0.005)^2)*100", 0.886227)],
)
def test_forcing_that_coarse_grids_miss(drift, mean):
    problem = brownian(domain=None, sde={"dx": f"({drift})*dt + dW"}, estimate={"x": "x"})
    assert_within(mlmc.estimate(problem, tol=3e-3, seed=1), {"x": 0.3 + mean})


def test_forcing_through_a_phase_or_behind_a_larger_term():
    keys = {"domain": None, "estimate": {"x": "x"}}
    phase = {"start": {"x": 0, "s": 0}, "sde": {"dx": "cos(s)*dt + 0.1*dW", "ds": "2*pi*dt"}}
    assert_within(mlmc.estimate(brownian(**keys, **phase, horizon=16), tol=1e-2, seed=1), {"x": 0})
    hidden = {"dx": "(20*sin(2*pi*t) + cos(256*pi*t))*dt + dW"}
    assert_within(mlmc.estimate(brownian(**keys, sde=hidden), tol=1e-2, seed=1), {"x": 0.3})
