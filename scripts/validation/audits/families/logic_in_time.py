"""Faces that are watched only at some times. A path that is beyond one when it appears stops."""

from ..dice import rounded
from ..model import duration, noise, position, rate, speed
from ..solvers.line import Line
from .common import ask, choose_horizon, on_line

REMOTE = 9


def _watched(dice, spellings, low=-REMOTE, high=REMOTE, endless=False):
    """Paths live for about 1. `endless` says that the upper face stays, so that exits are certain.

    The spellings with min and max compare lengths with times, as only their signs matter.
    """
    reverts = endless or dice.chance(0.5)
    model = on_line(f"{'k*(m - x)' if reverts else 'mu'}*dt + sigma*dW", dice.between(-0.3, 0.3))
    model.let(k=rate(dice.between(0.6, 1.2)), m=position(dice.between(0, 0.4)))
    model.let(mu=speed(dice.between(-0.3, 0.3)), sigma=noise(dice.between(0.7, 1.1)))
    top, opens = dice.between(0.4, 0.9), dice.between(0.15, 0.6)
    closes = rounded(opens + dice.scale(0.02, 0.5))
    levels = {"a": -dice.between(0.5, 1), "b": top, "c": rounded(top + dice.between(0.2, 0.6))}
    model.let(**{name: position(level) for name, level in levels.items()})
    model.let(t0=duration(opens), t2=duration(closes))
    model.mark("x", *levels.values(), width=0.02)
    model.mark("t", opens, closes)
    model.solver = Line(levels.get(low, low), levels.get(high, high))

    model.horizon = rounded(closes + dice.between(0.05, 0.7))
    if endless:
        model.timescale = 2.0
        choose_horizon(dice, model, shortest=0.6, huge=0.5)
    spelling = dice.pick(*spellings)
    if spelling.startswith("barrier: "):
        model.barrier, model.horizon = spelling.removeprefix("barrier: "), min(model.horizon, 2.0)
    else:
        model.domain = spelling.split("; ")
    return ask(dice, model, (-0.4, 0.3))


def grace_period(dice):
    spellings = ["x < b or t < t0", "not (x >= b and t >= t0)", "min(x - b, t - t0) < 0"]
    return _watched(dice, [*spellings, "barrier: x > b and t > t0"], endless=True)


def window(dice):
    spellings = [
        "x < b or t < t0 or t > t2",
        "not (x >= b and t0 <= t <= t2)",
        "max(b - x, t0 - t, t - t2) > 0",
    ]
    return _watched(dice, spellings)


def barrier_in_a_window(dice):
    spellings = [
        "barrier: x > b and t0 < t < t2",
        "barrier: min(x - b, t - t0, t2 - t) > 0",
        "barrier: (x > b or x < a) and t > t0 and t < t2",
        "barrier: x < a and t < t2",
    ]
    return _watched(dice, spellings)


def stepping_face(dice):
    spellings = [
        "x < c; x < b or t < t0",
        "x < b or (x < c and t < t0)",
        "x < where(t < t0, c, b)",
        "(x < b and t < t2) or (x < c and t >= t2)",
    ]
    return _watched(dice, spellings, high="c", endless=True)


def one_face_always(dice):
    spellings = [
        "x > a; x < b or t < t0",
        "x > a and (x < b or t < t0)",
        "min(x - a, max(b - x, t0 - t)) > 0",
        "a < x < c; x < b or not (t0 < t < t2)",
    ]
    return _watched(dice, spellings, low="a", endless=True)


TEMPLATES = [grace_period, window, barrier_in_a_window, stepping_face, one_face_always]
