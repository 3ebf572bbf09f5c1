"""Faces that are looked at on dates, and values taken on them. A path lasts for about 1."""

import itertools
import math

from ..dice import rounded
from ..model import Measure, duration, length, noise, position, rate, speed
from ..solvers.dates import GeometricMean, Greatest, Monitored, Summed
from ..solvers.line import Line
from .common import on_line, volatility

REMOTE = 6.5  # in spreads
FEW = 12  # dates, if the solver must do more between them than repeat its steps


def _geometric(dice):
    """The model, and the function that gives the level so many spreads from its start."""
    sigma = dice.between(0.15, 0.4)
    model = on_line("mu*x*dt + sigma*x*dW", 1.0, shiftable=False)
    model.let(mu=rate(dice.between(-0.03, 0.08)), sigma=volatility(sigma))
    model.mark("x", 1.0, width=sigma / 6)
    return model, lambda spreads: rounded(math.exp(sigma * spreads))


def _reverting(dice, forced=False):
    drifts = ["k*(m - x)", "(k*(x - m) - beta*(x - m)**3)", "c*tanh((m - x)/w)"]
    drift = "(k*(m - x) + c*sin(omega*t))" if forced else dice.pick(*drifts)
    model = on_line(f"{drift}*dt + sigma*dW", 0.0, m=position(dice.between(-0.3, 0.3)))
    model.let(k=rate(dice.scale(0.5, 2)), beta=Measure(dice.scale(0.7, 2), "1/(x**2*t)"))
    model.let(c=speed(dice.between(0.7, 2)), w=length(dice.scale(0.3, 1)))
    model.let(omega=rate(dice.between(3, 9)), sigma=noise(dice.between(0.8, 1.1)))
    return model, lambda spreads: rounded(0.8 * spreads)


def _on_dates(dice, solver, count, process=None):
    """A process with `count` uneven dates, whole days apart. The last may be at the horizon."""
    if process:
        model, level = process(dice)
    elif dice.chance(0.4):
        model, level = _geometric(dice)
    else:
        model, level = _reverting(dice, forced=count <= FEW and dice.chance(0.4))
    days = list(itertools.accumulate(dice.pick(1, 1, 2, 3, 5) for _ in range(count)))
    day, model.start_time = rounded(1 / days[-1], 2), dice.pick(0.0, 0.0, dice.scale(0.2, 20))
    *dates, later = (rounded(model.start_time + day * k, 10) for k in (*days, days[-1] + 1))
    model.horizon = dice.pick(dates[-1], dates[-1], later)
    model.let(dates=duration(tuple(dates)), t0=duration(model.start_time))
    model.let(K=position(level(dice.between(-0.3, 0.3))), r=rate(dice.scale(0.03, 1)))
    model.mark("x", model.values["K"])
    model.solver = solver(Line(level(-REMOTE), level(REMOTE), cells=24))
    return model, level


def _discount(model, time):
    return f"exp(-r*({time} - t0))" if model.start_time else f"exp(-r*{time})"


def _monitored(dice, most=300):
    count = round(dice.scale(3, most))
    model, level = _on_dates(dice, Monitored, count)
    model.monitoring = dice.pick(count, model.values["dates"])
    low, high = level(-dice.between(0.5, 1.3)), level(dice.between(0.5, 1.3))
    model.let(a=position(low), b=position(high))
    # The cells at a face must follow what diffuses across it between two dates.
    model.mark("x", low, high, width=(high - low) / (5 * math.sqrt(count)))
    return model


def monitored_domain(dice):
    model = _monitored(dice)
    model.domain = [dice.pick("x > a", "x < b", "a < x < b")]
    model.quantity, model.quantity_unit = dice.pick(
        ("tau", "t"),
        ("exited", "1"),
        (f"exited*{_discount(model, 'tau')}", "1"),
        ("(x - K)**2", "x**2"),  # which feels how far beyond the face a path is found
        ("(1 - exited)*max(x - K, 0)", "x"),
    )
    return model


def monitored_barrier(dice):
    model = _monitored(dice)
    model.barrier = dice.pick("x < a", "x > b", "x < a or x > b")
    model.quantity, model.quantity_unit = dice.pick(
        ("crossed", "1"),
        (f"(1 - crossed)*{_discount(model, 'T')}*max(x - K, 0)", "x"),
        ("(1 - crossed)*(x < K)", "1"),
    )
    return model


def autocallable(dice):
    """Repaid with a coupon on the first date above b; or else at the end, less any loss below a."""
    count = dice.pick(4, 6, 8, 12, 20)
    model, level = _on_dates(dice, Monitored, count, _geometric)
    model.domain, model.monitoring = ["x < b"], dice.pick(count, model.values["dates"])
    model.let(a=position(level(-dice.between(0.5, 1.2))), b=position(level(dice.between(0, 0.5))))
    model.let(coupon=rate(dice.between(0.04, 0.15)), ell=length(1))
    model.parameters["r"] = rate(dice.between(0.01, 0.06))
    model.mark("x", model.values["a"], model.values["b"], width=model.values["sigma"] / 15)
    at_the_end = dice.pick("min(x/a, 1)", "where(x < a, x/ell, 1)")
    repaid = f"where(exited, 1 + coupon*(tau - t0), {at_the_end})"
    model.quantity = f"{_discount(model, 'tau')}*{repaid}"
    return model


def fixings(dice):
    """One value or the sum or mean of many, at times in a domain that is always watched."""
    model, level = _on_dates(dice, Summed, round(dice.scale(2, 100)))
    terms = [("x - K", "x"), ("(x - K)**2", "x**2"), ("max(x - K, 0)", "x"), ("x > K", "1")]
    if dice.chance(0.4):
        model.solver.line.low = level(-dice.between(0.6, 1.3))
        model.let(a=position(model.solver.line.low))
        model.domain = ["x > a"]
    else:
        terms.append((f"{_discount(model, 't')}*(x - K)", "x"))
    term, model.quantity_unit = dice.pick(*terms)
    model.let(t1=duration(dice.pick(*model.values["dates"])))
    forms = "at({}, t1)", "sum(at({}, dates))", "mean(at({}, dates))"
    model.quantity = dice.pick(*forms).format(term)
    return model


def lookback(dice):
    model, _ = _on_dates(dice, Greatest, round(dice.scale(2, FEW)))
    model.quantity = dice.pick("max(at(x, dates)) - K", "max(max(at(x, dates)) - K, 0)")
    model.quantity_unit = "x"
    return model


def geometric_asian(dice):
    model, _ = _on_dates(dice, lambda _: GeometricMean(), round(dice.scale(3, 300)), _geometric)
    model.let(ell=length(1))
    average = "ell*exp(mean(at(log(x/ell), dates)))"
    model.quantity, model.quantity_unit = dice.pick(
        (f"max({average} - K, 0)", "x"), (f"max(K - {average}, 0)", "x"), (f"{average} > K", "1")
    )
    return model


TEMPLATES = [monitored_domain, fixings, monitored_barrier, autocallable, lookback, geometric_asian]
