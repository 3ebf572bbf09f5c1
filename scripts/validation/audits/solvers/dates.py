"""Dates: the backward equation runs from each to the one before, and on each u is changed by hand.

- Where the domain is looked at, u becomes the payoff outside it, and is kept inside.
- Where a sum gains f, its k-th moment becomes that of f plus the rest, by the binomial theorem.
  Nothing moves at a stop, so a path that has exited goes on gaining the f of its exit.
- The greatest value is below a level if all are, so each level is a barrier with a column of its
  own in u. Together they give the distribution function.

A date leaves a jump in u. That is put on a node, which takes the mean of its two sides, and the
L-stable steps smooth it out, so the order is still two.
"""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from ..model import Mark
from .backward import extrapolated, stepped, steps
from .grids import graded, refined
from .line import Line
from .truth import Truth, deviation_of

POWERS = range(1, 5)
AT = re.compile(r"(sum|mean)?\(?at\((.+), (\w+)\)\)?")


@dataclass
class Dated:
    line: Line

    def moments(self, model, level):
        """The probability of meeting a cut, then the raw moments."""
        raise NotImplementedError

    def solve(self, model):
        return extrapolated(self.moments(model, 0)[1:], lambda k: self.moments(model, k), 4)


def _back_to_the_start(model, chain, level, dates, u, on_date):
    """`on_date(u, t)` gives u just before a date. Column 0 of u is the chance of meeting a cut."""
    first, last = model.start_time, model.horizon
    coarse = graded(first, last, [Mark(t) for t in dates], (last - first) / 8, growth=0)
    times, dates = refined(coarse, level + 1), set(dates)
    for late, (_, stops, stage) in zip(times[::-1], steps(model, chain, times)):
        if late in dates:
            u = on_date(u, late)
        u[stops.nodes, 0] = ~stops.outside.any(axis=0)
        u = stepped(stage, u)
    return u[chain.start]


class Monitored(Dated):
    """A domain or a barrier that is looked at on dates. The line must reach far beyond it."""

    def moments(self, model, level):
        free, dates = replace(model, domain=[], barrier=""), model.monitoring
        chain = self.line.chain(free, level)
        if isinstance(dates, int):
            dates = np.linspace(model.start_time, model.horizon, dates + 1)[1:]
        powers = POWERS if level == 0 else POWERS[:2]  # the higher ones are only for screening

        def paid(where, exited, t):
            shares = [lambda p, k=k: where(p) * model.payoff(p, exited) ** k for k in powers]
            return np.column_stack([np.zeros_like(inside), *(chain.average(f, t) for f in shares)])

        def on_date(u, t):
            return inside[:, None] * u + paid(model.is_outside, True, t)

        inside = chain.average(lambda point: ~model.is_outside(point), model.horizon)
        u = paid(lambda _: 1, False, model.horizon)
        return _back_to_the_start(free, chain, level, dates, u, on_date)


class Summed(Dated):
    """at(e, time), or the sum or mean of at(e, dates). With a domain, e must not depend on t."""

    def moments(self, model, level):
        reduction, term, name = AT.fullmatch(model.quantity).groups()
        dates, chain = np.atleast_1d(model.values[name]), self.line.chain(model, level)
        weight, stops = 1 / len(dates) if reduction == "mean" else 1, chain.stops(0)

        def gain(k, t):
            values = chain.average(lambda point: model.evaluate(term, point) ** k, t)
            values[stops.nodes] = model.evaluate(term, stops.probes | {"t": t}).mean(axis=0) ** k
            return weight**k * values

        def on_date(u, t):
            f, rest = [1, *(gain(k, t) for k in POWERS)], [1, *u.T[1:]]
            sums = [sum(math.comb(k, j) * f[j] * rest[k - j] for j in range(k + 1)) for k in POWERS]
            return np.column_stack([u[:, 0], *sums])

        u = np.zeros((len(chain.shares), 1 + len(POWERS)))
        return _back_to_the_start(model, chain, level, dates, u, on_date)


class Greatest(Dated):
    """A continuous function of max(at(x, dates)), with no domain."""

    def moments(self, model, level):
        chain = self.line.chain(model, level)
        levels = chain.nodes(0)[:: 2 if level else 1]
        below = [chain.average(lambda point, top=top: point["x"] < top, 0) for top in levels]
        kept = np.column_stack([np.ones_like(below[0]), *below])
        u = np.ones_like(kept)
        u[:, 0] = 0
        dates = model.values["dates"]
        lost, *cdf = _back_to_the_start(model, chain, level, dates, u, lambda u, _: kept * u)
        formula = model.quantity.replace("max(at(x, dates))", "x")
        payoff = model.evaluate(formula, {"x": (levels[:-1] + levels[1:]) / 2})
        return lost, *(np.diff(cdf) @ payoff**k for k in POWERS)


@dataclass
class GeometricMean:
    """A function of mean(at(log(x/ell), dates)), which is normal for geometric Brownian motion."""

    def solve(self, model):
        mu, sigma, ell = (model.values[name] for name in ("mu", "sigma", "ell"))
        ages = np.array(model.values["dates"]) - model.start_time
        centre = math.log(model.start["x"] / ell) + (mu - sigma**2 / 2) * ages.mean()
        spread = sigma * math.sqrt(np.minimum.outer(ages, ages).mean())
        formula = model.quantity.replace("mean(at(log(x/ell), dates))", "x")

        def moments(cells):
            z = 16 * ((np.arange(cells) + 0.5) / cells - 0.5)
            payoff = model.evaluate(formula, {"x": centre + spread * z})
            return [float(np.average(payoff**k, weights=np.exp(-(z**2) / 2))) for k in POWERS]

        coarse, fine = moments(30001), moments(100000)
        return Truth(fine[0], deviation_of(*fine), abs(fine[0] - coarse[0]))
