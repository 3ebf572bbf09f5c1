"""No horizon: exits that are certain, exits that may never come, and discounted integrals."""

import math

from ..dice import rounded
from ..model import Measure, Model, length, noise, position, rate, speed
from ..solvers.forever import Radial
from ..solvers.line import Line
from ..solvers.plane import Box, Ring
from .common import ask_forever, enclose, in_interval, in_plane, on_line, time_exits, volatility

COMEBACK = 1e-6  # the chance of covering the whole line against the drift
TIMES = ("tau", "t"), ("tau**2", "t**2")
EVER = ("exited", "1"), ("exited*exp(-r*tau)", "1")


def _certain(dice, model, level, *others):
    model.let(r=rate(rounded(dice.scale(0.3, 3) / time_exits(model))), K=position(level))
    model.mark("x", level)
    integrals = ("integral((x - K)**2)", "x**2*t"), ("integral(x > K)", "t")
    return ask_forever(dice, model, *TIMES, ("exp(-r*tau)", "1"), dice.pick(*integrals), *others)


def _bounded_plane(dice):
    """The model, and an event that tells its faces apart."""
    model = in_plane(dice, shiftable=False)
    model.start = {"x": dice.between(-0.4, 0.4), "y": dice.between(-0.4, 0.4)}
    if dice.chance(0.5):
        height = dice.between(0.6, 1.4)
        model.let(A=length(1), B=length(height, "y"))
        model.domain, model.solver = ["-A < x < A", "-B < y < B"], Box((-1, 1), (-height, height))
        return model, "x >= A"
    model.let(R=length(1))
    model.domain, model.solver, model.tied_units = ["x**2 + y**2 < R**2"], Ring((1, 1)), {"y": "x"}
    model.mark("angle", 0, math.pi)
    return model, "y > 0"


def bounded(dice):
    if dice.chance(0.5):
        side = dice.pick("x >= b", "x <= a")
        return _certain(dice, in_interval(dice), dice.between(0.3, 0.7), (side, "1"))
    model, side = _bounded_plane(dice)
    time_exits(model)
    return ask_forever(dice, model, *TIMES, (side, "1"), ("integral(x**2)", "x**2*t"))


def kramers_well(dice):
    height_in_kt = dice.between(2, 5.5)
    model = on_line("(alpha*x - beta*x**3)*dt + sigma*dW", -1.0, shiftable=False)
    model.let(alpha=rate(1), beta=Measure(1, "1/(x**2*t)"))
    model.let(sigma=noise(rounded(math.sqrt(0.5 / height_in_kt))))
    enclose(model, -2.6, dice.pick(0.0, dice.between(0.3, 1)), "upper")
    return _certain(dice, model, -dice.between(0.5, 1.1))


def _above_a_face(dice, direction, odds):
    """Brownian motion, or its exponential, with a drift up (1) or down (-1).

    The chance of ever covering the distance from the face to the start against it is exp(-odds).
    """
    if dice.chance(0.5):
        sigma = dice.between(0.7, 1.2)
        model = on_line("mu*dt + sigma*dW", 1.0, sigma=noise(sigma))
        model.let(mu=speed(rounded(direction * odds * sigma**2 / 2)))
        enclose(model, 0, 1 - math.log(COMEBACK) / odds, "lower")
        model.timescale = rounded(1 / sigma**2)
        return model
    sigma, power = dice.between(0.15, 0.5), dice.between(1.5, 4)
    model = on_line("mu*x*dt + sigma*x*dW", 1.0, False, sigma=volatility(sigma))
    model.let(mu=rate(rounded((1 + direction * power) * sigma**2 / 2)))
    face = rounded(math.exp(-odds / power))
    enclose(model, face, COMEBACK ** (-1 / power), "lower").mark("x", face, width=face / 20)
    model.timescale = rounded((odds / power / sigma) ** 2)
    return model


def long_tail(dice):
    """The time is inverse Gaussian, with a kurtosis of 3 + 30/odds."""
    model = _above_a_face(dice, -1, odds=dice.scale(0.35, 2))
    model.let(K=position(1))
    return ask_forever(dice, model, ("tau", "t"), ("tau", "t"), ("integral(x < K)", "t"))


def _perhaps_never(dice, model):
    model.let(r=rate(rounded(dice.scale(0.02, 1) / model.timescale)))
    return ask_forever(dice, model, *EVER, comeback=COMEBACK)


def drifting_away(dice):
    return _perhaps_never(dice, _above_a_face(dice, 1, odds=dice.scale(0.2, 2.5)))


def transient(dice):
    """In d dimensions, the chance of ever coming n times closer is n**(2 - d)."""
    in_space, sigma = dice.chance(0.5), dice.between(0.7, 1.2)
    dimension = 3 if in_space else dice.between(3, 6)
    if in_space:
        start = {name: dice.sign() * dice.between(0.7, 1.6) for name in "xyz"}
        sde = {name: f"sigma*dW{i}" for i, name in enumerate(start, 1)}
        model = Model(sde, start, {}, tied_units={"y": "x", "z": "x"})
        model.domain = [dice.pick("x**2 + y**2 + z**2 > a**2", "sqrt(x**2 + y**2 + z**2) > a")]
    else:
        model = on_line("c/x*dt + sigma*dW", dice.between(1.15, 2), shiftable=False)
        model.let(c=Measure(rounded((dimension - 1) * sigma**2 / 2), "x**2/t"))
        model.domain = ["x > a"]
    model.let(a=length(1), sigma=noise(sigma))
    model.solver = Line(1, COMEBACK ** (1 / (2 - dimension)))
    model.mark("x", 1, width=0.05)
    _perhaps_never(dice, model)
    model.solver = Radial(model.solver) if in_space else model.solver
    return model


def discounted_integral(dice):
    faces = dice.pick("none", "lower")
    if dice.chance(0.5):
        model = on_line("k*(m - x)*dt + sigma*dW", dice.between(-0.5, 0.5), m=position(0))
        model.let(k=rate(dice.between(0.6, 1.5)), sigma=noise(dice.between(0.8, 1.3)))
        model.let(r=rate(dice.scale(0.05, 2)), K=position(dice.between(-0.5, 0.5)))
        enclose(model, -8 if faces == "none" else -dice.between(0.8, 1.5), 8, faces)
        smooth = "(x - K)**2", "x**2"
    else:
        sigma = dice.between(0.1, 0.3)
        model = on_line("mu*x*dt + sigma*x*dW", 1.0, False, sigma=volatility(sigma))
        # The discount outruns the growth of the fourth moment, which is mu + 1.5 sigma².
        model.let(mu=rate(rounded(dice.between(-0.5, 0.5) * sigma**2)))
        model.let(r=rate(rounded(dice.between(4, 10) * sigma**2)))
        model.let(K=position(dice.between(0.9, 1.1)))
        enclose(model, 1e-3 if faces == "none" else dice.between(0.6, 0.85), 1e3, faces)
        model.mark("x", model.solver.low, width=model.solver.low / 4)
        smooth = "x", "x"
    model.mark("x", model.values["K"], width=0.05)
    flow, unit = dice.pick(smooth, ("max(K - x, 0)", "x"), ("(x > K)", "1"))
    return ask_forever(dice, model, (f"integral(exp(-r*t)*{flow})", f"{unit}*t"))


TEMPLATES = [bounded, drifting_away, kramers_well, discounted_integral, long_tail, transient]
