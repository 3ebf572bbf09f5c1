"""Paths that run until they exit, if they ever do."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import mlmc_dask as mlmc

from support.problems import brownian
from support.results import check

HALF_LINE = {"horizon": None, "domain": ["x > 0"], "start": {"x": 1}}
EVER = {"ever": "exited"}


@pytest.mark.parametrize("horizon", [None, math.inf, "inf"])
def test_a_certain_exit(horizon):
    run = check(brownian(horizon=horizon), {"exit_time": 0.21}, 1e-3)
    assert run["cut_off"] == 0


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_truncation_time_finds_the_unit_of_time(unit):
    problem = brownian(**HALF_LINE, sde={"dx": f"-dt/{unit} + dW/sqrt({unit})"})
    check(problem, {"exit_time": unit}, 4e-3 * unit)


@pytest.mark.long
@pytest.mark.parametrize(
    ("sde", "domain", "ever"),
    [
        ("0.5*dt + dW", "x > 0", math.exp(-1)),
        ("1.3*x*dt + x*dW", "x > 0.6", 0.6**1.6),  # long steps would let it fall from anywhere
        ("x*dW", "x < 2", 0.5),  # the others shrink to 0
        ("dt/x + dW", "x > 0.5", 0.5),  # returns after t have a chance of 1/√t
        ("dW", "x > 0", 1),
        ("2*dt + dW", "x > 0", math.exp(-4)),
    ],
)
def test_an_exit_that_may_never_come(sde, domain, ever):
    problem = brownian(**HALF_LINE | {"domain": [domain]}, sde={"dx": sde}, estimate=EVER)
    assert abs(check(problem, {"ever": ever}, 7e-3)["cut_off"] - (1 - ever)) < 0.04


@pytest.mark.long
def test_onsager_s_ions_whose_last_returns_come_at_any_time():
    keys = {"horizon": None, "domain": ["norm(X) > 1"], "start": {"X": [3, 0, 0]}}
    problem = brownian(**keys, sde={"dX": "-2*X/norm(X)^3*dt + sqrt(2)*dW"}, estimate=EVER)
    check(problem, {"ever": math.expm1(-2 / 3) / math.expm1(-2)}, 0.02)


@pytest.mark.long
def test_limits_as_the_horizon_grows():
    quantities = {"low": "minimum(x)", "where": "(x + 2)*exited", "paid": "integral(exp(-t))"}
    discount = math.exp(-0.5 - 1.5)
    exact = {"low": math.exp(-1), "where": 2 / math.e, "paid": 1 - discount}
    check(brownian(**HALF_LINE, sde={"dx": "0.5*dt + dW"}, estimate=quantities), exact, 4e-3)


def test_a_discounted_value_needs_no_domain():
    keys = HALF_LINE | {"domain": None, "sde": {"dx": "-x*dt + dW"}}
    problem = brownian(**keys, estimate={"cost": "integral(exp(-t/2)*x^2)"})
    check(problem, {"cost": 1 + 0.5 / 2.5}, 4e-3)


def test_a_long_tail_with_an_end_is_not_taken_for_infinite():
    keys = HALF_LINE | {"domain": ["x > 0.95"], "sde": {"dx": "0.01*x*dt + 0.2*x*dW"}}
    check(brownian(**keys), {"exit_time": -math.log(0.95) / 0.01}, 0.2)


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "'exit_time' appears infinite"),
        ({"sde": {"dx": "0.5*dt + dW"}}, "'exit_time' appears infinite"),
        ({"sde": {"dx": "-dt/x + dW"}, "domain": ["x > 0.5"]}, "variance that appears infinite"),
        ({"domain": None, "estimate": {"q": "integral(x^2)"}}, "'q' appears infinite"),
        (
            {
                "domain": ["x < 1.2"],
                "start": {"x": 0},
                "sde": {"dx": "(x - x^3)*dt + 0.1*dW"},
                "estimate": EVER,
            },
            "'ever' depends on whether paths ever leave",
        ),
    ],
)
def test_what_has_no_answer_stops_and_says_why(keys, message):
    run = mlmc.estimate(brownian(**HALF_LINE | keys), rtol=0.3, seed=1, max_steps=1e9)
    assert run.attrs["status"] == "stopped"
    assert message in run.attrs["message"]
    assert np.isnan(run["value"].item())


@pytest.mark.long
def test_a_finite_quantity_is_answered_beside_an_infinite_one():
    problem = brownian(**HALF_LINE, estimate={"time": "tau", "soon": "exp(-tau/2)"})
    run = mlmc.estimate(problem, tol=3e-3, seed=1, max_steps=1e9)
    assert run.attrs["status"] == "stopped"
    assert abs(run["value"].sel(quantity="soon") - math.exp(-1)) < 4.5 * 3e-3


def test_survival_picks_its_range():
    run = check(brownian(**HALF_LINE, estimate=EVER), {"ever": 1}, 4e-3, survival=10)
    assert 0.05 < run["survival"][-1] < 0.25
    assert np.allclose(run["survival"][1:], special.erf((2 * run["time"][1:]) ** -0.5), atol=0.018)


def test_a_reference_run_with_its_histogram():
    run = mlmc.reference(brownian(horizon=None), paths=100_000, step=2e-3, boundary="shift", seed=1)
    assert abs(run["value"].item() - 0.21) < 5e-3
    assert 0.98 < run["exits"].sum() / 100_000 <= 1


@pytest.mark.long
def test_it_costs_little_more_than_a_long_horizon():
    steps = [
        sum(
            mlmc.estimate(brownian(horizon=horizon), tol=5e-4, seed=seed).attrs["steps"]
            for seed in range(6)
        )
        for horizon in (None, 20)
    ]
    assert steps[0] < 1.6 * steps[1]


BIRTHS = {
    "start": {"n": 1},
    "jumps": {"B": {"rate": "1.5*n"}, "D": {"rate": "n"}},
    "sde": {"dn": "dB - dD"},
}


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "quantity", "exact"),
    [
        (BIRTHS | {"domain": ["0 < n < 100"]}, "n == 100", 1 / 3),
        (BIRTHS | {"domain": ["n > 0"]}, "exited", 2 / 3),  # the others jump ever faster
        ({"domain": ["0 < x < 1e4"], "sde": {"dx": "dt + dW"}}, "x >= 1e4", 1 - math.exp(-2)),
        ({}, "exited*(tau > 100)", special.erf(200**-0.5)),
        (
            {
                "domain": ["x > 0", "n < 1"],
                "start": {"x": 1, "n": 0},
                "jumps": {"N": {"rate": 1e-4}},
                "sde": {"dx": "dt + dW", "dn": "dN"},
            },
            "n",
            1 - math.exp(-1 - 1.0002**0.5),
        ),
    ],
)
def test_a_lull_between_early_and_late_exits_is_not_the_end(keys, quantity, exact):
    check(brownian(**HALF_LINE | keys, estimate={"q": quantity}), {"q": exact}, 8e-3)


@pytest.mark.long
def test_fixings_that_are_over_ignore_a_state_that_grows():
    problem = brownian(
        **HALF_LINE | {"domain": ["x > 0.5"]},
        parameters={"d": [1, 2, 3, 4]},
        sde={"dx": "0.08*x*dt + 0.2*x*dW"},
        estimate={"q": "sum(exp(-0.08*d)*at(x*exp(-0.08*t), d))", **EVER},
    )
    check(problem, {"q": sum(math.exp(-0.08 * d) for d in range(1, 5)), "ever": 0.125}, 1e-2)


def test_a_reference_run_s_stretched_steps_shrink_with_its_step():
    problem = brownian(horizon=None, domain=["x < 1"], start={"x": 0}, sde={"dx": "-x*dt + dW"})
    run = mlmc.reference(problem, paths=2**15, step=1 / 256, boundary="probability", seed=1)
    assert run["value"].item() == pytest.approx(4.0377, abs=0.13)  # a double integral


@pytest.mark.long
def test_a_local_rate_that_is_zero_while_its_switch_moves_off():
    """Parisian ruin. A spell in debt is a busy period of a queue with the rates 1 and 1.5."""

    def density(time):
        rate = 2 * math.sqrt(1.5)
        return math.sqrt(1.5) / time * special.ive(1, rate * time) * math.exp((rate - 2.5) * time)

    brief = integrate.quad(density, 0, 1)[0]
    problem = mlmc.Problem(
        domain=["c < 1"],
        start={"u": 2, "c": 0},
        jumps={"N": {"rate": 1, "Y": "exponential(1)"}},
        sde={"du": "1.5*dt - Y*dN", "dc": "(u < 0)*dt - c*(u >= 0)*dN"},
        estimate={"ruin": "exited"},
    )
    check(problem, {"ruin": math.exp(-2 / 3) * (1 - brief) / (1.5 - brief)}, 0.01)
