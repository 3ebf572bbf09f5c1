"""Derivatives of means, pathwise and by finite differences."""

import math

import pytest
from scipy import stats

import mlmc_dask as mlmc

from common.studies import variant
from support.problems import brownian, mean_of
from support.results import assert_within, check, method_of
from validation.exact import EXACT, gbm_exit_time, gbm_survival


@pytest.mark.long
@pytest.mark.parametrize(
    ("problem", "name", "options", "exact", "tol"),
    [
        (  # E[x] does not depend on s, and E[x²] is linear in s².
            brownian(
                parameters={"s": 0.6},
                start={"x": 0.04},
                sde={"dx": "(0.04 - x)*dt + s*sqrt(x)*dW"},
                domain=None,
                estimate={"q": "x^2", "mean": "x"},
            ),
            "s",
            {},
            {"dq/ds": 0.6 * 0.04 * (1 - math.exp(-2)), "dmean/ds": 0},
            1e-3,
        ),
        (  # At equilibrium this is 2 Var[x] / σ².
            brownian(
                parameters={"tilt": 0},
                sde={"dx": "(x - x^3 + tilt)*dt + dW"},
                horizon=20,
                domain=None,
                estimate={"q": "x"},
            ),
            "tilt",
            {},
            {"dq/dtilt": 1.786930},
            3e-2,
        ),
        (
            brownian(domain=None, parameters={"b": 1}, estimate={"q": "maximum(x) > b"}),
            "b",
            {},
            {"dq/db": -2 * stats.norm.pdf(0.7)},
            1e-2,
        ),
        (
            brownian(
                domain=None,
                parameters={"s": 0.4},
                sde={"dx": "3*(t > s)*dt + dW"},
                estimate={"q": "x"},
            ),
            "s",
            {},
            {"dq/ds": -3},
            2e-2,
        ),
        (brownian(horizon=6), "x", {"boundary": "minimum"}, {"dexit_time/dx": 0.4}, 2e-2),
    ],
)
def test_sensitivities_that_paths_cannot_give(problem, name, options, exact, tol):
    assert (
        method_of(check(problem, exact, tol, sensitivity=name, **options))["derivatives"]
        == "differences"
    )


def test_a_tame_derivative_of_a_nonlinear_equation_stays_pathwise():
    method = method_of(check(variant("cir_bond"), EXACT["cir_bond"], 1e-3, sensitivity="sigma"))
    assert method["derivatives"] == "pathwise"


@pytest.mark.parametrize(
    ("sde", "keys", "slope"),
    [
        ("(sin(2*pi*t) > a)*dt + 0.001*dW", {"horizon": 3, "parameters": {"a": 0}}, -3 / math.pi),
        ("(t < 2.5)*dt + 0.02*dW", {"horizon": "a", "parameters": {"a": 2.49}}, 1),
        ("dN", {"parameters": {"a": 1e-3}, "jumps": {"N": {"rate": "a"}}}, 1),
    ],
    ids=["switches on the ends", "a switch just after the horizon", "a small rate"],
)
def test_differences(sde, keys, slope):
    problem = mean_of({"x": 0}, {"dx": sde}, "x", keys)
    check(problem, {"dmean/da": slope}, 0.025 if "sin" in sde else 0.08, sensitivity="a")


@pytest.mark.long
def test_sensitivities_of_options():
    run = mlmc.estimate("options", tol=2e-3, seed=1, sensitivity=["S", "sigma"])
    digital_delta = math.exp(-0.05 - 0.15**2 / 2) / math.sqrt(2 * math.pi) / 0.2
    exact = {"deuropean/dS": 0.636831, "deuropean/dsigma": 0.375240, "ddigital/dS": digital_delta}
    assert_within(run, exact | {"dlookback/dS": EXACT["options"]["lookback"]})


def test_sensitivities_of_an_exit_time():
    problem = variant("gbm_barrier", estimate={"tau": "tau"})
    run = mlmc.estimate(problem, tol=1e-2, seed=1, sensitivity=["B", "horizon"])
    slope = (gbm_exit_time(barrier=0.9501) - gbm_exit_time(barrier=0.9499)) / 2e-4
    assert_within(run, {"dtau/dB": slope, "dtau/dhorizon": gbm_survival(1)})


def test_sensitivities_between_opposite_walls_and_through_definitions():
    keys = {"parameters": {"a": 0.5, "b": "2*a"}, "domain": ["0 < x < b"], "horizon": 6}
    problem = brownian(**keys, estimate={"tau": "tau", "top": "x >= b"})
    run = mlmc.estimate(problem, tol=1.5e-2, seed=1, sensitivity=["x", "a", "b"])
    assert_within(run, {"dtau/dx": 0.4, "dtau/db": 0.3, "dtau/da": 0.6, "dtop/dx": 1})
