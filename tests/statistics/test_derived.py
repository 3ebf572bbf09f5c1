"""Functions of means, and the exit's law by boundary."""

import math

import numpy as np
import pytest

import mlmc_dask as mlmc

from common.studies import variant
from support.problems import brownian
from support.results import assert_within, bits, check
from validation.exact import EXACT, decision_cdf


@pytest.mark.long
def test_a_conditional_mean_and_a_coefficient_of_variation_are_held_to_the_tolerance():
    problem = mlmc.load("decision")
    runs = [mlmc.estimate(problem, tol=0.02, seed=seed) for seed in range(40)]
    for name in ("time_if_correct", "cv"):
        errors = [run["value"].sel(quantity=name).item() - EXACT["decision"][name] for run in runs]
        stated = [run["std_error"].sel(quantity=name).item() for run in runs]
        assert np.sqrt(np.mean(np.square(errors))) < 1.4 * 0.02
        assert 0.6 < np.std(errors) / np.mean(stated) < 1.5


def test_the_error_allows_for_the_covariance():
    quantities = {"a": "x", "b": "x + 0.01*x^2"}
    derived = {"gap": "b - a", "sum": "a + b", "more": "k*gap + T"}
    problem = brownian(domain=None, parameters={"k": 3}, estimate=quantities, derived=derived)
    run = check(problem, {"gap": 0.0109, "sum": 0.6109, "more": 1.0327}, 1e-2)
    a, _, gap, both, more = run["std_error"].values
    assert (gap / a, both / a, more / gap) == pytest.approx((0.0154, 2.006, 3), rel=0.1)


@pytest.mark.long
@pytest.mark.parametrize(
    "options", [{"sampling": "sobol"}, {"boundary": "splitting"}, {"sweep": {"x": [0.3]}}]
)
def test_with_other_methods(options):
    quantities = {"top": "x >= 1", "late": "tau*(x >= 1)"}
    problem = brownian(horizon=4, estimate=quantities, derived={"given": "late/top"})
    check(problem, {"given": 0.91 / 3}, 3e-3, **options)


@pytest.mark.parametrize(
    "quantity", ["x^2", "x^2 + (maximum(x) > 99)"], ids=["paths", "differences"]
)
def test_their_sensitivities(quantity):
    keys = {"parameters": {"s": 0.5, "twice": "2*s"}, "sde": {"dx": "s*dW"}, "domain": None}
    derived = {"sd": "twice*sqrt(square - mean^2)"}
    problem = brownian(**keys, estimate={"mean": "x", "square": quantity}, derived=derived)
    check(problem, {"sd": 0.5, "dsd/ds": 2}, 1e-2, sensitivity="s")


@pytest.mark.long
def test_plain_runs_rare_ones_and_resuming():
    problem = brownian(derived={"rate": "1/exit_time"})
    plain = mlmc.reference(problem, paths=512, step=0.01, keep_paths=True, out="plain.zarr")
    assert plain["value"][1] == pytest.approx(1 / plain["value"][0].item())
    assert plain["path_values"][1].isnull().all()
    rare = mlmc.rare(variant("upcrossing_1d", derived={"digits": "log(one)"}), seed=1)
    assert_within(rare, {"digits": math.log(5.733e-7)})
    with pytest.warns(mlmc.ToleranceWarning):
        mlmc.estimate(problem, tol=0.02, seed=1, out="run.zarr", max_steps=1e5)
    assert bits(mlmc.resume("run.zarr")) == bits(mlmc.estimate(problem, tol=0.02, seed=1))


@pytest.mark.parametrize("formula", ["1/never", "sqrt(-exit_time)"])
def test_one_that_is_no_number_stops_the_run(formula):
    problem = brownian(estimate={"exit_time": "tau", "never": "tau > 2"}, derived={"d": formula})
    with pytest.warns(mlmc.ToleranceWarning, match="'d' is not a finite number at the means"):
        run = mlmc.estimate(problem, tol=1e-2, seed=1)
    assert np.isnan(run["value"].values).tolist() == [False, False, True]


def test_the_bound_on_what_was_never_seen_is_passed_on():
    problem = brownian(domain=None, estimate={"p": "x > 9"}, derived={"many": "100*p"})
    run = mlmc.estimate(problem, tol=1e-2, seed=1, scheme="euler")
    errors = np.hypot(run["std_error"], run["bias"]).values
    assert errors[1] == pytest.approx(100 * errors[0])
    assert errors[1] <= 1e-2


@pytest.mark.parametrize(
    ("derived", "cause"),
    [
        ({"d": "exit_tim"}, "did you mean 'exit_time'"),
        ({"d": "x"}, "'x' cannot be used here"),
        ({"d": "exit_time > 1"}, "can have no error bar"),
        ({"exit_time": "1"}, "has this name"),
    ],
)
def test_what_is_refused(derived, cause):
    with pytest.raises(mlmc.InputError, match=cause):
        brownian(derived=derived)


@pytest.mark.long
@pytest.mark.parametrize("boundary", [None, "splitting"])
def test_the_exit_law_by_boundary_of_a_decision(boundary):
    problem = variant("decision", horizon=2, derived={})
    run = mlmc.estimate(problem, tol=3e-3, seed=1, survival=8, boundary=boundary)
    assert run["face"].values.tolist() == ["0 < x < a: low x", "0 < x < a: high x"]
    np.testing.assert_allclose(run["exit_cdf"], decision_cdf(run["time"].values), atol=0.0135)
    np.testing.assert_allclose(run["exit_cdf"].sum("face") + run["survival"], 1, atol=1e-3)
    legend = run.mlmc.plot("law.png").axes[1].get_legend()
    assert [x.get_text()[:-6] for x in legend.get_texts()] == run["face"].values.tolist()


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        {"monitoring": 4},
        {"start": {"x": "uniform(-0.5, 1.2)"}},
        {"jumps": {"N": {"rate": 3, "J": "normal(0, 1)"}}, "sde": {"dx": "0.3*dW + J*dN"}},
        {"domain": ["x > 0"], "walls": [{"inside": "x < 1", "reactivity": 2}]},
    ],
)
def test_every_way_of_leaving_is_put_down_to_its_boundary(keys):
    quantities = {"low": "exited*(x <= 0)", "high": "exited*(x >= 1)"}
    run = mlmc.estimate(brownian(**keys, estimate=quantities), tol=1e-2, seed=1, survival=4)
    np.testing.assert_allclose(run["exit_cdf"][:, -1], run["value"], atol=2e-3)


def test_one_boundary_has_what_the_survival_curve_lost():
    run = mlmc.estimate(brownian(domain=["x < 1"]), tol=1e-2, seed=1, survival=3)
    np.testing.assert_array_equal(run["exit_cdf"].sel(face="x < 1"), 1 - run["survival"])
