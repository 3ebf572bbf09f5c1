"""Clauses in x and y, which have unlike units, joined so as to make re-entrant corners."""

from ..model import position
from ..solvers.plane import Box
from .common import ask, choose_horizon, fix_horizon, in_plane, time_exits

REMOTE = 5.5


def _with_corner(dice):
    """The corner at (cx, cy) points at the start."""
    model = in_plane(dice)
    for state in "xy":
        corner = dice.between(0.15, 0.5)
        model.let(**{f"c{state}": position(corner, state)})
        model.mark(state, corner, width=0.025)
    return model


def _boxed(dice, model):
    ends = {state: (-dice.between(0.6, 1.2), dice.between(0.9, 1.4)) for state in "xy"}
    for state, (low, high) in ends.items():
        model.let(**{f"a{state}": position(low, state), f"b{state}": position(high, state)})
    model.solver = Box(**ends)


def _open(dice, model):
    model.solver = Box((-REMOTE, REMOTE), (-REMOTE, REMOTE))
    for state in "xy":
        model.mark(state, 0, width=0.2)
    fix_horizon(model, dice.between(0.4, 0.8))
    return ask(dice, model, (-0.4, 0.1), state=dice.pick("x", "y"))


def _notch(dice):
    return dice.pick(
        "x < cx or y < cy",
        "not (x >= cx and y >= cy)",
        "min(x - cx, y - cy) < 0",
        "max(cx - x, cy - y) > 0",
    )


def _bounded(dice, model):
    time_exits(model)
    choose_horizon(dice, model)
    side = dice.pick("x >= cx and y >= cy", "x <= ax", "y >= by or x >= bx")
    return ask(dice, model, (-0.4, 0.1), side, state=dice.pick("x", "y"))


def l_shape(dice):
    model = _with_corner(dice)
    _boxed(dice, model)
    model.domain = ["ax < x < bx", "ay < y < by", _notch(dice)]
    return _bounded(dice, model)


def both_must_fail(dice):
    model = _with_corner(dice)
    model.domain = [_notch(dice)]
    return _open(dice, model)


def corner_as_barrier(dice):
    model = _with_corner(dice)
    model.barrier = dice.pick(
        "x > cx and y > cy", "min(x - cx, y - cy) > 0", "not (x <= cx or y <= cy)"
    )
    return _open(dice, model)


def union_of_rectangles(dice):
    model = _with_corner(dice)
    _boxed(dice, model)
    model.domain = dice.pick(
        ["(ax < x < bx and ay < y < cy) or (ax < x < cx and ay < y < by)"],
        ["x > ax and y > ay", "(x < bx and y < cy) or (x < cx and y < by)"],
        ["min(x - ax, y - ay, max(min(bx - x, cy - y), min(cx - x, by - y))) > 0"],
    )
    return _bounded(dice, model)


def either_fails(dice):
    """A convex corner, in one clause."""
    model = _with_corner(dice)
    if dice.chance(0.5):
        model.barrier = dice.pick("x > cx or y > cy", "max(x - cx, y - cy) > 0")
    else:
        model.domain = [dice.pick("max(x - cx, y - cy) < 0", "not (x >= cx or y >= cy)")]
    return _open(dice, model)


TEMPLATES = [l_shape, both_must_fail, corner_as_barrier, union_of_rectangles, either_fails]
