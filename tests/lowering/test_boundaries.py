"""Absorbing boundaries and barriers: unions, corners, curvature, and those that switch on."""

import math

import pytest
from scipy import integrate, special, stats
from scipy.special import ndtr

import mlmc_dask as mlmc

from common.studies import sample, sampler_for, system_of
from support.problems import brownian
from support.results import assert_within, check, choices_of
from validation.exact import EXACT

HIT = {"hit": "exited"}

PLANE = {"start": {"x": 0.3, "y": 0.2}, "sde": {"dx": "dW1", "dy": "dW2"}}


@pytest.mark.parametrize(
    "keys",
    [
        {"domain": ["x < 50 or y < 0.005"], "estimate": HIT},
        {"domain": ["not (x >= 50 and y >= 0.005)"], "estimate": HIT},
        {"domain": ["min(x - 50, y - 0.005) < 0"], "estimate": HIT},
        {"domain": None, "barriers": ["x > 50 and y > 0.005"], "estimate": {"hit": "crossed"}},
    ],
)
def test_clauses_in_unlike_units(keys):
    plane = {"start": {"x": 0, "y": 0}, "sde": {"dx": "100*dW1", "dy": "0.01*dW2"}}
    check(brownian(**plane, **keys), {"hit": 0.2893096}, 4e-3)  # a series on a wedge


def test_a_sum_of_kinks_is_cut_into_its_boundaries():
    plane = {"start": {"x": 0, "y": 0}, "sde": {"dx": "dW1", "dy": "dW2"}, "horizon": 9}
    diamond = brownian(**plane, domain=["abs(x) + abs(y) < sqrt(2)"])
    assert len(system_of(diamond).absorbing) == 4
    check(diamond, {"exit_time": 0.5893708}, 2e-3)  # the square's Fourier series


def test_a_thin_barrier_cannot_be_stepped_over():
    problem = brownian(domain=None, barriers=["1 < x < 1.0001"], estimate={"hit": "crossed"})
    check(problem, {"hit": 2 * special.ndtr(-0.7)}, 4e-3)


@pytest.mark.parametrize(
    "domain", ["x < 1 or t < 0.37", "max(1 - x, 0.37 - t) > 0", "x < where(t < 0.37, 50, 1)"]
)
def test_a_boundary_that_is_switched_off_ends_the_paths_beyond_it_where_they_are(domain):
    def hit_from(x):
        return stats.norm.pdf(x, 0.3, 0.37**0.5) * min(2 * special.ndtr((x - 1) / 0.63**0.5), 1)

    quantities = HIT | {"martingale": "x", "at_once": "tau <= 0.37"}
    exact = {
        "hit": integrate.quad(hit_from, -6, 6, points=[1])[0],
        "martingale": 0.3,
        "at_once": special.ndtr(-0.7 / 0.37**0.5),
    }
    assert (
        choices_of(check(brownian(domain=[domain], estimate=quantities), exact, 2e-3))["time steps"]
        == "adaptive"
    )


def test_a_boundary_that_switches_on_at_the_horizon_or_now_and_then():
    check(brownian(domain=["x < 1 or t < 1"], estimate=HIT), {"hit": special.ndtr(-0.7)}, 3e-3)
    windows = ("sin(3*pi*t) > 0", "t < 1/3 or t > 2/3")
    runs = [
        mlmc.estimate(brownian(domain=[f"x < 1 or {x}"], estimate=HIT), tol=3e-3, seed=1)
        for x in windows
    ]
    assert_within(runs[0], {"hit": runs[1]["value"].item()}, tolerances=6)


def test_a_trace_of_weight_lost_far_from_both_boundaries_is_paid_a_number():
    sampler = sampler_for(brownian(horizon=0.02, estimate={"place": "x"}), coarsest_steps=4)
    sums = sample(sampler, 1, 2**21)
    assert sums.failure is None
    assert abs(sums.fine.mean[0] - 0.3) < 1e-3


@pytest.mark.parametrize("refine", [2, 4])
@pytest.mark.parametrize("boundary", ["simple", "shift", "minimum", "splitting"])
def test_every_boundary_method(boundary, refine):
    run = mlmc.estimate("neurons", tol=4e-3, seed=1, boundary=boundary, refine=refine)
    assert_within(run, EXACT["neurons"])


@pytest.mark.long
@pytest.mark.parametrize("boundary", ["probability", "shift"])
@pytest.mark.parametrize("horizon", [5, 1e6])
def test_which_bound_was_hit(horizon, boundary):
    quantities = {
        "a": "x >= 1",
        "b": "x > 1",
        "c": "x == 1",
        "d": "not x < 1",
        "e": "x <= 0",
        "f": "maximum(x) >= 1",
    }
    problem = brownian(horizon=horizon, estimate=quantities | {"tau": "tau", "x": "x"})
    run = mlmc.estimate(problem, tol=3e-3, seed=1, boundary=boundary)
    assert_within(run, dict.fromkeys("abcdfx", 0.3) | {"e": 0.7, "tau": 0.21})


@pytest.mark.parametrize(
    ("domain", "exit_time"),
    [
        ("x^2/4 + y^2 < 1", (1 - 0.09 / 4 - 0.04) / 1.25),
        ("0.1 < norm(x, y) < 1", (0.87 - 0.99 * math.log(0.13) / math.log(0.01)) / 2),
    ],
)
def test_curved_boundaries_and_the_place_of_exit_on_them(domain, exit_time):
    quantities = {"tau": "tau", "harmonic": "x^2 - y^2"}
    problem = brownian(horizon=12, domain=[domain], estimate=quantities, **PLANE)
    assert_within(mlmc.estimate(problem, tol=3e-3, seed=1), {"tau": exit_time, "harmonic": 0.05})


@pytest.mark.long
@pytest.mark.parametrize("boundary", ["probability", "minimum", "shift"])
def test_barriers_at_and_near_a_boundary_of_the_domain(boundary):
    barriers = ["x > 0.5", "x > 0.999", "x >= 1", "x > 1.001"]
    quantities = {f"{k}": f"crossed >= {k}" for k in (1, 2, 3)} | {
        "all": "crossed",
        "ever": "maximum(x > 0.5)",
    }
    problem = brownian(start={"x": 0}, domain=["x < 1"], barriers=barriers, estimate=quantities)
    exact = {f"{k}": 2 * ndtr(-b) for k, b in enumerate((0.5, 0.999, 1), start=1)}
    run = mlmc.estimate(problem, tol=5e-3, seed=1, boundary=boundary)
    assert_within(run, exact | {"all": sum(exact.values()), "ever": exact["1"]})


def test_boundaries_without_noise():
    keys = {"start": {"x": 0.3, "v": 0}, "sde": {"dx": "dt", "dv": "dW"}, "domain": ["x < 1"]}
    run = mlmc.estimate(
        brownian(**keys, estimate={"tau": "tau", "square": "v^2"}), tol=3e-3, seed=1
    )
    assert_within(run, {"tau": 0.7, "square": 0.7})
