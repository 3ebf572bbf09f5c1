"""When a run is checked, what the check may say, and what is kept of it."""

import json
import math
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.rewrites import canonical

from support.commands import wait_until
from support.problems import brownian, mean_of
from support.results import bits
from support.sites import on_loopback


def comparisons(run):
    return json.loads(run.attrs["check_details"])["comparisons"]


def decay(name, **keys):
    """Each test has a model of its own, since a process remembers which it has checked."""
    keys = {"parameters": {"k": 1, "vol": 0.5}, **keys}
    return mean_of({name: 1}, {f"d{name}": f"-k*{name}*dt + vol*{name} ∘ dW"}, name, keys)


@pytest.fixture
def with_no_ito_term(monkeypatch):
    def without_it(system):
        return replace(system, equations=replace(system.equations, stratonovich=()))

    monkeypatch.setattr(canonical, "REWRITES", (without_it,))


def test_an_estimate_that_passes_has_the_bits_and_the_cost_of_an_unchecked_one():
    unchecked, checked = (
        mlmc.estimate(decay("a"), tol=3e-3, seed=1, check=x) for x in ("none", "auto")
    )
    assert (unchecked.attrs["check"], checked.attrs["check"]) == ("none", "agrees")
    assert (bits(checked), checked.attrs["steps"]) == (bits(unchecked), unchecked.attrs["steps"])
    assert checked.attrs["check_seconds"] > unchecked.attrs["check_seconds"] == 0
    (found,) = comparisons(checked)
    assert abs(found["other"] - math.exp(-0.875)) < found["smallest_error_seen"] < 0.04


def test_python_checks_a_model_s_first_run_and_its_long_ones():
    def verdict(**options):
        return mlmc.estimate(decay("b"), seed=1, **{"tol": 1e-2} | options).attrs["check"]

    assert [verdict(), verdict(), verdict(set={"k": 2})] == ["agrees", "none", "none"]
    assert verdict(scheme="euler") == "agrees"
    assert verdict(tol=4e-5, control="none", sampling="random", scheme="euler") == "agrees"


def test_the_command_line_checks_every_run(cli):
    for _ in range(2):
        code, out, _ = cli("run", "disc", "--tol=1e-2", "--workers=0")
        assert code == 0
        assert "Check: agrees with a literal run, which would have seen an error of" in out


def test_a_model_that_failed_is_checked_every_time_and_stays_stopped(with_no_ito_term):
    for out in ("first.zarr", "second.zarr"):
        with pytest.warns(mlmc.ToleranceWarning, match="a literal run gives 0.41"):
            run = mlmc.estimate(decay("c"), tol=3e-3, seed=1, out=out)
        assert (run.attrs["status"], run.attrs["check"]) == ("stopped", "disagrees")
    with pytest.warns(mlmc.ToleranceWarning, match="cannot be trusted"):
        assert mlmc.resume("first.zarr", tol=2e-3).attrs["status"] == "stopped"


def test_it_is_saved_and_resume_does_not_repeat_it():
    first = mlmc.estimate(decay("d"), tol=1e-2, seed=1, out="run.zarr")
    saved, again = xr.open_zarr("run.zarr"), mlmc.resume("run.zarr", tol=3e-3)
    for name in ("check", "check_seconds", "check_details"):
        assert saved.attrs[name] == again.attrs[name] == first.attrs[name]
    assert again.attrs["steps"] > first.attrs["steps"]


def test_a_run_that_stopped_short_is_checked_when_it_is_resumed_unless_that_was_declined():
    for name, check, verdict in (("e", "auto", "agrees"), ("f", "none", "none")):
        with pytest.warns(mlmc.ToleranceWarning):
            short = mlmc.estimate(
                decay(name), tol=1e-3, seed=1, max_steps=2e4, check=check, out=name
            )
        assert short.attrs["check"] == "none"
        assert mlmc.resume(name).attrs["check"] == verdict
    assert mlmc.resume("f", check="auto").attrs["check"] == "agrees"


def test_a_sweep_is_checked_at_points_that_are_spread_over_it():
    run = mlmc.estimate(decay("g"), tol=1e-2, seed=1, sweep={"k": [1, 2, 3, 4, 5]})
    assert [x["place"] for x in comparisons(run)] == ["k = 1", "k = 3", "k = 5"]


def test_derivatives_derived_values_and_survival_are_compared_too():
    keys = {"parameters": {"b": 1}, "domain": ["0 < x < b"], "derived": {"rate": "1/exit_time"}}
    run = mlmc.estimate(brownian(**keys), rtol=0.02, seed=1, sensitivity="b", survival=4)
    verdicts = {x["quantity"]: x["verdict"] for x in comparisons(run)}
    for name in ("exit_time", "dexit_time/db", "rate", "survival to t = 0.25"):
        assert verdicts[name] == "agrees"


def test_an_event_that_a_literal_run_cannot_see_is_inconclusive():
    rare = mean_of({"x": 0}, {"dx": "dW"}, "crossed", {"barriers": ["x > 5.25"]})
    run = mlmc.rare(rare, seed=1)
    assert (run.attrs["status"], run.attrs["check"]) == ("converged", "inconclusive")
    assert comparisons(run)[0]["smallest_error_seen"] is None
    mild = mean_of({"x": 0}, {"dx": "dW"}, "crossed", {"barriers": ["x > 1.25"]})
    assert mlmc.rare(mild, seed=1, monitoring=4).attrs["check"] == "agrees"


@pytest.mark.long
def test_the_literal_run_s_own_bias_at_a_singular_point_stops_nothing():
    keys = {"domain": ["v > 0"], "horizon": 2}
    run = mlmc.estimate(
        mean_of({"v": 0.2}, {"dv": "2.2*dt + 2*sqrt(v)*dW"}, "exited + v", keys), tol=0.02, seed=1
    )
    assert run.attrs["status"] == "converged"


@pytest.mark.long
def test_a_run_that_is_left_with_a_scheduler_is_checked_first(with_no_ito_term):
    options = {"tol": 1e-4, "seed": 1, "control": "none", "sampling": "random", "detach": True}
    with on_loopback(1) as cluster:
        options["scheduler"] = cluster.scheduler_address
        with pytest.warns(mlmc.ToleranceWarning, match="cannot be trusted"):
            wrong = mlmc.estimate(decay("h"), **options, out="wrong.zarr")
        assert (wrong.attrs["status"], wrong.attrs["check"]) == ("stopped", "disagrees")
        mlmc.estimate(
            brownian(start={"x": 0.31}, estimate={"left": "tau"}), **options, out="right.zarr"
        )
        wait_until(lambda: Store("right.zarr").read().status == "converged")
        assert Store("right.zarr").dataset().attrs["check"] == "agrees"


MIXED = mlmc.Problem(
    horizon=1,
    domain=["x < 1.5"],
    walls=["y > -0.5"],
    reflection="conormal",
    correlation=0.4,
    start={"x": 0, "y": 0},
    jumps={"N": {"rate": "1 + t", "size": "normal(0, 0.3)"}},
    sde={"dx": "(t - x)*dt + (1 + 0.2*sin(x)) ∘ dW1 + size*dN", "dy": "0.5*dW2"},
    estimate={"q": "integral(x) + y*exited"},
)


@pytest.mark.long
def test_verify_tries_every_check_and_twin():
    run = mlmc.verify(MIXED, seed=1)
    verdicts = {(x["check"], x["verdict"]) for x in comparisons(run)}
    assert run.attrs["check"] == "agrees"
    assert len({check for check, verdict in verdicts if verdict == "agrees"}) == len(verdicts) == 9


@pytest.mark.long
def test_verify_ends_with_code_3_and_a_table_if_dynkin_s_identity_fails(cli, with_no_ito_term):
    text = (
        'horizon = 1\nstart = { z = 1 }\nsde = { dz = "0.7*z ∘ dW" }\nestimate = { q = "z > 0" }\n'
    )
    Path("problem.toml").write_text(text)
    code, out, _ = cli("verify", "problem.toml", "--seed=1", "--workers=0")
    rows = [line for line in out.splitlines() if line.startswith("Dynkin's identity")]
    assert code == 3
    assert rows[0].rstrip().endswith("disagrees")


@pytest.mark.long
def test_verify_needs_no_horizon():
    run = mlmc.verify(
        mlmc.Problem(start={"x": 0}, sde={"dx": "dW"}, domain="abs(x) < 1", estimate={"q": "tau"}),
        seed=1,
    )
    assert run.attrs["check"] == "agrees"
    assert {x["verdict"] for x in comparisons(run) if "Dynkin" in x["check"]} == {"agrees"}


def test_a_fault_in_the_check_leaves_the_estimate(monkeypatch):
    monkeypatch.setattr("mlmc_dask.verification.opinion.LiteralRun", None)
    run = mlmc.estimate(decay("faulty"), tol=1e-2, seed=1)
    assert (run.attrs["status"], run.attrs["check"]) == ("converged", "inconclusive")
    assert "it failed with TypeError" in run.attrs["check_details"]
