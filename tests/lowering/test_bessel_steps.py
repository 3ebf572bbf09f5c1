"""Singular points that a path reaches or is repelled from, each against its exact value."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import mlmc_dask as mlmc

from common.studies import sample, sampler_for
from support.problems import brownian
from support.results import assert_within, check, choices_of

HIT = {"hit": "exited"}


@pytest.mark.long
@pytest.mark.parametrize("dimension", [-1, 0, 0.4, 1.4, 1.95, 2, 2.2])
def test_whether_a_square_root_process_reaches_zero(dimension):
    sde = {"dx": f"({dimension / 4} - x)*dt + sqrt(x)*dW"}
    exact = special.gammaincc(1 - dimension / 2, 0.4 / (math.e - 1)) if dimension < 2 else 0
    problem = brownian(start={"x": 0.2}, domain=["x > 0"], sde=sde, estimate=HIT)
    assert choices_of(check(problem, {"hit": exact}, 1e-3))["singular points"] == "bessel"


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


@pytest.mark.long
def test_fixation_and_a_constant_elasticity_of_variance():
    sde = {"dx": "sqrt(x*(1 - x))*dW"}
    exact = {"t": -2 * (0.3 * math.log(0.3) + 0.7 * math.log(0.7)), "top": 0.3}
    check(brownian(sde=sde, horizon=60, estimate={"t": "tau", "top": "x >= 1"}), exact, 1e-2)
    cev = brownian(sde={"dx": "x^0.3*dW"}, domain=None, estimate={"gone": "x <= 0", "mean": "x"})
    check(cev, {"gone": special.gammaincc(1 / 1.4, 0.3**1.4 / 0.98), "mean": 0.3}, 2e-3)


@pytest.mark.long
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
def test_a_singular_point_among_several_noises_keeps_its_covariances(start, sde, exact):
    problem = brownian(domain=None, start=start, sde=sde, estimate={"product": "x*y"})
    assert choices_of(check(problem, {"product": exact}, exact / 50))["singular points"] == "bessel"


@pytest.mark.long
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


def test_a_conserved_total_needs_no_variance():
    flow = "((y - x)*dt - sqrt(x)*dW1 + sqrt(y)*dW2)"
    keys = {"start": {"x": 50, "y": 50}, "sde": {"dx": flow, "dy": f"-{flow}"}, "domain": None}
    problem = brownian(**keys, estimate={"total": "x + y", "spread": "(x - 50)^2"})
    check(problem, {"total": 100, "spread": -25 * math.expm1(-4)}, 0.3)


@pytest.mark.long
def test_heston_far_from_feller_s_condition():
    sde = {"dS": "sqrt(v)*S*dW1", "dv": "0.5*(0.04 - v)*dt + sqrt(v)*dW2"}
    keys = {"start": {"S": 100, "v": 0.04}, "sde": sde, "correlation": -0.9, "horizon": 10}
    problem = brownian(**keys, domain=None, estimate={"call": "max(S - 100, 0)"})
    check(problem, {"call": 13.08467}, 0.08)  # Fourier integral; Andersen's first case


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
