import math
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mlmc_dask as mlmc
from mlmc_dask.compiler import study_of
from mlmc_dask.estimators.control.fit import Workload, fit_control
from mlmc_dask.plans import controlled
from mlmc_dask.runs import fitting

from common.studies import sample, sampler_for, system_of, variant
from support.problems import brownian
from support.results import assert_within, bits, check, method_of
from validation.exact import EXACT

SMALL = Workload(seconds=4, share_of_a_term=0.05, shares=(1.0,))


@pytest.mark.long(but=["disc-2e-05"])
@pytest.mark.parametrize(
    ("example", "tol"),
    [
        ("disc", 2e-5),
        ("ou_threshold", 2e-4),
        ("feynman_kac", 1e-4),
        ("gbm_barrier", 3e-5),
        ("decision", 2e-4),
        ("floor", 2e-4),
    ],
)
def test_it_is_fitted_unasked_and_gives_the_exact_value(example, tol):
    run = check(example, EXACT[example], tol)
    assert method_of(run)["control"]["work_gain"] > 10
    assert any(reason.startswith("control: ") for reason in method_of(run)["reasons"])


def test_short_runs_and_unwilling_users_get_none():
    assert method_of(mlmc.estimate("disc", tol=1e-3))["control"] is None
    with pytest.warns(mlmc.ToleranceWarning):
        run = mlmc.estimate("disc", tol=1e-5, control="none", max_steps=1e7)
    assert method_of(run)["control"] is None


@pytest.mark.long
def test_a_boundary_that_no_pilot_came_near_gives_it_no_heavy_tail():
    keys = {"domain": ["x < 20"], "sde": {"dx": "0.2*dt + sqrt(x)*dW"}}
    exact = stats.ncx2(0.8, 1.2).expect(np.sqrt) / 2
    run = check(brownian(**keys, estimate={"root": "sqrt(x)"}), {"root": exact}, 1.5e-4)
    assert method_of(run)["control"]


@pytest.mark.long
def test_an_exact_control_converges_on_equal_samples():
    run = check(variant("disc", horizon=None), {"exit_time": 0.5}, 1e-6)
    assert run["fine_variance"].max() < 1e-8


def spoiled(control, size):
    random = np.random.default_rng(1)
    ((q, fitted),) = control.polynomials.items()
    noise = size * fitted.spread * random.standard_normal(len(fitted.terms))
    wrong = replace(fitted, coefficients=tuple((fitted.coefficients + noise).tolist()))
    return replace(control, polynomials={q: wrong})


@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        (variant("ou_threshold"), EXACT["ou_threshold"]["exit_time"]),
        (variant("floor"), EXACT["floor"]["exit_time"]),
        (
            brownian(horizon=None, estimate={"discount": "exp(-2*tau)"}),
            math.cosh(0.4) / math.cosh(1),
        ),
    ],
    ids=["horizon", "wall", "discount"],
)
def test_any_coefficients_keep_the_mean_and_the_coarse_paths_law(problem, exact):
    control = spoiled(fit_control(study_of(system_of(problem)), SMALL).control, 0.3)
    sampler = sampler_for(problem, control=control)
    first = max(math.ceil(math.log2(sampler.traits.equation.resolving_steps)) + 1, 0)
    first *= sampler.traits.equation.variable_steps is None
    pairs, singles = sample(sampler, first + 1, 2**17), sample(sampler, first, 2**17, paired=False)
    gap = pairs.fine.mean - pairs.difference.mean - singles.fine.mean
    assert abs(gap[0]) < 5 * math.sqrt(2 * singles.fine.variance[0] / 2**17)
    fine = sample(sampler, first + 5, 2**15, paired=False).fine
    assert abs(fine.mean[0] - exact) < 5 * math.sqrt(fine.variance[0] / 2**15) + 2e-3 * exact


def test_a_control_that_turns_out_poor_is_given_up(monkeypatch):
    def poor(*arguments):
        fit = real(*arguments)
        return replace(fit, control=spoiled(fit.control, 30))

    real = fitting.fitted_control
    monkeypatch.setattr(fitting, "fitted_control", poor)
    monkeypatch.setattr(controlled, "WORTH_A_PILOT", 0.01)
    run = check("disc", EXACT["disc"], 2e-4)
    assert method_of(run)["control"] is None
    assert '"polynomials"' in run.attrs["state"]  # so it was tried


@pytest.mark.long
def test_the_same_bits_on_workers_and_through_a_stop():
    goal = {"tol": 3e-5, "seed": 1}
    whole = mlmc.estimate("disc", **goal)
    assert bits(mlmc.estimate("disc", **goal, workers=2)) == bits(whole)
    with pytest.warns(mlmc.ToleranceWarning):
        part = mlmc.estimate("disc", **goal, max_steps=0.9 * whole.attrs["steps"], out="run")
    assert method_of(part)["control"]
    fit_control.cache_clear()
    assert bits(mlmc.resume("run")) == bits(whole)


@pytest.mark.long
def test_tightening_takes_one_up_and_then_a_richer_one():
    assert method_of(mlmc.estimate("disc", tol=1e-3, seed=1, out="run"))["control"] is None
    terms = []
    for tol in (5e-5, 2e-6):
        assert_within(mlmc.resume("run", tol=tol), EXACT["disc"])
        terms.append(method_of(xr.open_zarr("run"))["control"]["terms"])
    assert terms[0] < terms[1]


def test_each_point_of_a_sweep_has_its_own():
    run = mlmc.estimate("disc", tol=4e-5, seed=1, sweep={"R": [1, 1.5]})
    np.testing.assert_allclose(run["value"].squeeze(), [0.4692592, 0.7803809], atol=4.5 * 4e-5)
    assert any(x.startswith("control at 2 points") for x in method_of(run)["reasons"])
