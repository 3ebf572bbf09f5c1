"""Gaussian features 0.3% to 3% as wide as the domain, away from the start."""

from ..dice import rounded
from ..model import Measure, length, position
from .common import add_drift, ask_of_exit, choose_horizon, in_interval, time_exits

BUMP = "exp(-(x - c)**2/(2*w**2))"


def _with_feature(dice):
    start, centre = dice.between(0.2, 0.4), dice.between(0.55, 0.8)
    if dice.chance(0.5):
        start, centre = rounded(1 - start), rounded(1 - centre)
    model, width = in_interval(dice, start), dice.scale(0.003, 0.03)
    model.let(c=position(centre), w=length(width))
    model.mark("x", *(centre + k * width for k in (-2, 0, 2)), width=width / 3)
    return model


def _potential(dice, height_in_kt):
    model = _with_feature(dice)
    model.let(U=Measure(rounded(height_in_kt * model.values["sigma"] ** 2 / 2), "x**2/t"))
    add_drift(model, f"U*(x - c)/w**2*{BUMP}")
    return ask_of_exit(dice, model, (0.25, 0.75))


def well(dice):
    return _potential(dice, -dice.between(1.5, 4.5))


def wall(dice):
    return _potential(dice, dice.between(1.5, 4.5))


def bump_in_the_noise(dice):
    model = _with_feature(dice)
    model.let(h=Measure(dice.pick(dice.between(1, 4), -dice.between(0.5, 0.85))))
    model.sde["x"] = model.sde["x"].replace("sigma", f"sigma*(1 + h*{BUMP})")
    return ask_of_exit(dice, model, (0.25, 0.75))


def bump_in_the_integrand(dice):
    model = _with_feature(dice)
    time_exits(model)
    choose_horizon(dice, model, shortest=0.7)
    model.quantity, model.quantity_unit = dice.pick(
        (f"integral({BUMP})", "t"), (f"integral({BUMP}/(w*sqrt(2*pi)))", "t/x")
    )
    return model


TEMPLATES = [well, wall, bump_in_the_noise, bump_in_the_integrand]
