"""Noise that vanishes somewhere, or for a while. A fault there is alike on every level, so that no
bias shows. Most truths are those of martingales, or of the equation of the mean."""

import math

import pytest
from scipy import stats

import mlmc_dask as mlmc

from common.studies import sampler_for
from support.problems import mean_of
from support.results import check

CASES = {
    "SABR's volatility": (
        {"F": 1, "a": 0.5},
        {"dF": "a*F^0.7*dW1", "da": "0.4*a*dW2"},
        ("log(a)", math.log(0.5) - 0.08, 2e-3),
        {"correlation": -0.6},
    ),
    "a hedge's gain": (
        {"S": 1, "g": 0},
        {"dS": "0.5*S^0.75*dW", "dg": "0.5*S^0.75*dW"},
        ("g", 0, 3e-3),
    ),
    "a partner's covariance": (
        {"x": 0.3, "w": 0},
        {"dx": "x^0.75*dW1", "dw": "dW2"},
        ("x*w - 0.7*integral(x^0.75)", 0, 4e-3),
        {"correlation": 0.7},
    ),
    "a partner of an outflow": (
        {"x": 1, "w": 0},
        {"dx": "-0.3*dt + sqrt(x)*dW1", "dw": "dW2"},
        ("w", 0, 6e-3),
        {"correlation": 0.5, "domain": ["x > 0"]},
    ),
    "a partner after absorption": (
        {"x": 0.2, "w": 0},
        {"dx": "sqrt(x)*dW", "dw": "dW"},
        ("w^2", 1, 0.01),
    ),
    "an inflow that begins at 0": (
        {"x": 0.2, "y": 0},
        {"dx": "y*dt + x^0.75*dW", "dy": "(1 - y)*dt"},
        ("x", 0.2 + 1 / math.e, 6e-3),
    ),
    "jumps past a guarded singular point": (
        {"x": 0.5},
        {"dx": "0.3*dt + sqrt(max(x, 0))*dW - dN"},
        ("x", -0.2, 0.01),
        {"jumps": {"N": {"rate": 1}}},
    ),
    "a drift past a guarded singular point": (
        {"x": 0.3, "y": 0.2},
        {"dx": "y*dt + sqrt(abs(x))*dW1", "dy": "dW2"},
        ("x", 0.5, 6e-3),
    ),
    "a cusp": (  # the scale function's slope is exp(−2√|x|)
        {"x": 0.2},
        {"dx": "0.5*sign(x)/sqrt(abs(x))*dt + dW"},
        ("x > 0", (1 + stats.gamma.cdf(2 * 0.2**0.5, 2) / stats.gamma.cdf(2, 2)) / 2, 0.01),
        {"horizon": None, "domain": ["-1 < x < 1"]},
    ),
    "a noise that wakes": (
        {"M": 0, "P": 1},
        {"dM": "(2 - M)*dt", "dP": "(2*M - P)*dt + sqrt(2*M)*dW1 - sqrt(abs(P))*dW2"},
        ("P", 4 - 7 / math.e, 0.01),
    ),
    "a start on a partner's cusp": (
        {"M": 0, "P": 1},
        {"dM": "(2 - M)*dt + dW1", "dP": "(2*M - P)*dt + sqrt(abs(M))*dW2"},
        ("P", 4 - 7 / math.e, 0.02),
    ),
    "a power that moves": ({"x": 0.2}, {"dx": "x^(0.5 + 0.4*t)*dW"}, ("x", 0.2, 5e-3)),
}
SPREAD = 24**-0.5
SLOPES = {
    "a noise that ends": (
        {"x": "a"},
        {"dx": "max(0.5 - t, 0)*dW"},
        ("x > 0", stats.norm.pdf(0.3, 0, SPREAD), 0.03),
    ),
    "noises that cancel": (
        {"x": 0, "y": 0},
        {"dx": "(a + y)*dt + dW", "dy": "dW"},
        ("x > y", stats.norm.pdf(0.3, 0, 3**-0.5), 0.02),
    ),
    "a boundary with no noise": (
        {"x": 0},
        {"dx": "v*dt + s*dW"},
        ("exited", -stats.norm.pdf(0.2), 0.02),
        {"parameters": {"a": 0.3, "v": "normal(0.5, 1)", "s": 0}, "domain": ["x < a"]},
    ),
    "a random choice": (
        {"x": 0},
        {"dx": "v*dt + dW"},
        ("x", 1, 0.03),
        {"parameters": {"a": 0.3, "u": "uniform(0, 1)", "v": "u < a"}},
    ),
    "equal strikes": (
        {"x": "a"},
        {"dx": "dW"},
        ("where(x > K, 2, where(x > B, 1, 0))", 2 * stats.norm.pdf(0.3), 0.02),
        {"parameters": {"a": 0.3, "K": 0, "B": 0}},
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_means(case):
    start, sde, (quantity, exact, tol), *keys = CASES[case]
    check(mean_of(start, sde, quantity, *keys), {"mean": exact}, tol)


@pytest.mark.long
@pytest.mark.parametrize("case", SLOPES)
def test_sensitivities_that_no_noise_smooths(case):
    start, sde, (quantity, exact, tol), *keys = SLOPES[case]
    keys = {"parameters": {"a": 0.3}} | dict(*keys)
    check(mean_of(start, sde, quantity, keys), {"dmean/da": exact}, tol, sensitivity="a")


def test_an_extremum_at_a_singular_point_that_is_out_of_reach_does_not_pass_for_converged():
    never = mean_of({"x": 0.3}, {"dx": "0.6*dt + sqrt(x)*dW"}, "minimum(x) <= 0")
    traits = sampler_for(never).traits
    assert traits.orders.weak == pytest.approx(0.2, abs=0.01)  # |1 − δ/2|
    assert "ask that with barriers" in traits.equation.suspect
    with pytest.warns(mlmc.ToleranceWarning, match="budget"):
        run = mlmc.estimate(never, tol=4e-3, seed=1, max_steps=3e7)
    assert 0 < run["value"].item() < 0.3


def test_a_long_wait_does_not_take_a_time_component_for_settled():
    keys = {"horizon": None, "domain": ["x < 3.2"]}
    clock = mean_of({"x": 0, "c": 0}, {"dx": "-x*dt + dW", "dc": "dt"}, "c", keys)
    with pytest.raises(mlmc.InputError, match="does not act on the exit"):
        mlmc.rare(clock, seed=1)
