"""Rectangles, discs, ellipses and annuli, with rotation and state-dependent noise."""

import math

from ..dice import rounded
from ..model import Measure, length, position, rate
from ..solvers.plane import Ring
from .common import ask, choose_horizon, in_box, in_plane, time_exits


def swirling(dice):
    model = in_plane(dice)
    model.start = {"x": dice.between(-0.4, 0.4), "y": dice.between(-0.4, 0.4)}
    model.let(Lx=length(1, "x"), Ly=length(1, "y"), g=Measure(dice.between(0.2, 0.5)))
    turn = dice.sign() * dice.scale(1, 6)
    model.let(wx=Measure(turn, "x/(y*t)"), wy=Measure(turn, "y/(x*t)"), q=rate(dice.between(0, 1)))
    x, y = "(x - mx)", "(y - my)"
    drifts = dice.pick(("mu", "nu"), (f"(-q*{x} - wx*{y})", f"(wy*{x} - q*{y})"))
    noises = dice.pick(
        ("sx*dW1", "sy*dW2"),
        # Each noise depends on its own state, so the two commute. The last two pairs do not.
        (f"sx*(1 + g*{x}/Lx)*dW1", f"sy*sqrt(1 + g*({y}/Ly)**2)*dW2"),
        (f"sx*(1 + g*sin(2*{y}/Ly))*dW1", f"sy*(1 + g*cos(2*{x}/Lx))*dW2"),
        (f"sx*dW1 + g*sx*{y}/Ly*dW2", f"sy*dW2 - g*sy*{x}/Lx*dW1"),
    )
    model.sde = {name: f"{b}*dt + {s}" for name, b, s in zip("xy", drifts, noises)}
    return model


def _finished(dice, model, side, rough=False):
    time_exits(model)
    choose_horizon(dice, model)
    return ask(dice, model, (-0.4, 0.4), side, dice.pick("x", "y"), rough)


def rectangle(dice):
    model = in_box(dice, swirling(dice))
    model.domain = ["ax < x < bx", "ay < y < by"]
    return _finished(dice, model, dice.pick("x >= bx", "y <= ay"), rough=True)


def _round(model, domain, solver):
    model.domain, model.solver, model.shiftable = [domain], solver, False
    model.tied_units = {"y": "x"}
    model.let(R=length(1))


def disc(dice):
    model = swirling(dice)
    _round(model, dice.pick("x**2 + y**2 < R**2", "sqrt(x**2 + y**2) < R"), Ring((1, 1)))
    model.mark("angle", 0, math.pi)
    return _finished(dice, model, "exited*(y > 0)")


def ellipse(dice):
    model = swirling(dice)
    width, height = dice.between(0.9, 1.4), dice.between(0.65, 0.9)
    model.let(A=length(width, "x"), B=length(height, "y"), ox=position(0), oy=position(0, "y"))
    model.domain, model.solver = ["((x - ox)/A)**2 + ((y - oy)/B)**2 < 1"], Ring((width, height))
    model.mark("angle", 0, math.pi)
    return _finished(dice, model, "exited*(y > oy)")


def annulus(dice):
    model, hole = swirling(dice), dice.between(0.15, 0.45)
    domain = dice.pick("R0**2 < x**2 + y**2 < R**2", "R0 < sqrt(x**2 + y**2) < R")
    _round(model, domain, Ring((1, 1), hole))
    model.let(R0=length(hole))
    model.start = {"x": rounded(hole + (1 - hole) * dice.between(0.3, 0.6)), "y": 0.0}
    return _finished(dice, model, "x**2 + y**2 <= R0**2")


TEMPLATES = [rectangle, disc, ellipse, annulus]
