"""Rare exits with no well, rare events under jumps, and rare tails of the final state."""

import math

import numpy as np
import pytest
from scipy import stats

import mlmc_dask as mlmc
from mlmc_dask.options import Choices, RareOptions
from mlmc_dask.runs.assemble import make_request, samplers_for

from common.studies import sample, variant
from support.problems import mean_of
from support.results import assert_within, method_of
from validation.exact import EXACT
from validation.first_passage import births_and_deaths, ruin

FOR_EVER = {"horizon": None}
QUEUE = {"A": {"rate": 1}, "D": {"rate": "2*(n > 0)"}}


def check(problem, exact, label, rtol=0.1):
    run = mlmc.rare(problem, rtol=rtol, seed=1, max_steps=2e9)
    assert_within(run, exact, 4)
    assert method_of(run)["rare"].startswith(label)
    return run


def ensemble_of(problem):
    return samplers_for(make_request("rare", problem, Choices(), RareOptions(problem)), "")[0][0]


ENSEMBLES = {
    "ruin against a drift, as a barrier": (
        {"x": 15},
        {"dx": "0.5*dt + dW"},
        ("crossed", math.exp(-15)),
        FOR_EVER | {"barriers": ["x < 0"]},
    ),
    "paths that run far along the boundary": (
        {"x": 5, "y": 10},
        {"dx": "dt + 0.6*dW1", "dy": "-0.5*dt + 0.8*dW2"},
        ("exited", math.exp(-15)),
        FOR_EVER | {"domain": ["x + y > 0"]},
    ),
    "an overflow before the queue empties": (
        {"n": 1},
        {"dn": "dA - dD"},
        ("n >= 25", 1 / (2**25 - 1)),
        FOR_EVER | {"domain": ["0 < n < 25"], "jumps": QUEUE},
    ),
    "ruin before a far target": (
        {"n": 16},
        {"dn": "dD - dA"},
        ("n == 0", 2.0**-16),
        FOR_EVER | {"domain": ["0 < n < 200"], "jumps": QUEUE},
    ),
    "either of two reserves": (
        {"x": 7, "y": 14},
        {"dx": "dt + dW1", "dy": "0.5*dt + dW2"},
        ("exited", 2 * math.exp(-14)),
        FOR_EVER | {"domain": ["x > 0", "y > 0"]},
    ),
    "the wait for an overflow": (
        {"n": 0},
        {"dn": "dA - dD"},
        ("tau", 2**26 - 27),
        FOR_EVER | {"domain": ["n < 25"], "jumps": QUEUE},
    ),
    "the end of an epidemic": (
        {"n": 30},
        {"dn": "dA - dD"},
        ("tau", births_and_deaths(lambda n: 3 * n * (1 - n / 45), lambda n: n, 30, 45)),
        FOR_EVER
        | {"domain": ["n > 0"], "jumps": {"A": {"rate": "3*n*(1 - n/45)"}, "D": {"rate": "n"}}},
    ),
    "a long stay between two boundaries": (
        {"x": 0},
        {"dx": "dW"},
        ("1 - exited", 4 / math.pi * math.exp(-(math.pi**2) * 20 / 8)),
        {"horizon": 20, "domain": ["-1 < x < 1"]},
    ),
    "a line that ought to have died out": (
        {"n": 1},
        {"dn": "dA - dD"},
        ("n > 0", 1 / (2 * math.exp(12) - 1)),
        {"horizon": 12, "domain": ["n > 0"], "jumps": {"A": {"rate": "n"}, "D": {"rate": "2*n"}}},
    ),
    "many arrivals in a short time": (
        {"n": 0},
        {"dn": "dA"},
        ("exited", stats.poisson.sf(17, 5)),
        {"horizon": 5, "domain": ["n < 18"], "jumps": {"A": {"rate": 1}}},
    ),
}


@pytest.mark.long(but=["many arrivals in a short time"])
@pytest.mark.parametrize("case", ENSEMBLES)
def test_ensembles(case):
    start, sde, (quantity, exact), keys = ENSEMBLES[case]
    check(mean_of(start, sde, quantity, keys), {"mean": exact}, "ensemble")


@pytest.mark.long
@pytest.mark.parametrize("example", ["fixation", "remote_ruin"])
def test_examples(example):
    check(example, EXACT[example], "ensemble", 0.12)


@pytest.mark.long
def test_a_rare_verdict_beside_a_common_quantity():
    problem = mlmc.Problem(
        domain=["-14 < L < 14"],
        start={"L": 0},
        sde={"dL": "-0.5*dt + dW"},
        estimate={"wrong": "L >= 14", "time": "tau"},
    )
    check(problem, {"wrong": 1 / (1 + math.exp(14)), "time": 28}, "ensemble")


@pytest.mark.long
def test_ruin_by_one_huge_claim():
    """Nearly all of it comes by claims that are too rare for any walker to meet unaided."""
    claims = {"Claims": {"rate": 1, "size": "uniform(0, 1)^(-1/5)"}}
    problem = variant("remote_ruin", start={"u": 80}, jumps=claims).set(premium=5)
    found = sample(ensemble_of(problem), 0, 400, paired=False).fine
    error = math.sqrt(found.variance[0] / found.count)
    exact = ruin(stats.pareto(5), 1.25 / 5, 80)
    assert abs(found.mean[0] - exact) < min(5 * error, exact / 2)


@pytest.mark.long
def test_copies_of_a_pair_with_jumps_keep_the_coarse_law_and_stay_together():
    jumps = {"Claims": {"rate": "1 + 0.5*tanh(u - 4)", "size": "exponential(1)"}}
    sde = {"du": "2.5*dt + dW - size*dClaims"}
    sampler = ensemble_of(variant("remote_ruin", start={"u": 9}, jumps=jumps, sde=sde, horizon=3))
    pairs, singles = sample(sampler, 1, 200), sample(sampler, 0, 400, paired=False)
    coarse, spread = pairs.fine.mean[0] - pairs.difference.mean[0], singles.fine.variance[0]
    assert abs(coarse - singles.fine.mean[0]) < 5 * math.sqrt(spread * (1 / 200 + 1 / 400))
    assert pairs.difference.variance[0] < 2 * spread


@pytest.mark.long
@pytest.mark.parametrize(
    ("start", "sde", "keys"),
    [
        ({"x": 7}, {"dx": "dt + dW - 2*x*dN"}, {"jumps": {"N": {"rate": "1e-5*exp(-x/30)"}}}),
        (
            {"x": 7},
            {"dx": "dt + dW - 2*x*dN"},
            {"jumps": {"N": {"rate": "2e-6*(t > 50)"}}, "horizon": 100},
        ),
        (
            {"x": 8, "bad": 0},
            {"dx": "(1 - 1.3*bad)*dt + dW", "dbad": "(1 - 2*bad)*dN"},
            {"jumps": {"N": {"rate": "0.01 + 0.1*bad"}}, "horizon": 50},
        ),
        (
            {"x": 7, "y": 140},
            {"dx": "dt + dW1", "dy": "0.05*dt + dW2"},
            {"domain": ["x > 0", "y > 0"]},
        ),
    ],
    ids=["a seldom counter", "a dormant one", "a hidden regime", "boundaries of unlike scales"],
)
def test_no_ensemble_is_used_where_it_could_miss_the_likeliest_way(start, sde, keys):
    problem = mean_of(start, sde, "exited", FOR_EVER | {"domain": ["x > 0"]} | keys)
    assert ensemble_of(problem).traits.rare is None


@pytest.mark.long
@pytest.mark.parametrize(
    ("start", "sde", "quantity", "keys", "exact"),
    [
        ({"X": [0] * 12}, "dW", "exited", {"domain": ["X < 5"]}, 24 * stats.norm.sf(5)),
        (
            {"X": 0},
            "dW",
            "(X >= 4) + 1e6*(X <= -6.5)",
            {"domain": ["-6.5 < X < 4"]},
            2 * stats.norm.sf([4, 6.5]) @ [1, 1e6],
        ),
        (
            {"X": [0, 0]},
            "dW",
            "(X[0] >= 5) + (X[0] <= -5)*(X[1] > 0.1)",
            {"domain": ["-5 < X[0] < 5"]},
            2 * stats.norm.sf(5) * (1 + stats.norm.sf(0.1 / math.sqrt(0.93))),  # exits are late
        ),
        (
            {"X": 0},
            "5*(u < 1e-5)*dt + dW",
            "X > 4.5",
            {"parameters": {"u": "uniform(0, 1)"}},
            stats.norm.sf([4.5, -0.5]) @ [1, 1e-5],
        ),
    ],
    ids=[
        "many boundaries",
        "an unlikely way that pays much",
        "a boundary that pays in part",
        "a rare input",
    ],
)
def test_drifts_miss_no_way(start, sde, quantity, keys, exact):
    check(mean_of(start, {"dX": sde}, quantity, keys), {"mean": exact}, "importance", 0.04)


@pytest.mark.long
def test_an_ensemble_that_is_asked_for_serves_any_quantity():
    problem = mean_of({"x": 0}, {"dx": "dW"}, "tau < 0.9", {"domain": ["x < 4"]})
    run = mlmc.rare(problem, rtol=0.1, seed=1, method="ensemble")
    assert_within(run, {"mean": 2 * stats.norm.sf(4 / math.sqrt(0.9))})
    assert method_of(run)["rare"] == "ensemble"


def call(strike):
    low = (math.log(100 / strike) - 0.02) / 0.2
    return 100 * stats.norm.cdf(low + 0.2) - strike * stats.norm.cdf(low)


@pytest.mark.parametrize(
    ("start", "sde", "exact"),
    [
        ({"S": 100}, {"dS": "0.2*S*dW"}, {f"max(S - {x}, 0)": call(x) for x in (200, 350)}),
        (
            {"x": 0},
            {"dx": "-x*dt + dW"},
            {"abs(x) > 4": 2 * stats.norm.sf(4 / math.sqrt(-np.expm1(-2) / 2))},
        ),
        ({"x": 0}, {"dx": "dW"}, {"integral(x) > 3": stats.norm.sf(3 * math.sqrt(3))}),
        ({"X": [0, 0]}, {"dX": "dW"}, {"where(norm(X) > 6, X[0]^2, 0)": 19 * math.exp(-18)}),
    ],
)
def test_tails_of_the_final_state(start, sde, exact):
    problem = mlmc.Problem(horizon=1, start=start, sde=sde, estimate={x: x for x in exact})
    check(problem, exact, "importance", 0.04)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"method": "importance"}, "importance needs a horizon, no jumps"),
        (
            {
                "domain": None,
                "barriers": ["u < 0", "u < 1"],
                "estimate": {"n": "crossed"},
                "horizon": 9,
            },
            {},
            "barriers: with jumps, an ensemble needs",
        ),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(mlmc.InputError, match=message):
        mlmc.rare(variant("remote_ruin", **changes), **options)
