import numpy as np
import pytest
import sympy

import mlmc_dask as mlmc
from mlmc_dask.problem.boundaries import Sphere

from common.studies import system_of
from support.problems import brownian

PLANE = {"start": {"x": 0.1, "y": 0.2}, "sde": {"dx": "dW1", "dy": "dW2"}, "parameters": {"R": 2}}


def value(text, **parameters):
    system = system_of(brownian(parameters=parameters, estimate={"q": text}))
    return [float(system.at_start(x)) for x in system.quantities.values()]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sigma^2 - V", 7),
        ("-sigma^2", -9),
        ("2^3^2", 512),
        ("sigma^-1*6", 2),
        ("lambda*gamma + E + I + N + S + σ", 7),
        ("1 < V < sigma", 1),
        ("not V > 1 or sigma == 3", 1),
        ("V and 0", 0),
        ("where(V != 2, 5, 6)", 6),
        ("sum(B) + mean(B) + norm(B) + B[0] + B[-1]", 22.5),
        ("max(B) + min(max(B, 3.5)) + min(V, sigma, 7)", 9.5),
        ("sum(B > 3)", 1),
        ("cos(pi) + tanh(0) + abs(-V) + T + sqrt(4)", 4),
        ("σ × V² − ½·ln(V⁻¹·2) + √4", 6),
        ("x_t*10", 3),
    ],
)
def test_expressions(text, expected):
    names = dict.fromkeys(["lambda", "gamma", "E", "I", "N", "S", "σ"], 1) | {"gamma": 2}
    assert value(text, sigma=3, V=2, B=[3, 4], **names) == pytest.approx([expected])


def test_a_vector_quantity_has_a_name_for_each_component():
    problem = brownian(parameters={"K": [1, 2]}, estimate={"call": "max(x - K, 0)"})
    assert list(system_of(problem).quantities) == ["call[0]", "call[1]"]


def test_parameters_follow_those_that_define_them():
    problem = brownian(parameters={"b": "2*a", "a": 0.1}, horizon="10*b", start={"x": "b"})
    system = system_of(problem.set(a=0.2))
    assert (system.horizon, system.at_start(system.states[0])) == pytest.approx((4, 0.4))


def test_noises_are_ordered_by_name_then_component():
    sde = {"dx": "dW10 + dW_2", "dY": "dW_t"}
    system = system_of(brownian(start={"x": 0.5, "Y": [0, 0]}, sde=sde))
    assert system.equations.noises == ("dW[0]", "dW[1]", "dW2", "dW10")


@pytest.mark.parametrize(
    "text",
    [
        "norm(x, y) < R",
        "x^2 + y^2 < 4",
        "R^2 - x*x > y*y",
        "sqrt(x² + y²)/R < 1",
        "(x/R)^2 + (y/R)^2 < 1",
        "norm(3*x, 3*y) < 6",
        "not norm(x, y)^2 >= 4",
        "log(x^2 + y^2) < log(4)",
    ],
)
def test_a_disc_is_recognised_however_it_is_typed(text):
    system = system_of(brownian(domain=[text], **PLANE))
    (boundary,) = system.absorbing
    assert isinstance(boundary, Sphere)
    assert system.at_start(boundary.distance) == pytest.approx(2 - np.hypot(0.1, 0.2))


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("abs(x) < R", 2),
        ("x^2 < R", 2),
        ("(x - y)^2 < 1", 2),
        ("max(abs(x), abs(y)) < 1", 4),
        ("min(x, y) > -1 and exp(x) < 2", 3),
        ("x + 2*y < 1 + t", 1),
        ("abs(x - 3) > 1", 1),
    ],
)
def test_flat_boundaries_are_split_out(text, count):
    boundaries = system_of(brownian(domain=[text], **PLANE)).absorbing
    assert [x.flat for x in boundaries] == [True] * count


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sde": {"dx": "sigm*dW"}, "parameters": {"sigma": 1}}, r"\[sde\] dx: .*'sigm'.*'sigma'"),
        ({"sde": {"dx": "σ*dW"}, "parameters": {"sigma": 1}}, "did you mean 'sigma'"),
        ({"sde": {"dx": "2x*dW"}}, r"write 2\*x"),
        ({"sde": {"dx": "0,5*dW"}}, "takes a point"),
        ({"sde": {"dx": "x(1 - x)*dW"}}, r"write x\*\("),
        ({"sde": {"dx": "sqr(x)*dW"}}, "did you mean 'sqrt'"),
        ({"sde": {"dx": "xdt + dW"}}, r"did you mean x\*dt"),
        ({"sde": {"dx": "dw"}}, "did you mean 'dW'"),
        ({"sde": {"dx": "-x + dW"}}, "neither dt nor a noise"),
        ({"sde": {"dx": "dW*dW"}}, "linear"),
        ({"sde": {"dx": "abs(dW)"}}, "linear"),
        ({"sde": {"dx": "(dW > 0)*dt"}}, "linear"),
        ({"sde": {"dx": "tau*dW"}}, "'tau'.* cannot be used here"),
        ({"sde": {"dx": "log(x - 1)*dW"}}, "not a finite number at the start"),
        ({"sde": {"dy": "dW"}}, r"\[sde\] dy"),
        ({"start": {"x": 0.3, "y": 0}}, "no equation dy"),
        ({"start": {"x": 2}}, r"start \(x = 2\) is outside the domain"),
        ({"start": {"x": 1}}, "on its boundary"),
        ({"parameters": {"tau": 1}}, "reserved for the exit time"),
        ({"parameters": {"T": 300}}, "reserved for the horizon"),
        ({"parameters": {"a": "b", "b": "a"}}, "defined by itself"),
        ({"parameters": {"a": True}}, "parameters: a: expected a number"),
        ({"parameters": {"a": float("nan")}}, "not a finite number"),
        ({"parameters": {"a": [1, 2], "b": [1, 2, 3], "c": "a + b"}}, "lengths 2 and 3"),
        ({"horizon": 0}, "horizon: must be one positive number"),
        ({"horizon": "inf", "parameters": 3}, r"\[parameters\] must be a table"),
        ({"horizn": 1}, "did you mean 'horizon'"),
        ({"domain": ["x"]}, "must be an inequality"),
        ({"domain": None}, "need a domain"),
        ({"estimate": {"q": "max(x) - x"}}, r"over time, write maximum"),
        ({"sde": {"dx": "dB_1"}}, "begins with dW"),
        ({"estimate": {"q": "crossed"}}, "needs barriers"),
        ({"estimate": {"q": "integral(maximum(x))"}}, "may use the state"),
        ({"estimate": {"q": "1/(x - x)"}}, "divides by zero"),
        ({"estimate": {"q": "tau", "domain": "x < 1"}, "domain": None}, "above the first"),
        ({"estimate": {"q": "x(0.125)"}}, r"write at\(x, time\)"),
        ({"estimate": {"q": "maximum(x*(t == 0.3))"}}, r"write at\("),
        ({"estimate": {"q": "at(x, tau)"}}, "numbers and parameters only"),
        ({"estimate": {"q": "at(x, -1)"}}, "before the start"),
        ({"domain": ["x < 1 or t % 0.2 > 0"]}, "set monitoring"),
        ({"domain": ["x < 1 or t != 0.2"]}, "set monitoring"),
        ({"monitoring": 2.5}, "number of equal periods"),
        ({"monitoring": [0.5, 2]}, "not between the start"),
        ({"monitoring": 4, "horizon": None}, "needs a horizon"),
        ({"start_time": 1}, "before the horizon"),
        ({"horizon": None, "estimate": {"q": "tau/T"}}, "has none"),
        ({"horizon": None, "domain": None, "estimate": {"q": "x"}}, "never stops"),
        ({"sde": {"dx": "dW + dN"}}, r"add a table \[jumps.N\]"),
        ({"sde": {"dx": "normal(0, 1)*dW"}}, r"can be drawn only in"),
        ({"jumps": {"N": {"rate": 1}}}, "no equation has dN"),
        ({"jumps": {"W2": {"rate": 1}}}, "cannot name a counter"),
        ({"jumps": {"N": {"size": 1}}, "sde": {"dx": "dN"}}, "needs one key 'rate'"),
        ({"jumps": {"N": {"rate": -1}}, "sde": {"dx": "dN"}}, "-1 at the start"),
        ({"jumps": {"N": {"rate": 1, "Y": 2}}, "sde": {"dx": "Y*dt + dN"}}, "drawn at a jump"),
        ({"correlation": 0.5}, "needs two noises"),
        ({**PLANE, "correlation": 1.5}, "not positive semi-definite"),
        ({**PLANE, "correlation": [[1, 0.5], [0.4, 1]]}, "not symmetric"),
        ({**PLANE, "correlation": [[1]]}, "2 by 2"),
        ({"start": {"x": [0.3] * 3}, "correlation": -0.6}, "not positive semi-definite"),
    ],
)
def test_refusals_name_the_place_and_the_cause(keys, message):
    with pytest.raises(mlmc.InputError, match=message):
        brownian(**keys)


@pytest.mark.parametrize(
    "text",
    [
        "9^9^9^9",
        "(2*x)^(10^9)",
        "((x^999)^999)^999",
        "exp(exp(exp(99)))",
        "1e999",
        "(" * 200 + "x" + ")" * 200,
        "-" * 5000 + "x",
        "x" + "^x" * 2000,
        "x+" * 20_000 + "x",
        "(0<" * 24 + "x" + "<1)" * 24,
    ],
    ids=range(10),
)
def test_runaway_expressions_are_refused(text):
    with pytest.raises(mlmc.InputError, match=r"limit|too large|too many"):
        brownian(estimate={"q": text})


def test_the_names_of_newer_functions_stay_free_to_declare():
    problem = brownian(parameters={"at": 2, "normal": 3}, estimate={"q": "at*normal*tau"})
    (quantity,) = system_of(problem).quantities.values()
    assert system_of(problem).at_start(quantity / sympy.Symbol("tau")) == 6


def test_too_many_components_are_refused():
    with pytest.raises(mlmc.InputError, match="limit of 1000"):
        brownian(start={"x": [0.3] * 1001})
