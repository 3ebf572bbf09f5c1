"""Counters: jumps of random sizes, jumps with no diffusion, and rates that change."""

import math

from ..dice import rounded
from ..model import Measure, Model, duration, length, noise, position, rate, speed
from ..solvers.jumps import Count, LineWithJumps, Ruin
from .common import ask, ask_forever, choose_horizon, fix_horizon, on_line, time_exits, volatility


def _sizes(dice, model, typical, unit):
    """Gives the counter N a size Y, with Merton's law or Kou's."""
    model.let(lam=rate(dice.scale(0.5, 5)))
    if dice.chance(0.5):
        model.let(bias=Measure(rounded(typical * dice.between(-0.8, 0.4)), unit))
        model.let(s=Measure(typical, unit))
        draws = {"Y": "normal(bias, s)"}
    else:
        up, down = (Measure(rounded(typical * dice.between(0.4, 0.8)), unit) for _ in range(2))
        model.let(p=Measure(dice.pick(0.2, 0.4, 0.6)), up=up, down=down)
        draws = {"U": "uniform(0, 1)", "E": "exponential(1)", "Y": "where(U < p, up*E, -down*E)"}
    model.jumps = {"N": {"rate": "lam", **draws}}


def _until_exit(dice, model, levels, *others, state="x", rough=True):
    """The quantity, with a horizon or with none, where every path exits in the end."""
    life = time_exits(model)
    if dice.chance(0.5):
        choose_horizon(dice, model, huge=0.2)
        return ask(dice, model, levels, state=state, rough=rough)
    model.let(r=rate(rounded(dice.scale(0.3, 3) / life)), K=position(levels[0], state))
    integral = f"integral(abs({state} - K))", f"{state}*t"
    return ask_forever(dice, model, ("tau", "t"), ("exp(-r*tau)", "1"), integral, *others)


def jump_diffusion_option(dice):
    model = on_line("mu*x*dt + sigma*x*dW + x*(exp(Y) - 1)*dN", 1.0, shiftable=False)
    model.let(mu=rate(dice.between(0, 0.1)), sigma=volatility(dice.between(0.15, 0.3)))
    _sizes(dice, model, dice.between(0.06, 0.16), "1")
    fix_horizon(model, dice.scale(0.3, 1.2))
    model.solver = LineWithJumps(0.02, 15, cells=10)
    model.mark("x", 1.0, width=0.04)
    model.mark("x", 0.02, width=0.02)
    return ask(dice, model, (0.9, 1.1))


def passage_with_overshoot(dice):
    model = on_line("mu*dt + sigma*dW + Y*dN", dice.between(-0.4, 0.4))
    model.let(mu=speed(dice.between(-0.4, 0.4)), sigma=noise(dice.between(0.5, 1)))
    model.let(a=position(-1), b=position(1))
    _sizes(dice, model, dice.between(0.2, 0.6), "x")
    model.mark("x", -1, 1, width=0.1)
    if dice.chance(0.5):
        model.domain, model.solver = ["a < x < b"], LineWithJumps(-7, 7, cells=10)
        return _until_exit(dice, model, (-0.5, 0.5), ("max(x - b, 0)", "x"))
    model.domain, model.solver = ["x < b"], LineWithJumps(-60, 7, cells=10)
    model.let(r=rate(dice.scale(0.3, 1.5)))
    quantities = ("exited*exp(-r*tau)", "1"), ("exited*exp(-r*tau)*(x - b)", "x")
    return ask_forever(dice, model, *quantities)


def ruin(dice):
    model = on_line("c*dt - Y*dN", dice.scale(0.5, 4), False, m=length(1), lam=rate(1))
    model.let(c=speed(dice.between(1.15, 2)), r=rate(dice.scale(0.02, 0.5)))
    model.jumps = {"N": {"rate": "lam", "Y": "exponential(m)"}}
    model.domain, model.solver = [dice.pick("x > 0", "x >= 0")], Ruin()
    model.horizon = dice.pick(math.inf, dice.scale(2, 50))
    quantities = [("exited", "1"), ("-x*exited", "x")]
    quantities += [("exited*exp(-r*tau)", "1")] if model.horizon == math.inf else []
    model.quantity, model.quantity_unit = dice.pick(*quantities)
    return model


def resetting(dice):
    model = on_line("sigma*dW + (c - x)*dR", 1.0, a=position(0), lam=rate(dice.scale(0.4, 3)))
    model.let(sigma=noise(dice.between(0.8, 1.3)))
    model.let(c=position(dice.pick(1.0, dice.between(0.5, 1.3))))
    model.jumps, model.domain = {"R": {"rate": "lam"}}, ["x > a"]
    model.solver = LineWithJumps(0, 25, cells=10)
    model.mark("x", 0, model.values["c"], width=0.1)
    return _until_exit(dice, model, (0.6, 1.4))


def birth_and_death(dice):
    """Logistic, with single births or twins, and at times with seasons and immigrants."""
    start, sde = dice.pick(2, 3, 5, 8), f"{dice.pick('', '', '2*')}dBirth - dDeath"
    model = Model({"n": sde}, {"n": start}, {}, Count(90), tied_units={"n": "1"})
    births = dice.between(0.8, 1.4) / (2 if sde.startswith("2") else 1)
    model.let(g=rate(rounded(births)), d=rate(1), crowding=rate(dice.scale(0.04, 0.15)))
    model.jumps = {"Birth": {"rate": "g*n"}, "Death": {"rate": "d*n + crowding*n**2"}}
    levels = start - 1, start + 1
    if dice.chance(0.3):
        model.sde["n"] += " + dArrival"
        model.jumps["Arrival"] = {"rate": "lam*(1 + sin(omega*t))"}
        model.let(lam=rate(dice.scale(1, 5)), omega=rate(dice.between(2, 8)))
        fix_horizon(model, dice.scale(0.7, 3))
        return ask(dice, model, levels, state="n")
    model.let(b=position(start + dice.pick(2, 3, 5), "n"))
    model.domain = [dice.pick("n > 0", "n >= 1", "n > 1" if start > 2 else "n > 0")]
    model.domain += dice.pick([], ["n < b"], ["n <= b"])
    sides = [("n >= b", "1")] if len(model.domain) == 2 else []
    return _until_exit(dice, model, levels, *sides, state="n")


def changing_rate(dice):
    """Kicks to an Ornstein-Uhlenbeck process, at a rate that follows its state or the time."""
    model = on_line("k*(m - x)*dt + sigma*dW + Y*dN", dice.between(-0.4, 0.4), m=position(0))
    model.let(k=rate(dice.between(1, 2)), sigma=noise(dice.between(0.6, 1)))
    model.let(w=length(dice.scale(0.3, 1)), t0=duration(dice.between(0.2, 0.6)))
    _sizes(dice, model, dice.between(0.3, 0.6), "x")
    shapes = "1 + tanh((x - m)/w)", "2*exp(-((x - m)/w)**2)", "abs(x - m)/(w + abs(x - m))"
    shape = dice.pick(*shapes, "2*exp(-t/t0)", "t/t0")
    model.jumps["N"]["rate"] = f"lam*({shape})"
    model.solver = LineWithJumps(-9, 9, cells=10)
    if model.is_steady and dice.chance(0.6):
        model.let(b=position(dice.between(0.7, 1.1)))
        model.domain = ["x < b"]
        model.mark("x", model.values["b"], width=0.1)
        return _until_exit(dice, model, (-0.5, 0.3))
    fix_horizon(model, dice.between(0.6, 1.2))
    return ask(dice, model, (-0.5, 0.5))


TEMPLATES = [
    jump_diffusion_option,
    birth_and_death,
    passage_with_overshoot,
    ruin,
    changing_rate,
    resetting,
]
