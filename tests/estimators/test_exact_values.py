"""The shipped examples, and problems of extreme scale or size, against their exact values."""

import pytest
from scipy import integrate

import mlmc_dask as mlmc

from common.studies import variant
from support.problems import brownian
from support.results import assert_within
from validation.exact import EXACT, FOR_RARE, gbm_survival

PLANE = {"start": {"x": 0.3, "y": 0.2}, "sde": {"dx": "dW1", "dy": "dW2"}}


@pytest.mark.long(
    but=[
        "autocall",
        "cir_bond",
        "disc",
        "extinction",
        "full_ddm",
        "heston",
        "merton",
        "moving_barrier",
        "network",
        "options",
        "reactive_sphere",
    ]
)
@pytest.mark.parametrize(
    "example", [x for x in EXACT if x not in FOR_RARE and "barriers" not in mlmc.load(x).to_dict()]
)
def test_examples(example):
    tols = {"ou_threshold": 3e-3, "cir_bond": 2e-5, "heston": 2e-4, "extinction": 5e-3}
    tols |= {"floor": 3e-3, "target_in_cell": 0.02, "narrow_escape": 0.06}
    tols |= {"decision": 5e-3, "network": 5e-3, "double_well": 0.1}
    assert_within(mlmc.estimate(example, tol=tols.get(example, 1e-3), seed=1), EXACT[example])


def test_a_singular_correlation_matrix():
    keys = PLANE | {"domain": ["x < 1", "y < 0.5"], "horizon": 6}
    for correlation in (-1, [[1, -1], [-1, 1]]):  # y = 0.5 - x, so x stays in (0, 1)
        run = mlmc.estimate(brownian(**keys, correlation=correlation), tol=1e-3, seed=1)
        assert_within(run, {"exit_time": 0.21})


def test_weak_noise():
    problem = brownian(domain=["x < 1"], sde={"dx": "dt + 1e-3*dW"}, horizon=3)
    assert_within(mlmc.estimate(problem, tol=1e-3, seed=1), {"exit_time": 0.7})


def test_si_units_cost_and_give_the_same():
    keys = {"parameters": {"R": 1e-9, "D": 1e-12}, "horizon": 1e-6}
    problem = variant("disc", **keys, sde={"dx": "sqrt(D)*dW1", "dy": "sqrt(D)*dW2"})
    si, plain = (mlmc.estimate(x, rtol=1e-3, seed=1) for x in (problem, "disc"))
    assert si["value"].item() == pytest.approx(plain["value"].item() * 1e-6, rel=1e-6)
    assert si.attrs["steps"] == pytest.approx(plain.attrs["steps"], rel=1e-3)


@pytest.mark.long
def test_a_hundred_components():
    problem = brownian(
        start={"x": [1.0] * 100}, domain=["x > 0.6"], sde={"dx": "0.01*x*dt + 0.2*x*dW"}
    )
    exact = integrate.quad(lambda t: gbm_survival(t, barrier=0.6) ** 100, 0, 1)[0]
    assert_within(mlmc.estimate(problem, tol=3e-3, seed=1), {"exit_time": exact})
