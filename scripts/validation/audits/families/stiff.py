"""Drifts that relax 50 to 1,000 times within the horizon, which is 1."""

import math

from ..dice import rounded
from ..model import Measure, length, noise, position, rate, speed
from .common import ask, enclose, on_line, volatility


def _finished(dice, model, stiffness, levels):
    model.mark("t", 0, 1, width=0.1 / stiffness)
    return ask(dice, model, levels)


def _with_rare_face(dice, model, low, face, remote):
    """Half of the time there is a face, which paths try for on every relaxation."""
    if dice.chance(0.5):
        return enclose(model, low, remote, "none")
    return enclose(model, low, rounded(face), "upper")


def fast_reversion(dice):
    k, start = dice.scale(50, 1000), -dice.scale(0.3, 15)
    model = on_line("k*(m - x)*dt + sigma*dW", start, k=rate(k), m=position(0))
    model.let(sigma=noise(rounded(math.sqrt(2 * k))))
    _with_rare_face(dice, model, start - 7, math.sqrt(2 * math.log(k)) + dice.between(-0.3, 0.4), 7)
    return _finished(dice, model, k, (-1, 1))


def cubic(dice):
    k, start = dice.scale(50, 1000) / 3, -dice.scale(0.2, 3)  # the slope at x = 1 is 3k
    model = on_line("-k*(x - m)**3*dt + sigma*dW", start, m=position(0))
    model.let(k=Measure(rounded(k), "1/(x**2*t)"), sigma=noise(rounded(math.sqrt(2 * k))))
    _with_rare_face(dice, model, -4.5, (4 * math.log(k) + dice.between(0, 6)) ** 0.25, 4)
    return _finished(dice, model, 10 * k, (-0.8, 0.8))


def soft_wall(dice):
    """Free at the start, and stiff only beyond c."""
    k, wall = dice.scale(50, 1000), dice.between(0.3, 0.8)
    push = dice.pick("k*max(x - c, 0)", "k*w*exp((x - c)/w)")
    model = on_line(f"(mu - {push})*dt + sigma*dW", 0.0, k=rate(k), c=position(wall))
    model.let(mu=speed(dice.between(0, 2)), sigma=noise(dice.between(0.7, 1.2)))
    model.let(w=length(rounded(0.7 / math.sqrt(k))))
    low, faces = dice.pick((-7, "none"), (-dice.between(0.3, 0.8), "lower"))
    enclose(model, low, wall + 7 / math.sqrt(k), faces)
    model.mark("x", wall, width=0.2 / math.sqrt(k))
    return _finished(dice, model, k, (-0.2, wall - 0.1))


def tracking(dice):
    k, swing = dice.scale(50, 1000), dice.between(1, 4)
    model = on_line("k*(m + A*sin(omega*t) - x)*dt + sigma*dW", 0.0, k=rate(k), m=position(0))
    model.let(A=length(swing), omega=rate(dice.between(3, 9)))
    model.let(sigma=noise(rounded(math.sqrt(2 * k))))
    face = swing + math.sqrt(2 * math.log(k / 6)) + dice.between(-0.3, 0.3)
    _with_rare_face(dice, model, -swing - 7, face, swing + 7)
    model.period = 2 * math.pi / model.values["omega"]
    return _finished(dice, model, k, (-swing / 2, swing / 2))


def logistic(dice):
    """A population that grows fast from a few, and then stays near its capacity."""
    k, spread = dice.scale(50, 1000), dice.between(0.1, 0.25)
    model = on_line("g*x*(1 - x/C)*dt + sigma*x*dW", dice.scale(0.05, 1), False)
    model.let(g=rate(k), C=length(1), sigma=volatility(rounded(spread * math.sqrt(2 * k))))
    face = math.exp(0.88 * spread * (math.sqrt(2 * math.log(k)) + dice.between(-0.3, 0.3)))
    _with_rare_face(dice, model, 0.005, face, 4)
    model.mark("x", 0.005, width=0.002)
    return _finished(dice, model, k, (1 - spread, 1 + spread))


TEMPLATES = [fast_reversion, cubic, soft_wall, tracking, logistic]
