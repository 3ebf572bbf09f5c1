"""No horizon: the backward equation without its time.

When nothing depends on t but a discount exp(-r t), each moment takes one linear solve. The k-th of
exp(-r tau) g solves (k r - L) u = 0, with u = g**k at the exit. The k-th of the integral of
exp(-r t) f solves (k r - L) u = k f (moment k - 1), with u = 0 there. And tau is the integral of 1,
so its moments are also those of its square.

A path that meets a cut earns nothing more. That is right if it would never have come back, so the
error is charged with the discounted chance of meeting a cut, times that of coming back from it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .backward import GridSolver, extrapolated, stopped_values

NO_DISCOUNT = 1e-30
POWERS_OF_TAU = {"tau": 1, "tau**2": 2}


@dataclass
class Forever:
    """The rate of a discount must be the parameter r."""

    space: GridSolver
    comeback: float = 1.0  # a bound on the chance that a path at a cut ever exits

    def solve(self, model):
        def on_level(level):
            return self._moments(model, self.space.chain(model, level))

        return extrapolated(on_level(0)[1:], on_level, self.space.finest_level)

    def _moments(self, model, chain):
        """The chance of a cut that matters, then four raw moments."""
        discount = model.values["r"] if "exp(-r*" in model.quantity else 0
        power = POWERS_OF_TAU.get(model.quantity, 1)
        integrand = "1" if model.quantity in POWERS_OF_TAU else model.integrand
        stops, orders = chain.stops(0), range(1, 4 * power + 1)
        on_cut, *at_stops = stopped_values(model, stops, 0.0, orders).T
        gain = chain.average(lambda point: model.evaluate(integrand or "0", point), 0.0)
        solvers = {}

        def resolvent(decay, source, at_stops):
            """Solves (decay - L) u = source, as an implicit step whose weight is 1/decay."""
            weight = 1 / (decay or NO_DISCOUNT)
            if decay not in solvers:
                solvers[decay] = chain.implicit(-1, 1, weight)
            right_side = weight * source
            right_side[stops.nodes] = at_stops
            return solvers[decay](right_side[:, None])[:, 0]

        lost = resolvent(discount, np.zeros_like(gain), on_cut)[chain.start]
        u, moments = 1.0, []
        for k, payoff in zip(orders, at_stops):
            u = resolvent(k * discount, k * gain * u, payoff * (1 - on_cut))
            moments.append(float(u[chain.start]))
        return self.comeback * lost, *moments[power - 1 :: power]


@dataclass
class Radial:
    """Brownian motion of noise sigma outside a sphere of radius a: its distance is Bessel's."""

    line: Forever

    def solve(self, model):
        sde = {"x": f"{len(model.start) - 1}*sigma**2/(2*x)*dt + sigma*dW"}
        start = {"x": math.hypot(*model.start.values())}
        return self.line.solve(replace(model, sde=sde, start=start, domain=["x > a"]))
