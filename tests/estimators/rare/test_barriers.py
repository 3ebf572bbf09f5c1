import itertools
import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import j1, jn_zeros, ndtr

import mlmc_dask as mlmc
from mlmc_dask.estimators.rare.mixture import symmetric_polynomials

from common.studies import variant
from support.problems import brownian
from support.results import assert_within, bits, method_of
from validation.exact import EXACT, gbm_survival

METHODS = ["importance", "particles"]


def test_symmetric_polynomials():
    values = [0.5, 2, 3, 7]
    expected = [sum(map(math.prod, itertools.combinations(values, k))) for k in range(4)]
    assert symmetric_polynomials(values, 3) == expected


@pytest.mark.long(but=["upcrossing_1d-importance", "upcrossing_1d-particles"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("example", ["upcrossing_1d", "upcrossing_2d", "upcrossing_4d"])
def test_upcrossings(example, method):
    run = mlmc.rare(example, rtol=0.03, seed=1, method=method)
    assert_within(run, EXACT[example])
    assert run["law"].sel(crossed=1) == run["value"][0]
    assert run["law"].sum() == pytest.approx(1, abs=1e-7)
    assert (run["effective_samples"] >= 50).all()


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_monitoring_on_dates(method):
    assert_within(
        mlmc.rare("upcrossing_1d", rtol=0.02, seed=1, method=method, monitoring=100),
        {"one": 4.3796e-7},
    )


def test_fifty_dates_to_one_percent_within_the_budget():
    run = mlmc.rare("upcrossing_4d", rtol=0.01, seed=1, monitoring=50, max_steps=2e7)
    assert_within(run, {"one": 1.567e-6})
    assert method_of(run)["rare"] == "importance"


@pytest.mark.long
def test_several_of_many_independent_firms():
    problem = variant("credit_portfolio", start={"V": [1] * 10}, estimate={"five": "crossed == 5"})
    default = 1 - gbm_survival(1, barrier=0.5, mu=0.06, sigma=0.3)
    assert_within(
        mlmc.rare(problem, rtol=0.04, seed=1), {"five": 252 * default**5 * (1 - default) ** 5}
    )


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_barriers_on_both_sides_of_a_process_with_drift_and_a_payoff(method):
    quantities = {"either": "crossed >= 1", "above": "crossed*(X > 0)", "safe": "crossed == 0"}
    problem = variant("upcrossing_1d", barriers=["abs(X) > b"], estimate=quantities).set(b=6.2)
    run = mlmc.rare(problem, rtol=0.04, seed=1, method=method)
    assert_within(run, {"either": 4 * ndtr(-6.2), "above": 2 * ndtr(-6.2)})
    assert 1 - run["value"][2].item() == pytest.approx(run["value"][0].item(), rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("method", [None, "importance"])
def test_a_curved_barrier_that_can_be_reached_in_two_ways(method):
    problem = variant("upcrossing_1d", barriers=["X^2 + X^4 > 650"])
    assert_within(mlmc.rare(problem, seed=1, method=method), {"one": 4 * ndtr(-5)})


@pytest.mark.long
def test_a_sphere_that_can_be_reached_in_every_direction():
    problem = variant(
        "upcrossing_2d", barriers=["norm(X) > 4"], correlation=0, estimate={"one": "crossed"}
    )
    roots = jn_zeros(0, 200)
    exact = 1 - np.sum(2 / (roots * j1(roots)) * np.exp(-(roots**2) / 32))
    assert_within(mlmc.rare(problem, rtol=0.03, seed=1), {"one": exact})


def test_ruin_that_comes_early_or_never():
    problem = variant("upcrossing_1d", sde={"dX": "-5*dt + dW"}, horizon=100).set(b=1.5)
    assert_within(mlmc.rare(problem, seed=1), {"one": math.exp(-15)})


@pytest.mark.long
def test_a_wrong_verdict_is_rare_though_a_verdict_is_not():
    keys = {"horizon": 200, "start": {"x": 0}, "sde": {"dx": "-0.5*dt + dW"}}
    problem = brownian(**keys, domain=["-14 < x < 14"], estimate={"wrong": "x >= 14"})
    assert_within(mlmc.rare(problem, seed=1), {"wrong": 1 / (1 + math.exp(14))})


@pytest.mark.long
def test_a_reverting_process_that_may_cross_at_any_time():
    # The backward equation on a grid, solved by the matrix exponential.
    x, dx = np.linspace(-2.5, 2.5, 1001, retstep=True)
    down, up = 0.5 / dx**2 + x / dx, 0.5 / dx**2 - x / dx
    generator = np.diag(-down - up) + np.diag(down[1:], -1) + np.diag(up[:-1], 1)
    generator[-1], generator[0, 0] = 0, -up[0]
    exact = expm(3 * generator)[500, -1]
    problem = variant("upcrossing_1d", sde={"dX": "-2*X*dt + dW"}, horizon=3).set(b=2.5)
    assert_within(mlmc.rare(problem, rtol=0.03, seed=1), {"one": exact})


@pytest.mark.parametrize("options", [{"drift": 5}, {"potential": "extrema", "strength": 5}])
def test_the_papers_own_methods_work_in_one_dimension(options):
    assert_within(mlmc.rare("upcrossing_1d", rtol=0.05, seed=1, **options), EXACT["upcrossing_1d"])


@pytest.mark.long
def test_degenerate_weights_never_pass_as_converged():
    with pytest.warns(mlmc.ToleranceWarning, match="degenerate"):
        run = mlmc.rare("upcrossing_4d", rtol=0.5, seed=1, drift=5, monitoring=50)
    assert run.attrs["status"] == "stopped"


def test_plain_gives_an_upper_bound_when_it_sees_nothing():
    with pytest.warns(mlmc.ToleranceWarning, match="probability below"):
        run = mlmc.rare(mlmc.load("upcrossing_1d").set(b=8), seed=1, method="plain")
    assert run["upper_bound"].item() == pytest.approx(3 / run["samples"].item(), rel=0.01)
    assert np.isnan(run["law"].sel(crossed=1))


def test_a_common_event():
    run = mlmc.rare(mlmc.load("upcrossing_1d").set(b=0.2), rtol=0.01, seed=1)
    assert_within(run, {"one": 2 * ndtr(-0.2)})


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_resuming_gives_the_same_bits(method):
    whole = mlmc.rare("upcrossing_2d", seed=1, method=method)
    with pytest.warns(mlmc.ToleranceWarning, match="budget"):
        mlmc.rare(
            "upcrossing_2d", seed=1, method=method, max_steps=whole.attrs["steps"] / 2, out="run"
        )
    assert bits(mlmc.resume("run")) == bits(whole)
