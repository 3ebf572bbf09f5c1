"""Reflection on a line: at a floor below an exit, between two walls, and at walls that move."""

from ..dice import rounded
from ..model import Measure, duration, length, noise, position, rate, speed
from ..solvers.line import Line
from .common import (
    ask,
    ask_forever,
    ask_of_certain_exit,
    ask_of_exit,
    enclose,
    fix_horizon,
    in_interval,
    on_line,
    wall_in,
)

LEVELS = 0.15, 0.7


def _perhaps_on_the_floor(dice):
    return dice.pick(0.0, dice.between(0.02, 0.2), dice.between(0.2, 0.7))


def _closed(dice, model):
    return wall_in(model, *dice.pick(["a < x < b"], ["x > a", "x < b"]))


def _with_one_exit(dice, model):
    if model.start["x"] > 0.2 and dice.chance(0.5):
        return wall_in(model, "x < b", domain=["x > a"])
    return wall_in(model, "x > a", domain=["x < b"])


def floor_and_exit(dice):
    model = _with_one_exit(dice, in_interval(dice, _perhaps_on_the_floor(dice)))
    return ask_of_exit(dice, model, LEVELS)


def between_two_walls(dice):
    model = _closed(dice, in_interval(dice, dice.pick(_perhaps_on_the_floor(dice), 1.0)))
    fix_horizon(model, dice.scale(0.1, 10))
    return ask(dice, model, LEVELS)


def nonlinear(dice):
    """The noise has a slope at the walls, so a mirror image of the equation has kinks there."""
    drift = dice.pick("c*sin((x - m)/w)", "-c*((x - m)/w)**3/8", "c*(exp((a - x)/w) - 0.5)")
    shape = dice.pick("sqrt(0.2 + (x - a)/w)/2", "(1 + 0.6*sin((x - m)/w))", "exp((m - x)/(3*w))")
    model = on_line(f"{drift}*dt + sigma*{shape}*dW", _perhaps_on_the_floor(dice))
    model.let(c=speed(dice.between(0.5, 2)), m=position(dice.between(0.3, 0.7)))
    model.let(w=length(dice.scale(0.2, 0.5)), sigma=noise(dice.between(0.7, 1.2)))
    enclose(model, 0, 1)
    if dice.chance(0.6):
        return ask_of_exit(dice, _with_one_exit(dice, model), LEVELS)
    fix_horizon(_closed(dice, model), dice.scale(0.2, 3))
    return ask(dice, model, LEVELS)


def pressed_to_the_wall(dice):
    """Paths fall into a layer at the floor, and stay for up to 200 of its relaxation times."""
    layer, sigma = dice.scale(0.03, 0.2), dice.between(0.7, 1.2)
    start, fall = dice.pick(0.0, dice.between(0.2, 1)), rounded(sigma**2 / (2 * layer))
    drift = dice.pick("-c", "-(c + k*(x - a))")
    model = on_line(f"{drift}*dt + sigma*dW", start, sigma=noise(sigma))
    model.let(c=speed(fall), k=rate(dice.scale(1, 5)))
    wall_in(enclose(model, 0, rounded(start + 25 * layer)), "x > a").mark("x", 0, width=layer / 8)
    model.solver.cells = 100
    fix_horizon(model, rounded(start / fall + dice.scale(3, 200) * (sigma / fall) ** 2, 2))
    return ask(dice, model, (0.4 * layer, 2 * layer))


def moving_wall(dice):
    model = in_interval(dice, _perhaps_on_the_floor(dice))
    fix_horizon(model, dice.scale(0.3, 1.5))
    model.let(c=speed(rounded(dice.between(-0.8, 0.5) / model.horizon)))
    model.let(h=length(dice.sign() * dice.between(0.1, 0.4)))
    model.let(t0=duration(rounded(model.horizon * dice.scale(0.1, 0.5))))
    floor = dice.pick("a + c*t", "a + h*(1 - exp(-t/t0))", "a + h*sin(t/t0)")
    model.solver = Line(floor, "b")
    if dice.chance(0.5):
        wall_in(model, f"x > {floor}", domain=["x < b"])
    else:
        wall_in(model, f"x > {floor}", "x < b")
    return ask(dice, model, (0.35, 0.65), rough=False)


def no_horizon(dice):
    """An exit that may be far uphill, or none, and then a discount."""
    model, level = in_interval(dice, _perhaps_on_the_floor(dice)), dice.between(*LEVELS)
    model.let(K=position(level))
    model.mark("x", level)
    if dice.chance(0.6):
        model.sde["x"] = dice.pick(model.sde["x"], "-g*sigma**2*dt + sigma*dW")
        model.let(g=Measure(dice.between(0.5, 2), "1/x"))
        wall_in(model, "x > a", domain=["x < b"])
        return ask_of_certain_exit(dice, model, ("integral(x < K)", "t"))
    _closed(dice, model).let(r=rate(dice.scale(0.3, 5)))
    flow, unit = dice.pick(("(x - a)", "x"), ("max(K - x, 0)", "x"), ("(x > K)", "1"))
    return ask_forever(dice, model, (f"integral(exp(-r*t)*{flow})", f"{unit}*t"))


TEMPLATES = [
    floor_and_exit,
    between_two_walls,
    nonlinear,
    pressed_to_the_wall,
    moving_wall,
    no_horizon,
]
