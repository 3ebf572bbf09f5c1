"""Walls that absorb in part: from one that paths meet for long to one that is nearly a face.

A reactivity is a speed across its wall, so it has the unit of the state that the wall names.
"""

import math

from ..dice import rounded
from ..model import Wall, duration, length, noise, position, rate, speed
from ..solvers.line import Line
from .common import (
    ask,
    ask_forever,
    ask_of_certain_exit,
    ask_of_exit,
    choose_horizon,
    enclose,
    in_box,
    in_disc,
    in_interval,
    in_plane,
    on_line,
    time_exits,
    wall_in,
)
from .endless import COMEBACK, EVER
from .walls_in_plane import finished

LEVELS = 0.25, 0.75


def _reactivity(dice, state="x"):
    weak, middling, strong = (0.05, 0.5), (0.5, 5), (5, 1000)
    return speed(dice.scale(*dice.pick(weak, middling, middling, strong)), state)


def _in_interval(dice):
    """It may start on the floor, unless that would end most paths at once."""
    kappa = _reactivity(dice)
    model = in_interval(dice, 0.0 if kappa.value < 3 and dice.chance(0.3) else None)
    shape = dice.pick("", "", "(1 + (x - a)/w)*", "exp((a - x)/(2*w))*")
    model.sde["x"] = model.sde["x"].replace("dW", f"{shape}dW")
    model.let(kappa=kappa, w=length(dice.between(0.7, 2)), middle=position(0.5))
    return model


def _under_a_top(dice, model, floor):
    """Returns the event that tells the ends apart, if both absorb."""
    if dice.chance(0.5):
        wall_in(model, floor, "x < b")
        return None
    wall_in(model, floor, domain=["x < b"])
    return "x >= b"


def _with_two_ends(dice, model):
    model.let(gamma=speed(rounded(model.values["kappa"] * dice.scale(0.2, 5))))
    wall_in(model, Wall("x > a", reactivity="kappa"), Wall("x < b", reactivity="gamma"))
    return dice.pick("exited*(x > middle)", "exited and x < middle")


def reactive_floor(dice):
    model = _in_interval(dice)
    side = _under_a_top(dice, model, Wall("x > a", reactivity="kappa"))
    return ask_of_exit(dice, model, LEVELS, side)


def two_reactive_ends(dice):
    model = _in_interval(dice)
    return ask_of_exit(dice, model, LEVELS, _with_two_ends(dice, model))


def changing_in_time(dice):
    """The reactivity swings, fades or switches, or the wall moves."""
    model = _in_interval(dice)
    side = _under_a_top(dice, model, Wall("x > a", reactivity="kappa"))
    life = time_exits(model)
    choose_horizon(dice, model, shortest=0.8, huge=0)
    model.let(t0=duration(rounded(life * dice.between(0.3, 0.7))))
    model.let(h=length(dice.between(-0.4, 0.3)))
    floor, reactivity = dice.pick(
        ("a", "kappa*(1 + sin(3*t/t0))"),
        ("a", "kappa*exp(-t/t0)"),
        ("a", dice.pick("kappa*(t > t0)", "where(t < t0, kappa, kappa/10)")),
        ("a + h*(1 - exp(-t/t0))", "kappa"),
    )
    model.mark("t", model.values["t0"])
    model.walls[0], model.solver = Wall(f"x > {floor}", reactivity=reactivity), Line(floor, "b")
    return ask(dice, model, LEVELS, side, rough=floor == "a")


def reactive_box(dice):
    """One wall across x and one across y, whose reactivities have unlike units."""
    model, edge = in_box(dice, in_plane(dice)), dice.between(-0.3, 0.3)
    model.let(kappa=_reactivity(dice), gamma=_reactivity(dice, "y"))
    model.let(c=position(edge, "y"), w=length(dice.between(0.3, 0.8), "y"))
    reactivity = dice.pick("kappa", "kappa*exp(-((y - c)/w)**2)", "kappa*(y > c)")
    right, floor = Wall("x < bx", reactivity=reactivity), Wall("y > ay", reactivity="gamma")
    model.mark("x", model.values["bx"], width=0.03)
    model.mark("y", model.values["ay"], edge, width=0.03)
    if dice.chance(0.5):
        return finished(dice, wall_in(model, right, floor, "x > ax", "y < by"))
    return finished(dice, wall_in(model, right, floor, "y < by", domain=["x > ax"]), "x <= ax")


def reactive_circle(dice):
    """The rim of a disc, or a target inside it."""
    hole = dice.pick(0.0, dice.between(0.2, 0.45))
    model = in_disc(in_plane(dice), hole)
    model.let(kappa=_reactivity(dice))
    model.mark("angle", 0, math.pi)
    rim = dice.pick("x**2 + y**2 < R**2", "sqrt(x**2 + y**2) < R")
    if not hole:
        model.start = {"x": dice.between(-0.5, 0.5), "y": dice.between(-0.5, 0.5)}
        reactivity = dice.pick("kappa", "kappa*(1 + 0.9*x/R)", "kappa*exp(2*y/R)")
        return finished(dice, wall_in(model, Wall(rim, reactivity=reactivity)), "exited*(y > 0)")
    model.start["x"] = rounded(hole + (1 - hole) * dice.between(0.1, 0.6))
    model.mark("depth", 0, width=0.04)
    target = Wall("x**2 + y**2 > R0**2", reactivity=dice.pick("kappa", "kappa*(1 - 0.9*x/R0)"))
    if dice.chance(0.5):
        return finished(dice, wall_in(model, target, rim), "exited*(y > 0)")
    return finished(dice, wall_in(model, target, domain=[rim]), "exited*(x**2 + y**2 < R*R0)")


def no_horizon(dice):
    """Between two reactive ends, or above one with a drift that may carry paths off for good."""
    if dice.chance(0.5):
        model = _in_interval(dice)
        return ask_of_certain_exit(dice, model, (_with_two_ends(dice, model), "1"))
    sigma, odds = dice.between(0.7, 1.2), dice.scale(0.4, 2)
    model = on_line("mu*dt + sigma*dW", dice.between(0.05, 0.6), sigma=noise(sigma))
    model.let(mu=speed(rounded(odds * sigma**2 / 2)), kappa=_reactivity(dice))
    model.let(r=rate(dice.scale(0.02, 1)))
    wall_in(enclose(model, 0, 1 - math.log(COMEBACK) / odds), Wall("x > a", reactivity="kappa"))
    return ask_forever(dice, model, *EVER, comeback=COMEBACK)


TEMPLATES = [
    reactive_floor,
    two_reactive_ends,
    changing_in_time,
    reactive_box,
    reactive_circle,
    no_horizon,
]
