"""Counters, with and without Brownian noise, against exact values."""

import math
import re

import numpy as np
import pytest
from scipy import linalg, stats

import mlmc_dask as mlmc

from support.problems import brownian
from support.results import check
from validation.exact import EXACT

COUNTING = {"domain": None, "start": {"n": 0}, "sde": {"dn": "dN"}}
KOU = {
    "domain": ["x < 0.3"],
    "start": {"x": 0},
    "jumps": {
        "N": {"rate": 3, "E": "exponential(1)", "Y": "where(uniform(0, 1) < 0.5, E/10, -E/8)"}
    },
    "sde": {"dx": "0.1*dt + 0.2*dW + Y*dN"},
    "estimate": {"discount": "exited*exp(-0.5*tau)"},
}


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("2", 2),
        ("6*t^2", 2),
        ("where(t < 0.37, 0, 4)", 2.52),
        ("1 + sin(40*t)", 1 + (1 - math.cos(40)) / 40),
    ],
)
def test_a_count_is_poisson_with_the_rate_s_integral(rate, mean):
    problem = brownian(
        **COUNTING, jumps={"N": {"rate": rate}}, estimate={"n": "n", "none": "n == 0"}
    )
    check(problem, {"n": mean, "none": math.exp(-mean)}, 4e-3)


@pytest.mark.long
@pytest.mark.parametrize(("domain", "jumps"), [("n < 3", 3), ("n <= 3", 4), ("0 <= n < 2.5", 3)])
def test_after_a_jump_an_inequality_is_as_written(domain, jumps):
    keys = COUNTING | {"domain": [domain], "horizon": None, "jumps": {"N": {"rate": 2}}}
    quantities = {"tau": "tau", "area": "integral(n)", "high": "maximum(n) + tau"}
    exact = {"tau": jumps / 2, "area": jumps * (jumps - 1) / 4, "high": 1.5 * jumps}
    run = check(brownian(**keys, estimate=quantities), exact, 4e-3, survival=10)
    assert np.allclose(run["survival"], stats.gamma.sf(run["time"], jumps, scale=0.5), atol=0.016)


def test_barriers_extrema_and_a_sweep():
    keys = COUNTING | {"parameters": {"up": 1}, "sde": {"dn": "dUp - dDown"}}
    problem = brownian(
        **keys,
        jumps={"Up": {"rate": "up"}, "Down": {"rate": "up"}},
        barriers=["n >= 2"],
        estimate={"hit": "crossed", "high": "maximum(n) >= 2"},
    )
    run = mlmc.estimate(problem, tol=2e-3, seed=1, sweep={"up": [1, 3]})
    for up in (1, 3):
        reflected = stats.skellam.sf(1, up, up) + stats.skellam.sf(2, up, up)
        assert np.allclose(run["value"].sel(up=up), reflected, atol=9e-3)


def test_draws_are_shared_by_equations_and_see_the_state_before_the_jump():
    problem = brownian(
        domain=None,
        start={"x": 1, "y": 0, "z": 0},
        jumps={"N": {"rate": 1, "Y": "normal(x, 1)"}, "M": {"rate": 2, "Y": "uniform(1, 2)"}},
        sde={"dx": "Y*dN", "dy": "Y*dN", "dz": "Y*dM"},
        estimate={"x": "x", "same": "abs(x - y - 1) < 1e-9", "z": "z"},
    )
    check(problem, {"x": math.e, "same": 1, "z": 3}, 0.02)


def test_a_rate_that_follows_a_diffusion_or_its_own_jumps():
    cox = brownian(
        domain=None,
        start={"x": 0, "n": 0},
        jumps={"N": {"rate": "x^2"}},
        sde={"dx": "dW", "dn": "dN"},
        estimate={"none": "n == 0"},
    )
    check(cox, {"none": math.cosh(2**0.5) ** -0.5}, 2e-3)  # Cameron and Martin's formula
    hawkes = brownian(
        domain=None,
        start={"y": 1, "n": 0},
        jumps={"N": {"rate": "y"}},
        sde={"dy": "2*(1 - y)*dt + dN", "dn": "dN"},
        estimate={"n": "n"},
    )
    check(hawkes, {"n": 1 + math.exp(-1)}, 6e-3)


def test_a_boundary_with_a_gate_that_opens_and_shuts():
    """While the gate is shut x may pass, and then the path ends when it opens."""
    problem = brownian(
        horizon=None,
        domain=["gate == 0 or x < 1"],
        start={"x": 0, "gate": 0},
        jumps={"Flip": {"rate": 1}},
        sde={"dx": "dt", "dgate": "(1 - 2*gate)*dFlip"},
    )
    shut = linalg.expm(np.array([[-1, 1], [1, -1]]))[0, 0]
    check(problem, {"exit_time": 1 + shut}, 4e-3)


def test_a_jump_out_of_the_domain_stops_where_it_lands():
    problem = brownian(
        horizon=None,
        domain=["u >= 0"],
        start={"u": 0},
        jumps={"Claims": {"rate": 1, "size": "exponential(1)"}},
        sde={"du": "2*dt - size*dClaims"},
        estimate={"ruin": "exited", "deficit": "-u*exited"},
    )
    check(problem, {"ruin": 0.5, "deficit": 0.5}, 5e-3)


@pytest.mark.parametrize("boundary", ["probability", "minimum", "shift", "splitting"])
def test_passage_of_a_jump_diffusion(boundary):
    check(mlmc.Problem(**KOU), {"discount": 0.4339411}, 3e-3, boundary=boundary)  # Kou and Wang


@pytest.mark.long
def test_orders_with_steps_that_are_not_exact():
    check("merton", EXACT["merton"], 4e-4, scheme="milstein")
    for problem, least in (("merton", 1.8), (mlmc.Problem(**KOU, horizon=2), 1.3)):
        assert mlmc.diagnose(problem, levels=6, paths=50_000, seed=1)["beta"].item() > least


def test_a_sensitivity_to_a_rate():
    problem = brownian(
        **COUNTING, parameters={"r": 2}, jumps={"N": {"rate": "r"}}, estimate={"q": "n^2"}
    )
    check(problem, {"dq/dr": 5}, 0.15, sensitivity=["r"])


@pytest.mark.long
@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("2.5 - n", r"the rate of N became negative.* at t = \d.*, with n = 3$"),
        ("(1 + n)^2", r"exploded.* at t = \d.*, with n = 1\.\d+e\+06$"),
        ("3 - t", r"the rate of N became negative.* at t = 3"),
    ],
)
def test_a_negative_rate_or_an_explosion_fails_with_the_time_and_state(cli, rate, message):
    with open("count.toml", "w") as file:
        file.write(
            f'horizon = 9\nstart.n = 0\nsde.dn = "dN"\nestimate.n = "n"\njumps.N.rate = "{rate}"'
        )
    code, out, errors = cli("run", "count.toml", "--tol", 0.01, "--workers", 0, "--seed", 1)
    assert code == 1
    assert re.search(message, out + errors, re.M)
