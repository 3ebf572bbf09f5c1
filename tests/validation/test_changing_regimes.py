"""What is true at the start stops being true, and each method must still give the exact value."""

import math

import pytest

import mlmc_dask as mlmc

from support.problems import mean_of
from support.results import assert_within, check

PULSE = "200*max(0, 1 - abs({} - 0.39)/0.005)*dt + 0.1*dW"
OPENING = {"walls": [{"inside": "x > 0", "absorbs": "t > 0.5"}]}
OVER_THE_POLE = {"horizon": 0.5, "jumps": {"N": {"rate": 1.5}}}
CASES = {
    "a brief pulse": ({"x": 0}, {"dx": PULSE.format("t")}, "x", {}, 1),
    "a pulse in a clock": ({"x": 0, "c": 0}, {"dx": PULSE.format("c"), "dc": "dt"}, "x", {}, 1),
    "a root gives way to a proportional noise": (
        {"x": 0.2},
        {"dx": "0.3*dt + (t < 0.2)*sqrt(x)*dW1 + 0.5*x*dW2"},
        "x",
        {},
        0.5,
    ),
    "a root gives way to a plain noise": (
        {"x": 0.5},
        {"dx": "where(t < 0.5, 1, -3)*dt + where(t < 0.5, sqrt(x), 1)*dW"},
        "x",
        {},
        -0.5,
    ),
    "a root ends": (
        {"x": 0.3},
        {"dx": "(0.2 - x)*dt + (t < 0.5)*sqrt(x)*dW"},
        "x",
        {},
        0.2 + 0.1 / math.e,
    ),
    "another component silences a root": (
        {"x": 0.3, "y": 0.1},
        {"dx": "(0.2 - x)*dt + sqrt(x*y)*dW1", "dy": "sqrt(y)*dW2"},
        "x",
        {},
        0.2 + 0.1 / math.e,
    ),
    "a pole ends": ({"x": 0.4}, {"dx": "(t < 0.2)/x*dt + dW"}, "x", {}, 0.8052028),
    # Of the paths that cross, half end on each side.
    "a barrier on a pole that ends": (
        {"x": 0.4},
        {"dx": "(t < 0.2)/x*dt + dW"},
        "crossed - 2*(x < 0)",
        {"barriers": ["x < 0"]},
        0,
    ),
    # |x| is a Bessel process of dimension 3, and its sign is a telegraph process.
    "a jump passes a pole": (
        {"x": 0.4},
        {"dx": "dt/x + dW - 2*x*dN"},
        "sign(x)",
        OVER_THE_POLE,
        math.exp(-1.5),
    ),
    "a partner rests on its root": (
        {"x": 0, "y": 0.1},
        {"dx": "(1 + sqrt(y))*dt + 0.3*dW1", "dy": "(t > 0.1)*sqrt(y)*dW2"},
        "x - integral(sqrt(y))",
        {},
        1,
    ),
    "a stiff drift ends": ({"x": 0}, {"dx": "where(t < 0.5, -x^3, 0)*dt + dW"}, "x", {}, 0),
    # x is a Brownian motion's square, and its last zero has the arcsine law.
    "a wall on a root opens": ({"x": 0}, {"dx": "dt + 2*sqrt(x)*dW"}, "exited", OPENING, 0.5),
    # From 0.5 on, x is a Brownian motion that the wall reflects, and x² gains 1 in a unit of time.
    "a wall outlasts its pole": (
        {"x": 0.3},
        {"dx": "(t < 0.5)*0.25/x*dt + dW"},
        "x^2",
        {"walls": ["x > 0"]},
        0.09 + 1.25,
    ),
}


@pytest.mark.long(but=["a root gives way to a plain noise", "a brief pulse"])
@pytest.mark.parametrize("name", CASES)
def test_the_method_is_right_by_itself(name):
    *problem, exact = CASES[name]
    check(mean_of(*problem), {"mean": exact}, 0.005, check="none")


def test_explain_tells_what_is_proved_from_what_is_guarded():
    def bases(noise):
        facts = mlmc.explain(
            mean_of({"x": 0.1}, {"dx": f"(0.2 - x)*dt + {noise}*dW"}, "x")
        ).to_dict()["facts"]
        return {x["basis"] for x in facts if "form" in x["statement"] and x["holds"]}

    assert bases("(1 + t)*sqrt(x)") == {"bounds"}
    assert bases("(t < 0.5)*sqrt(x)") == {"guarded"}


@pytest.mark.long
def test_a_digital_s_sensitivity_where_the_noise_has_faded():
    sde = {"dx": "mu*dt + a*dW", "da": "-20*a*dt"}
    problem = mean_of({"x": 0, "a": 1}, sde, "x > 0", {"parameters": {"mu": 0}})
    check(problem, {"dmean/dmu": math.sqrt(20 / math.pi)}, 0.06, sensitivity="mu", check="none")


def test_each_point_of_a_sweep_has_its_own_method():
    keys = {"parameters": {"A": [[-1, 0], [0, -1]]}}
    problem = mean_of({"X": [1, 1]}, {"dX": "A @ X*dt + 0.1*dW"}, "X[0]", keys)
    run = mlmc.estimate(problem, tol=2e-3, seed=1, sweep={"A[0][1]": [0, 1]}, check="none")
    assert run["value"].values.ravel() == pytest.approx([1 / math.e, 2 / math.e], abs=0.01)


@pytest.mark.parametrize(
    ("quantity", "exact"),
    [("n == 7", 1), ("n != 7", 0), ("n > 7", 0), ("floor(100*0.29*n/7)", 29), ("mod(n, 7)", 0)],
)
def test_a_number_that_is_meant_to_be_whole_is_whole(quantity, exact):
    problem = mean_of(
        {"n": "c*100", "x": 0},
        {"dn": "0*dt", "dx": "dW"},
        f"({quantity}) + 0.1*x",
        {"parameters": {"c": 0.07}},
    )
    check(problem, {"mean": exact}, 0.01, check="none")


@pytest.mark.long
def test_a_start_at_the_apex_of_a_cone_with_no_horizon():
    domain, sde = "norm([x/16, y]) < 1", {"dx": "16*dW1", "dy": "dW2"}
    problem = mlmc.Problem(start={"x": 0, "y": 0}, sde=sde, domain=domain, estimate={"q": "tau"})
    assert_within(mlmc.estimate(problem, tol=0.01, seed=1, check="none"), {"q": 0.5})


@pytest.mark.long
def test_an_integral_that_creeps_has_no_answer():
    quantity = {"q": "integral(x/(1 + t)^1.01)"}
    problem = mlmc.Problem(start={"x": 0.005}, sde={"dx": "(0.005 - x)*dt + dW"}, estimate=quantity)
    with pytest.warns(mlmc.ToleranceWarning, match="no faster than about 1/t"):
        assert mlmc.estimate(problem, tol=0.02, seed=1).attrs["status"] == "stopped"


@pytest.mark.long
@pytest.mark.parametrize(
    ("start", "sde", "domain"),
    [
        ({"b": "uniform(3.2, 3.6)"}, {"db": "0*dt"}, "x < b"),
        ({"b": 4}, {"db": "-1e-11*dt"}, "x < b"),
    ],
)
def test_no_rate_is_extrapolated_past_a_component_that_remembers(start, sde, domain):
    problem = mlmc.Problem(
        horizon=1e9,
        start={"x": 0, **start},
        sde={"dx": "-x*dt + dW", **sde},
        domain=domain,
        estimate={"q": "tau"},
    )
    with pytest.warns(mlmc.ToleranceWarning, match="b never forgets its start"):
        assert mlmc.rare(problem, rtol=0.05, seed=1).attrs["status"] == "stopped"
