"""Walls that reflect, react or have windows, each against a closed form."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import mlmc_dask as mlmc

from common.studies import sample, sampler_for
from support.problems import brownian
from support.results import check, choices_of, method_of
from validation.first_passage import mean_time

PLANE = {"start": {"x": 0.3, "y": 0.1}, "sde": {"dx": "dW1", "dy": "dW2"}}
DISC = "norm(x, y) < 1"


def walled(*walls, **keys):
    return brownian(**{"domain": None, "walls": list(walls)} | keys)


def folded_mean(start, time):
    return stats.foldnorm.mean(start / time**0.5, scale=time**0.5)


def reflected_mean(start, drift, time):
    """Of Brownian motion with drift above 0, from its distribution function."""

    def above(y):
        there, back = ((y + sign * (start + drift * time)) / time**0.5 for sign in (-1, 1))
        return stats.norm.sf(there) + np.exp(2 * drift * y + stats.norm.logsf(back))

    return integrate.quad(above, 0, 12)[0]


def test_the_corrections_of_reflected_brownian_motion_vanish():
    sums = sample(sampler_for(walled("x > 0", estimate={"place": "x"})), 3, 2**16)
    assert sums.difference.variance[0] < 1e-28
    assert sums.fine.mean[0] == pytest.approx(folded_mean(0.3, 1), abs=0.015)


def test_every_kind_of_quantity():
    quantities = {
        "near": "x < 0.05",
        "low": "minimum(x)",
        "touched": "minimum(x) <= 0",
        "area": "integral(x)",
        "early": "at(x, 0.3)",
    }
    exact = {
        "near": stats.foldnorm.cdf(0.05, 0.3),
        "low": integrate.quad(lambda y: 2 * stats.norm.cdf(y) - 1, 0, 0.3)[0],
        "touched": 2 * stats.norm.sf(0.3),
        "area": integrate.quad(lambda t: folded_mean(0.3, t), 0, 1)[0],
        "early": folded_mean(0.3, 0.3),
    }
    check(walled("x > 0", estimate=quantities), exact, 2e-3)


def test_a_start_on_the_wall_and_a_barrier():
    odd = 2 * np.arange(20) + 1
    stays = 4 / np.pi * np.sum((-1) ** (odd // 2) / odd * np.exp(-((odd * np.pi) ** 2) / 8))
    quantities = {"high": "maximum(x)", "over": "crossed"}
    problem = walled("x > 0", start={"x": 0}, barriers=["x > 1"], estimate=quantities)
    check(problem, {"high": (np.pi / 2) ** 0.5, "over": 1 - stays}, 2e-3)


@pytest.mark.long
@pytest.mark.parametrize("boundary", [None, "minimum", "splitting"])
@pytest.mark.parametrize("unit", [1e-9, 1e5])
def test_a_floor_beside_a_boundary_in_any_units(unit, boundary):
    keys = {"parameters": {"L": unit}, "start": {"x": "0.2*L"}, "domain": ["x < L"]}
    problem = walled("x > 0", **keys, sde={"dx": "-x*dt + (L + x/2)*dW"}, horizon=None)
    exact = mean_time(lambda x: -x, lambda x: (1 + x / 2) ** 2, 0.2, 0, 1)
    check(problem, {"exit_time": exact}, 4e-3, boundary=boundary)


@pytest.mark.long
def test_the_orders_with_noise_that_varies():
    keys = {"start": {"x": 0.2}, "domain": ["x < 1"], "horizon": 5}
    problem = walled("x > 0", **keys, sde={"dx": "-x*dt + (1 + x/2)*dW"})
    run = mlmc.diagnose(problem, seed=1, paths=2**17)
    assert run["alpha"].item() >= 0.8
    assert run["beta"].item() >= 1.3


def test_a_moving_wall():
    exact = 0.7 + reflected_mean(0.3, -0.7, 1)
    check(walled("x > 0.7*t", estimate={"place": "x"}), {"place": exact}, 1e-3)


def test_a_wall_that_switches_on_behind_the_path():
    law = stats.norm(0.3, 0.4**0.5)
    exact = law.cdf(0) * folded_mean(0, 0.6) + law.expect(lambda x: folded_mean(x, 0.6), lb=0)
    check(walled("x > 0 or t < 0.4", estimate={"place": "x"}), {"place": exact}, 2e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("wall", "power", "real_part"),
    [
        ("0 < y < sqrt(3)*x", 3, "x^3 - 3*x*y^2"),
        ("y > 0 and y > -sqrt(3)*x", 1.5, "sqrt((norm(x, y) + x)/2)*(2*x - norm(x, y))"),
        ("y > 0 or x < 0", 2, "x^2 - y^2"),
    ],
)
def test_corners_of_any_angle(wall, power, real_part):
    """A wedge does not act on the radius, and z^(kπ/angle) is a martingale in it."""
    quantities = {"square": "x^2 + y^2", "harmonic": real_part}
    problem = walled(wall, **PLANE, horizon=0.3, estimate=quantities)
    check(problem, {"square": 0.7, "harmonic": ((0.3 + 0.1j) ** power).real}, 3e-3)


@pytest.mark.parametrize("rho", [-0.7, 0.7])
def test_a_quadrant_with_correlated_noise(rho):
    radius = {"square": f"(x^2 - 2*{rho}*x*y + y^2)/(1 - {rho**2})"}
    problem = walled("x > 0", "y > 0", **PLANE, correlation=rho, estimate=radius)
    check(problem, {"square": (0.1 - 0.06 * rho) / (1 - rho**2) + 2}, 1e-2)


@pytest.mark.parametrize("reflection", ["conormal", "normal"])
def test_the_direction_of_the_push(reflection):
    keys = {"correlation": 0.6, "reflection": reflection, "estimate": {"along": "y"}}
    push = (folded_mean(0.3, 1) - 0.3) * (0.6 if reflection == "conormal" else 0)
    check(walled("x > 0", **PLANE, **keys), {"along": 0.1 + push}, 2e-3)


@pytest.mark.long
def test_normal_reflection_from_a_curved_wall_has_weak_order_one():
    """By Dynkin's formula, for a function with no slope across the wall."""
    generator = "-6*x*y + 0.8*(2 - 3*x^2 - 3*y^2)"
    quantity = {"martingale": f"x*y*(2 - x^2 - y^2) - integral({generator})"}
    problem = walled(DISC, **PLANE, correlation=0.8, reflection="normal", estimate=quantity)
    sampler = sampler_for(problem, coarsest_steps=8)
    biases = [sample(sampler, x, 2**19, paired=False).fine.mean[0] - 0.057 for x in (0, 4)]
    assert abs(biases[1]) < abs(biases[0]) / 10 + 2e-3


@pytest.mark.long
@pytest.mark.parametrize("rho", [0, 0.7])
def test_a_long_run_in_an_ellipse_is_uniform(rho):
    quantities = {"xx": "x^2", "yy": "y^2", "xy": "x*y", "rim": "x^2 + 4*y^2 > 0.8"}
    problem = walled("x^2 + 4*y^2 < 1", **PLANE, correlation=rho, horizon=4, estimate=quantities)
    check(problem, {"xx": 1 / 4, "yy": 1 / 16, "xy": 0, "rim": 0.2}, 5e-3)


@pytest.mark.long
@pytest.mark.parametrize("walls", [["0 < y < 0.03"], ["abs(y - 0.015) < 0.015 + 1e-9*sin(x)"]])
def test_a_narrow_channel(walls):
    keys = PLANE | {"start": {"x": 0.3, "y": 0.01}, "horizon": 0.05}
    problem = walled(*walls, **keys, estimate={"across": "(y/0.03)^2", "along": "x^2"})
    check(problem, {"across": 1 / 3, "along": 0.14}, 5e-3)


@pytest.mark.long
def test_no_path_passes_through_a_thin_partition():
    walls = ("abs(x) > 1e-4 or y > 50", "abs(x) < 1")
    problem = walled(*walls, **PLANE, horizon=3, estimate={"place": "x"})
    check(problem, {"place": 0.5}, 5e-3)


@pytest.mark.long
def test_rooms_that_only_abut_are_joined():
    rooms = "(-1 < x < 0 and 0 < y < 1) or (0 <= x < 1 and 0 < y < 0.5)"
    problem = walled(rooms, **PLANE, horizon=5, estimate={"left": "x < 0"})
    check(problem, {"left": 2 / 3}, 2e-2)


@pytest.mark.long
@pytest.mark.parametrize(
    ("walls", "beyond", "keys"),
    [
        ([DISC], "x^2 + y^2 - 1", {}),
        (["x^2 + 4*y^2 < 1 - t/2"], "x^2 + 4*y^2 - 1 + t/2", {"correlation": 0.8}),
        (["y > 0", "y < 0.4*x"], "max(-y, y - 0.4*x)", {"correlation": -0.5}),
        ([{"inside": DISC, "absorbs": "y > 0", "reactivity": 1}], "x^2 + y^2 - 1", {}),
        (
            [DISC, "y > 0"],
            "max(-y, x^2 + y^2 - 1)",
            {"jumps": {"N": {"rate": 5, "J": "normal(0, 2)"}}}
            | {"sde": {"dx": "dW1 + J*dN", "dy": "dW2 - abs(J)*dN"}},
        ),
    ],
)
def test_no_state_is_ever_beyond_a_wall(walls, beyond, keys):
    seen = {"end": "{}", "ever": "maximum({})", "dated": "at({}, 0.4)"}
    quantities = {name: f"max({x.format(beyond)}, 0)" for name, x in seen.items()}
    sampler = sampler_for(walled(*walls, **PLANE | keys, estimate=quantities), coarsest_steps=1)
    for level in (1, 4):
        sums = sample(sampler, level, 2**12)
        assert not np.any(sums.fine.mean)
        assert not np.any(sums.difference.variance)


@pytest.mark.long
@pytest.mark.parametrize(("half_angle", "rtol"), [(0.5, 0.01), (0.02, 0.02)])
def test_narrow_escape(half_angle, rtol):
    """Caginalp and Chen 2012."""
    wall = {"inside": DISC, "absorbs": f"x > cos({half_angle})"}
    keys = PLANE | {"start": {"x": 0, "y": 0}, "horizon": None}
    quantities = {"exit_time": "tau", "through": f"x > cos({half_angle})"}
    exact = 0.5 - 2 * math.log(math.sin(half_angle / 2))
    check(
        walled(wall, **keys, estimate=quantities), {"exit_time": exact, "through": 1}, rtol * exact
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "walls",
    [
        [{"inside": "0 < x < 1", "absorbs": "x >= 1"}],
        ["x > 0", {"inside": "x < 1", "absorbs": 1}],
        ["x > 0", "x < 1", {"inside": "2*x < 2", "absorbs": "x > 0.5"}],
    ],
)
def test_a_wall_that_absorbs_everywhere_is_a_boundary(walls):
    quantities = {"exit_time": "tau", "on": "x == 1", "beyond": "x > 1"}
    problem = walled(*walls, horizon=None, estimate=quantities)
    check(problem, {"exit_time": 0.91, "on": 1, "beyond": 0}, 4e-3)


@pytest.mark.parametrize("boundary", [None, "minimum"])
@pytest.mark.parametrize("kappa", [0.2, 50])
def test_reactive_ends(kappa, boundary):
    """The wall at 0 acts as an absorbing boundary that is D/κ further off."""
    wall, further = {"inside": "x > 0", "reactivity": kappa}, 0.5 / kappa
    quantities = {"top": "x >= 1", "exit_time": "tau"}
    top = (0.3 + further) / (1 + further)
    problem = walled(wall, domain=["x < 1"], horizon=None, estimate=quantities)
    check(problem, {"top": top, "exit_time": top - 0.09}, 3e-3, boundary=boundary)


def test_a_survival_curve_and_a_sweep_of_the_reactivity():
    wall, kappas = {"inside": "x > 0", "reactivity": "k"}, np.array([[0.5], [2]])
    problem = walled(wall, parameters={"k": 1}, estimate={"gone": "exited"})
    run = mlmc.estimate(problem, tol=2e-3, seed=1, survival=4, sweep={"k": kappas.ravel()})
    spread = np.sqrt(2 * run["time"].values[1:])
    late = np.exp(-((0.3 / spread) ** 2)) * special.erfcx(0.3 / spread + kappas * spread)
    np.testing.assert_allclose(run["survival"][:, 1:], special.erf(0.3 / spread) + late, atol=9e-3)


@pytest.mark.long
def test_whether_a_molecule_ever_reacts_with_a_sphere():
    """Collins and Kimball 1949."""
    keys = {"start": {"X": [2, 0, 0]}, "sde": {"dX": "dW"}, "horizon": None}
    wall = {"inside": "norm(X) > 1", "reactivity": 1}
    check(walled(wall, **keys, estimate={"ever": "exited"}), {"ever": 0.5 / 1.5}, 1e-2)


def test_a_reactivity_that_varies_along_the_wall():
    """u = 3 − r² + x solves Δu/2 = −2, and sets the κ = −u_r / 2u that it needs."""
    wall = {"inside": DISC, "reactivity": "(2 - x)/(2*(2 + x))"}
    check(walled(wall, **PLANE, horizon=None), {"exit_time": 3.2 / 2}, 1e-2)


def test_a_gate_that_opens():
    wall = {"inside": "x > 0", "absorbs": "t > 0.4"}
    law = stats.foldnorm(0.3 / 0.4**0.5, scale=0.4**0.5)
    exact = law.expect(lambda x: 2 * stats.norm.sf(x / 0.6**0.5))
    check(walled(wall, estimate={"gone": "exited"}), {"gone": exact}, 2e-3)


@pytest.mark.parametrize(
    ("sde", "jumps"),
    [
        ("dIn - dOut", {"In": {"rate": 0.4}, "Out": {"rate": 1}}),
        ("-dt + J*dIn", {"In": {"rate": 0.4, "J": "exponential(1)"}}),
    ],
    ids=["length", "workload"],
)
def test_a_queue_is_put_back_to_exactly_nothing(sde, jumps):
    keys = {"start": {"x": 0}, "sde": {"dx": sde}, "jumps": jumps, "reflection": "normal"}
    problem = walled("x >= 0", **keys, horizon=60, estimate={"empty": "x == 0", "mean": "x"})
    check(problem, {"empty": 0.6, "mean": 2 / 3}, 1e-2)


def test_a_jump_into_a_window_is_an_exit_on_the_wall():
    wall = {"inside": "x < 1", "absorbs": "x >= 1"}
    keys = {"sde": {"dx": "0.5*dN"}, "jumps": {"N": {"rate": 2}}, "reflection": "normal"}
    problem = walled(wall, **keys, horizon=None, estimate={"exit_time": "tau", "x": "x + tau/9"})
    check(problem, {"exit_time": 1, "x": 1 + 1 / 9}, 1e-2)


def test_a_path_slides_along_a_wall_that_no_noise_acts_across():
    """Pressed against a circle, the angle from the top obeys θ' = −sin θ."""
    keys = {"start": {"x": 1, "y": 0}, "sde": {"dx": "0*dt", "dy": "dt"}, "reflection": "normal"}
    problem = walled(DISC, **keys, estimate={"height": "y"})
    check(problem, {"height": math.tanh(1)}, 1e-4)


@pytest.mark.long
def test_walls_on_and_beside_a_singular_point():
    sde = {"dx": "(0.1 - x)*dt + sqrt(x)*dW"}
    free = check(walled("x > 0", sde=sde, estimate={"x": "x"}), {"x": 0.1 + 0.2 / math.e}, 1e-3)
    assert choices_of(free)["singular points"] == "bessel"
    capped = stats.gamma(0.2, scale=0.5).expect(lambda x: x, ub=0.5, conditional=True)
    check(walled("0 < x < 0.5", sde=sde, horizon=6, estimate={"x": "x"}), {"x": capped}, 2e-3)


def test_sensitivities():
    slope = 1 - 2 * stats.norm.sf(0.3)
    problem = walled("x > a", parameters={"a": 0}, estimate={"q": "x"})
    run = check(problem, {"dq/dx": slope, "dq/da": 1 - slope}, 3e-3, sensitivity=["x", "a"])
    assert method_of(run)["derivatives"] == "pathwise"
    wall = {"inside": "x > 0", "reactivity": "k"}

    def gone(k):
        return special.erfc(0.3 / 2**0.5) - math.exp(-0.045) * special.erfcx((0.3 + 2 * k) / 2**0.5)

    exact = {"dq/dk": optimize.approx_fprime([1.0], lambda k: gone(k[0]))[0]}
    check(walled(wall, parameters={"k": 1}, estimate={"q": "exited"}), exact, 3e-3, sensitivity="k")


@pytest.mark.long
def test_a_rare_crossing_above_a_floor():
    problem = walled("x > 0", start={"x": 0}, barriers=["x > 4.5"], estimate={"p": "crossed"})
    run = mlmc.rare(problem, rtol=0.05, seed=1)
    assert run["value"].item() == pytest.approx(4 * stats.norm.sf(4.5), rel=0.22)


@pytest.mark.parametrize(
    ("walls", "keys", "cause"),
    [
        (["x > 0.5"], {}, r"walls: 'x > 0.5': the start \(x = 0.3\) is beyond it"),
        (["x > 0"], {}, "or a wall that absorbs: these only reflect"),
        (["0 < x < 1"], {"domain": ["x < 2"], "horizon": None}, "no way out; set a horizon"),
        ([{"inside": "0 < x < 1", "reactivity": "k"}], {"horizon": None}, "no way out"),
        ([{"inside": "0 < x < 1", "absorbs": "x > 3"}], {"horizon": None}, "no way out"),
        (["x > 0"], {"domain": ["0 < 2*x < 1"]}, "'0 < 2\\*x < 1' lies on it"),
        ([{"inside": "x > 0", "reactivity": -1}], {}, "reactivity: it is -1"),
        ([{"inside": "x > 0", "absorbs": "2*x"}], {}, "absorbs: expected a condition"),
        ([{"inside": "x > 0", "absorb": "x < 1"}], {}, "did you mean 'absorbs'"),
        ([{"absorbs": "x < 1"}], {}, "walls: expected an inequality"),
        (["t < 1"], {}, "inequality in the state"),
        (["x > 0"], {"sde": {"dx": "-dt"}}, 'set reflection = "normal"'),
        (["x > 0"], {"reflection": "mirror"}, 'reflection: expected "conormal" or "normal"'),
        (
            [{"inside": "x > 0", "reactivity": 1}],
            {"sde": {"dx": "0.1*dt + sqrt(x)*dW"}},
            "vanishes",
        ),
    ],
)
def test_what_is_refused(walls, keys, cause):
    with pytest.raises(mlmc.InputError, match=cause):
        mlmc.estimate(walled(*walls, parameters={"k": 0}, **keys), tol=0.1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("walls", "cause"),
    [
        (["x > 0", "x < 0.5 - t"], "left a path no room"),
        ([{"inside": "x > 0", "reactivity": "0.5 - t"}], "reactivity of 'x > 0' became negative"),
    ],
)
def test_a_model_that_breaks_on_the_way_fails_the_run(walls, cause):
    with pytest.raises(mlmc.MlmcError, match=cause):
        mlmc.estimate(walled(*walls, estimate={"place": "x"}), tol=0.01, seed=1)


def test_a_free_copy_gives_the_push_with_normal_reflection_and_else_a_warning():
    keys = {"start": {"x": 0, "free": 0}, "sde": {"dx": "dW", "dfree": "dW"}, "domain": None}
    keys |= {"walls": ["x > 0"], "estimate": {"push": "x - free"}}
    with pytest.warns(UserWarning, match="also pushes free"):
        brownian(**keys)
    check(brownian(**keys, reflection="normal"), {"push": math.sqrt(2 / math.pi)}, 3e-3)
