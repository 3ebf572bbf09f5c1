"""A coarse path must have the law of the next coarser level's fine path."""

import numpy as np
import pytest

import mlmc_dask as mlmc
from mlmc_dask.analysis.dynamics import Dynamics
from mlmc_dask.kernels.lanes import lift
from mlmc_dask.lowering import bessel
from mlmc_dask.lowering.boundary_methods import BOUNDARY_METHODS
from mlmc_dask.lowering.crossings.reflection import Reflection
from mlmc_dask.lowering.fine_increments import FineIncrements
from mlmc_dask.lowering.steppers.adaptive import AdaptiveStepper
from mlmc_dask.statistics.batches import Batch, Level

from common.studies import sampler_for, variant
from support.problems import brownian

SAMPLES = 2**19
TIMES = {"exit_time": "tau", "exited": "exited", "early": "tau < 0.3"}
STOPPED = {
    "correlated boundaries": variant("neurons", estimate=TIMES | {"place": "X[0]"}),
    "opposite walls": brownian(horizon=0.5, estimate=TIMES | {"top": "x >= 1"}),
    "independent boundaries": variant("cube", estimate=TIMES),
    "ball": variant("gbm_ball", estimate=TIMES | {"place": "S[0]"}),
    "ellipse": variant("disc", domain=["x^2 + 3*y^2 < 1 + t"], estimate=TIMES | {"place": "x^2"}),
    "barriers": brownian(
        barriers=["x > 0.8", "x < 0.1"], estimate={"count": "crossed", "both": "crossed == 2"}
    ),
    "features": variant(
        "down_and_out",
        estimate={
            "area": "integral(S)^2",
            "low": "minimum(S)",
            "high": "maximum(S)*exited",
            "digital": "S > K",
        },
    ),
}
PLANE = {"start": {"x": 0.3, "y": 0.2}, "sde": {"dx": "dW1", "dy": "dW2"}, "correlation": 0.6}
MOMENTS = {"mean": "x", "square": "y^2", "both": "x*y", "area": "integral(x)^2", "up": "y > 0.3"}
HARD = {
    "narrow well": brownian(
        sde={"dx": "-200*(t > 0.01)*(x - 0.6)*exp(-100*(x - 0.6)^2)*dt + dW"},
        estimate=TIMES | {"top": "x >= 1", "high": "maximum(x)"},
    ),
    "noise that jumps": brownian(sde={"dx": "where(x > 0.5, 2, 1)*dW"}, estimate=TIMES),
    "corner": brownian(
        **PLANE, domain=["x < 0.6 or y < 0.5", "x > -0.3"], estimate=TIMES | {"place": "x"}
    ),
    "boundary that is switched off": brownian(
        domain=["x > 0", "x < 0.5 or t < 0.23 or t > 0.6"],
        barriers=["x > 0.6 and t > 0.1"],
        estimate=TIMES | {"place": "x", "count": "crossed"},
    ),
    "two singular points": brownian(
        sde={"dx": "0.3*(1 - 2*x)*dt + sqrt(x*(1 - x))*dW"}, estimate=TIMES | {"top": "x >= 1"}
    ),
    "poles in t": brownian(
        sde={"dx": "(0.3 - x)/(1 - t)*dt + 0.4*t^-0.3*dW"},
        estimate=TIMES | {"area": "integral(x/sqrt(t))"},
    ),
    "a tamed step at a pole": brownian(
        **PLANE | {"sde": {"dx": "0.3/(x - y)*dt + dW1", "dy": "0.3/(y - x)*dt + dW2"}},
        domain=["x < 1.5"],
        horizon=0.3,
        estimate=TIMES | {"gap": "tanh(x - y)", "near": "abs(x - y) < 0.05"},
    ),
    "singular point beside a boundary": brownian(
        **PLANE | {"sde": {"dx": "(0.1 - x)*dt + sqrt(x)*dW1", "dy": "sqrt(x)*dW2"}},
        domain=["y < 0.8"],
        estimate=TIMES | MOMENTS,
    ),
}
JUMPS = {"N": {"rate": "3", "Y": "normal(0, 0.2)"}}
CURVED = "0.3*(0.5 - x)*dt + (0.5 + 0.3*x)*dW"
DATED = {
    "fixed": "at(x, 0.3)^2",
    "average": "max(mean(at(x, dates)) - 0.3, 0)",
    "best": "max(at(x, dates))",
    "high": "maximum(x)",
    "up": "x > 0.4",
}
EVENTFUL = {
    "dates beside boundaries": brownian(
        parameters={"dates": [0, 0.1, 0.37, 0.5, 1]}, sde={"dx": CURVED}, estimate=TIMES | DATED
    ),
    "monitoring": brownian(
        parameters={"dates": [0.1, 0.37, 0.5]},
        monitoring=[0.21, 0.5, 1],
        barriers=["x > 0.6"],
        sde={"dx": CURVED},
        estimate=TIMES | DATED | {"count": "crossed"},
    ),
    "jumps": brownian(
        jumps=JUMPS,
        barriers=["x > 0.7"],
        sde={"dx": f"{CURVED} + Y*dN"},
        estimate=TIMES | {"place": "x", "count": "crossed", "area": "integral(x)", "up": "x > 0.4"},
    ),
    "jumps, free": brownian(
        jumps=JUMPS,
        domain=None,
        sde={"dx": f"{CURVED} + Y*dN"},
        estimate={"high": "maximum(x)^2", "area": "integral(x)^2", "up": "x > 0.4"},
    ),
    "rates that move": brownian(
        jumps={"Up": {"rate": "8*x^2 + t", "Y": "exponential(0.2)"}, "Back": {"rate": "2"}},
        sde={"dx": f"{CURVED} + Y*dUp + (0.3 - x)*dBack"},
        estimate=TIMES | {"place": "x", "high": "maximum(x)"},
    ),
    "jumps beside a singular point": brownian(
        jumps={"N": {"rate": "3*x"}},
        sde={"dx": "(0.1 - x)*dt + sqrt(x)*dW + 0.2*dN"},
        estimate=TIMES | {"place": "x"},
    ),
    "no horizon": brownian(
        horizon=None,
        domain=["x > 0"],
        jumps=JUMPS,
        sde={"dx": "0.2*dt + 0.5*dW + Y*dN"},
        estimate={"ever": "exited", "soon": "exp(-0.1*tau)", "paid": "integral(exp(-t/5))"},
    ),
}
SPOT = {"x": "x", "y": "y", "square": "x^2 + y^2", "both": "x*y"}
WALLED = {
    "opposite walls": brownian(
        domain=None,
        walls=["0 < x < 1"],
        horizon=2,
        sde={"dx": CURVED},
        estimate={"square": "x^2", "rim": "abs(x - 0.5) > 0.4", "low": "minimum(x)"},
    ),
    "a wall and a boundary": brownian(
        domain=["x < 1"],
        walls=["x > 0"],
        barriers=["x > 0.7"],
        estimate=TIMES | {"place": "x", "count": "crossed", "area": "integral(x)"},
    ),
    "a corner": brownian(
        **PLANE | {"correlation": -0.8}, domain=None, walls=["x > 0", "y > 0"], estimate=SPOT
    ),
    "a corner that juts in": brownian(
        **PLANE, domain=None, horizon=0.3, walls=["x > 0 or y > 0.3"], estimate=SPOT
    ),
    "a curved wall": brownian(
        **PLANE,
        domain=None,
        walls=["x^2 + 2*y^2 < 1 + t"],
        reflection="normal",
        estimate=SPOT | {"high": "maximum(x)"},
    ),
    "a window in a wall that reacts": brownian(
        **PLANE,
        domain=None,
        walls=[{"inside": "norm(x, y) < 1", "absorbs": "x > 0.8", "reactivity": "1 + y"}],
        estimate=TIMES | SPOT,
    ),
    "jumps through a wall": brownian(
        domain=["x < 1"],
        walls=[{"inside": "x > 0", "reactivity": 1}],
        jumps=JUMPS,
        sde={"dx": f"{CURVED} + Y*dN"},
        estimate=TIMES | {"place": "x"},
    ),
}
PAYOFFS = {
    "european": "max(S - K, 0)",
    "asian": "max(integral(S) - K, 0)",
    "lookback": "S - minimum(S)",
    "digital": "S > K",
    "corridor": "S*(0.9 < S < 1.2)",
    "range": "max(maximum(S) - minimum(S) - 0.7, 0)",
    "mixed": "(integral(S) - 1)*(maximum(S) - 1)",
}


def gaps(sampler, index, samples=SAMPLES):
    """Between the means of the two, in standard errors."""
    coarse = np.hstack(
        [x.coarse for _, x in sampler.chunks(Batch(Level(index + 1, True), 0, samples, 1))]
    )
    fine = np.hstack([x.fine for _, x in sampler.chunks(Batch(Level(index, False), 0, samples, 1))])
    error = np.sqrt((coarse.var(axis=1) + fine.var(axis=1)) / samples)
    return np.abs(coarse.mean(axis=1) - fine.mean(axis=1)) / (error + 1e-12)


@pytest.mark.long(
    but=[
        "ball-simple-2",
        "ball-shift-2",
        "ball-minimum-2",
        "ball-probability-2",
        "ball-splitting-2",
    ]
)
@pytest.mark.parametrize("refine", [2, 4])
@pytest.mark.parametrize("boundary", BOUNDARY_METHODS)
@pytest.mark.parametrize("case", STOPPED)
def test_stopped_paths(case, boundary, refine):
    sampler = sampler_for(STOPPED[case], boundary, refine=refine, coarsest_steps=2)
    assert gaps(sampler, 0).max() < 5


@pytest.mark.long(but=["corner-probability-2", "two singular points-shift-2"])
@pytest.mark.parametrize(
    ("boundary", "refine"), [*((x, 2) for x in BOUNDARY_METHODS), ("minimum", 4)]
)
@pytest.mark.parametrize("case", HARD)
def test_adaptive_steps_unions_and_bessel_steps(case, boundary, refine):
    sampler = sampler_for(HARD[case], boundary, refine=refine, coarsest_steps=2)
    assert gaps(sampler, 0, SAMPLES // 4).max() < 5


@pytest.mark.long(but=["monitoring-probability-2", "jumps-probability-2"])
@pytest.mark.parametrize(
    ("boundary", "refine"), [*((x, 2) for x in BOUNDARY_METHODS), ("minimum", 4)]
)
@pytest.mark.parametrize("case", EVENTFUL)
def test_dates_jumps_and_truncation(case, boundary, refine):
    steps = None if case == "no horizon" else 2
    sampler = sampler_for(EVENTFUL[case], boundary, refine=refine, coarsest_steps=steps)
    assert gaps(sampler, 0, SAMPLES // (4 if steps else 16)).max() < 5


@pytest.mark.long(but=["a corner-probability-2-False"])
@pytest.mark.parametrize(
    ("boundary", "refine", "fixed"),
    [("probability", 2, False), ("splitting", 2, False), ("minimum", 4, True)],
)
@pytest.mark.parametrize("case", WALLED)
def test_walls(case, boundary, refine, fixed):
    options = {"refine": refine, "coarsest_steps": 2, "fixed_steps": fixed}
    assert gaps(sampler_for(WALLED[case], boundary, **options), 0, SAMPLES // 8).max() < 5


@pytest.mark.long
@pytest.mark.parametrize("case", ["opposite walls", "a wall and a boundary", "a corner"])
def test_refining_all_dependent_walls_would_be_caught(case, monkeypatch):
    assert gaps(sampler_for(WALLED[case], coarsest_steps=1, fixed_steps=True), 0).max() < 5
    monkeypatch.setattr(Reflection, "_is_refined", lambda *_: lift(True, "i1"))
    monkeypatch.setattr(FineIncrements, "claim", lambda *_: None)
    assert gaps(sampler_for(WALLED[case], coarsest_steps=1, fixed_steps=True), 0).max() > 6


def test_a_coarse_path_that_kept_the_fine_one_s_truncation_time_would_be_caught(monkeypatch):
    monkeypatch.setattr(AdaptiveStepper, "_truncation", lambda stepper, _: stepper._context.steps)
    problem = brownian(horizon=None, domain=["x > 0"], estimate={"time": "tau"})
    assert gaps(sampler_for(problem), 0, SAMPLES // 4).max() > 6


def free_bessel_process(inflow=0.1, correlation=0.6):
    sde = {"dx": f"({inflow} - x)*dt + sqrt(x)*dW1", "dy": "sqrt(x)*dW2" if inflow else "dW2"}
    keys = PLANE | {"sde": sde, "correlation": correlation}
    return sampler_for(brownian(**keys, domain=None, estimate=MOMENTS), coarsest_steps=2)


@pytest.mark.long
@pytest.mark.parametrize("keys", [{}, {"correlation": 0}, {"inflow": 0, "correlation": 0.9}])
def test_bessel_steps_that_a_coarse_path_may_take_substep_by_substep(keys):
    assert gaps(free_bessel_process(**keys), 0).max() < 5


@pytest.mark.long
def test_composing_them_beside_partners_that_keep_their_noise_would_be_caught(monkeypatch):
    monkeypatch.setattr(bessel, "may_leave_partners", lambda *_: False)
    assert gaps(free_bessel_process(inflow=0, correlation=0.9), 0).max() > 6


@pytest.mark.long
@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_payoffs_and_survival_with_adaptive_steps(sampling):
    sde = {"dS": "0.05*S*dt + (0.3 + exp(-((S - 1.2)/0.1)^2))*S*dW"}
    free = variant("options", estimate=PAYOFFS, sde=sde)
    stopped = mlmc.Problem(**free.to_dict() | {"domain": ["S > 0.8"]})
    for sampler in (sampler_for(free, sampling=sampling), sampler_for(stopped, survival=3)):
        assert sampler.traits.equation.variable_steps
        assert gaps(sampler, 0, SAMPLES // 4).max() < 5


@pytest.mark.long
def test_a_coarse_path_with_the_wrong_adaptive_steps_would_be_caught(monkeypatch):
    usual = AdaptiveStepper._pending_step

    def as_fine(stepper, grid, *args):
        with monkeypatch.context() as patch:
            patch.setattr(grid, "substeps", 1)
            return usual(stepper, grid, *args)

    monkeypatch.setattr(AdaptiveStepper, "_pending_step", as_fine)
    assert gaps(sampler_for(HARD["narrow well"], coarsest_steps=2), 0, SAMPLES // 4).max() > 6


def test_refining_all_dependent_boundaries_would_be_caught(monkeypatch):
    monkeypatch.setattr(
        Dynamics, "independent_groups", lambda _, sets: [[i] for i in range(len(sets))]
    )
    for case in ("correlated boundaries", "opposite walls"):
        assert gaps(sampler_for(STOPPED[case], coarsest_steps=2), 0).max() > 6


@pytest.mark.long
@pytest.mark.parametrize("refine", [2, 4])
@pytest.mark.parametrize("scheme", ["euler", "milstein"])
@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_payoffs(sampling, scheme, refine):
    problem = variant("options", estimate=PAYOFFS).set(sigma=0.5)
    assert gaps(sampler_for(problem, None, scheme, refine, sampling), 0).max() < 5


@pytest.mark.parametrize("refine", [2, 4])
def test_antithetic_twins(refine):
    quantities = {"cosine": "cos(y)", "area": "integral(y^2)", "digital": "y > 0.3"}
    sampler = sampler_for(variant("clark_cameron", estimate=quantities), refine=refine)
    assert sampler.twins
    assert gaps(sampler, 1).max() < 5


def test_splitting_with_noise_that_does_not_commute():
    sampler = sampler_for("noncommutative_exit", refine=4, coarsest_steps=32)
    assert sampler.splitting_scale
    assert gaps(sampler, 0).max() < 5


@pytest.mark.parametrize("monitoring", [None, 2])
def test_counts_of_correlated_barriers(monitoring):
    problem = variant("upcrossing_2d", barriers=["abs(X) > b"]).set(b=1)
    assert gaps(sampler_for(problem, monitoring=monitoring, coarsest_steps=2), 0).max() < 5


@pytest.mark.long
@pytest.mark.parametrize("boundary", ["probability", "splitting"])
def test_survival_curves(boundary):
    assert gaps(sampler_for("neurons", boundary, survival=4), 0).max() < 5
