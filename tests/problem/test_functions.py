"""The language's functions, derivatives, definitions and matrices."""

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import mlmc_dask as mlmc
from mlmc_dask.lowering.points import LANES
from mlmc_dask.problem.evaluate import Evaluator

from common.studies import sample, sampler_for, system_of
from support.lanes import in_lanes
from support.problems import brownian
from support.results import check

PLANE = {"start": {"x": 0.3, "y": 0.2}, "sde": {"dx": "dW1", "dy": "dW2"}}


def free(**keys):
    return brownian(**{"domain": None, "estimate": {"q": "x"}} | keys)


def at_start(text, **keys):
    system = system_of(free(**PLANE | keys, estimate={"q": text}))
    return [float(system.at_start(x)) for x in system.quantities.values()]


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("sinh(x)", np.sinh),
        ("cosh(x)", np.cosh),
        ("asin(x/41)", lambda x: np.arcsin(x / 41)),
        ("acos(x/41)", lambda x: np.arccos(x / 41)),
        ("atan(x)", np.arctan),
        ("erf(x)", special.erf),
        ("floor(x)", np.floor),
        ("mod(x, 2)", lambda x: np.mod(x, 2)),
        ("mod(x, -2)", lambda x: np.mod(x, -2)),
        ("sign(x)", np.sign),
        ("atan2(x, -2)", lambda x: np.arctan2(x, -2)),
        ("atan2(0.3, x)", lambda x: np.arctan2(0.3, x)),
        ("atan2(x, x)", lambda x: np.arctan2(x, x)),
    ],
)
def test_the_functions_in_lanes_and_in_numpy(text, function):
    x = np.r_[np.linspace(-40, 40, 161), np.geomspace(1e-12, 9, 80), -np.geomspace(1e-3, 9, 15)]
    system = system_of(free(estimate={"q": text}))
    quantity = system.quantities["q"]
    found = in_lanes(lambda value: Evaluator({system.states[0]: value}, LANES)(quantity), x)
    np.testing.assert_allclose(found, function(x), rtol=1e-11)
    np.testing.assert_allclose(system.evaluator([x], 0)(quantity), function(x), rtol=1e-11)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(x*y)" for name in ("sinh", "cosh", "asin", "acos", "atan", "erf")),
        "cos(3*atan2(y, x))",
        "cos(2*pi*mod(x, 1))",
        "where(x > 0, x^2, 0) + abs(x) + sign(y)*x",
        "where(norm(x, y) < 1, (1 - x^2 - y^2)^2, 0)",
    ],
)
def test_diff_is_the_slope(text):
    (slope,) = at_start(f"diff({text}, x)")
    (up,), (down,) = (at_start(text, start={"x": x, "y": 0.2}) for x in (0.30001, 0.29999))
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-6)


def test_diff_in_a_vector_and_in_time():
    keys = {"start": {"X": [1, 2]}, "sde": {"dX": "dW"}, "start_time": 0.5}
    assert at_start("diff(X[0]^2*X[1], X)", **keys) == [4, 1]
    assert at_start("diff(t^2*X, t)", **keys) == [1, 2]


def test_a_definition_is_its_text_anywhere():
    define = {
        "paid": "exp(-integral(r))",
        "r": "0.1*(1 + U)",
        "U": "k*x^2/2",
        "k": "2*D",
        "wide": "x > 0",
    }
    keys = {"parameters": {"D": 0.5, "top": "k"}, "start": {"x": "0.3*k"}}
    named = brownian(
        **keys,
        define=define,
        domain=["wide and x < top"],
        sde={"dx": "-diff(U, x)*dt + dW"},
        estimate={"q": "paid"},
    )
    plain = brownian(sde={"dx": "-x*dt + dW"}, estimate={"q": "exp(-integral(0.1*(1 + x^2/2)))"})
    runs = [mlmc.estimate(problem, tol=1e-3, seed=1) for problem in (named, plain)]
    assert runs[0]["value"].item() == pytest.approx(runs[1]["value"].item(), abs=1e-12)
    assert system_of(named.set(k="4*D")).at_start(system_of(named).states[0]) == 0.6


def test_names_that_a_file_declares_mean_what_they_did():
    names = "normal uniform diff dot sign floor mod erf cosh walls calculus define face table"
    parameters = dict.fromkeys(names.split(), 1)
    ones = "*".join(parameters)
    own = brownian(parameters=parameters, sde={"dx": f"{ones}*dW"})
    options = {"tol": 0.01, "seed": 1, "survival": 2}
    first, second = (mlmc.estimate(x, **options)["value"].item() for x in (own, brownian()))
    assert first == pytest.approx(second, abs=1e-12)
    swept = mlmc.estimate(own, **options, sweep={"face": [1, 2]})
    assert swept["exit_cdf"].dims == ("face", "face_", "time")


def test_matrix_algebra():
    keys = {"parameters": {"A": [[1, 2], [0, "-2"]], "B": "2*A @ A", "v": [1, 10]}}
    assert at_start("A @ v", **keys) == [21, -20]
    assert at_start("v @ A", **keys) == [1, -18]
    assert at_start(
        "[B[0][1], B[1, 1], sum(B), dot(v, [x, y]), v @ A @ v]", **keys
    ) == pytest.approx([-4, 8, 6, 2.3, -179])
    system = system_of(free(**keys).set(**{"A[1][0]": 3, "A[0, 0]": 0}))
    assert system.at_start(system.declarations.names["B"].rows[0][0]) == 12


@pytest.mark.long
@pytest.mark.parametrize(("size", "noises"), [(2, 3), (20, 17)])
def test_a_linear_network_with_a_matrix_of_noises(size, noises):
    random = np.random.default_rng(size)
    a, b = (random.normal(size=(size, n)) / n**0.5 for n in (size, noises))
    keys = {"start": {"X": [1] * size}, "sde": {"dX": "k*A @ X*dt + B @ dW"}, "horizon": 0.5}
    problem = free(**keys, parameters={"A": a, "B": b, "k": 1}, estimate={"q": "X @ X/T"})

    def exact(k):
        noise = integrate.quad(lambda t: np.sum((linalg.expm(k * a * t) @ b) ** 2), 0, 0.5)[0]
        return 2 * (noise + np.sum(linalg.expm(k * a / 2).sum(axis=1) ** 2))

    assert len(system_of(problem).equations.noises) == noises
    slope = (exact(1.001) - exact(0.999)) / 0.002
    check(problem, {"q": exact(1), "dq/dk": slope}, 0.01 * size, sensitivity="k")


def test_a_matrix_s_zeros_cost_nothing():
    chain = np.eye(30, k=1) - np.eye(30)
    written = [f"(b*X[{i + 1}] + a*X[{i}])*dt + dW{i}" for i in range(29)] + ["a*X[29]*dt + dW29"]
    keys = {"start": {"X": [0] * 30}, "estimate": {"q": "X[0]"}}
    problems = (
        free(**keys, parameters={"A": chain}, sde={"dX": "A @ X*dt + dW"}),
        free(**keys, parameters={"a": -1, "b": 1}, sde={"dX": written}),
    )
    first, second = (sampler_for(x).kernels[False].instructions["advance"] for x in problems)
    assert first <= second


def test_a_square_wave_and_a_staircase():
    keys = {"sde": {"dx": "(mod(t, 0.3) < 0.01)*100*dt + dW"}, "horizon": 0.95}
    whole = sum(stats.norm.sf(k, 4.3, 0.95**0.5) for k in range(1, 20))
    check(free(**keys, estimate={"q": "x", "whole": "floor(x)"}), {"q": 4.3, "whole": whole}, 5e-3)


def test_a_boundary_that_moves_in_steps():
    problem = brownian(domain=["x < 1 - floor(2*t)"], sde={"dx": "0.01*dW"}, horizon=0.9)
    check(problem, {"exit_time": 0.5}, 1e-3)


def test_a_well_made_of_cosh_does_not_overflow():
    keys = {"define": {"U": "-1/cosh(x/1e-3)^2"}, "sde": {"dx": "-diff(U, x)*dt + 0.01*dW"}}
    assert sample(sampler_for(free(**keys, start={"x": 2})), 1, 64).failure is None


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"estimate": {"q": "diff(x > 0, x)"}}, "what jumps"),
        ({"estimate": {"q": "diff(floor(x)*x, x)"}}, "what jumps"),
        ({"estimate": {"q": "diff(x*(t > 0.5), t)"}}, "what jumps"),
        ({"estimate": {"q": "diff(x, 2*x)"}}, "in a state's name, or in t"),
        ({"define": {"a": "b", "b": "a*x"}}, r"\[define\] .: defined by itself"),
        ({"define": {"a": "x"}, "parameters": {"b": "a"}}, "'a' cannot be used here"),
        ({"define": {"x": 1}}, r"\[define\] x: also declared in \[start\]"),
        ({"define": {"a": "normal(0, 1)"}}, "can be drawn only in"),
        ({"sde": {"dx": "normal(0, 1)*dt"}}, "can be drawn only in"),
        ({"calculus": "stratonovich", "sde": {"dx": "(1 + (x > 0))*dW"}}, "no function"),
        ({"calculus": "stratanovich"}, "did you mean 'stratonovich'"),
        ({"estimate": {"q": "x ∘ x"}}, "∘ stands only before a noise"),
        ({"parameters": {"A": [[1, 2], [3]]}}, "rows of one length"),
        ({"parameters": {"A": [[1, 2]]}, "estimate": {"q": "A"}}, "it is a matrix"),
        ({"parameters": {"A": [[1, 2]]}, "estimate": {"q": "A*[x, x]"}}, "write A @ X"),
        ({"parameters": {"A": [[1, 2]]}, "estimate": {"q": "A @ x"}}, "a vector of 2 components"),
        ({"sde": {"dx": "1/t*dt + dW"}}, "not a finite number at the start"),
        ({"start": {"x": 0}, "sde": {"dx": "abs(x)/x*dt + dW"}}, "not a finite number"),
    ],
)
def test_what_is_refused(keys, cause):
    with pytest.raises(mlmc.InputError, match=cause):
        free(**keys)
