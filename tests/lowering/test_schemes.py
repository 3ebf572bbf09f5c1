"""The schemes' biases, weak orders and stability."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg

import mlmc_dask as mlmc

from common.studies import sample, sampler_for
from support.problems import brownian
from support.results import assert_within, check, method_of
from validation.exact import EXACT


def test_a_resonator_keeps_its_energy_and_its_phase():
    drift, noise = np.array([[0, 1], [-1, -0.01]]), np.diag([0, 0.02])
    settled, fade = linalg.solve_continuous_lyapunov(drift, -noise), linalg.expm(200 * drift)
    square = settled + fade @ (np.diag([1, 0]) - settled) @ fade.T
    keys = {
        "start": {"x": 1, "v": 0},
        "sde": {"dx": "v*dt", "dv": "(-x - 0.01*v)*dt + sqrt(0.02)*dW"},
    }
    problem = brownian(
        **keys, horizon=200, domain=None, estimate={"q": "x^2", "energy": "x^2 + v^2"}
    )
    exact = {"q": square[0, 0], "energy": np.trace(square)}
    assert method_of(check(problem, exact, 2e-2))["scheme"] == "midpoint"
    rough = sample(sampler_for(problem), 8, 10**5, paired=False).fine  # eight steps a period
    assert rough.mean[1] == pytest.approx(exact["energy"], abs=0.05)


def test_the_midpoint_scheme_has_weak_order_two():
    keys = {"start": {"x": 1, "y": 0.5}, "domain": None, "estimate": {"q": "x^2 + x*y"}}
    sde = {"dx": "(y - x^3 + cos(t))*dt + 0.4*sqrt(1 + x^2)*dW1", "dy": "sin(2*x)*dt + 0.5*dW2"}
    sampler = sampler_for(brownian(**keys, sde=sde), scheme="midpoint", fixed_steps=True)
    means = [sample(sampler, level, 2 * 10**6).difference.mean[0] for level in (4, 5)]
    assert means[0] / means[1] == pytest.approx(4, abs=0.9)


@pytest.mark.parametrize("example", ["options", "down_and_out"])
def test_euler_versions(example):
    run = mlmc.estimate(example, tol=1e-3, seed=1, scheme="euler")
    assert_within(run, EXACT[example])
    assert np.allclose(run["step"][:-1].values / run["step"][1:].values, 4)


def test_an_oscillator_whose_coarse_levels_gain_energy():
    keys = {"start": {"x": 1, "v": 0}, "sde": {"dx": "v*dt", "dv": "-x*dt + 0.1*dW"}, "horizon": 50}
    problem = brownian(**keys, domain=None, estimate={"energy": "x^2 + v^2"})
    assert_within(mlmc.estimate(problem, tol=3e-2, seed=1, max_steps=1e9), {"energy": 1.5})


def test_a_stiff_drift_is_not_taken_for_a_quick_exit():
    quantities = {"q": "tau + 100*x^2"}
    problem = brownian(domain=["abs(x) < 1"], sde={"dx": "-500*x*dt + dW"}, estimate=quantities)
    assert_within(mlmc.estimate(problem, tol=0.02, seed=1), {"q": 1.1})


def test_a_drift_that_overflows_on_coarse_levels():
    def density(x):
        return math.exp(x**2 - x**4 / 2)

    moment, mass = (integrate.quad(lambda x, k=k: x**k * density(x), -5, 5)[0] for k in (2, 0))
    problem = brownian(
        horizon=20, domain=None, sde={"dx": "(x - x^3)*dt + dW"}, estimate={"q": "x^2"}
    )
    assert_within(mlmc.estimate(problem, tol=1e-2, seed=1), {"q": moment / mass})
