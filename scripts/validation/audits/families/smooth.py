"""The textbooks' equations on a line, with two faces, one, none, or faces that move."""

import math

from ..dice import rounded
from ..model import Measure, duration, length, noise, position, rate, speed
from ..solvers.line import Line
from .common import ask, ask_of_exit, enclose, fix_horizon, in_interval, on_line, volatility


def _confined(dice, model, remote):
    """For a drift that keeps paths within `remote` of 0."""
    faces = dice.pick("both", "upper", "lower", "none")
    low = -dice.between(0.7, 1.5) if faces in ("both", "lower") else -remote
    high = dice.between(0.7, 1.5) if faces in ("both", "upper") else remote
    enclose(model, low, high, faces)
    if faces != "none":
        return ask_of_exit(dice, model, (-0.6, 0.6))
    fix_horizon(model, dice.scale(0.3, 10))
    return ask(dice, model, (-0.8, 0.8))


def ornstein_uhlenbeck(dice):
    model = on_line("theta*(m - x)*dt + sigma*dW", dice.between(-0.5, 0.5))
    model.let(theta=rate(dice.between(0.6, 1.5)), m=position(dice.between(-0.3, 0.3)))
    model.let(sigma=noise(dice.between(0.8, 1.3)))
    return _confined(dice, model, remote=8)


def geometric(dice):
    sigma, horizon = dice.between(0.15, 0.5), dice.scale(0.3, 2)
    model = on_line("mu*x*dt + sigma*x*dW", 1.0, shiftable=False)
    model.let(mu=rate(dice.between(-0.05, 0.12)), sigma=volatility(sigma))
    spread, faces = sigma * math.sqrt(horizon), dice.pick("both", "upper", "lower", "none")
    down = dice.between(0.6, 1.5) if faces in ("both", "lower") else 7
    up = dice.between(0.6, 1.5) if faces in ("both", "upper") else 7
    enclose(model, rounded(math.exp(-down * spread)), rounded(math.exp(up * spread)), faces)
    model.mark("x", 1.0, model.solver.low, width=spread / 8)
    levels = 1 - 0.4 * spread, 1 + 0.4 * spread
    if faces == "both":
        return ask_of_exit(dice, model, levels)
    fix_horizon(model, horizon)
    return ask(dice, model, levels)


def double_well(dice):
    model = on_line("(alpha*x - beta*x**3)*dt + sigma*dW", dice.between(-0.6, 0.6), False)
    depth = dice.between(0.7, 2)
    model.let(alpha=rate(depth), beta=Measure(depth, "1/(x**2*t)"))
    model.let(sigma=noise(dice.between(0.7, 1.2)))
    return _confined(dice, model, remote=3.5)


def saturating(dice):
    model = on_line("-c*tanh((x - m)/w)*dt + sigma*dW", dice.between(-0.5, 0.5))
    model.let(c=speed(dice.between(0.9, 1.5)), m=position(0), w=length(dice.scale(0.2, 1)))
    model.let(sigma=noise(dice.between(0.8, 1.1)))
    model.mark("x", 0, width=0.1)
    return _confined(dice, model, remote=14)


def washboard(dice):
    model = on_line("(f - c*sin((x - m)/w))*dt + sigma*dW", dice.between(-0.4, 0.4))
    model.let(f=speed(dice.between(-1, 1)), c=speed(dice.between(0.5, 3)), m=position(0))
    model.let(w=length(dice.scale(0.1, 0.5)), sigma=noise(dice.between(0.7, 1.2)))
    return ask_of_exit(dice, enclose(model, -1, dice.between(0.8, 2)), (-0.6, 0.6))


def multiplicative(dice):
    shape = dice.pick("sqrt(1 + ((x - m)/w)**2)", "(1 + 0.6*sin((x - m)/w))", "exp((x - m)/(3*w))")
    model = on_line(f"k*(m - x)*dt + sigma*{shape}*dW", dice.between(-0.5, 0.5))
    model.let(k=rate(dice.scale(0.2, 1.5)), m=position(0), w=length(dice.scale(0.4, 1)))
    model.let(sigma=noise(dice.between(0.7, 1.2)))
    return ask_of_exit(dice, enclose(model, -1, dice.between(0.8, 1.5)), (-0.6, 0.6))


def moving_faces(dice):
    model = in_interval(dice)
    fix_horizon(model, dice.scale(0.15, 0.8))
    model.let(c=speed(rounded(dice.between(-0.3, 0.8) / model.horizon)))
    model.let(h=length(dice.between(-0.3, 0.6)), t0=duration(rounded(model.horizon / 2)))
    high = dice.pick("b + c*t", "b + h*(1 - exp(-t/t0))", "b + h*(sqrt(1 + t/t0) - 1)")
    low = dice.pick("a", "a - c*t")
    model.domain, model.solver = [f"x > {low}", f"x < {high}"], Line(low, high)
    return ask(dice, model, (0.35, 0.65), f"x >= {high}", rough=False)


TEMPLATES = [
    ornstein_uhlenbeck,
    geometric,
    double_well,
    saturating,
    washboard,
    multiplicative,
    moving_faces,
]
