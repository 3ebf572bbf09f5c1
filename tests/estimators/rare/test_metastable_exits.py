import math

import numpy as np
import pytest
from scipy.special import ndtr

import mlmc_dask as mlmc
from mlmc_dask.estimators.rare import ensembles
from mlmc_dask.options import Choices, RareOptions
from mlmc_dask.runs.assemble import make_request, samplers_for

from common.studies import sample
from support.problems import brownian
from support.results import assert_within, bits, method_of
from validation.exact import EXACT
from validation.first_passage import in_a_plane, mean_time


def waiting(drift, noise, start, top, /, **keys):
    usual = {"start": {"x": start}, "sde": {"dx": f"({drift})*dt + {noise}*dW"}}
    return mlmc.Problem(**usual | {"domain": [f"x < {top}"], "estimate": {"time": "tau"}} | keys)


def reverting(top=3.6, **keys):
    return waiting("-x", 1, 0, top, **keys)


WAIT = mean_time(lambda x: -x, lambda x: 1, 0, -6, 3.6)


def check(problem, exact, rtol=0.07, label="ensemble, at a steady rate", **options):
    run = mlmc.rare(problem, rtol=rtol, seed=1, max_steps=2e9, **options)
    assert_within(run, exact)
    assert method_of(run).get("rare") == label
    return run


def stops(problem, message, **options):
    with pytest.warns(mlmc.ToleranceWarning, match=message):
        run = mlmc.rare(problem, seed=1, max_steps=2e9, **options)
    assert run["value"].isnull().all()


@pytest.mark.long
def test_a_barrier_of_twenty_kt():
    run = check("deep_well", EXACT["deep_well"])
    assert run["quantity"].values.tolist() == ["exit_time"]


def test_each_kind_of_quantity_goes_on_at_the_steady_rate():
    estimate = {"time": "tau", "square": "tau^2", "early": "tau < 1000", "place": "x*exited"}
    estimate["discount"] = "exp(-1e-5*tau)"
    problem = reverting(estimate=estimate, derived={"cv": "sqrt(square - time^2)/time"})
    exact = {"time": WAIT, "square": 2 * WAIT**2, "early": 998 / WAIT, "place": 3.6, "cv": 1}
    check(problem, exact | {"discount": 1 / (1 + 1e-5 * WAIT)}, rtol=0.1)


def test_a_long_horizon():
    estimate = {"left": "exited", "time": "tau/T", "spread": "x^2*(1 - exited)"}
    left = -math.expm1(-2e5 / WAIT)
    exact = {"left": left, "time": left * WAIT / 2e5, "spread": (1 - left) / 2}
    check(reverting(horizon=2e5, estimate=estimate), exact)


@pytest.mark.long
@pytest.mark.parametrize(("horizon", "label"), [(1000, ", at a steady rate"), (14, "")])
def test_a_barrier_keeps_its_law(horizon, label):
    keys = {"domain": None, "barriers": ["x > 3.6"], "estimate": {"p": "crossed == 1"}}
    problem, exact = reverting(horizon=horizon, **keys), {"p": (horizon - 1.5) / WAIT}
    run = check(problem, exact, label="ensemble" + label, method="ensemble")
    assert run["law"].values == pytest.approx([1 - run["value"].item(), run["value"].item()])


@pytest.mark.long
def test_the_coarse_walker_has_the_law_of_the_level_before():
    problem = reverting(3.3)
    request = make_request("rare", problem, Choices(), RareOptions(problem))
    sampler = samplers_for(request, "")[0][0]
    pairs, singles = sample(sampler, 1, 100), sample(sampler, 0, 200, paired=False)
    coarse, flux = pairs.fine.mean[0] - pairs.difference.mean[0], singles.fine.mean[0]
    assert abs(coarse - flux) < 5 * math.sqrt(singles.fine.variance[0] * (1 / 100 + 1 / 200))
    assert pairs.difference.variance[0] < singles.fine.variance[0] / 5


@pytest.mark.long
def test_the_likelier_way_out_is_not_the_nearer():
    def energy(x, y):
        return (x**2 - 1) ** 2 / 4 + 2 * y**2 + 0.5 * (x + 1) * y

    grid = np.linspace(-1.8, 0.8, 209), np.linspace(-0.9, 0.45, 136)
    inside, by_the_near_face = lambda x, y: (x < 0.799) & (y < 0.449), lambda x, y: y > 0.449
    exact, near = in_a_plane(energy, 1 / 50, *grid, inside, (-1, 0), by_the_near_face)
    assert near < 0.02
    problem = mlmc.Problem(
        domain=["x < 0.8", "y < 0.45"],
        start={"x": -1, "y": 0},
        define={"U": "(x^2 - 1)^2/4 + 2*y^2 + 0.5*(x + 1)*y"},
        sde={"dx": "-diff(U, x)*dt + 0.2*dW1", "dy": "-diff(U, y)*dt + 0.2*dW2"},
        estimate={"time": "tau"},
    )
    check(problem, {"time": exact})


def two_wells(depth):
    """From a well at −1, over a second one at 1, to a boundary beyond it."""
    energy = f"(x^2 - 1)^2/4 + {depth}*x + (y - x^2/4)^2/2"
    problem = mlmc.Problem(
        domain=["x < 1.25"],
        start={"x": -1, "y": 0.25},
        define={"U": energy},
        sde={"dx": "-diff(U, x)*dt + 0.3*dW1", "dy": "-diff(U, y)*dt + 0.3*dW2"},
        estimate={"time": "tau"},
    )
    grid = np.linspace(-2, 1.25, 261), np.linspace(-1, 1.8, 71)
    formula, inside = eval("lambda x, y: " + energy.replace("^", "**")), lambda x, y: x < 1.249
    return problem, in_a_plane(formula, 0.045, *grid, inside, (-1, 0.25))[0]


@pytest.mark.long
def test_a_second_shallow_well_on_the_way_is_waited_for():
    problem, exact = two_wells(0.22)
    check(problem, {"time": exact}, rtol=0.1)


@pytest.mark.long
@pytest.mark.parametrize(
    "problem",
    [
        waiting("x - x^3 - 0.05", 0.2, -1, 1.5),
        waiting("x - x^3", 0.2, 1, 1.5),
    ],
    ids=["on the way", "behind the start"],
)
def test_a_deep_second_well_stops_the_run_with_its_place(problem):
    stops(problem, r"does not settle.*second well, near x = -?(0\.9|1)")


@pytest.mark.long
def test_a_component_that_relaxes_far_more_slowly_stops_the_run_with_its_name():
    sde = {"dx": "-x*dt + dW1", "dy": "-0.01*y*dt + 0.1*dW2"}
    stops(reverting(start={"x": 0, "y": 0}, sde=sde, domain=["x < 4", "y < 3.1"]), "y relaxes")


def test_a_rate_that_has_not_settled_is_caught_by_the_run_itself(monkeypatch):
    monkeypatch.setattr(ensembles, "PATIENCE", (1,))
    continued = ensembles.EnsembleBuilder.at_a_steady_rate
    monkeypatch.setattr(
        ensembles.EnsembleBuilder,
        "at_a_steady_rate",
        lambda self, chart, steps: continued(self, chart, steps // 32 * 4),
    )
    stops(reverting(3.55), "has not settled by t = ")


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "exact"),
    [
        (
            {
                "domain": ["x > 0"],
                "start": {"x": 20},
                "sde": {"dx": "x*(1 - x/20)*dt + sqrt(2*x)*dW"},
            },
            mean_time(lambda x: x * (1 - x / 20), lambda x: 2 * x, 20, 80, 1e-7),
        ),
        (
            {"domain": ["x < 1"], "walls": ["x > 0"], "sde": {"dx": "-7*dt + dW"}},
            (math.expm1(14) / 14 - 1) / 7,
        ),
        (
            {
                "domain": ["sum(X) < 3.6*sqrt(6)"],
                "start": {"X": [0] * 6},
                "sde": {"dX": "-X*dt + dW"},
            },
            WAIT,
        ),
        ({"progress": "x^3 + x"}, WAIT),
    ],
    ids=["extinction", "wall", "six components", "progress"],
)
def test_other_wells(keys, exact):
    check(reverting(**keys), {"time": exact}, rtol=0.1)


@pytest.mark.long
def test_an_exit_by_a_short_horizon_is_aimed_at():
    problem = brownian(domain=["x < 5"], start={"x": 0}, estimate={"p": "exited"})
    check(problem, {"p": 2 * ndtr(-5)}, 0.02, "importance")
    check(problem, {"p": 2 * ndtr(-5)}, 0.05, "particles, strength 5", strength=5)


@pytest.mark.long
@pytest.mark.parametrize("example", ["disc", "perpetual", "extinction"])
def test_exits_that_are_not_rare_get_what_run_gives(example):
    run = check(example, EXACT[example], 0.02, None)
    assert run["value"].equals(mlmc.estimate(example, rtol=0.02, seed=1)["value"])


@pytest.mark.long
def test_the_same_bits_through_a_stop_and_on_workers():
    whole = mlmc.rare(reverting(), seed=1, rtol=0.1)
    with pytest.warns(mlmc.ToleranceWarning, match="budget"):
        mlmc.rare(reverting(), seed=1, rtol=0.1, max_steps=whole.attrs["steps"] / 2, out="run")
    assert bits(mlmc.resume("run", workers=2)) == bits(whole)


@pytest.mark.long
def test_a_sweep_from_a_common_exit_to_a_rare_one():
    problem = reverting("b", parameters={"b": 1})
    run = mlmc.rare(problem, rtol=0.07, seed=1, sweep={"b": [1, 3.6]})
    exact = [mean_time(lambda x: -x, lambda x: 1, 0, -6, 1), WAIT]
    np.testing.assert_allclose(run["value"].squeeze(), exact, rtol=0.3)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (reverting(estimate={"q": "sqrt(tau)"}), {}, r"\[estimate\] q: in so long a wait"),
        (reverting(), {"method": "importance"}, "importance needs a horizon"),
        (reverting(horizon=9, monitoring=9), {"method": "ensemble"}, "monitored continuously"),
        (brownian(domain=None, estimate={"q": "x"}), {}, "needs barriers or a domain"),
    ],
)
def test_refusals(problem, options, message):
    with pytest.raises(mlmc.InputError, match=message):
        mlmc.rare(problem, **options)


@pytest.mark.long
@pytest.mark.parametrize(
    ("problem", "helps"),
    [
        (reverting(5), True),
        (reverting(5, horizon=1, estimate={"p": "exited"}), True),
        (reverting(0.1, horizon=100, estimate={"p": "1 - exited"}), True),
        (brownian(domain=None, estimate={"p": "max(x - 7, 0)"}), True),
        (waiting(0, 1, 0, 1), False),
        (reverting(5, horizon=1, monitoring=[1], estimate={"p": "exited"}), False),
    ],
    ids=["a well", "a far boundary", "all leave", "a tail", "no mean", "a list of dates"],
)
def test_run_points_to_rare_only_where_that_helps(problem, helps):
    with pytest.warns(mlmc.ToleranceWarning) as caught:
        mlmc.estimate(problem, rtol=0.1, seed=1)
    assert ("mlmc-dask rare" in str(caught[0].message)) == helps


@pytest.mark.long
def test_no_probability_is_reported_beyond_0_or_1():
    problem = brownian(estimate={"p": "exited", "q": "1 - exited"}, horizon=1.5)
    runs = [mlmc.estimate(problem, tol=0.02, seed=seed) for seed in range(20)]
    assert any((run["mean"].sum("level") < 1.96 * run["std_error"]).any() for run in runs)
    for name in ("value", "interval_low", "interval_high", "round_value"):
        assert all(((run[name] >= 0) & (run[name] <= 1)).all() for run in runs)
