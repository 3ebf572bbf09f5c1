"""Parameters and starts that each path draws for itself."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import mlmc_dask as mlmc

from support.problems import brownian
from support.results import check, method_of


def test_each_law_is_drawn_once_for_a_path_and_for_each_component():
    parameters = {
        "a": "normal(1, 2)",
        "b": "uniform(1, 3)",
        "c": "exponential(b)",
        "d": "lognormal(0, 0.5)",
        "v": "normal([0, 0], 1)",
    }
    exact = {"a*a": 5, "a*b": 2, "b*c": 13 / 3, "d": math.exp(1 / 8), "(v[0] - v[1])^2": 2}
    keys = {"domain": None, "sde": {"dx": "a*dt"}, "estimate": {x: x for x in [*exact, "x*a"]}}
    check(brownian(**keys, parameters=parameters), exact | {"x*a": 5.3}, 0.02)


@pytest.mark.parametrize("boundary", [None, "splitting"])
def test_a_start_that_may_be_outside_exits_at_once_where_it_is(boundary):
    quantities = {"exit_time": "tau", "place": "x", "at once": "tau <= 0"}
    keys = {"start": {"x": "uniform(-1, 1)"}, "sde": {"dx": "dW + 0*log(x)*dt"}, "horizon": None}
    exact = {"exit_time": 1 / 12, "place": 0, "at once": 0.5}
    check(brownian(**keys, estimate=quantities), exact, 3e-3, boundary=boundary)


def test_coefficients_need_no_value_outside():
    keys = {"start": {"x": "uniform(-1.5, 1)"}, "sde": {"dx": "sqrt(x)*dW"}, "horizon": 30}
    check(brownian(**keys, estimate={"top": "x >= 1"}), {"top": 0.2}, 3e-3)


@pytest.mark.parametrize("horizon", [8, None])
def test_a_swept_start_may_lie_on_a_boundary_or_beyond_it(horizon):
    problem = brownian(horizon=horizon, parameters={"a": 0.3}, start={"x": "a"})
    run = mlmc.estimate(problem, tol=2e-3, seed=1, sweep={"a": [0, 0.5, 1, 2]})
    assert run.attrs["status"] == "converged"
    np.testing.assert_allclose(run["value"].values.ravel(), [0, 0.25, 0, 0], atol=9e-3)
    with pytest.raises(mlmc.InputError, match="outside the domain"):
        mlmc.estimate(brownian(parameters={"b": 1}, domain=["x < b"]), sweep={"b": [0, 1]})


def test_a_start_on_either_side_of_an_obstacle():
    keys = {"start": {"x": "uniform(-1, 1)"}, "domain": ["0.2 < abs(x) < 1"], "horizon": 5}
    check(brownian(**keys, estimate={"t": "tau", "x": "x"}), {"t": 0.8**3 / 6, "x": 0}, 3e-3)


def test_a_random_boundary_and_a_random_wall():
    keys = {"parameters": {"top": "uniform(0.5, 1.5)", "low": "uniform(-1, 0)"}, "horizon": None}
    quantities = {"exit_time": "tau", "top": "top", "there": "x == top"}
    problem = brownian(**keys, domain=["x < top"], walls=["x > low"], estimate=quantities)
    check(problem, {"exit_time": 13 / 12 + 1 - 0.09 - 0.3, "top": 1, "there": 1}, 1e-2)


def test_a_random_onset_and_a_stiffness_that_varies_widely():
    parameters = {"onset": "uniform(0.2, 0.9)", "k": "lognormal(1, 1.5)"}
    sde = {"dx": "5*(t > onset)*dt + dW1", "dy": "-k*y*dt + sqrt(2*k)*dW2"}
    keys = {"start": {"x": 0, "y": "normal(0, 1)"}, "domain": None, "sde": sde}
    problem = brownian(**keys, parameters=parameters, estimate={"x": "x", "square": "y^2"})
    check(problem, {"x": 2.25, "square": 1}, 1e-2)


@pytest.mark.long
def test_a_singular_point_that_only_some_paths_can_reach():
    """For a squared Bessel process of dimension δ < 2, by Getoor's law of the hitting time."""
    keys = {"parameters": {"delta": "uniform(1, 4)"}, "sde": {"dx": "delta*dt + 2*sqrt(x)*dW"}}
    exact = integrate.quad(lambda delta: stats.gamma.sf(0.15, 1 - delta / 2), 1, 2)[0] / 3
    check(brownian(**keys, domain=["x > 0"], estimate={"hit": "exited"}), {"hit": exact}, 2e-3)


def test_the_range_of_a_random_parameter_is_not_its_typical_value():
    keys = {"parameters": {"p": "uniform(0, 1)"}, "estimate": {"q": "1e9*(p < 1e-12)"}}
    with pytest.warns(mlmc.ToleranceWarning, match="all .* samples of 'q' are 0"):
        mlmc.estimate(brownian(**keys, domain=None), tol=1e-4, seed=1)


def test_a_sensitivity_to_the_law():
    keys = {"parameters": {"s": 0.5, "v": "normal(1, s)"}, "sde": {"dx": "v*dt + dW"}}
    problem = brownian(**keys, domain=None, estimate={"q": "x^2"})
    run = check(problem, {"dq/ds": 1, "dq/dv": 2.6}, 1e-2, sensitivity=["s", "v"])
    assert method_of(run)["derivatives"] == "pathwise"


def test_a_rare_crossing_from_a_random_start():
    keys = {"start": {"x": "normal(0, 0.2)"}, "domain": None, "barriers": ["x > 4.5"]}
    run = mlmc.rare(brownian(**keys, estimate={"p": "crossed"}), rtol=0.05, seed=1)
    assert run["value"].item() == pytest.approx(2 * stats.norm.sf(4.5 / 1.04**0.5), rel=0.22)


@pytest.mark.parametrize(
    "keys",
    [
        {"horizon": "1 + p"},
        {"start_time": "p/2"},
        {"monitoring": ["p"]},
        {"estimate": {"q": "at(x, p)"}},
        {"correlation": "p", "sde": {"dx": "dW1 + dW2"}},
        {"derived": {"d": "p*exit_time"}},
    ],
)
def test_what_all_paths_must_share_cannot_be_random(keys):
    with pytest.raises(mlmc.InputError, match="random parameter"):
        brownian(parameters={"p": "uniform(0, 1)"}, **keys)


@pytest.mark.parametrize(("name", "how"), [("s", "pathwise"), ("b", "differences")])
def test_sensitivities_where_some_paths_start_outside(name, how):
    def hit(s=1, b=1):
        chance = integrate.quad(
            lambda x: min(2 * stats.norm.cdf((x - b) / s), 1), 0, 1.2, points=[b]
        )
        return chance[0] / 1.2

    keys = {"parameters": {"s": 1, "b": 1}, "start": {"x": "uniform(0, 1.2)"}}
    problem = brownian(**keys, domain=["x < b"], sde={"dx": "s*dW"}, estimate={"hit": "exited"})
    slope = (hit(**{name: 1.001}) - hit(**{name: 0.999})) / 0.002
    run = check(problem, {f"dhit/d{name}": slope}, 8e-3, sensitivity=name)
    assert method_of(run)["derivatives"] == how


def test_the_gamma_law_and_the_slope_in_its_shape():
    keys = {"domain": None, "parameters": {"k": 0.3, "g": "gamma(k, 2)"}}
    exact = {"q": 3**-0.3, "dq/dk": -math.log(3) * 3**-0.3}
    check(brownian(**keys, estimate={"q": "exp(-g)"}), exact, 3e-3, sensitivity="k")
    keys = {"domain": None, "jumps": {"N": {"rate": 3, "y": "gamma(2.5, 0.2)"}}}
    problem = brownian(**keys, sde={"dx": "y*dN"}, estimate={"q": "exp(0.3 - x)"})
    check(problem, {"q": math.exp(3 * (1.2**-2.5 - 1))}, 1e-3)
    with pytest.raises(mlmc.InputError, match="shape of gamma"):
        brownian(jumps={"N": {"rate": 3, "y": "gamma(-2, 1)"}}, sde={"dx": "y*dN"})
