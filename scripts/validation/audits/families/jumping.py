"""A drift or a noise that jumps, at a level of the state or at a time."""

from ..dice import rounded
from ..model import duration, noise, position, speed
from .common import (
    ask,
    ask_of_exit,
    choose_horizon,
    enclose,
    fix_horizon,
    on_line,
    time_exits,
    which_end,
)


def _two_regimes(dice, sde):
    model = on_line(sde, dice.between(-0.6, 0.6), c=position(dice.between(-0.4, 0.4)))
    sigma = dice.between(0.7, 1.1)
    model.let(mu1=speed(dice.between(-1.5, 2)), mu2=speed(dice.between(-2, 1.5)))
    model.let(s1=noise(sigma), s2=noise(rounded(sigma * dice.scale(1.3, 3) ** dice.sign())))
    model.let(mu=speed(dice.between(-0.4, 0.4)))
    model.mark("x", model.values["c"])
    return model


def _between_faces(dice, sde):
    return ask_of_exit(dice, enclose(_two_regimes(dice, sde), -1, 1), (-0.6, 0.6))


def drift_at_a_level(dice):
    return _between_faces(dice, "where(x < c, mu1, mu2)*dt + s1*dW")


def noise_at_a_level(dice):
    drift = dice.pick("", "mu*dt + ", "where(x < c, mu, -mu)*dt + ")
    return _between_faces(dice, f"{drift}where(x < c, s1, s2)*dW")


def bang_bang(dice):
    control = dice.pick("where(x > c, -u, u)", "u*(1 - 2*(x > c))", "u*((x < c) - (x > c))")
    model = _two_regimes(dice, f"{control}*dt + s1*dW")
    if dice.chance(0.5):
        model.let(u=speed(dice.between(0.4, 1.5)))
        return ask_of_exit(dice, enclose(model, -1, 1), (-0.6, 0.6))
    model.let(u=speed(dice.scale(1, 5)))
    fix_horizon(enclose(model, -8, 8, "none"), dice.scale(0.5, 3))
    model.mark("x", model.values["c"], width=0.03)
    return ask(dice, model, (model.values["c"] - 0.2, model.values["c"] + 0.2))


def free_with_two_noises(dice):
    """Keilson and Wellner's oscillating Brownian motion."""
    model = enclose(_two_regimes(dice, "where(x < c, s1, s2)*dW"), -7, 19, "none")
    fix_horizon(model, dice.scale(0.3, 1))
    return ask(dice, model, (-0.5, 0.5))


def switch_at_a_time(dice):
    drift, spread = "where(t < t0, mu1, mu2)", "where(t < t0, s1, s2)"
    drift, spread = dice.pick((drift, "s1"), ("mu", spread), (drift, spread))
    model = enclose(_two_regimes(dice, f"{drift}*dt + {spread}*dW"), -1, 1)
    model.let(t0=duration(1))  # any time will do for timing the first regime
    switch = rounded(time_exits(model) * dice.between(0.2, 0.9))
    model.parameters["t0"] = duration(switch)
    model.mark("t", switch)
    choose_horizon(dice, model, shortest=1)
    return ask(dice, model, (-0.6, 0.6), which_end(dice, model))


TEMPLATES = [drift_at_a_level, noise_at_a_level, bang_bang, switch_at_a_time, free_with_two_noises]
