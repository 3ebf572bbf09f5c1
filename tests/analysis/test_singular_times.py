"""Poles in t at the start, at the end and between, and a start on a pole of the drift."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import mlmc_dask as mlmc

from common.studies import sample, sampler_for
from support.problems import mean_of
from support.results import assert_within, check

CLOCK = "k*t^(k - 1)"
"""The speed of the time t^k."""
HAZARD = {"N": {"rate": "k/eta*(t/eta)^(k - 1)"}}


def weibull(k, **keys):
    usual = {"horizon": None, "domain": ["n < 1"], "parameters": {"k": k, "eta": 1000}}
    mean = 1000 * math.gamma(1 + 1 / k)
    return {"n": 0}, {"dn": "dN"}, ("tau", mean, mean / 100), usual | {"jumps": HAZARD} | keys


CASES = {
    "a hazard of early failure": weibull(0.5),
    "the same, just after its pole": weibull(0.7, start_time=1e-9),
    "wear on a power of the time": (
        {"x": 0},
        {"dx": f"{CLOCK}*dt + 0.5*sqrt({CLOCK})*dW"},
        ("exited", ndtr(-1) + math.exp(12) * ndtr(-5), 4e-3),
        {"domain": ["x < 1.5"], "parameters": {"k": 0.3}},
    ),
    "a square-root process on such a time": (
        {"x": 1},
        {"dx": f"(0.5 - x)*{CLOCK}*dt + 1.2*sqrt(x*{CLOCK})*dW"},
        ("x", (1 + math.exp(-1)) / 2, 8e-3),
        {"parameters": {"k": 0.5}},
    ),
    "Anderson and Darling's statistic": (
        {"B": 0},
        {"dB": "-B/(1 - t)*dt + dW"},
        ("integral(B^2/(t*(1 - t)))", 1, 6e-3),
    ),
    "the area under an excursion": (
        {"x": 0},
        {"dx": "(1/x - x/(1 - t))*dt + dW"},
        ("integral(x)", math.sqrt(math.pi / 8), 3e-3),
    ),
    "a radius that starts from 0": (
        {"x": 0},
        {"dx": "1/x*dt + dW"},
        ("tau", 1 / 3, 2e-3),
        {"horizon": None, "domain": ["x < 1"]},
    ),
    "a hazard that nobody outlives": (
        {"n": 0},
        {"dn": "dN"},
        ("exited + tau", 1 + 1 / 1.3, 4e-3),
        {"domain": ["n < 1"], "jumps": {"N": {"rate": "0.3/(1 - t)"}}},
    ),
    "a pole on the way": (
        {"x": 0},
        {"dx": "dt/sqrt(abs(t - 0.5)) + 0.3*dW"},
        ("x", math.sqrt(8), 3e-3),
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_means(case):
    start, sde, (quantity, exact, tol), *keys = CASES[case]
    check(mean_of(start, sde, quantity, *keys), {"mean": exact}, tol)


@pytest.mark.parametrize("k", [0.1, 0.3, 0.6])
def test_the_weak_order_is_1_whatever_the_pole(k):
    sampler = sampler_for(mean_of({"x": 0}, {"dx": f"{CLOCK}*dt"}, "x", {"parameters": {"k": k}}))
    errors = [abs(sample(sampler, x, 16, paired=False).fine.mean[0] - 1) for x in (2, 8)]
    assert np.log2(errors[0] / errors[1]) / 6 > 0.9


@pytest.mark.long
def test_a_rare_crossing_on_a_power_of_the_time():
    keys = {"domain": ["x < 5"], "parameters": {"k": 0.8}}
    problem = mean_of({"x": 0}, {"dx": f"sqrt({CLOCK})*dW"}, "exited", keys)
    assert_within(mlmc.rare(problem, rtol=0.05, seed=1), {"mean": 2 * ndtr(-5)})


@pytest.mark.parametrize(
    ("sde", "quantity", "message"),
    [
        ("dW/sqrt(t)", "x", "its noise's square has no finite integral"),
        ("-1/x*dt + dW", "x", "not a finite number at the start; if it has a pole"),
        ("dW", "integral(1/t)", "it has no finite integral"),
        ("1/x*dt + dW", "integral(1/x)", "start a little off it"),
        ("dt/sqrt(t - x) + dW", "x", "add a little to what is 0"),
        ("(1 - t)^-0.45*dW", "x^2", "a pole at t = 1 is so strong"),
        ("-1e12*x*dt + dW", "x", "check the units"),
    ],
)
def test_refusals(sde, quantity, message):
    with pytest.raises(mlmc.InputError, match=message):
        mlmc.estimate(mean_of({"x": 0}, {"dx": sde}, quantity), tol=0.1)


def test_an_integral_that_only_the_state_makes_infinite_does_not_converge():
    problem = mean_of({"x": 0}, {"dx": "dW"}, "integral(x^2/(1 - t))")
    with pytest.warns(mlmc.ToleranceWarning):
        mlmc.estimate(problem, tol=0.5, seed=1, max_steps=2e7)
