"""Reflection in the plane, where correlated noises make its direction matter."""

import math

from ..dice import rounded
from ..model import Measure, Wall, length, position
from ..solvers.plane import Box, Ring
from .common import (
    ask,
    ask_of_certain_exit,
    choose_horizon,
    fix_horizon,
    in_box,
    in_disc,
    in_plane,
    time_exits,
    wall_in,
)
from .plane_smooth import swirling


def _correlated(dice, model):
    model.correlation = dice.sign() * dice.between(0.3, 0.8)
    return model


def finished(dice, model, side=None, states="xy", levels=(-0.4, 0.4), endless=0.25):
    """The quantity, and the horizon, of which there is none with the chance `endless`."""
    if not model.has_exit:
        fix_horizon(model, dice.scale(0.3, 2))
    elif dice.chance(endless):
        return ask_of_certain_exit(dice, model, *[(side, "1")] * (2 if side else 0))
    else:
        time_exits(model)
        choose_horizon(dice, model)
    rough = isinstance(model.solver, Box)
    return ask(dice, model, levels, side, dice.pick(*states), rough)


def _sides_of_a_box(dice, model):
    in_box(dice, model)
    walls, domain, side = dice.pick(
        (["ay < y < by"], ["ax < x < bx"], "x >= bx"),
        (["x > ax", "y > ay"], ["x < bx", "y < by"], "y >= by"),
        (["x > ax", "y > ay", "y < by"], ["x < bx"], None),
        (["ax < x < bx", "ay < y < by"], [], None),
    )
    if dice.chance(0.3):
        model.start["y"] = model.values["ay"]
    for state in "xy":
        model.mark(state, *getattr(model.solver, state), width=0.06)
    return finished(dice, wall_in(model, *walls, domain=domain), side)


def box(dice):
    return _sides_of_a_box(dice, _correlated(dice, dice.pick(in_plane, swirling)(dice)))


def along_the_normal(dice):
    """Each wall is square to an axis, or x and y share a unit, so its normal survives the units."""
    model = _correlated(dice, swirling(dice))
    model.reflection = "normal"
    return dice.pick(_sides_of_a_box, _disc_or_annulus)(dice, model)


def channel(dice):
    """Straight or flared. Reflection along σσᵀn slows the spread along it by 1 - correlation²."""
    model, half_width = _correlated(dice, in_plane(dice)), dice.scale(0.04, 0.2)
    flare = dice.pick(0.0, dice.sign() * dice.between(0.2, 0.6))
    model.let(ax=position(-1), bx=position(1), ox=position(0), oy=position(0, "y"))
    model.let(h=length(half_width, "y"), g=Measure(flare, "1/x"))
    h = "h*(1 + g*(x - ox))" if flare else "h"
    banks = dice.pick([f"abs(y - oy) < {h}"], [f"y > oy - {h}", f"y < oy + {h}"])
    model.start["x"] = dice.between(-0.4, 0.4)
    model.solver = Box((-1, 1), (-half_width, half_width), flare)
    model.mark("x", -1, 1, width=half_width / 2)
    if dice.chance(0.5):
        return finished(dice, wall_in(model, *banks, domain=["ax < x < bx"]), "x >= bx", "x")
    return finished(dice, wall_in(model, *banks, "x > ax", domain=["x < bx"]), states="x")


def _disc_or_annulus(dice, model):
    hole = dice.pick(0.0, dice.between(0.15, 0.45), dice.between(0.15, 0.45))
    in_disc(model, hole).mark("angle", 0, math.pi)
    rim = dice.pick("x**2 + y**2 < R**2", "sqrt(x**2 + y**2) < R")
    core = dice.pick("x**2 + y**2 > R0**2", "sqrt(x**2 + y**2) > R0")
    if not hole:
        model.start = dice.pick(model.start, {"x": 1.0, "y": 0.0})
        return finished(dice, wall_in(model, rim))
    model.start = {"x": rounded(hole + (1 - hole) * dice.between(0.2, 0.7)), "y": 0.0}
    wall, face = dice.pick((rim, core), (core, rim))
    return finished(dice, wall_in(model, wall, domain=[face]), "exited*(y > 0)")


def round_wall(dice):
    model = swirling(dice)
    if dice.chance(0.65):
        return _disc_or_annulus(dice, model)
    width, height = dice.between(0.9, 1.4), dice.between(0.65, 0.9)
    model.let(A=length(width, "x"), B=length(height, "y"), ox=position(0), oy=position(0, "y"))
    model.solver = Ring((width, height))
    return finished(dice, wall_in(model, "((x - ox)/A)**2 + ((y - oy)/B)**2 < 1"))


def window(dice):
    """The solution goes as a square root at the window's ends, so the cells there are tiny."""
    model, half_width = in_plane(dice), dice.scale(0.1, 0.5)
    if dice.chance(0.5):
        in_disc(model).let(alpha=Measure(half_width))
        wall_in(model, Wall("x**2 + y**2 < R**2", absorbs="x > R*cos(alpha)"))
        model.mark("angle", -half_width, half_width, width=half_width / 15)
        model.mark("depth", 1, width=half_width / 15)
    else:
        middle, half_width = dice.between(-0.2, 0.2), rounded(0.7 * half_width)
        in_box(dice, model).let(c=position(middle, "y"), h=length(half_width, "y"))
        door = Wall("x < bx", absorbs=dice.pick("abs(y - c) < h", "c - h < y < c + h"))
        wall_in(model, door, "x > ax", "ay < y < by")
        model.mark("y", middle - half_width, middle + half_width, width=half_width / 15)
        model.mark("x", model.values["bx"], width=half_width / 15)
    # A strong correlation needs the finest grid, on which steps in time take too long.
    return finished(dice, model, endless=1 if abs(model.correlation) > 0.3 else 0.35)


def l_shape(dice):
    """Paths go round a re-entrant corner, to an exit at the end of one arm."""
    model = in_box(dice, in_plane(dice))
    for state in "xy":
        corner = dice.between(0.05, 0.3)
        model.let(**{f"c{state}": position(corner, state)})
        model.mark(state, corner, width=0.015)
    model.start["y"] = dice.pick(0.0, dice.between(0.35, 0.55))
    notch = dice.pick("x < cx or y < cy", "not (x >= cx and y >= cy)", "min(x - cx, y - cy) < 0")
    if dice.chance(0.5):
        wall_in(model, notch, "x > ax", "ay < y < by", domain=["x < bx"])
        return finished(dice, model, levels=(-0.4, 0))
    wall_in(model, notch, "x > ax", "y > ay", domain=["x < bx", "y < by"])
    return finished(dice, model, "x >= bx", levels=(-0.4, 0))


TEMPLATES = [box, channel, round_wall, window, l_shape, along_the_normal]
