"""Problems on which a fixed explicit step converges to the wrong answer, each with its truth."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import mlmc_dask as mlmc

from common.studies import sample, sampler_for, variant
from support.helpers import assert_within, brownian, check, method_of
from validation.exact import EXACT
from validation.first_passage import between_faces

HIT = {"hit": "exited"}


@pytest.mark.parametrize(
    "keys",
    [
        {"domain": ["x < 50 or y < 0.005"], "estimate": HIT},
        {"domain": ["not (x >= 50 and y >= 0.005)"], "estimate": HIT},
        {"domain": ["min(x - 50, y - 0.005) < 0"], "estimate": HIT},
        {"domain": None, "barriers": ["x > 50 and y > 0.005"], "estimate": {"hit": "crossed"}},
    ],
)
def test_clauses_in_unlike_units(keys):
    plane = {"start": {"x": 0, "y": 0}, "sde": {"dx": "100*dW1", "dy": "0.01*dW2"}}
    check(brownian(**plane, **keys), {"hit": 0.2893096}, 4e-3)  # a series on a wedge


def test_a_sum_of_kinks_is_cut_into_its_faces():
    plane = {"start": {"x": 0, "y": 0}, "sde": {"dx": "dW1", "dy": "dW2"}, "horizon": 9}
    diamond = brownian(**plane, domain=["abs(x) + abs(y) < sqrt(2)"])
    assert len(diamond._system.absorbing) == 4
    check(diamond, {"exit_time": 0.5893708}, 2e-3)  # the square's Fourier series


def test_a_thin_barrier_cannot_be_stepped_over():
    problem = brownian(domain=None, barriers=["1 < x < 1.0001"], estimate={"hit": "crossed"})
    check(problem, {"hit": 2 * special.ndtr(-0.7)}, 4e-3)


@pytest.mark.parametrize(
    "domain", ["x < 1 or t < 0.37", "max(1 - x, 0.37 - t) > 0", "x < where(t < 0.37, 50, 1)"]
)
def test_a_face_that_sleeps_ends_the_paths_beyond_it_where_they_are(domain):
    def hit_from(x):
        return stats.norm.pdf(x, 0.3, 0.37**0.5) * min(2 * special.ndtr((x - 1) / 0.63**0.5), 1)

    quantities = HIT | {"martingale": "x", "at_once": "tau <= 0.37"}
    exact = {
        "hit": integrate.quad(hit_from, -6, 6, points=[1])[0],
        "martingale": 0.3,
        "at_once": special.ndtr(-0.7 / 0.37**0.5),
    }
    assert (
        method_of(check(brownian(domain=[domain], estimate=quantities), exact, 2e-3))["clock"]
        == "own"
    )


def test_a_face_that_wakes_at_the_horizon_or_now_and_then():
    check(brownian(domain=["x < 1 or t < 1"], estimate=HIT), {"hit": special.ndtr(-0.7)}, 3e-3)
    windows = ("sin(3*pi*t) > 0", "t < 1/3 or t > 2/3")
    runs = [
        mlmc.estimate(brownian(domain=[f"x < 1 or {x}"], estimate=HIT), tol=3e-3, seed=1)
        for x in windows
    ]
    assert_within(runs[0], {"hit": runs[1]["value"].item()}, tolerances=6)


@pytest.mark.parametrize("dimension", [-1, 0, 0.4, 1.4, 1.95, 2, 2.2])
def test_whether_a_square_root_process_reaches_zero(dimension):
    sde = {"dx": f"({dimension / 4} - x)*dt + sqrt(x)*dW"}
    exact = special.gammaincc(1 - dimension / 2, 0.4 / (math.e - 1)) if dimension < 2 else 0
    problem = brownian(start={"x": 0.2}, domain=["x > 0"], sde=sde, estimate=HIT)
    assert method_of(check(problem, {"hit": exact}, 1e-3))["roots"] == "bessel"


@pytest.mark.parametrize("dimension", [0.1, 1, 1.9])
def test_the_bessel_step_has_the_noncentral_chi_squared_law(dimension):
    edges = [1e-4, 0.01, 0.1, 0.5]
    sde = {"dx": f"({dimension / 4} - x)*dt + sqrt(x)*dW"}
    problem = brownian(domain=None, sde=sde, estimate={"below": f"x < {edges}"})
    unit = (1 - math.exp(-1)) / 4
    exact = stats.ncx2.cdf(np.array(edges) / unit, dimension, 0.3 / math.e / unit)
    found = sample(sampler_for(problem), 0, 10**6, paired=False).fine.mean
    np.testing.assert_allclose(found, exact, atol=2.5e-3)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_radius_never_reaches_zero(dimension):
    keys = {"start": {"x": 7.1}, "sde": {"dx": f"{(dimension - 1) / 2}/(x - 7)*dt + dW"}}
    problem = brownian(
        **keys, horizon=10, domain=["7 < x < 8"], estimate={"t": "tau", "low": "x < 7.5"}
    )
    check(problem, {"t": 0.99 / dimension, "low": 0}, 2e-3)


def test_fixation_and_a_constant_elasticity_of_variance():
    sde = {"dx": "sqrt(x*(1 - x))*dW"}
    exact = {"t": -2 * (0.3 * math.log(0.3) + 0.7 * math.log(0.7)), "top": 0.3}
    check(brownian(sde=sde, horizon=60, estimate={"t": "tau", "top": "x >= 1"}), exact, 1e-2)
    cev = brownian(sde={"dx": "x^0.3*dW"}, domain=None, estimate={"gone": "x <= 0", "mean": "x"})
    check(cev, {"gone": special.gammaincc(1 / 1.4, 0.3**1.4 / 0.98), "mean": 0.3}, 2e-3)


@pytest.mark.parametrize(
    ("start", "sde", "exact"),
    [
        # Births and deaths beside a season that both feel: d(xy) has the drift 0.3 x.
        ({"x": 2, "y": 0}, {"dx": "sqrt(x)*dW1 + 0.3*x*dW2", "dy": "dW2"}, 0.6),
        # Two of three alleles: d(xy) has the drift −xy.
        (
            {"x": 0.3, "y": 0.4},
            {
                "dx": "sqrt(x*y)*dW1 + sqrt(x*max(1 - x - y, 0))*dW2",
                "dy": "-sqrt(x*y)*dW1 + sqrt(y*max(1 - x - y, 0))*dW3",
            },
            0.12 / math.e,
        ),
    ],
)
def test_a_root_among_several_noises_keeps_its_covariances(start, sde, exact):
    problem = brownian(domain=None, start=start, sde=sde, estimate={"product": "x*y"})
    assert method_of(check(problem, {"product": exact}, exact / 50))["roots"] == "bessel"


def test_the_poles_of_a_tangent_repel():
    sphere = {"start": {"x": 2}, "sde": {"dx": "dt/tan(x) + sqrt(2)*dW"}}
    rotor = brownian(**sphere, horizon=5, domain=None, estimate={"angle": "x"})
    check(rotor, {"angle": math.pi / 2}, 3e-3)
    cap = brownian(**sphere, horizon=None, domain=["x > 0.5"])
    check(cap, {"exit_time": 2 * math.log(math.sin(1) / math.sin(0.25))}, 0.03)


def test_a_pole_between_components_hurls_no_path_away():
    """Dyson's eigenvalues. By Itô's formula, the sum of their squares grows by 9 in unit time."""
    pushes = {x: " + ".join(f"1/({x} - {y})" for y in "abc" if y != x) for x in "abc"}
    sde = {f"d{x}": f"({push})*dt + dW{x}" for x, push in pushes.items()}
    keys = {"start": {"a": -1, "b": 0, "c": 1}, "sde": sde, "domain": None}
    check(brownian(**keys, estimate={"squares": "a^2 + b^2 + c^2"}), {"squares": 11}, 0.02)


def test_a_population_at_its_capacity_is_stiff():
    """There its growth is 0, and only the growth's slope says how short steps must be."""

    def weight(x):
        return math.exp(2 * x - x * x / 8)

    def above(y):
        return integrate.quad(lambda x: 2 * weight(x) / x, y, 40)[0] / weight(y)

    sde = {"dx": "x*(1 - x/8)*dt + sqrt(x)*dW"}
    exact = integrate.quad(above, 2, 8)[0]
    problem = brownian(horizon=None, domain=["x > 2"], start={"x": 8}, sde=sde)
    check(problem, {"exit_time": exact}, exact / 60)


def test_a_conserved_total_needs_no_variance():
    flow = "((y - x)*dt - sqrt(x)*dW1 + sqrt(y)*dW2)"
    keys = {"start": {"x": 50, "y": 50}, "sde": {"dx": flow, "dy": f"-{flow}"}, "domain": None}
    problem = brownian(**keys, estimate={"total": "x + y", "spread": "(x - 50)^2"})
    check(problem, {"total": 100, "spread": -25 * math.expm1(-4)}, 0.3)


def test_heston_far_from_feller_s_condition():
    sde = {"dS": "sqrt(v)*S*dW1", "dv": "0.5*(0.04 - v)*dt + sqrt(v)*dW2"}
    keys = {"start": {"S": 100, "v": 0.04}, "sde": sde, "correlation": -0.9, "horizon": 10}
    problem = brownian(**keys, domain=None, estimate={"call": "max(S - 100, 0)"})
    check(problem, {"call": 13.08467}, 0.08)  # Fourier integral; Andersen's first case


@pytest.mark.parametrize("height", [-3, 3])
def test_a_narrow_well_or_wall_away_from_the_start(height):
    sde = {"dx": f"{height}*(x - 0.7)/0.01^2*exp(-((x - 0.7)/0.01)^2)*dt + dW"}
    exact = between_faces(
        lambda x: height * np.exp(-(((x - 0.7) / 0.01) ** 2)), np.ones_like, 0, 1, 0.3
    )
    assert (
        method_of(check(brownian(sde=sde, horizon=1e6), {"exit_time": exact}, 5e-3))["clock"]
        == "own"
    )


@pytest.mark.parametrize(
    ("bump", "area"),
    [
        ("1/(1 + ((x - 0.7)/0.001)^2)", math.pi),
        ("1 - tanh((x - 0.7)/0.001)^2", 2),
        ("abs(x - 0.7) < 0.001", 2),
        ("max(0, 1 - abs(x - 0.7)/0.001)", 1),
    ],
)
def test_a_narrow_integrand_of_any_shape(bump, area):
    problem = brownian(horizon=9, estimate={"visit": f"integral({bump})/0.001/{area}"})
    check(problem, {"visit": 2 * 0.3 * 0.3}, 1e-2)  # Green's function


def test_a_pulse_under_a_huge_horizon():
    sde = {"dx": "(0.2 + 30*exp(-((t - 1.37)/0.01)^2))*dt + 0.3*dW"}
    problem = brownian(start={"x": 0}, sde=sde, domain=["x < 1"], horizon=1e6)
    check(problem, {"exit_time": 2.657923}, 2e-2)  # finite differences


def test_noise_that_jumps():
    problem = brownian(sde={"dx": "where(x > 0.5, 3, 1)*dW"}, horizon=20)
    exact = between_faces(np.zeros_like, lambda x: np.where(x > 0.5, 9, 1), 0, 1, 0.3)
    check(problem, {"exit_time": exact}, 3e-3)


def test_a_small_target_in_the_plane():
    keys = {"start": {"x": 0.3, "y": 0}, "sde": {"dx": "dW1", "dy": "dW2"}, "horizon": 20}
    problem = brownian(
        **keys, domain=["1e-4 < norm(x, y) < 1"], estimate={"in": "norm(x, y) < 0.5"}
    )
    check(problem, {"in": math.log(0.3) / math.log(1e-4)}, 4e-3)


def test_a_resonator_keeps_its_energy_and_its_phase():
    drift, noise = np.array([[0, 1], [-1, -0.01]]), np.diag([0, 0.02])
    settled, fade = linalg.solve_continuous_lyapunov(drift, -noise), linalg.expm(200 * drift)
    square = settled + fade @ (np.diag([1, 0]) - settled) @ fade.T
    keys = {
        "start": {"x": 1, "v": 0},
        "sde": {"dx": "v*dt", "dv": "(-x - 0.01*v)*dt + sqrt(0.02)*dW"},
    }
    problem = brownian(
        **keys, horizon=200, domain=None, estimate={"q": "x^2", "energy": "x^2 + v^2"}
    )
    exact = {"q": square[0, 0], "energy": np.trace(square)}
    assert method_of(check(problem, exact, 2e-2))["scheme"] == "midpoint"
    rough = sample(sampler_for(problem), 8, 10**5, paired=False).fine  # eight steps a period
    assert rough.mean[1] == pytest.approx(exact["energy"], abs=0.05)


def test_the_midpoint_scheme_has_weak_order_two():
    keys = {"start": {"x": 1, "y": 0.5}, "domain": None, "estimate": {"q": "x^2 + x*y"}}
    sde = {"dx": "(y - x^3 + cos(t))*dt + 0.4*sqrt(1 + x^2)*dW1", "dy": "sin(2*x)*dt + 0.5*dW2"}
    sampler = sampler_for(brownian(**keys, sde=sde), scheme="midpoint", fixed_steps=True)
    means = [sample(sampler, level, 2 * 10**6).difference.mean[0] for level in (4, 5)]
    assert means[0] / means[1] == pytest.approx(4, abs=0.9)


@pytest.mark.parametrize(
    ("problem", "name", "options", "exact", "tol"),
    [
        (  # E[x] does not depend on s, and E[x²] is linear in s².
            brownian(
                parameters={"s": 0.6},
                start={"x": 0.04},
                sde={"dx": "(0.04 - x)*dt + s*sqrt(x)*dW"},
                domain=None,
                estimate={"q": "x^2", "mean": "x"},
            ),
            "s",
            {},
            {"dq/ds": 0.6 * 0.04 * (1 - math.exp(-2)), "dmean/ds": 0},
            1e-3,
        ),
        (  # At equilibrium this is 2 Var[x] / σ².
            brownian(
                parameters={"tilt": 0},
                sde={"dx": "(x - x^3 + tilt)*dt + dW"},
                horizon=20,
                domain=None,
                estimate={"q": "x"},
            ),
            "tilt",
            {},
            {"dq/dtilt": 1.786930},
            3e-2,
        ),
        (
            brownian(domain=None, parameters={"b": 1}, estimate={"q": "maximum(x) > b"}),
            "b",
            {},
            {"dq/db": -2 * stats.norm.pdf(0.7)},
            1e-2,
        ),
        (
            brownian(
                domain=None,
                parameters={"s": 0.4},
                sde={"dx": "3*(t > s)*dt + dW"},
                estimate={"q": "x"},
            ),
            "s",
            {},
            {"dq/ds": -3},
            2e-2,
        ),
        (brownian(horizon=6), "x", {"boundary": "minimum"}, {"dexit_time/dx": 0.4}, 2e-2),
    ],
)
def test_sensitivities_that_paths_cannot_give(problem, name, options, exact, tol):
    assert (
        method_of(check(problem, exact, tol, sensitivity=name, **options))["derivatives"]
        == "differences"
    )


def test_a_tame_derivative_of_a_nonlinear_equation_stays_pathwise():
    method = method_of(check(variant("cir_bond"), EXACT["cir_bond"], 1e-3, sensitivity="sigma"))
    assert method["derivatives"] == "pathwise"


def test_one_method_serves_every_point_of_a_sweep():
    keys = {"parameters": {"w": 1}, "horizon": 9}
    problem = brownian(**keys, estimate={"visit": "integral(exp(-((x - 0.7)/w)^2))"})
    run = mlmc.estimate(problem, rtol=0.02, seed=1, sweep={"w": [100, 0.003]})
    np.testing.assert_allclose(run["value"][:, 0], [0.21, 0.18 * 0.003 * math.pi**0.5], rtol=0.09)


def test_a_trace_of_weight_lost_far_from_both_faces_is_paid_a_number():
    sampler = sampler_for(brownian(horizon=0.02, estimate={"place": "x"}), coarsest_steps=4)
    sums = sample(sampler, 1, 2**21)
    assert sums.failure is None
    assert abs(sums.fine.mean[0] - 0.3) < 1e-3
