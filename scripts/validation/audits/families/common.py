"""The choices that families share: the faces of a line, the horizon and the quantity."""

import math

from ..dice import rounded
from ..model import Measure, Model, Wall, duration, length, noise, position, rate, speed
from ..solvers.forever import Forever
from ..solvers.line import Line
from ..solvers.plane import Box, Ring


def on_line(sde, start, shiftable=True, **parameters):
    return Model({"x": sde}, {"x": start}, parameters, shiftable=shiftable)


def enclose(model, low, high, faces="both"):
    """Makes faces of "both" ends, the "lower", the "upper" or "none". Other ends must be remote."""
    model.let(a=position(low), b=position(high))
    clauses = {"both": ["a < x < b"], "lower": ["x > a"], "upper": ["x < b"], "none": []}
    model.domain, model.solver = clauses[faces], Line(low, high)
    return model


def in_interval(dice, start=None):
    """A mild drift between faces at 0 and 1: the ground on which features are put."""
    drift = dice.pick("mu", "k*(m - x)")
    model = on_line(
        f"{drift}*dt + sigma*dW",
        dice.between(0.25, 0.75) if start is None else start,
        mu=speed(dice.between(-0.6, 0.6)),
        k=rate(dice.scale(0.3, 2)),
        m=position(dice.between(0.2, 0.8)),
        sigma=noise(dice.between(0.5, 1)),
    )
    return enclose(model, 0, 1)


def wall_in(model, *walls, domain=()):
    """Puts walls in the place of the faces. A plain one may be given as its inequality."""
    model.walls = [Wall(wall) if isinstance(wall, str) else wall for wall in walls]
    model.domain = list(domain)
    return model


def add_drift(model, term):
    drift, rest = model.sde["x"].split("*dt", 1)
    model.sde["x"] = f"({drift} + {term})*dt{rest}"


def time_exits(model):
    model.timescale = rounded(model.solver.mean_exit_time(model), 2)
    return model.timescale


def choose_horizon(dice, model, shortest=0.3, huge=0.4):
    """Around the timescale or, with the chance `huge`, up to a million times it."""
    lives = dice.scale(10, 1e6) if dice.chance(huge) else dice.scale(shortest, 4)
    model.horizon = rounded(lives * model.timescale, 2)


def fix_horizon(model, horizon):
    """Where paths need not exit."""
    model.horizon = model.timescale = horizon


def which_end(dice, model):
    return dice.pick("x >= b", "x <= a") if model.domain == ["a < x < b"] else None


def ask(dice, model, levels, side=None, state="x", rough=True):
    """Chooses the quantity.

    `levels` is the range of the state in which to put a strike, and `side` the event that tells the
    faces apart. `rough` allows jumps and kinks in the state, which the grid must be able to follow.
    """
    life = min(model.timescale, model.horizon)
    strike, date = dice.between(*levels), rounded(life * dice.between(0.3, 0.9))
    model.let(K=position(strike, state), ell=length(rounded((levels[1] - levels[0]) / 2), state))
    model.let(r=rate(rounded(dice.scale(0.3, 3) / life)), t1=duration(date))
    excess = f"{state} - K"

    payoffs = [(f"({excess})**2", f"{state}**2"), (f"cos(({excess})/ell)", "1")]
    payoffs.append((excess if model.shiftable else state, state))
    integrands = [(f"({excess})**2", f"{state}**2"), (f"exp(-(({excess})/ell)**2)", "1")]
    if rough:
        payoffs += [(f"max({excess}, 0)", state), (f"max(K - {state}, 0)", state)]
        payoffs += [(f"abs({excess})", state), (f"{state} > K", "1"), (f"{state} < K", "1")]
        integrands.append((f"{state} > K", "1"))
    payoff, unit = dice.pick(*payoffs)
    integrand, integrand_unit = dice.pick(*integrands)

    terminal, integral = (payoff, unit), (f"integral({integrand})", f"{integrand_unit}*t")
    if model.barrier:
        options = [("crossed", "1"), (f"(1 - crossed)*({payoff})", unit)]
    elif not model.has_exit:
        options = [terminal, terminal, integral]
    else:
        options = [("tau", "t"), ("tau", "t"), ("exp(-r*tau)", "1"), ("tau > t1", "1"), integral]
        options += [(side, "1")] * 2 if side else []
        if model.horizon <= 4 * model.timescale:
            options += [("exited", "1"), ("exited", "1"), terminal]
            options += [(f"(1 - exited)*({payoff})", unit)] * 2
    model.quantity, model.quantity_unit = dice.pick(*options)
    if rough and "K" in model.quantity:
        model.mark(state, strike)
    if "t1" in model.quantity:
        model.mark("t", date)
    return model


def ask_of_exit(dice, model, levels, side=None):
    """The horizon and the quantity, on a line that every path leaves in the end."""
    time_exits(model)
    choose_horizon(dice, model)
    return ask(dice, model, levels, side or which_end(dice, model))


def ask_forever(dice, model, *quantities, comeback=1.0):
    """Takes the horizon away, and chooses among pairs of a quantity and its unit."""
    model.horizon, model.solver = math.inf, Forever(model.solver, comeback)
    model.quantity, model.quantity_unit = dice.pick(*quantities)
    return model


def ask_of_certain_exit(dice, model, *others):
    """With no horizon."""
    model.let(r=rate(rounded(dice.scale(0.3, 3) / time_exits(model))))
    return ask_forever(dice, model, ("tau", "t"), ("tau**2", "t**2"), ("exp(-r*tau)", "1"), *others)


def in_plane(dice, shiftable=True):
    """A pair with constant noises, correlated or not, and a mild drift, in unlike units."""
    drifts = dice.pick(("", ""), ("mu*dt + ", "nu*dt + "), ("k*(mx - x)*dt + ", "k*(my - y)*dt + "))
    model = Model(
        {"x": f"{drifts[0]}sx*dW1", "y": f"{drifts[1]}sy*dW2"},
        {"x": 0.0, "y": 0.0},
        {"k": rate(dice.scale(0.3, 1.5))},
        correlation=dice.pick(0.0, dice.between(-0.8, 0.8)),
        shiftable=shiftable,
    )
    for state, drift in (("x", "mu"), ("y", "nu")):
        model.parameters[drift] = speed(dice.between(-0.5, 0.5), state)
        model.parameters[f"m{state}"] = position(dice.between(-0.4, 0.4), state)
        model.parameters[f"s{state}"] = noise(dice.between(0.7, 1.2), state)
    return model


def in_box(dice, model):
    """Sides at ax, bx, ay and by, which are yet to be made faces or walls."""
    ends = {state: (-dice.between(0.6, 1.2), dice.between(0.6, 1.2)) for state in "xy"}
    for state, (low, high) in ends.items():
        model.let(**{f"a{state}": position(low, state), f"b{state}": position(high, state)})
    model.solver = Box(**ends)
    return model


def in_disc(model, hole=0.0):
    """A rim of radius R, and perhaps a hole of radius R0, yet to be made faces or walls."""
    model.solver, model.shiftable, model.tied_units = Ring((1, 1), hole), False, {"y": "x"}
    model.let(R=length(1), R0=length(hole))
    return model


def volatility(value):
    return Measure(value, "1/sqrt(t)")
