"""The audit's solvers against closed forms and each other, and its templates' units."""

import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

from validation.audits import cases
from validation.audits.dice import Dice
from validation.audits.families import FAMILIES
from validation.audits.model import Measure, Model, Wall, duration, length, speed
from validation.audits.solvers.dates import GeometricMean, Greatest, Monitored, Summed
from validation.audits.solvers.forever import Forever, Radial
from validation.audits.solvers.jumps import Count, LineWithJumps, Ruin
from validation.audits.solvers.laws import Boltzmann, Bond, Heston, Normal
from validation.audits.solvers.line import HIGH, LOW, Line
from validation.audits.solvers.phase import PhasePlane
from validation.audits.solvers.plane import Box, Ring
from validation.audits.solvers.truth import Degenerate, Unsolved
from validation.audits.units import choose_units, write

FOREVER = 1e6
normal = stats.norm.cdf


def line(sde, start, solver, domain, quantity, horizon=FOREVER, **marks):
    model = Model({"x": sde}, {"x": start}, {}, solver, horizon, domain, quantity=quantity)
    for axis, points in marks.items():
        model.mark(axis, *points)
    return model


def plane(start, solver, domain, quantity, horizon=FOREVER, sde=("dW1", "dW2"), **keys):
    sde, start = dict(zip("xy", sde)), dict(zip("xy", start))
    return Model(sde, start, {}, solver, horizon, domain, quantity=quantity, **keys)


def oscillator(solver, force, quantity, horizon, **keys):
    sde = {"x": "v*dt", "v": f"({force})*dt + dW"}
    return Model(sde, {"x": 0.3, "v": 0.0}, {}, solver, horizon, quantity=quantity, **keys)


def check(model, mean, deviation=None):
    """The error must be within the solver's own estimate of it."""
    truth = model.solver.solve(model)
    assert truth.is_accurate
    assert abs(truth.mean - mean) <= max(truth.error, 0.02 * truth.tol)
    if deviation:
        assert truth.deviation == pytest.approx(deviation, rel=0.02)


@pytest.mark.parametrize("quantity", ["tau", "integral(1)"])
def test_exit_time_from_an_interval(quantity):
    check(line("dW", 0, Line(-1, 1), ["-1 < x < 1"], quantity), 1, math.sqrt(2 / 3))


def test_stiff_call():
    model = line("-800*x*dt + 40*dW", -12, Line(-19, 7), [], "max(x, 0)", 1, x=[0])
    check(model, 1 / math.sqrt(2 * math.pi), math.sqrt(0.5 - 0.5 / math.pi))


def test_moving_boundary():
    model = line("dW", 0, Line(-7, "1 + t/2"), ["x < 1 + t/2"], "exited", 1)
    check(model, normal(-1.5) + math.exp(-1) * normal(-0.5))


@pytest.mark.long
def test_periodic_forcing():
    model = line("(9*cos(30*t) - x)*dt + dW", 0, Line(-6, 6), [], "x", 1)
    model.period = 2 * math.pi / 30
    check(model, 9 * (math.cos(30) + 30 * math.sin(30) - math.exp(-1)) / 901)


def test_boundary_that_appears():
    """The arcsine law: Brownian motion keeps its sign from t0 to 1."""
    model = line("dW", 0, Line(-7, 7), ["x < 0 or t < 0.3"], "1 - exited", 1, t=[0.3])
    check(model, math.asin(math.sqrt(0.3)) / math.pi)


@pytest.mark.parametrize("dimension", [0.2, 1, 1.9])
def test_bessel_process_reaches_zero(dimension):
    sde = f"{(dimension - 1) / 2}/x*dt + dW"
    model = line(sde, 0.4, Line(0, 9, (LOW,)), ["x > 0"], "exited", 1)
    check(model, special.gammaincc(1 - dimension / 2, 0.4**2 / 2))


@pytest.mark.parametrize(("dimension", "domain"), [(0.1, []), (1.5, []), (2.05, ["x > 0"])])
def test_squared_bessel_process_reflects_or_stays_away(dimension, domain):
    sde = f"{dimension}*dt + 2*sqrt(x)*dW"
    model = line(sde, 0.5, Line(0, 60, (LOW,)), domain, "x < 0.3", 1, x=[0.3])
    check(model, stats.ncx2.cdf(0.3, dimension, 0.5))


def test_fixation_time():
    model = line("sqrt(x*(1 - x))*dW", 0.3, Line(0, 1, (LOW, HIGH)), ["0 < x < 1"], "tau")
    check(model, 2 * (special.entr(0.3) + special.entr(0.7)))


def test_noise_that_jumps():
    model = line("where(x < 0, 1, 3)*dW", 0, Line(-7, 20), [], "x > 0", 1)
    check(model, 1 / 4)


def test_narrow_wall():
    sde = "2*(x - 0.6)/0.003**2*exp(-(x - 0.6)**2/(2*0.003**2))*dt + dW"
    model = line(sde, 0.3, Line(0, 1), ["0 < x < 1"], "x >= 1")
    model.mark("x", 0.6, width=0.001)
    x = np.linspace(0, 1, 20001)
    check(model, 0.3 / integrate.trapezoid(np.exp(4 * np.exp(-(((x - 0.6) / 0.003) ** 2) / 2)), x))


@pytest.mark.long
def test_correlated_noises_in_an_ellipse():
    domain = ["(x/2)**2 + y**2 < 1"]
    model = plane((0.4, 0.3), Ring((2, 1)), domain, "tau", correlation=0.6)
    check(model, (1 - 0.2**2 - 0.3**2) / (1 / 4 + 1))


def test_small_disc_off_centre():
    """A Möbius map makes the two circles concentric."""
    near, far = 0.28, 0.32
    pole = (1 + near * far - math.sqrt((1 - near**2) * (1 - far**2))) / (near + far)
    domain = ["x**2 + y**2 < 1", "(x - 0.3)**2 + y**2 > 0.02**2"]
    model = plane((0.1, 0.2), Ring((1, 1), 0.02, 0.3), domain, "x**2 + y**2 < 0.5")
    start, target = (math.log(abs((z - pole) / (1 - pole * z))) for z in (0.1 + 0.2j, far))
    check(model, start / target)


@pytest.mark.long
def test_arc_of_the_rim():
    """Poisson's kernel, integrated."""
    model = plane((0.4, 0), Ring((1, 1)), ["x**2 + y**2 < 1"], "x > cos(0.05)")
    model.mark("angle", -0.05, 0.05, width=0.025)
    model.mark("depth", 1, width=0.025)
    check(model, 2 / math.pi * math.atan(1.4 / 0.6 * math.tan(0.025)))


@pytest.mark.long
def test_re_entrant_corner():
    """Once the noises are decorrelated, the angle about the corner is a martingale."""
    domain = ["x < 0 or y < 0", "abs(x) < 1", "abs(y) < 1"]
    angle = "(arctan2((y - x/2)/sqrt(0.75), x) - 0.5) % (2*pi)"
    model = plane((-0.3, 0.2), Box((-1, 1), (-1, 1)), domain, angle, correlation=0.5)
    model.let(arctan2=Measure(np.arctan2))
    for axis in "xy":
        model.mark(axis, 0, width=0.025)
    check(model, math.atan2(0.35 / math.sqrt(0.75), -0.3) - 0.5)


@pytest.mark.long
def test_rotation_and_noise_that_depends_on_the_state():
    """Dynkin's formula for r², which grows from 0.25 to 1."""
    sde = "-3*y*dt + (1 + x/2)*dW1", "(3*x - y)*dt + dW2 + x*dW1"
    quantity = "integral((1 + x/2)**2 + 1 + x**2 - 2*y**2)"
    check(plane((0.3, 0.4), Ring((1, 1)), ["x**2 + y**2 < 1"], quantity, sde=sde), 0.75)


def test_integrated_brownian_motion_leaves_an_interval():
    """Franklin and Rodemich's mean time, for a start at rest."""
    model = oscillator(PhasePlane((-1, 1), (-5, 5)), "0", "tau", FOREVER, domain=["-1 < x < 1"])
    shapes = sum(special.hyp2f1(-1 / 3, 1, 7 / 6, (1 + x) / 2) for x in (0.3, -0.3))
    exact = 2 * 0.75 ** (5 / 6) / math.gamma(4 / 3) * (0.65 * 0.35) ** (1 / 6) * shapes
    assert model.solver.mean_exit_time(model, level=2) == pytest.approx(exact, rel=3e-3)


@pytest.mark.long
def test_oscillator_before_and_after_it_relaxes():
    check(oscillator(Normal(), "-v/2 - 4*x", "x > 0.2", 80), normal(-0.4))
    check(oscillator(Boltzmann(reach=4), "-v/2 - 4*x", "x > 0.2", 80), normal(-0.4))
    check(oscillator(Normal(), "-2*v - x", "x", 1), 0.6 / math.e, math.sqrt(1 - 5 / math.e**2) / 2)


def test_heston_call():
    """Case I of Andersen's "Efficient simulation of the Heston stochastic volatility model"."""
    values = {"r": 0, "kappa": 0.5, "theta": 0.04, "xi": 1, "K": 100}
    parameters = {name: Measure(value) for name, value in values.items()}
    model = Model({}, {"S": 100, "v": 0.04}, parameters, Heston("call"), 10, correlation=-0.9)
    check(model, 13.0847)


@pytest.mark.parametrize(
    ("option", "payoff"),
    [("call", "max(x - 1, 0)"), ("put", "max(1 - x, 0)"), ("digital", "x > 1")],
)
def test_heston_with_a_steady_variance(option, payoff):
    values = {"r": 0.05, "kappa": 1, "theta": 0.04, "xi": 1e-3, "K": 1}
    parameters = {name: Measure(value) for name, value in values.items()}
    heston = Model({}, {"S": 1, "v": 0.04}, parameters, Heston(option), 2)
    model = line("0.05*x*dt + 0.2*x*dW", 1, Line(0.1, 8), [], f"exp(-0.1)*({payoff})", 2)
    check(model, *heston.solver.solve(heston)[:2])


def test_bond():
    parameters = {"kappa": Measure(0.5), "theta": Measure(0.04), "xi": Measure(0.3)}
    model = Model({}, {"x": 0.03}, parameters, Bond([tuple(parameters)]), 5)
    riccati = integrate.solve_ivp(
        lambda _, y: [0.02 * y[1], -1 - 0.5 * y[1] + 0.045 * y[1] ** 2], (0, 5), [0, 0], rtol=1e-9
    )
    check(model, math.exp(riccati.y[:, -1] @ [1, 0.03]))


def given(model, **values):
    model.let(**{name: Measure(value) for name, value in values.items()})
    return model


def test_square_of_the_exit_time_from_a_disc():
    model = plane((0.3, 0), Forever(Ring((1, 1))), ["x**2 + y**2 < 1"], "tau**2", math.inf)
    check(model, (3 - 4 * 0.3**2 + 0.3**4) / 8)


def test_inverse_gaussian_time():
    check(line("-dt/4 + dW", 1, Forever(Line(0, 30)), ["x > 0"], "tau", math.inf), 4, 8)


@pytest.mark.parametrize(("quantity", "power"), [("exited", 1), ("exited*exp(-r*tau)", 2)])
def test_return_against_the_drift(quantity, power):
    model = line("dt/2 + dW", 1, Forever(Line(0, 15), 1e-6), ["x > 0"], quantity, math.inf)
    check(given(model, r=1), math.exp(-power))


def test_sphere_in_space():
    solver = Radial(Forever(Line(1, 1e6), 1e-6))
    model = Model({}, {"x": 1, "y": 2, "z": 2}, {}, solver, math.inf, quantity="exited")
    model.mark("x", 1, width=0.05)
    check(given(model, a=1, sigma=0.7), 1 / 3, math.sqrt(2) / 3)


def test_discounted_integral():
    model = line("-x*dt + dW", 1, Forever(Line(-7, 7)), [], "integral(exp(-r*t)*x)", math.inf)
    check(given(model, r=0.5), 2 / 3, 2 / 3)


@pytest.mark.parametrize("count", [3, 100])
def test_random_walk_keeps_its_sign(count):
    """Sparre Andersen's law."""
    model = line("dW", 0, Monitored(Line(-7, 7)), ["x > 0"], "1 - exited", 3)
    model.mark("x", 0, width=0.3 / math.sqrt(count))
    check(replace(model, start_time=2, monitoring=count), math.comb(2 * count, count) / 4**count)


def test_barrier_on_two_uneven_dates():
    model = line("dW", 0, Monitored(Line(-7, 7)), [], "crossed", 1)
    model = replace(model, barrier="x > 0", monitoring=(0.2, 0.8))
    check(model, 3 / 4 - math.asin(math.sqrt(0.2 / 0.8)) / (2 * math.pi))


def test_mean_over_dates_after_a_late_start():
    model = line("t*dt + dW", 0, Summed(Line(-6, 8)), [], "mean(at(x, dates))", 2)
    model = given(replace(model, start_time=1), dates=(1.2, 2))
    check(model, (0.22 + 1.5) / 2, math.sqrt(0.4))


def test_dates_after_the_exit_see_the_stop():
    """A stopped martingale keeps its mean."""
    model = line("dW", 1, Summed(Line(0.5, 8)), ["x > 0.5"], "sum(at(x, dates))", 1)
    check(given(model, dates=(0.3, 0.5, 0.9)), 3)


@pytest.mark.long
def test_greatest_of_a_random_walk():
    """Spitzer's identity."""
    model = line("dW", 0, Greatest(Line(-12, 12)), [], "max(max(at(x, dates)), 0)", 4)
    model.let(dates=duration((1, 2, 3, 4)))
    check(model, sum((2 * math.pi * k) ** -0.5 for k in (1, 2, 3, 4)))


def test_geometric_mean_of_one_date_is_black_and_scholes():
    model = line("", 1, GeometricMean(), [], "max(exp(mean(at(log(x/ell), dates))) - 1, 0)", 1)
    check(given(model, mu=0, sigma=0.2, ell=1, dates=(1,)), 2 * normal(0.1) - 1)


def test_mertons_series():
    sde, solver = "0.2*x*dW + x*(exp(Y) - 1)*dN", LineWithJumps(0.02, 15, cells=10)
    model = line(sde, 1, solver, [], "x > 1", 1)
    model.jumps = {"N": {"rate": "1", "Y": "normal(-0.1, 0.2)"}}
    model.mark("x", 1, width=0.04)
    n = np.arange(20)
    check(model, stats.poisson.pmf(n, 1) @ normal((-0.02 - 0.1 * n) / (0.2 * np.sqrt(1 + n))))


def test_kou_and_wangs_first_passage():
    solver = Forever(LineWithJumps(-8, 2, cells=10))
    model = line("0.1*dt + 0.2*dW + Y*dN", 0, solver, ["x < 0.3"], "exited*exp(-r*tau)", math.inf)
    draws = {"U": "uniform(0, 1)", "E": "exponential(1)", "Y": "where(U < 0.4, E/10, -E/8)"}
    model.jumps = {"N": {"rate": "3", **draws}}
    model.mark("x", 0, 0.3, width=0.03)
    z = np.polynomial.Polynomial([0, 1])
    lundberg = (0.1 * z + 0.02 * z**2 - 3.5) * (10 - z) * (8 + z) + 12 * (8 + z) + 14.4 * (10 - z)
    low, high = lundberg.roots()[2:]
    exact = (10 - low) * high * math.exp(-0.3 * low) + (high - 10) * low * math.exp(-0.3 * high)
    check(given(model, r=0.5), exact / (10 * (high - low)))


def test_search_with_resetting():
    """Evans and Majumdar's mean time."""
    model = line("dW + (1 - x)*dR", 1, Forever(LineWithJumps(0, 12)), ["x > 0"], "tau", math.inf)
    check(replace(model, jumps={"R": {"rate": "1.2"}}), math.expm1(math.sqrt(2.4)) / 1.2)


@pytest.mark.parametrize(("clause", "deaths"), [("n > 1", (2, 3)), ("n >= 1", (1, 2, 3))])
def test_pure_death(clause, deaths):
    model = Model({"n": "-dN"}, {"n": 3}, {}, Forever(Count(5)), math.inf, [clause], quantity="tau")
    check(replace(model, jumps={"N": {"rate": "n"}}), sum(1 / n for n in deaths))


def test_rate_that_grows_with_time():
    model = Model({"n": "dN"}, {"n": 0}, {}, Count(30), 2, quantity="n")
    check(replace(model, jumps={"N": {"rate": "3*t"}}), 6, math.sqrt(6))


def test_ruin():
    """With no capital, Takács's ballot theorem gives survival as E max(1 - claims/premiums, 0)."""
    model = given(line("", 3, Ruin(), [], "-x*exited", math.inf), c=3, m=2, lam=1)
    check(model, 4 / 3 * math.exp(-0.5))
    n, gamma = np.arange(1, 40), stats.gamma(np.arange(1, 41), scale=2).cdf(6)
    survival = math.exp(-2) + stats.poisson.pmf(n, 2) @ (gamma[:-1] - n / 3 * gamma[1:])
    check(replace(model, start={"x": 0}, horizon=2, quantity="exited"), 1 - survival)


def walled(model, *walls, **keys):
    return replace(model, walls=[Wall(x) if isinstance(x, str) else x for x in walls], **keys)


@pytest.mark.parametrize("start", [0, 0.2])
def test_drift_towards_a_floor(start):
    model = walled(line("-dt/2 + dW", start, Line(0, 1), ["x < 1"], "tau"), "x > 0")
    check(replace(model, timescale=2), 2 * (math.e - math.exp(start) - 1 + start))


def test_wall_that_moves():
    """Above the wall, the path is the greatest value of a Brownian motion with a drift of -1."""
    model = walled(line("dW", 0, Line("t", 8), [], "x - 1", 1), "x > t")
    check(model, integrate.quad(lambda x: normal(-x - 1) + np.exp(-2 * x) * normal(1 - x), 0, 9)[0])


def test_layer_at_a_wall():
    check(walled(line("50*dt + dW", 0.8, Line(0, 1), [], "1 - x", 1), "0 < x < 1"), 0.01, 0.01)


@pytest.mark.parametrize("kappa", [0.01, 1, 1000])
def test_which_reactive_end(kappa):
    """The chance is linear in x, and ½ σ² is 1/2 at one end and 2 at the other."""
    model = line("(1 + x)*dW", 0.3, Forever(Line(0, 1)), [], "x > 0.5", math.inf)
    walls = Wall("x > 0", reactivity=f"{kappa}"), Wall("x < 1", reactivity="3")
    check(walled(model, *walls), (0.3 + 0.5 / kappa) / (1 + 0.5 / kappa + 2 / 3))


@pytest.mark.parametrize("sde", ["dW", "dt + dW"])
def test_survival_above_a_reactive_wall(sde):
    """The second wall keeps pace with the drift."""
    floor = "t" if "dt" in sde else "0"
    model = line(sde, 0, Line(floor, 8), [], "1 - exited", 1)
    check(walled(model, Wall(f"x > {floor}", reactivity="0.7")), special.erfcx(0.7 * math.sqrt(2)))


@pytest.mark.parametrize("keys", [{"absorbs": "t > 0.3"}, {"reactivity": "1e6*(t > 0.3)"}])
def test_wall_that_begins_to_absorb(keys):
    model = line("dW", 0, Line(0, 7), [], "1 - exited", 1, t=[0.3])
    check(walled(model, Wall("x > 0", **keys)), 2 * math.asin(math.sqrt(0.3)) / math.pi)


def test_conormal_reflection_in_a_flared_channel():
    """x - y/2 has no noise in common with y, so the floor does not push it."""
    model = plane((0.2, 0), Box((-1, 1), (0, 0.5), 0.4), ["-1 < x < 1"], "x - y/2", 0.5)
    model = walled(model, "y > 0", correlation=0.5, domain=[*model.domain, "y < 0.5 + 0.2*x"])
    check(model, 0.2)


@pytest.mark.parametrize("correlation", [-0.7, 0.7])
def test_normal_reflection_in_a_corner(correlation):
    """Dynkin's formula for cos x cos y."""
    side, quantity = math.pi / 2, f"integral(cos(x)*cos(y) - {correlation}*sin(x)*sin(y))"
    solver, domain = Forever(Box((0, side), (0, side))), ["x < pi/2", "y < pi/2"]
    model = plane((0.3, 0), solver, domain, quantity, math.inf, correlation=correlation)
    check(walled(model, "x > 0", "y > 0", reflection="normal"), math.cos(0.3))


def test_normal_reflection_in_a_disc():
    """Dynkin's formula for r² - 2 log r."""
    quantity = "integral(2 + 4*0.6*x*y/(x**2 + y**2)**2)"
    solver, domain = Forever(Ring((1, 1), 0.4)), ["x**2 + y**2 > 0.4**2"]
    model = plane((0.5, 0.5), solver, domain, quantity, math.inf, correlation=0.6)
    exact = (0.16 - math.log(0.16)) - (0.5 - math.log(0.5))
    check(walled(model, "x**2 + y**2 < 1", reflection="normal"), exact)


@pytest.mark.long
def test_reflection_fills_an_l_shape_evenly():
    model = plane((-0.3, 0.2), Box((-1, 1), (-1, 1)), [], "x > 0", 30, correlation=0.5)
    for axis in "xy":
        model.mark(axis, 0)
    check(walled(model, "x < 0 or y < 0", "abs(x) < 1", "abs(y) < 1"), 1 / 3)


def test_narrow_escape():
    """Caginalp and Chen's mean time."""
    model = plane((0, 0), Forever(Ring((1, 1))), [], "tau", math.inf)
    model.mark("angle", -0.2, 0.2, width=0.01)
    model.mark("depth", 1, width=0.01)
    wall = Wall("x**2 + y**2 < 1", absorbs="x > cos(0.2)")
    check(walled(model, wall), 0.5 - 2 * math.log(math.sin(0.1)))


@pytest.mark.parametrize("kappa", [0.05, 500])
def test_reactive_disc(kappa):
    model = plane((0.3, 0), Forever(Ring((1, 1))), [], "tau", math.inf)
    check(walled(model, Wall("x**2 + y**2 < 1", reactivity=f"{kappa}")), (0.91 + 1 / kappa) / 2)


@pytest.mark.long
def test_reactivity_that_varies_along_the_rim():
    """u = x has the flux (x + 0.6 y)/2, which is κ (g - u)."""
    quantity = "x + (x + 0.6*y)/(2*exp(y))"
    model = plane((0.3, 0.2), Ring((1, 1)), [], quantity, correlation=0.6)
    check(walled(model, Wall("x**2 + y**2 < 1", reactivity="exp(y)")), 0.3)


def test_a_truncation_that_paths_reach_is_noticed():
    model = line("dW", 0, Line(-3, 1), ["x < 1"], "exited", 1)
    model.solver.finest_level = 3
    with pytest.raises(Unsolved):
        model.solver.solve(model)


def test_a_rare_event_is_declined():
    model = line("dW", 0, Line(-7, 3), ["x < 3"], "exited", 1)
    with pytest.raises(Degenerate):
        model.solver.solve(model)


@pytest.mark.long
@pytest.mark.parametrize("family", FAMILIES)
def test_templates_keep_their_meaning_in_other_units(family):
    dice = Dice(1)
    for template in FAMILIES[family] * 3:
        model = template(dice)
        write(dice, model, choose_units(dice, model))


def test_a_wrong_unit_is_noticed():
    model, dice = line("c*dt + dW", 0, None, [], "x"), Dice(1)
    model.let(c=length(1))
    with pytest.raises(AssertionError, match="units"):
        write(dice, model, choose_units(dice, model))


@pytest.mark.parametrize(
    ("wall", "reflection"),
    [(Wall("y < b", reactivity="kappa"), ""), (Wall("(x/a)**2 + (y/b)**2 < 1"), "normal")],
)
def test_a_wrong_unit_at_a_wall_is_noticed(wall, reflection):
    model, dice = plane((0, 0), None, [], "x", sde=("0", "0")), Dice(1)
    model.let(a=length(1), b=length(1, "y"), kappa=speed(1, "x"))
    with pytest.raises(AssertionError, match="units"):
        write(dice, walled(model, wall, reflection=reflection), choose_units(dice, model))


@pytest.mark.long
@pytest.mark.parametrize("family", ["smooth", "dates", "jumps", "reactive-walls"])
def test_a_number_gives_one_case(family, monkeypatch, tmp_path):
    monkeypatch.setattr(cases, "CACHE", tmp_path)
    number = list(FAMILIES).index(family)
    solved, cached = cases.draw(number), cases.draw(number)
    assert solved == cached
    assert tomllib.loads(solved.as_toml()) == solved.keys
