"""Monitoring, values on dates and a later start, against exact values."""

import math

import numpy as np
import pytest
from scipy import special, stats

import mlmc_dask as mlmc

from common.studies import variant
from support.problems import brownian
from support.results import assert_within, check, method_of
from validation.exact import EXACT

FREE = {"domain": None, "start": {"x": 0}}


def geometric_call(dates, sigma=0.2, rate=0.05):
    dates = np.asarray(dates)
    mean = (rate - sigma**2 / 2) * dates.mean()
    spread = sigma * math.sqrt(np.minimum.outer(dates, dates).mean())
    forward = math.exp(mean + spread**2 / 2)
    return math.exp(-rate) * (
        forward * special.ndtr(mean / spread + spread) - special.ndtr(mean / spread)
    )


@pytest.mark.parametrize("scheme", ["euler", "milstein", "midpoint"])
@pytest.mark.parametrize("example", ["fixings", "monthly_barrier", "autocall"])
def test_schemes_with_a_bias_agree_with_the_exact_one(example, scheme):
    assert check(example, EXACT[example], 4e-4, scheme=scheme).sizes["level"] > 1


@pytest.mark.long
def test_thousands_of_uneven_dates():
    dates = np.sort(np.random.default_rng(1).random(2500))
    check(mlmc.load("fixings").set(dates=dates), {"price": geometric_call(dates)}, 5e-4)


@pytest.mark.parametrize("monitoring", [2500, [k / 40 for k in range(1, 41)]])
def test_a_walk_stays_positive_by_sparre_andersen_s_law(monitoring):
    looks = monitoring if isinstance(monitoring, int) else len(monitoring)
    stays = math.comb(2 * looks, looks) / 4**looks
    keys = {"start": {"x": 0}, "monitoring": monitoring}
    check(brownian(**keys, domain=["x > 0"], estimate={"q": "1 - exited"}), {"q": stays}, 2e-3)
    barrier = brownian(**keys, domain=None, barriers=["x < 0"], estimate={"q": "1 - crossed"})
    check(barrier, {"q": stays}, 2e-3)


def test_an_exit_on_a_date_is_where_the_path_is():
    quantities = {"x": "x", "depth": "-x*exited", "tau": "tau"}
    problem = brownian(start={"x": 0}, domain=["x > 0"], monitoring=[0.25], estimate=quantities)
    run = check(problem, {"x": 0, "depth": 0.5 * stats.norm.pdf(0), "tau": 0.625}, 3e-3, survival=4)
    assert np.allclose(run["survival"], [1, 0.5, 0.5, 0.5, 0.5], atol=0.012)


@pytest.mark.parametrize(("domain", "tau"), [("x < 0.5", 0.5), ("x <= 0.5", 0.75), ("x > 0", 0)])
def test_on_a_date_an_inequality_is_as_written(domain, tau):
    keys = {"start": {"x": 0}, "sde": {"dx": "dt"}, "monitoring": [0, 0.25, 0.5, 0.75]}
    check(brownian(**keys, domain=[domain]), {"exit_time": tau}, 1e-6)


def test_sums_products_and_extremes_over_dates():
    dates = np.arange(5) / 4
    quantities = {
        "covariance": "at(x, 0.3)*at(x, 0.8)",
        "late": "at(x, 7)^2",
        "weighted": "sum(dates*at(x, dates)^2)",
        "days_up": "sum(at(x, dates) > 0)",
        "best": "max(at(x, dates))",
        "worst": "min(at(x, dates))",
        "times": "mean(at(t, dates))",
    }
    best = sum(math.sqrt(1 / 4 / k / 2 / math.pi) for k in range(1, 5))  # Spitzer's identity
    exact = {"covariance": 0.3, "late": 1, "weighted": dates @ dates, "days_up": 2, "times": 0.5}
    problem = brownian(**FREE, parameters={"dates": dates}, estimate=quantities)
    check(problem, exact | {"best": best, "worst": -best}, 5e-3)


def test_a_date_after_the_stop_takes_the_value_there():
    """x² − t is a martingale, so it keeps its mean at any time or at the stop."""
    quantities = {"one": "at(x^2 - t, 0.1)", "many": "mean(at(x^2 - t, dates))", "far": "at(t, 9)"}
    problem = brownian(horizon=5, parameters={"dates": [0, 0.05, 0.2, 3, 9]}, estimate=quantities)
    check(problem, {"one": 0.09, "many": 0.09, "far": 0.21}, 1e-3)


def test_a_coefficient_that_switches_between_fixings():
    sde = {"dx": "where(t < 0.37, 1, 2)*dW"}
    check(brownian(**FREE, sde=sde, estimate={"q": "at(x, 0.5)^2"}), {"q": 0.89}, 4e-3)


def test_a_later_start():
    quantities = {"tau": "tau", "area": "integral(t) - (tau^2 - 4)/2", "date": "at(t, 2.001)"}
    run = check(
        brownian(start_time=2, horizon=7, estimate=quantities),
        {"tau": 2.21, "area": 0, "date": 2.001},
        2e-3,
        survival=5,
    )
    assert run["time"].values.tolist() == [2, 3, 4, 5, 6, 7]
    aged = brownian(**FREE, start_time=1, horizon=2, sde={"dx": "t*dW"}, estimate={"q": "x^2"})
    exact = {"q": 7 / 3, "dq/dstart_time": -1, "dq/dhorizon": 4}
    check(aged, exact, 0.02, sensitivity=["start_time", "horizon"])


def test_sensitivities_to_a_parameter_and_to_a_date():
    dates = [0.1, 0.25, 1 / 3, 0.71, 1]
    vega = (geometric_call(dates, 0.2001) - geometric_call(dates, 0.1999)) / 2e-4
    run = check("fixings", {"dprice/dsigma": vega}, 3e-3, sensitivity=["sigma"])
    assert method_of(run)["derivatives"] == "pathwise"
    moved = brownian(**FREE, parameters={"s": 0.4}, estimate={"q": "at(x, s)^2"})
    check(moved, {"dq/ds": 1}, 0.02, sensitivity=["s"])


def test_a_reference_run_ends_its_steps_on_the_dates():
    run = mlmc.reference("autocall", paths=200_000, step=0.03, seed=1)
    assert abs(run["value"].item() - EXACT["autocall"]["price"]) < 5 * run["std_error"].item()
    ends = (run["bin"] + run["bin_width"] / 2).values[run["exits"].values > 0]
    assert np.array_equal(np.floor(ends * 4 + 1e-9), np.arange(1, 9))


def test_rare_takes_a_number_of_periods_from_the_problem_as_from_its_flag():
    keyed = variant("upcrossing_1d", monitoring=1)
    assert_within(mlmc.rare(keyed, seed=1), {"one": EXACT["upcrossing_1d"]["one"] / 2})
    with pytest.raises(mlmc.InputError, match="leave out --monitoring"):
        mlmc.rare(keyed, monitoring=4)
    with pytest.raises(mlmc.InputError, match="not a list"):
        mlmc.rare(variant("upcrossing_1d", monitoring=[0.5, 1]))


def test_a_later_horizon_moves_the_end_and_no_date():
    quantities = {"early": "at(x, 0.5)", "end": "x"}
    problem = brownian(**FREE, sde={"dx": "dt + 0.1*dW"}, estimate=quantities)
    check(problem, {"dearly/dT": 0, "dend/dT": 1}, 2e-3, sensitivity=["T"])


@pytest.mark.parametrize(
    ("times", "first"),
    [({"horizon": 1.2}, 0.1), ({"start_time": 2024, "horizon": 2025.2}, 2024.1)],
)
def test_equal_periods_end_on_the_decimals_that_a_user_writes(times, first):
    keys = times | {"start": {"x": 0}, "domain": ["x < 0"], "monitoring": 12}
    check(brownian(**keys, estimate={"q": f"tau == {first}"}), {"q": 0.5}, 5e-3)
