"""Drifts and faces that change much faster than paths leave: oscillations and short pulses."""

import math

from ..dice import rounded
from ..model import duration, length, rate, speed
from ..solvers.line import Line
from .common import add_drift, ask, choose_horizon, in_interval, time_exits

PULSE = "exp(-((t - t0)/s)**2)"
CELLS = 200  # exponential fitting smears what a strong drift carries, unless the cells are small


def _oscillating(dice):
    """The model, and its angular frequency: 3 to 30 periods in the life of a path."""
    model = in_interval(dice)
    model.solver.cells = CELLS
    life = time_exits(model)
    choose_horizon(dice, model, shortest=0.6)
    omega = rounded(2 * math.pi * dice.scale(3, 30) / life)
    model.let(omega=rate(omega))
    model.period = 2 * math.pi / omega
    return model, omega


def _pulsed(dice):
    """The model, and the width of its pulse, which comes when most paths are already gone."""
    model = in_interval(dice)
    model.solver.cells = CELLS
    life = time_exits(model)
    date, width = rounded(life * dice.between(0.8, 2)), rounded(life * dice.scale(0.003, 0.05))
    choose_horizon(dice, model, shortest=2.3, huge=0.5)
    model.let(t0=duration(date), s=duration(width))
    model.mark("t", date - width, date, date + width, width=width / 4)
    return model, width


def _with_moving_top(dice, model, top):
    model.domain, model.solver = [f"a < x < {top}"], Line("a", top, cells=CELLS)
    return ask(dice, model, (0.3, 0.7), "x <= a", rough=False)


def sinusoidal_drift(dice):
    model, omega = _oscillating(dice)
    model.let(A=speed(rounded(omega * dice.between(0.04, 0.2))))  # by how far it swings a path
    add_drift(model, dice.pick("A*sin(omega*t)", "A*cos(omega*t)"))
    return ask(dice, model, (0.3, 0.7), "x >= b")


def pulse_in_the_drift(dice):
    model, width = _pulsed(dice)
    model.let(A=speed(rounded(dice.sign() * dice.between(0.1, 0.4) / width)))
    add_drift(model, dice.pick(f"A*{PULSE}", "A*(abs(t - t0) < s)", "where(t0 < t < t0 + s, A, 0)"))
    return ask(dice, model, (0.3, 0.7), "x >= b")


def oscillating_face(dice):
    model, _ = _oscillating(dice)
    model.let(h=length(dice.between(0.04, 0.18)))
    return _with_moving_top(dice, model, "b + h*sin(omega*t)")


def dipping_face(dice):
    model, _ = _pulsed(dice)
    model.let(h=length(dice.between(0.25, 0.6)))
    return _with_moving_top(dice, model, f"b - h*{PULSE}")


TEMPLATES = [sinusoidal_drift, pulse_in_the_drift, oscillating_face, dipping_face]
