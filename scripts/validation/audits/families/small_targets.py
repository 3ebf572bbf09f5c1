"""Small parts of the boundary, which one path in 5 to one in 100 finds."""

import cmath
import math

from ..dice import rounded
from ..model import Measure, length, position
from ..solvers.plane import Box, Ring
from .common import ask, choose_horizon, in_plane, time_exits


def _in_unit_disc(dice, start):
    model = in_plane(dice, shiftable=False)
    model.start = {"x": rounded(start.real), "y": rounded(start.imag)}
    model.domain, model.tied_units = ["x**2 + y**2 < R**2"], {"y": "x"}
    model.let(R=length(1))
    return model


def _chance_of(dice, model, event):
    time_exits(model)
    choose_horizon(dice, model, shortest=1.5, huge=0.6)
    model.quantity = event
    return model


def arc_of_the_rim(dice):
    model = _in_unit_disc(dice, complex(dice.between(0, 0.6), dice.between(-0.3, 0.3)))
    half_angle = dice.scale(0.025, 0.2)
    height = rounded(math.sin(half_angle))
    event = dice.pick("exited*(x > R*cos(alpha))", "exited and x > 0 and abs(y) < h")
    model.let(alpha=Measure(half_angle), h=length(height))
    half_angle = half_angle if "alpha" in event else math.asin(height)
    model.solver = Ring((1, 1))
    model.mark("angle", -half_angle, half_angle, width=half_angle / 2)
    model.mark("depth", 1, width=half_angle / 2)
    return _chance_of(dice, model, event)


def door_in_a_wall(dice):
    model = in_plane(dice)
    middle, half_width = dice.between(-0.4, 0.4), dice.scale(0.025, 0.15)
    model.start["x"] = dice.between(0, 0.6)
    model.let(ax=position(-1), bx=position(1), ay=position(-1, "y"), by=position(1, "y"))
    model.let(c=position(middle, "y"), h=length(half_width, "y"))
    model.domain, model.solver = ["ax < x < bx", "ay < y < by"], Box((-1, 1), (-1, 1))
    model.mark("y", middle - half_width, middle + half_width, width=half_width / 2)
    model.mark("x", 1, width=half_width / 2)
    event = dice.pick("x >= bx and abs(y - c) < h", "(x >= bx)*(c - h < y < c + h)")
    return _chance_of(dice, model, event)


def _with_small_disc(dice):
    centre = complex(dice.between(-0.35, 0.35), dice.between(-0.35, 0.35))
    radius, away = dice.scale(0.005, 0.08), dice.between(0.2, 0.4)
    model = _in_unit_disc(dice, centre + cmath.rect(away, dice.between(0, 6.28)))
    model.let(px=position(centre.real), py=position(centre.imag, "y"), eps=length(radius))
    model.solver = Ring((1, 1), radius, centre)
    distance, radius = dice.pick(
        ("(x - px)**2 + (y - py)**2", "eps**2"), ("sqrt((x - px)**2 + (y - py)**2)", "eps")
    )
    model.domain.append(f"{distance} > {radius}")
    return model, dice.pick(f"{distance} <= {radius}", f"exited*({distance} < 2*{radius})")


def hitting_a_small_disc(dice):
    return _chance_of(dice, *_with_small_disc(dice))


def leaving_past_a_small_disc(dice):
    model, hit = _with_small_disc(dice)
    time_exits(model)
    choose_horizon(dice, model, shortest=0.7)
    return ask(dice, model, (-0.4, 0.4), hit, rough=False)


TEMPLATES = [arc_of_the_rim, hitting_a_small_disc, door_in_a_wall, leaving_past_a_small_disc]
