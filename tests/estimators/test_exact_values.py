import math

import numpy as np
import pytest
from scipy import integrate
from scipy.special import ndtr

import mlmc_dask as mlmc

from common.studies import variant
from support.helpers import assert_within, brownian
from validation.exact import EXACT, FOR_RARE, gbm_exit_time, gbm_survival

PLANE = {"start": {"x": 0.3, "y": 0.2}, "sde": {"dx": "dW1", "dy": "dW2"}}


@pytest.mark.parametrize(
    "example", [x for x in EXACT if x not in FOR_RARE and "barriers" not in mlmc.load(x).to_dict()]
)
def test_examples(example):
    tols = {"ou_threshold": 3e-3, "cir_bond": 2e-5, "heston": 2e-4, "extinction": 5e-3}
    tols |= {"floor": 3e-3, "target_in_cell": 0.02, "narrow_escape": 0.06}
    tols |= {"decision": 5e-3, "network": 5e-3, "double_well": 0.1}
    assert_within(mlmc.estimate(example, tol=tols.get(example, 1e-3), seed=1), EXACT[example])


@pytest.mark.parametrize("refine", [2, 4])
@pytest.mark.parametrize("boundary", ["simple", "shift", "minimum", "splitting"])
def test_every_boundary_method(boundary, refine):
    run = mlmc.estimate("neurons", tol=4e-3, seed=1, boundary=boundary, refine=refine)
    assert_within(run, EXACT["neurons"])


@pytest.mark.parametrize("example", ["options", "down_and_out"])
def test_euler_versions(example):
    run = mlmc.estimate(example, tol=1e-3, seed=1, scheme="euler")
    assert_within(run, EXACT[example])
    assert np.allclose(run["step"][:-1].values / run["step"][1:].values, 4)


@pytest.mark.parametrize("boundary", ["probability", "shift"])
@pytest.mark.parametrize("horizon", [5, 1e6])
def test_which_bound_was_hit(horizon, boundary):
    quantities = {
        "a": "x >= 1",
        "b": "x > 1",
        "c": "x == 1",
        "d": "not x < 1",
        "e": "x <= 0",
        "f": "maximum(x) >= 1",
    }
    problem = brownian(horizon=horizon, estimate=quantities | {"tau": "tau", "x": "x"})
    run = mlmc.estimate(problem, tol=3e-3, seed=1, boundary=boundary)
    assert_within(run, dict.fromkeys("abcdfx", 0.3) | {"e": 0.7, "tau": 0.21})


def test_discounting_source_terms_and_extrema_of_a_stopped_path():
    quantities = {
        "discount": "exp(-integral(2 + 0*x))",
        "source": "integral(x)",
        "highest": "maximum(x)",
        "lowest": "minimum(x)",
    }
    exact = {
        "discount": math.cosh(2 * 0.2) / math.cosh(1),
        "source": (0.3 - 0.3**3) / 3,
        "highest": 0.3 - 0.3 * math.log(0.3),
        "lowest": 0.3 + 0.7 * math.log(0.7),
    }
    assert_within(mlmc.estimate(brownian(horizon=6, estimate=quantities), tol=1e-3, seed=1), exact)


@pytest.mark.parametrize(
    ("domain", "exit_time"),
    [
        ("x^2/4 + y^2 < 1", (1 - 0.09 / 4 - 0.04) / 1.25),
        ("0.1 < norm(x, y) < 1", (0.87 - 0.99 * math.log(0.13) / math.log(0.01)) / 2),
    ],
)
def test_curved_faces_and_the_place_of_exit_on_them(domain, exit_time):
    quantities = {"tau": "tau", "harmonic": "x^2 - y^2"}
    problem = brownian(horizon=12, domain=[domain], estimate=quantities, **PLANE)
    assert_within(mlmc.estimate(problem, tol=3e-3, seed=1), {"tau": exit_time, "harmonic": 0.05})


def test_a_singular_correlation_matrix():
    keys = PLANE | {"domain": ["x < 1", "y < 0.5"], "horizon": 6}
    for correlation in (-1, [[1, -1], [-1, 1]]):  # y = 0.5 - x, so x stays in (0, 1)
        run = mlmc.estimate(brownian(**keys, correlation=correlation), tol=1e-3, seed=1)
        assert_within(run, {"exit_time": 0.21})


def test_a_jump_in_the_exit_time_between_grid_points():
    problem = variant("gbm_barrier", estimate={"late": "tau > 0.2578"})
    assert_within(mlmc.estimate(problem, tol=5e-4, seed=1), {"late": gbm_survival(0.2578)})


@pytest.mark.parametrize(
    ("drift", "mean"),
    [("10*(t > 0.49)", 5.1), ("sin(32*pi*t)^2", 0.5), ("exp(-((t - 0.37)/0.005)^2)*100", 0.886227)],
)
def test_forcing_that_coarse_grids_miss(drift, mean):
    problem = brownian(domain=None, sde={"dx": f"({drift})*dt + dW"}, estimate={"x": "x"})
    assert_within(mlmc.estimate(problem, tol=3e-3, seed=1), {"x": 0.3 + mean})


def test_forcing_through_a_phase_or_behind_a_larger_term():
    keys = {"domain": None, "estimate": {"x": "x"}}
    phase = {"start": {"x": 0, "s": 0}, "sde": {"dx": "cos(s)*dt + 0.1*dW", "ds": "2*pi*dt"}}
    assert_within(mlmc.estimate(brownian(**keys, **phase, horizon=16), tol=1e-2, seed=1), {"x": 0})
    hidden = {"dx": "(20*sin(2*pi*t) + cos(256*pi*t))*dt + dW"}
    assert_within(mlmc.estimate(brownian(**keys, sde=hidden), tol=1e-2, seed=1), {"x": 0.3})


@pytest.mark.parametrize("boundary", ["probability", "minimum", "shift"])
def test_barriers_at_and_near_a_face_of_the_domain(boundary):
    barriers = ["x > 0.5", "x > 0.999", "x >= 1", "x > 1.001"]
    quantities = {f"{k}": f"crossed >= {k}" for k in (1, 2, 3)} | {
        "all": "crossed",
        "ever": "maximum(x > 0.5)",
    }
    problem = brownian(start={"x": 0}, domain=["x < 1"], barriers=barriers, estimate=quantities)
    exact = {f"{k}": 2 * ndtr(-b) for k, b in enumerate((0.5, 0.999, 1), start=1)}
    run = mlmc.estimate(problem, tol=5e-3, seed=1, boundary=boundary)
    assert_within(run, exact | {"all": sum(exact.values()), "ever": exact["1"]})


def test_an_oscillator_whose_coarse_levels_gain_energy():
    keys = {"start": {"x": 1, "v": 0}, "sde": {"dx": "v*dt", "dv": "-x*dt + 0.1*dW"}, "horizon": 50}
    problem = brownian(**keys, domain=None, estimate={"energy": "x^2 + v^2"})
    assert_within(mlmc.estimate(problem, tol=3e-2, seed=1, max_steps=1e9), {"energy": 1.5})


def test_weak_noise():
    problem = brownian(domain=["x < 1"], sde={"dx": "dt + 1e-3*dW"}, horizon=3)
    assert_within(mlmc.estimate(problem, tol=1e-3, seed=1), {"exit_time": 0.7})


def test_a_stiff_drift_is_not_taken_for_a_quick_exit():
    quantities = {"q": "tau + 100*x^2"}
    problem = brownian(domain=["abs(x) < 1"], sde={"dx": "-500*x*dt + dW"}, estimate=quantities)
    assert_within(mlmc.estimate(problem, tol=0.02, seed=1), {"q": 1.1})


def test_a_drift_that_overflows_on_coarse_levels():
    def density(x):
        return math.exp(x**2 - x**4 / 2)

    moment, mass = (integrate.quad(lambda x, k=k: x**k * density(x), -5, 5)[0] for k in (2, 0))
    problem = brownian(
        horizon=20, domain=None, sde={"dx": "(x - x^3)*dt + dW"}, estimate={"q": "x^2"}
    )
    assert_within(mlmc.estimate(problem, tol=1e-2, seed=1), {"q": moment / mass})


def test_faces_without_noise():
    keys = {"start": {"x": 0.3, "v": 0}, "sde": {"dx": "dt", "dv": "dW"}, "domain": ["x < 1"]}
    run = mlmc.estimate(
        brownian(**keys, estimate={"tau": "tau", "square": "v^2"}), tol=3e-3, seed=1
    )
    assert_within(run, {"tau": 0.7, "square": 0.7})


def test_digitals_with_a_payout_in_the_state():
    problem = variant("options", estimate={"asset": "exp(-r*T)*where(S > K, S, 0)"})
    assert_within(mlmc.estimate(problem, tol=2e-4, seed=1), {"asset": ndtr(0.35)})


def test_heston_with_a_variance_that_touches_zero():
    problem = mlmc.load("heston").set(**{"xi": 1, "lambda": 1})

    def transform(u):
        beta = 1 + 0.5j * u
        root = np.sqrt(beta**2 + u * u + 1j * u)
        ratio, fade = (beta - root) / (beta + root), np.exp(-root)
        from_mean = (beta - root) - 2 * np.log((1 - ratio * fade) / (1 - ratio))
        return np.exp(
            0.05j * u + 0.04 * (from_mean + (beta - root) * (1 - fade) / (1 - ratio * fade))
        )

    area = integrate.quad(lambda u: transform(u - 0.5j).real / (u * u + 0.25), 0, 2000, limit=2000)[
        0
    ]
    exact = 1 - math.exp(-0.05) * area / math.pi
    assert_within(mlmc.estimate(problem, tol=3e-4, seed=1), {"price": exact})


def test_si_units_cost_and_give_the_same():
    keys = {"parameters": {"R": 1e-9, "D": 1e-12}, "horizon": 1e-6}
    problem = variant("disc", **keys, sde={"dx": "sqrt(D)*dW1", "dy": "sqrt(D)*dW2"})
    si, plain = (mlmc.estimate(x, rtol=1e-3, seed=1) for x in (problem, "disc"))
    assert si["value"].item() == pytest.approx(plain["value"].item() * 1e-6, rel=1e-6)
    assert si.attrs["steps"] == pytest.approx(plain.attrs["steps"], rel=1e-3)


def test_a_hundred_components():
    problem = brownian(
        start={"x": [1.0] * 100}, domain=["x > 0.6"], sde={"dx": "0.01*x*dt + 0.2*x*dW"}
    )
    exact = integrate.quad(lambda t: gbm_survival(t, barrier=0.6) ** 100, 0, 1)[0]
    assert_within(mlmc.estimate(problem, tol=3e-3, seed=1), {"exit_time": exact})


def test_sensitivities_of_options():
    run = mlmc.estimate("options", tol=2e-3, seed=1, sensitivity=["S", "sigma"])
    digital_delta = math.exp(-0.05 - 0.15**2 / 2) / math.sqrt(2 * math.pi) / 0.2
    exact = {"deuropean/dS": 0.636831, "deuropean/dsigma": 0.375240, "ddigital/dS": digital_delta}
    assert_within(run, exact | {"dlookback/dS": EXACT["options"]["lookback"]})


def test_sensitivities_of_an_exit_time():
    problem = variant("gbm_barrier", estimate={"tau": "tau"})
    run = mlmc.estimate(problem, tol=1e-2, seed=1, sensitivity=["B", "horizon"])
    slope = (gbm_exit_time(barrier=0.9501) - gbm_exit_time(barrier=0.9499)) / 2e-4
    assert_within(run, {"dtau/dB": slope, "dtau/dhorizon": gbm_survival(1)})


def test_sensitivities_between_opposite_walls_and_through_definitions():
    keys = {"parameters": {"a": 0.5, "b": "2*a"}, "domain": ["0 < x < b"], "horizon": 6}
    problem = brownian(**keys, estimate={"tau": "tau", "top": "x >= b"})
    run = mlmc.estimate(problem, tol=1.5e-2, seed=1, sensitivity=["x", "a", "b"])
    assert_within(run, {"dtau/dx": 0.4, "dtau/db": 0.3, "dtau/da": 0.6, "dtop/dx": 1})


@pytest.mark.parametrize(
    ("example", "exact"),
    [
        ("disc", [0.987099, 0.753972, 0.376835, 0.088890]),
        ("gbm_barrier", [0.577283, 0.384218, 0.274030, 0.192300]),
    ],
)
def test_survival_curves(example, exact):
    run = mlmc.estimate(example, tol=1e-3, seed=1, survival=20)
    np.testing.assert_allclose(run["survival"].sel(time=[0.1, 0.25, 0.5, 1]), exact, atol=4.5e-3)
    assert (run["density"] >= 0).all()
    assert run["density"].mean() == pytest.approx(1 - run["survival"][-1])
    median = run["exit_quantile"].sel(probability=0.5).item()
    assert np.interp(median, run["time"], run["survival"]) == pytest.approx(0.5)
    assert np.isnan(run["exit_quantile"].sel(probability=0.99))


@pytest.mark.parametrize(
    ("example", "options", "message"),
    [
        ("clark_cameron", {"scheme": "milstein"}, "Lévy areas; use --scheme antithetic"),
        ("noncommutative_exit", {"scheme": "antithetic"}, "--boundary splitting"),
        ("options", {"scheme": "antithetic"}, "extrema"),
        ("options", {"survival": 5}, "no domain"),
    ],
)
def test_what_has_no_valid_estimator_is_refused(example, options, message):
    with pytest.raises(mlmc.InputError, match=message):
        mlmc.estimate(example, tol=1e-2, **options)
