"""A position x and its velocity v, with noise in v alone. The frequency and kT are about 1."""

import math

from ..dice import rounded
from ..model import Measure, Model, length, noise, position, rate
from ..solvers.laws import Boltzmann, Normal
from ..solvers.phase import PhasePlane
from .common import choose_horizon, time_exits

SPRING, DUFFING = "omega**2*x", "omega**2*x - beta*x**3"


def _oscillator(dice, restoring, friction, temperature=1.0):
    model = Model(
        {"x": "v*dt", "v": f"(-gamma*v - {restoring})*dt + sigma*dW"},
        {"x": dice.between(-2, 2), "v": dice.pick(0.0, dice.between(-1, 1))},
        {"gamma": rate(friction), "omega": rate(1)},
        tied_units={"v": "x/t"},
    )
    model.let(sigma=noise(rounded(math.sqrt(2 * friction * temperature)), "v"))
    model.let(beta=Measure(dice.scale(0.2, 2), "1/(x*t)**2"), K=position(dice.between(-0.8, 0.8)))
    return model


def _ask_at_the_horizon(dice, model):
    model.quantity, model.quantity_unit = dice.pick(
        ("x", "x"),
        ("x**2", "x**2"),
        ("v**2", "v**2"),
        ("(v**2 + omega**2*x**2)/2", "v**2"),
        ("max(x - K, 0)", "x"),
        ("x > K", "1"),
    )
    return model


def _relaxed(dice, friction):
    """A horizon by which the start is forgotten, whether the damping is light or heavy."""
    return rounded(dice.between(20, 30) * max(1 / friction, friction, 1.5), 2)


def lightly_damped(dice):
    model = _oscillator(dice, SPRING, dice.scale(0.005, 0.3))
    model.horizon, model.solver = rounded(2 * math.pi * dice.scale(2, 40)), Normal()
    return _ask_at_the_horizon(dice, model)


def heavily_damped(dice):
    model = _oscillator(dice, SPRING, dice.scale(0.5, 30))
    model.horizon, model.solver = dice.scale(3, 60), Normal()
    return _ask_at_the_horizon(dice, model)


def duffing(dice):
    friction = dice.scale(0.1, 4)
    model = _oscillator(dice, DUFFING, friction)
    model.horizon, model.solver = _relaxed(dice, friction), Boltzmann(reach=6)
    return _ask_at_the_horizon(dice, model)


def pendulum(dice):
    """It goes over the top at times, so the quantities are periodic in the angle."""
    friction = dice.scale(0.1, 3)
    model = _oscillator(dice, "omega**2*sin(x)", friction, temperature=dice.between(0.4, 1.2))
    model.tied_units = {"x": "1", "v": "1/t"}
    model.horizon, model.solver = 1.5 * _relaxed(dice, friction), Boltzmann(reach=math.pi)
    model.quantity, model.quantity_unit = dice.pick(
        ("cos(x)", "1"), ("v**2/2 + omega**2*(1 - cos(x))", "v**2"), ("cos(x) > 0.5", "1")
    )
    return model


def first_passage(dice):
    model = _oscillator(dice, dice.pick(SPRING, DUFFING), dice.scale(0.15, 3))
    level = dice.between(0.9, 1.7 if "beta" not in model.sde["v"] else 1.2)
    model.start["x"] = dice.between(-0.4, 0.4)
    model.let(b=length(level))
    model.domain = [dice.pick("-b < x < b", "abs(x) < b")]
    model.solver = PhasePlane((-level, level), (-6.5, 6.5))
    life = time_exits(model)
    choose_horizon(dice, model, shortest=0.6)
    model.let(r=rate(rounded(1 / life)))
    quantities = [("tau", "t"), ("exp(-r*tau)", "1"), ("x >= b", "1")]
    quantities += [("exited", "1")] if model.horizon < 4 * life else []
    model.quantity, model.quantity_unit = dice.pick(*quantities)
    return model


TEMPLATES = [lightly_damped, duffing, first_passage, heavily_damped, pendulum]
