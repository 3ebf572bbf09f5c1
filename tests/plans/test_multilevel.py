"""The multilevel plan: its error, its cost, and when it stops short."""

import random
from types import SimpleNamespace

import numpy as np
import pytest

import mlmc_dask as mlmc
from mlmc_dask.plans import saved
from mlmc_dask.plans.dispatch import Dispatcher
from mlmc_dask.plans.multilevel import MultilevelPlan
from mlmc_dask.plans.plan import Tolerance
from mlmc_dask.plans.run import Run
from mlmc_dask.request import Request
from mlmc_dask.runs import assemble
from mlmc_dask.stopping import stop

from common.studies import sampler_for, variant
from support.problems import brownian
from support.results import assert_within, bits, choices_of
from validation.exact import EXACT


def drive(sampler, tol, seed, *, window=lambda: 1, reload=lambda: False):
    dispatcher = Dispatcher(
        Run(
            "id",
            Request("run", "example"),
            seed,
            [MultilevelPlan((sampler.traits,), Tolerance(tol))],
        )
    )
    while dispatcher.run.status == "running":
        for task in [task for _ in range(window()) if (task := dispatcher.take())]:
            dispatcher.deliver(sampler(task.batch))
            if reload():  # what was in flight is lost
                dispatcher = Dispatcher(saved.loads(saved.dumps(dispatcher.run)))
                break
    return dispatcher.run.plans[0]


@pytest.mark.long
@pytest.mark.parametrize(
    ("example", "tol"), [("gbm_barrier", 2e-3), ("neurons", 2e-3), ("ou_threshold", 2e-2)]
)
def test_rms_error_over_seeds(example, tol):
    sampler = sampler_for(example)
    values = np.array([drive(sampler, tol, seed).estimate().value[0] for seed in range(100)])
    assert 0.4 < np.sqrt(np.mean((values - EXACT[example]["exit_time"]) ** 2)) / tol < 1.3


def test_the_window_and_checkpoints_change_no_bit():
    sampler, chance = sampler_for("gbm_barrier"), random.Random(1)
    plain = drive(sampler, 4e-4, 1)
    shaken = drive(
        sampler, 4e-4, 1, window=lambda: chance.randint(1, 9), reload=lambda: chance.random() < 0.3
    )
    assert shaken.estimate().value.tobytes() == plain.estimate().value.tobytes()
    assert shaken.steps == plain.steps


def test_disc_starts_from_several_steps_and_meets_its_cost():
    run = mlmc.estimate("disc", tol=1e-4, seed=1, max_steps=3e8)
    assert_within(run, EXACT["disc"])
    assert 1 / 32 <= run["step"][0] <= 1 / 4
    assert np.hypot(run["std_error"], run["bias"]) <= 1e-4
    assert run["value"].item() == pytest.approx(run["mean"].sum().item())


def test_primozics_cost():
    run = mlmc.estimate(
        variant("gbm_barrier", estimate={"exit_time": "tau"}), tol=2e-4, seed=1, max_steps=3e7
    )
    assert_within(run, {"exit_time": EXACT["gbm_barrier"]["exit_time"]})


def test_each_quantity_meets_its_own_relative_tolerance():
    run = mlmc.estimate("gbm_barrier", rtol=5e-3, seed=1)
    assert_within(run, EXACT["gbm_barrier"])
    assert (np.hypot(run["std_error"], run["bias"]) <= 5e-3 * run["value"]).all()


def test_a_constant_converges_but_equal_samples_without_a_bound_do_not():
    constant = brownian(estimate={"q": "2*T", "tau": "tau"})
    assert_within(mlmc.estimate(constant, tol=1e-2, seed=1), {"q": 2})
    far = brownian(domain=None, estimate={"q": "max(x - 50, 0)"})
    with pytest.warns(mlmc.ToleranceWarning, match="probability below"):
        run = mlmc.estimate(far, tol=1e-2, seed=1)
    assert run.attrs["status"] == "stopped"


def test_equal_samples_of_a_bounded_quantity_converge_once_their_bound_is_within_tolerance():
    run = mlmc.estimate(brownian(horizon=40, estimate={"left": "5*exited"}), tol=1e-3, seed=1)
    assert_within(run, {"left": 5}, tolerances=1e-6)
    assert 0 < 5 * run["upper_bound"].item() <= run["std_error"].item() * 1.001 <= 1e-3
    assert (run["samples"] >= 15_000).all()
    with pytest.warns(mlmc.ToleranceWarning, match="probability below"):
        mlmc.estimate(brownian(domain=["x < 50"], estimate={"left": "exited"}), rtol=0.1, seed=1)


def test_the_share_of_paths_that_the_horizon_cut_off(capsys):
    run = mlmc.estimate("disc", tol=1e-3, seed=1)
    assert run["cut_off"].item() == pytest.approx(0.088890, abs=0.005)
    run.mlmc.show()
    assert f"The horizon cut off {run['cut_off'].item():.2%}" in capsys.readouterr().out
    assert "cut_off" not in mlmc.estimate("down_and_out", tol=1e-2, seed=1)


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        {"sde": {"dx": "x*dW"}, "start": {"x": 1}, "horizon": 16, "estimate": {"q": "x"}},
        {"sde": {"dx": "x*dW"}, "start": {"x": 1}, "estimate": {"q": "x^4"}},
        {"estimate": {"q": "abs(x)^(-0.7)"}},
    ],
)
def test_heavy_tails_stop_the_run(keys):
    with pytest.warns(mlmc.ToleranceWarning, match="tail is heavy"):
        mlmc.estimate(brownian(domain=None, **keys), rtol=0.2, seed=1, sampling="random")


def test_a_bias_of_low_order_stops_the_run_and_names_the_boundary():
    # The distance x + y is a square-root process of dimension 1.9, and no component.
    sde = {"dx": "(0.475 - x - y)*dt + sqrt(max(x + y, 0))*dW", "dy": "0*dt"}
    keys = {"start": {"x": 0.1, "y": 0}, "sde": sde, "estimate": {"hit": "exited"}}
    with pytest.warns(mlmc.ToleranceWarning, match=r"falls only at order 0\.[0-3].*'x \+ y > 0'"):
        mlmc.estimate(brownian(**keys, domain=["x + y > 0"]), tol=5e-3, seed=1)


def test_a_coupling_that_fails_gives_way_to_one_level_and_auxiliary_ones():
    keys = {"start": {"x": 0.5, "y": 0}, "sde": {"dx": "dW1", "dy": "dW2"}, "horizon": 20}
    window = {"through": "x > 0 and abs(y) < 0.02"}
    problem = brownian(**keys, domain=["norm(x, y) < 1"], estimate=window)
    run = mlmc.estimate(problem, tol=1e-3, seed=1, out="run")
    assert choices_of(run)["coupling"] == "uncoupled"
    assert run["value"].item() == pytest.approx(run["mean"].sum().item())
    for each in (run, mlmc.resume("run", tol=5e-4)):
        assert_within(each, {"through": 0.01909478})  # Poisson's kernel


def test_the_time_budget_includes_compiling(monkeypatch):
    """By a clock that gains an hour for compiling."""
    spent, build = [], assemble.samplers_of
    monkeypatch.setattr(
        assemble, "samplers_of", lambda *x, **y: spent.append(3600) or build(*x, **y)
    )
    monkeypatch.setattr(stop, "time", SimpleNamespace(monotonic=lambda: sum(spent)))
    with pytest.warns(mlmc.ToleranceWarning, match="60 seconds is spent on starting and compiling"):
        assert mlmc.estimate(brownian(horizon=0.77), max_time=60).attrs["steps"] == 0


@pytest.mark.long
@pytest.mark.parametrize("boundary", ["probability", "shift"])
def test_an_uncommon_exit_is_looked_for(boundary):
    problem = brownian(domain=["x < 3.8"], start={"x": 0}, estimate={"p": "exited"})
    for seed in (1, 5):
        run = mlmc.estimate(problem, rtol=0.1, seed=seed, boundary=boundary)
        assert_within(run, {"p": 1.44696e-4})


@pytest.mark.long
@pytest.mark.parametrize(
    ("problem", "goal", "message"),
    [
        ("disc", {"tol": 1e-12}, "years"),
        ("disc", {"tol": 1e-7, "boundary": "simple", "control": "none"}, "years"),
        ("disc", {"tol": 1e-12, "max_steps": 1e6}, "budget"),
        ("disc", {"tol": 1e-7, "max_time": 0.3}, "budget"),
        (
            brownian(domain=None, start={"x": 0}, estimate={"x": "x"}),
            {"rtol": 1e-2, "sampling": "random"},
            "looks like 0",
        ),
        (
            brownian(domain=None, estimate={"q": "1/x^2"}),
            {"rtol": 0.1, "sampling": "random"},
            "cannot be trusted",
        ),
    ],
)
def test_runs_that_cannot_reach_their_tolerance_say_so(problem, goal, message):
    with pytest.warns(mlmc.ToleranceWarning, match=message):
        run = mlmc.estimate(problem, seed=1, **goal)
    assert run.attrs["status"] == "stopped"
    assert run.attrs["steps"] <= 1.05 * goal.get("max_steps", np.inf)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"sde": {"dx": "log(x)*dt + dW"}},
            r"x became nan on level \d+ .* at t = 0\.\d+, with x = -",
        ),
        (
            {"sde": {"dx": "(9 + x^2)*dt + dW"}},
            r"x became (inf|nan) on level \d+ .* at t = 0\.\d+, with x = ",
        ),
        ({"estimate": {"q": "log(x)"}}, r"'q' came to nan on level \d+ .* at t = 1, with x = -"),
    ],
)
def test_a_model_that_is_not_finite_stops_with_level_time_and_state(keys, message):
    with pytest.raises(mlmc.RunError, match=message):
        mlmc.estimate(brownian(domain=None, **{"estimate": {"q": "x"}} | keys), tol=1e-2, seed=1)


def test_a_run_without_a_seed_records_one():
    first, second = (mlmc.estimate("disc", tol=1e-2) for _ in range(2))
    assert bits(first) != bits(second)
    assert bits(mlmc.estimate("disc", tol=1e-2, seed=int(first.attrs["seed"]))) == bits(first)
