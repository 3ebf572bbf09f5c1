"""Jumps in one dimension: a counter adds rate(x) (E u(x + jump) - u(x)) to the generator.

The mean over the draws is a Gauss rule, and u at each landing point is interpolated between the
nodes around it. That makes a dense matrix, which is added to the diffusion's. The nodes go on past
the faces, and hold the payoff there, so a jump out of the domain is paid where it lands. For a
count the nodes are the integers and there is no diffusion, so the matrix is exact.

An insurer's surplus has no noise to make u continuous at the face. It has closed forms instead.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate, linalg

from ..formulas import evaluate
from .backward import Chain, GridSolver, Stops
from .line import GAUSS_POINTS, Ladder, Line
from .truth import Truth, deviation_of

UNIFORM_CELLS = 5  # so a coin made of a uniform draw is exact if its chance is in fifths


def _outcomes(table, values, level):
    """A counter's draws, which must not use the state, at the points of a rule; and its weights."""
    drawn, weights = {}, np.ones(1)

    def rule(low, high, cells, density):
        """Crosses the rule so far with one for a new, independent draw."""
        nonlocal weights
        z = low + (high - low) * (np.arange(cells) + GAUSS_POINTS).ravel() / cells
        drawn.update({name: np.repeat(x, len(z)) for name, x in drawn.items()})
        points = np.tile(z, len(weights))
        weights = np.outer(weights, density(z) / density(z).sum()).ravel()
        return points

    cells = 20 * 2**level
    laws = {
        "normal": lambda m, s: m + s * rule(-6, 6, cells, lambda z: np.exp(-(z**2) / 2)),
        "exponential": lambda mean: mean * rule(0, 15, cells, lambda z: np.exp(-z)),
        "uniform": lambda a, b: rule(a, b, UNIFORM_CELLS, np.ones_like),
    }
    for name, formula in table.items():
        if name != "rate":
            drawn[name] = evaluate(formula, values | laws | drawn)
    return drawn, weights


def _landings(model, counter, nodes, level):
    """The chance that a jump from each node ends at each. The ends take all that is beyond them."""
    (state,), count = model.start, len(nodes)
    drawn, weights = _outcomes(model.jumps[counter], model.values, level)
    ends = nodes[:, None] + model.jump(counter, {state: nodes[:, None], "t": 0.0} | drawn)[0]
    place = np.interp(ends, nodes, np.arange(count))
    below = np.minimum(place.astype(int), count - 2)
    entries, upper_share = (count * np.arange(count)[:, None] + below).ravel(), place - below
    chances = np.bincount(entries, (weights * (1 - upper_share)).ravel(), count**2)
    chances += np.bincount(entries + 1, (weights * upper_share).ravel(), count**2)
    return chances.reshape(count, count)


class Jumps:
    """The counters' part of the generator, on nodes that stay where they are."""

    def __init__(self, model, nodes, level):
        self.model, self.point = model, dict.fromkeys(model.start, nodes)
        self.stay = np.eye(len(nodes))
        self.moves = {x: _landings(model, x, nodes, level) - self.stay for x in model.jumps}

    def implicit(self, t, weight, stops, diffusion=0):
        generator = diffusion
        for counter, move in self.moves.items():
            rate = self.model.evaluate(self.model.jumps[counter]["rate"], self.point | {"t": t})
            generator = generator + rate[:, None] * move
        generator[stops.nodes] = 0
        matrix = self.stay - weight * generator
        # Rows are scaled to a unit diagonal, or pivoting would drown the stops in rounding.
        diagonal = matrix.diagonal()[:, None]
        factors = linalg.lu_factor(matrix / diagonal)
        return lambda right_side: linalg.lu_solve(
            factors, right_side / diagonal, check_finite=False
        )


class LineWithJumps(Line):
    """A face must be a mark, with the line going on past it as far as a jump can."""

    finest_level = 3
    first_step = 0.02

    def chain(self, model, level):
        return LadderWithJumps(self, model, level)


class LadderWithJumps(Ladder):
    def __init__(self, line, model, level):
        super().__init__(line, model, level)
        self.jumps = Jumps(model, self.nodes(0), level)

    def implicit(self, early, late, weight):
        t, (down, up) = (early + late) / 2, self.rates(early, late)
        diffusion = np.diag(down[1:], -1) - np.diag(down + up) + np.diag(up[:-1], 1)
        return self.jumps.implicit(t, weight, self.stops(t), diffusion)


@dataclass
class Count(GridSolver):
    """A state n that lives on the integers from 0, and is cut at `most`."""

    most: int

    finest_level = 4
    first_step = 0.02

    def chain(self, model, level):
        return Integers(model, np.arange(self.most + 1.0))


class Integers(Chain):
    def __init__(self, model, n):
        self.n, self.start, self.jumps = n, int(model.start["n"]), Jumps(model, n, 0)
        outside = model.is_outside({"n": n, "t": 0.0})
        stopped = np.flatnonzero(outside | (n == n[-1]))
        self._stops = Stops(stopped, {"n": n[None, stopped]}, outside[None, stopped])

    def stops(self, t):
        return self._stops

    def average(self, function, t):
        return function({"n": self.n, "t": t})

    def implicit(self, early, late, weight):
        return self.jumps.implicit((early + late) / 2, weight, self._stops)


@dataclass
class Ruin:
    """Cramér and Lundberg's surplus: premiums c, and exponential claims of mean m at the rate lam.

    The quantity is `exited`, perhaps times the deficit -x and, with no horizon, a discount. Claims
    have no memory, so the deficit is one more of them, independent of the time of ruin.
    """

    def solve(self, model):
        # Money is counted in mean claims, and time in the premiums that pay for one.
        c, m, lam = (model.values[name] for name in ("c", "m", "lam"))
        load, surplus, horizon = lam * m / c, model.start["x"] / m, model.horizon * c / m
        discount = model.values["r"] * m / c if "exp(-r*" in model.quantity else 0
        later, error = _ruin_after(horizon, load, surplus) if horizon < math.inf else (0, 0)
        has_deficit = "-x" in model.quantity

        def moment(k):
            """exp(-root x - k discount t) is a martingale, for this root of Lundberg's equation."""
            half = (1 - load - k * discount) / 2
            root = half + math.sqrt(half**2 + k * discount)
            chance = (1 - root) * math.exp(-root * surplus) - later
            return chance * (math.factorial(k) * m**k if has_deficit else 1)

        deviation = deviation_of(*map(moment, (1, 2, 3, 4)))
        return Truth(moment(1), deviation, error * (m if has_deficit else 1))


def _ruin_after(time, load, surplus):
    """And the quadrature's error. From Asmussen and Albrecher's "Ruin Probabilities", V.1."""
    root = math.sqrt(load)

    def integrand(angle):
        decay, phase = 1 + load - 2 * root * math.cos(angle), surplus * root * math.sin(angle)
        size = load * math.exp(surplus * (root * math.cos(angle) - 1) - decay * time)
        return size * (math.cos(phase) - math.cos(phase + 2 * angle)) / (math.pi * decay)

    return integrate.quad(integrand, 0, math.pi)
