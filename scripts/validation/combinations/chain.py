"""The problem's truth, from a Markov chain on a grid. It shares no code with the package.

The grid is in r, and in y or the angle where that matters. Rates are Scharfetter and Gummel's. The
backward equation takes implicit steps of two lengths, and is extrapolated from them.
"""

import functools
import itertools
import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import exprel

from . import model
from .model import TOP, WALL, WELL

AT_ONCE = 1e9
"""The rate at which a path is put back on a wall, or stopped."""
TIME_STEP, ANGLE_STEP = 1 / 32, math.pi / 24


class Chain:
    def __init__(self, features, sigma, pull):
        self.features, self.sigma, self.pull = features, sigma, pull
        self.round = model.is_round(features)
        self.dr = 0.05 if (across := features & {"box", "window"}) else 0.0125
        self.radii = np.arange(1 if self.round else -2 / self.dr, 5 / self.dr) * self.dr
        cells = 24 if self.round else 36  # which end where the window is symmetric
        self.angles = (np.arange(-cells, cells) + 0.5) * ANGLE_STEP if across else np.zeros(1)
        self.r, self.s = (x.ravel() for x in np.meshgrid(self.radii, self.angles))
        self.solver = functools.cache(self.solver)

    def places(self, t):
        """Of the boundary and the wall, on the grid, and whether the boundary is watched."""
        top = TOP + 0.4 * min(t, 1) * ("moving boundary" in self.features)
        wall = WALL + 0.6 * min(t, 1) * ("moving wall" in self.features)
        top, wall = (round(x / self.dr) * self.dr for x in (top, wall))
        walled = self.features & {*model.WALLS}
        return top, wall if walled else -np.inf, t >= 0.5 or "clauses" not in self.features

    def outside(self, top, _, watched):
        """1 beyond a boundary, and ½ on it."""

        def beyond(level):
            return (1 + np.sign(level.round(9))) / 2

        gap = beyond(top + 0.5 - self.r) if "clauses" in self.features else 1
        sides = beyond(abs(self.s) - model.SIDE) * ("box" in self.features)
        return 1 - (1 - watched * beyond(self.r - top) * gap) * (1 - sides)

    def rates(self, top, wall, watched):
        """The generator of the moves, and the rate of stopping."""
        r, dr, spread, nodes = self.r, self.dr, self.sigma**2 / 2, np.arange(len(self.r))
        on, behind = abs(r - wall) < dr / 2, r < wall - dr / 2
        free, size = ~behind, len(self.radii)
        row = nodes - nodes % size

        def towards(sign):
            middle = r + sign * dr / 2
            factor = model.profile(middle) if "table" in self.features else 1
            drift = -self.pull * factor * (middle - WELL) + self.round * spread / middle
            return spread / dr**2 / exprel(-sign * drift * dr / spread)

        moves = [
            (row + np.minimum(nodes % size + 1, size - 1), towards(1) * (1 + on) * free),
            (row + np.maximum(nodes % size - 1, 0), towards(-1) * (free & ~on)),
            (row + np.argmax(on), AT_ONCE * behind),
        ]
        for near in (nodes + size, nodes - size) if len(self.angles) > 1 else ():
            wrapped = near % len(nodes)
            rate = spread / ANGLE_STEP**2 * (1 / r**2 if self.round else wrapped == near)
            moves.append((wrapped, rate * free))
        for factor in model.JUMP_FACTORS if "jumps" in self.features else ():
            place = np.clip((factor * r - self.radii[0]) / dr, 0, size - 1.001)
            below, share = row + place.astype(int), place % 1 * model.JUMP_RATE
            moves += [(below, (model.JUMP_RATE - share) * free), (below + 1, share * free)]
        shape = (len(nodes),) * 2
        moves = sum(sparse.csr_array((rate, (nodes, to)), shape) for to, rate in moves)

        stops = on * 2 * model.REACTIVITY / dr * ("reactive wall" in self.features)
        stops += AT_ONCE * (on & (np.sin(self.s) > 0)) * ("window" in self.features)
        if "monitoring" not in self.features:
            stops += AT_ONCE * (self.outside(top, wall, watched) > 0)
        return moves - sparse.diags_array(moves.sum(axis=1)), stops

    def solver(self, places, step):
        generator, stops = self.rates(*places)
        return splu((sparse.diags_array(1 / step + stops) - generator).tocsc()).solve, stops

    def mean(self, end, cost, at_exit, at_end):
        """Of cost × the time until the stop, plus a function of r there."""
        coarse, fine = (self._backward(end, cost, at_exit, at_end, TIME_STEP / n) for n in (1, 2))
        by_radius = (2 * fine - coarse).reshape(len(self.angles), -1)
        middle = (by_radius[len(self.angles) // 2] + by_radius[(len(self.angles) - 1) // 2]) / 2
        starts = np.linspace(*model.STARTS, 801)[1::2] if "random inputs" in self.features else WELL
        return np.interp(starts, self.radii, middle).mean()

    def _backward(self, end, cost, at_exit, at_end, longest):
        paid, u = at_exit(self.r), at_end(self.r) + 0 * self.r
        if end == math.inf:
            end, (solve, stops) = 1, self.solver(self.places(1), math.inf)
            u = solve(cost + stops * paid)
        dates = np.arange(1, model.PERIODS + 1) * model.HORIZON / model.PERIODS
        for late, early in itertools.pairwise([end, *dates[dates < end][::-1], 0]):
            if "monitoring" in self.features and late in dates:
                u += (paid - u) * self.outside(*self.places(late))
            count = math.ceil((late - early) / TIME_STEP) * round(TIME_STEP / longest)
            step = (late - early) / count
            for k in range(count):
                solve, stops = self.solver(self.places(late - (k + 0.5) * step), step)
                u = solve(u / step + cost + stops * paid)
        return u


@functools.cache
def truth(features, sigma, quantity, end=model.HORIZON):
    """Of one of the problem's quantities. `left` is by the time `end`."""
    terms = {
        "time": (math.inf if "no horizon" in features else end, 1, np.zeros_like, np.zeros_like),
        "left": (end, 0, np.ones_like, np.zeros_like),
        "place": (model.DATE, 0, np.positive, np.positive),
    }[quantity]
    if "random inputs" not in features:
        return Chain(features, sigma, 1).mean(*terms)
    nodes, weights = np.polynomial.legendre.leggauss(3 if sigma > 0.8 else 6)
    pulls = np.interp(nodes, (-1, 1), model.PULLS)
    return weights @ [Chain(features, sigma, pull).mean(*terms) for pull in pulls] / 2
