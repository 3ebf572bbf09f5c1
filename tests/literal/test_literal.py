"""The literal interpreter against closed forms, with no kernel involved."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from mlmc_dask.literal.dice import Dice
from mlmc_dask.literal.quantities import derived_values, simulate
from mlmc_dask.literal.setting import Resolution

from common.studies import system_of
from support.problems import brownian, mean_of

PATHS = 20_000
X, DW = {"x": 0}, {"dx": "dW"}
PLANE = {"x": 0, "y": 0}
NORMAL = stats.norm()
GRID = np.linspace(-6, 6, 25)


def literally(problem, paths=PATHS, fineness=1 / 128, life=1, seed=1):
    resolution = Resolution(fineness, life, shortest=1e-5, latest=200)
    return simulate(system_of(problem).as_typed, resolution, Dice(seed, paths))


def counted(rate, **draws):
    return {"jumps": {"N": {"rate": rate, **draws}}}


CLOSED_FORMS = {
    "exit time": (brownian(horizon=None, domain=["-1 < x < 2"], start=X), 2),
    "which exit": (
        brownian(horizon=None, domain=["-1 < x < 2"], start=X, estimate={"q": "x == 2"}),
        1 / 3,
    ),
    "not that exit": (
        brownian(horizon=None, domain=["-1 < x < 2"], start=X, estimate={"q": "x != 2"}),
        2 / 3,
    ),
    "moving boundary": (
        mean_of(X, DW, "exited", {"domain": ["x < 1 + t"]}),
        NORMAL.sf(2) + math.exp(-2) / 2,
    ),
    "disc": (
        mean_of(
            PLANE,
            {"dx": "dW1", "dy": "dW2"},
            "tau",
            {"horizon": None, "domain": ["norm(x, y) < 1"]},
        ),
        0.5,
    ),
    "barriers": (
        mean_of(X, DW, "crossed", {"barriers": ["x > 1", "x < -0.5"]}),
        2 * NORMAL.sf(1) + 2 * NORMAL.sf(0.5),
    ),
    "one date of monitoring": (
        mean_of(X, DW, "exited", {"domain": ["x < 0.5"], "monitoring": [0.25]}),
        NORMAL.sf(1),
    ),
    "maximum": (mean_of(X, DW, "maximum(x)"), math.sqrt(2 / math.pi)),
    "maximum below an exit": (mean_of(X, DW, "(maximum(x) > 1.001) + x", {"domain": ["x < 1"]}), 0),
    "integral": (mean_of(X, DW, "integral(x)^2"), 1 / 3),
    "fixing": (mean_of(X, DW, "at(x, 2.3)*x", {"start_time": 2, "horizon": 3}), 0.3),
    "correlation": (mean_of(PLANE, {"dx": "dW1", "dy": "dW2"}, "x*y", {"correlation": -0.6}), -0.6),
    "Stratonovich": (mean_of({"x": 1}, {"dx": "0.6*x ∘ dW"}, "x"), math.exp(0.18)),
    "oscillator": (
        mean_of({"x": 1, "v": 0}, {"dx": "v*dt", "dv": "-x*dt + 0.1*dW"}, "x"),
        math.cos(1),
    ),
    "brief pulse": (mean_of(X, {"dx": "1000*(0.4 < t < 0.401)*dt + dW"}, "x"), 1),
    "pole in t": (mean_of(X, {"dx": "0.75*t^(-0.25)*dt + dW"}, "x"), 1),
    "random inputs": (
        mean_of(
            {"x": "uniform(1, 3)"}, {"dx": "v*dt"}, "x", {"parameters": {"v": "gamma(3, 0.5)"}}
        ),
        3.5,
    ),
    "jumps": (mean_of(X, {"dx": "Y*dN"}, "x^2", counted(2, Y="normal(0, 1.5)")), 4.5),
    "rate of the state": (mean_of({"n": 1}, {"dn": "dN"}, "n", counted("n")), math.e),
    "tenths add up": (mean_of(X, {"dx": "0.1*dN"}, "x >= 0.8", counted(8)), stats.poisson(8).sf(7)),
    "wall": (mean_of(X, DW, "x", {"walls": ["x > 0"]}), math.sqrt(2 / math.pi)),
    "minimum on a wall": (
        mean_of({"x": 1}, DW, "minimum(x) == 0", {"walls": ["x > 0"]}),
        2 * NORMAL.sf(1),
    ),
    "Robin wall": (
        mean_of(
            X, DW, "tau", {"horizon": None, "walls": [{"inside": "abs(x) < 1", "reactivity": 2}]}
        ),
        1.5,
    ),
    "conormal push": (
        mean_of(
            PLANE, {"dx": "dW", "dy": "2*dW"}, "y", {"walls": ["x > 0"], "reflection": "conormal"}
        ),
        2 * math.sqrt(2 / math.pi),
    ),
    "normal push": (
        mean_of(
            PLANE, {"dx": "dW", "dy": "2*dW"}, "y", {"walls": ["x > 0"], "reflection": "normal"}
        ),
        0,
    ),
    "table": (
        mean_of(
            {"x": 1},
            {"dx": "-diff(U(x), x)*dt + dW"},
            "x",
            {"tables": {"U": xr.DataArray(GRID**2 / 2, [("x", GRID)])}},
        ),
        1 / math.e,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_a_closed_form(name):
    problem, exact = CLOSED_FORMS[name]
    (values,) = literally(problem).values
    assert abs(values.mean() - exact) < 5 * values.std() / math.sqrt(PATHS) + 0.004 * abs(exact)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("floor(0.29*100*x)", 29),
        ("0.07*100*x <= 7", 1),
        ("mod(0.3*x, 0.1) < 0.05", 1),
        ("(x < 0)*log(-x) + atan2(-x, -x)", -0.75 * math.pi),
        ("where(x == 1 and not x > 1, max(x, 2)^-1.5, 0)", 2**-1.5),
        ("asin(x/2) + erf(x) + sign(-x)", math.pi / 6 + math.erf(1) - 1),
    ],
)
def test_what_an_expression_is_worth(text, value):
    assert literally(
        mean_of({"x": 1}, {"dx": "0*dt"}, text), paths=1
    ).values.item() == pytest.approx(value)


@pytest.mark.parametrize(
    ("interpolation", "values"),
    [("previous", [0, 1, 9]), ("linear", [0.5, 2.5, 9]), ("cubic", [0.25, 2.25, 9])],
)
def test_a_table_between_and_beyond_its_points(interpolation, values):
    squares = xr.DataArray([0.0, 1, 4, 9], [("x", [0.0, 1, 2, 3])])
    keys = {"tables": {"g": {"file": squares, "interpolation": interpolation}}}
    problem = mean_of({"X": [0.5, 1.5, 7]}, {"dX": "0*dt"}, "g(X)", keys)
    assert literally(problem, paths=1).values.ravel() == pytest.approx(values)


def test_the_bias_falls_at_the_first_order_of_the_step():
    problem, exact = mean_of({"x": 1}, {"dx": "x*dW"}, "log(x^2)/2"), -0.5
    rough, fine = (literally(problem, 200_000, x).values.mean() - exact for x in (1 / 16, 1 / 64))
    assert abs(rough) > 0.03
    assert abs(fine) < abs(rough) / 2


def test_derived_values_are_functions_of_the_means():
    problem = brownian(
        parameters={"a": 3}, estimate={"p": "x", "q": "x^2"}, derived={"v": "a*(q - p^2)"}
    )
    assert derived_values(system_of(problem).as_typed, np.array([2.0, 5.0])) == [3]


def test_runs_that_share_their_dice_by_path_differ_only_by_the_shift():
    system = system_of(mean_of(X, DW, "x", {"domain": ["x < a"], "parameters": {"a": 1}})).as_typed
    (symbol,) = (x for name, x in system.declarations.names.items() if name == "a")
    near, far = (
        simulate(system, Resolution(1 / 32, 1), Dice(1, 500, by_path=True), {symbol: x})
        for x in (0, 0.5)
    )
    stayed = ~near.exited
    assert 0.2 < near.exited.mean() < 0.45
    np.testing.assert_array_equal(near.values[0, stayed], far.values[0, stayed])
