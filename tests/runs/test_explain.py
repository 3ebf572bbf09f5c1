"""`explain` says what a problem was read as, and why its method was chosen."""

import json
import re

import numpy as np
import pytest

import mlmc_dask as mlmc
from mlmc_dask.problem.catalogue import examples

from support.problems import brownian, mean_of
from support.results import method_of


def decisions(explanation):
    return {x["topic"]: x for x in explanation.to_dict()["decisions"]}


def test_it_shows_the_equation_as_typed_and_ito_s_correction():
    problem = mean_of({"S": 1}, {"dS": "0.1*S*dt + vol*S ∘ dW"}, "S", {"parameters": {"vol": 0.3}})
    read = mlmc.explain(problem).to_dict()["problem"]
    assert read["equations"] == ["dS = 0.1*S dt + S*vol ∘ dW"]
    assert read["ito_correction"] == ["the drift of S gains S*vol^2/2"]
    assert read["as_simulated"] == ["dS = (S*vol^2/2 + 0.1*S) dt + S*vol dW"]


def test_times_are_the_user_s_own():
    keys = {"start_time": 2, "horizon": 5, "domain": ["x < t"], "monitoring": [3, 4]}
    read = mlmc.explain(brownian(**keys, estimate={"q": "tau + at(x, 3)"})).to_dict()["problem"]
    assert read["domain"] == ["t > x"]
    assert read["quantities"] == ["q = E[tau + at(x, 3)]"]
    assert read["time"] == ["from t = 2 to T = 5", "boundaries are monitored at t = 3, 4"]


@pytest.mark.parametrize(
    "text",
    [
        "max(x - 0.25, 0)*exp(-tau/3)",
        "where(x > 0.4 and tau < 0.5, 1/x, -abs(x)^1.5)",
        "2*(x <= 0 or tau >= 0.25) - integral(sin(x)^2)/7",
        "maximum(x)*(x != 1) + sqrt(1 + x^2)^(1/3)",
    ],
)
def test_a_printed_quantity_reads_back_as_the_same(text):
    (line,) = mlmc.explain(brownian(estimate={"q": text})).to_dict()["problem"]["quantities"]
    both = brownian(estimate={"typed": text, "printed": line.removeprefix("q = E[")[:-1]})
    run = mlmc.reference(both, paths=4096, step=0.1, seed=1)
    np.testing.assert_allclose(*run["value"].values, rtol=1e-10)


@pytest.mark.parametrize("name", ["disc", "heston", "merton", "narrow_escape"])
def test_its_decisions_are_those_that_a_run_saves(name):
    explained, method = decisions(mlmc.explain(name)), method_of(mlmc.estimate(name, rtol=0.1))
    saved = {x["topic"]: x for x in method["decisions"]}
    for topic in explained.keys() - {"sampling"}:  # That one may be settled while it runs.
        assert json.loads(json.dumps(explained[topic])) == saved[topic]
    assert method["scheme"] == explained["scheme"]["choice"]


def test_a_decision_has_the_facts_that_it_rests_on():
    scheme = decisions(mlmc.explain("noncommutative_exit"))["scheme"]
    assert scheme["choice"] == "euler"
    assert {"statement": "the noise is commutative", "holds": False, "basis": "symbolic"} in scheme[
        "facts"
    ]
    given = decisions(mlmc.explain("disc", scheme="euler", boundary="shift", sensitivity="R"))
    assert (given["scheme"]["is_given"], given["refine"]["choice"]) == (True, "4")
    assert given["derivatives"]["choice"] == "differences"


def test_the_command_prints_the_same_and_refuses_what_a_run_would(cli):
    explanation = mlmc.explain("disc", set={"R": 2})
    assert "R = 2" in explanation
    assert cli("explain", "disc", "--set", "R=2") == (0, f"{explanation}\n", "")
    data = json.loads(cli("explain", "disc", "--set", "R=2", "--json")[1])
    assert data["problem"] == explanation.to_dict()["problem"]
    code, _, error = cli("explain", "clark_cameron", "--scheme", "milstein")
    assert (code, error.split(":")[:3]) == (2, ["error", " clark_cameron", " scheme"])


@pytest.mark.parametrize("name", examples())
def test_no_symbol_of_our_own_shows(name):
    assert not re.search(r"\b[xpqnmuk]\d{3,}\b|Positive|Total|Path[A-Z]", mlmc.explain(name))
