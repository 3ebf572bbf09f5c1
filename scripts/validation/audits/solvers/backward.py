"""Kolmogorov's backward equation, for any discretisation of space.

If L is the generator, u(x, t) = E[g at the stop | X(t) = x] solves u_t + L u = 0, with u = g
outside the domain and at the horizon. The powers of g give the higher moments. For an integral of
f, the k-th moment solves u_t + L u + k f (moment k - 1) = 0 instead.

A `Chain` turns L into a matrix. Everything is frozen at the middle of each time step, which is of
second order and never asks for a coefficient at the instant when it switches. The step itself is
Alexander's two-stage L-stable Runge-Kutta method. Space and time are halved together until three
grids agree, and the last two are extrapolated.

Unbounded domains and huge horizons are cut short. One more solution of the same equation gives the
probability that a path meets such a cut, and that is charged to the error.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..model import Mark
from .grids import graded, refined
from .truth import Truth, Unsolved, deviation_of

GAMMA = 1 - math.sqrt(0.5)
NEGLIGIBLE_LOSS = 1e-5
LOST_PATH_IN_DEVIATIONS = 30  # how wrong the quantity is taken to be on a path that is cut short


class Stops(NamedTuple):
    """The nodes at which paths stop, with a few probes a hair's breadth around each."""

    nodes: np.ndarray
    probes: dict[str, np.ndarray]  # by state, of the shape (probes, nodes)
    outside: np.ndarray  # of each probe; a node with none outside is on a cut


class Chain:
    """Space on one grid."""

    start: int  # the index of a node

    def stops(self, t) -> Stops:
        raise NotImplementedError

    def average(self, function, t):
        """Of a function of a point, around each node. It may jump at a node."""
        raise NotImplementedError

    def implicit(self, early, late, weight):
        """The function that solves (1 - weight L) u = b. L has empty rows at the stops."""
        raise NotImplementedError


class GridSolver:
    finest_level: int
    first_step: float  # in timescales, at the start, the horizon and the marks

    def chain(self, model, level) -> Chain:
        raise NotImplementedError

    def mean_exit_time(self, model, level=0):
        """Roughly, and as at time 0. One huge implicit step solves L u = -1."""
        chain, huge = self.chain(model, level), 1e9
        source = chain.average(lambda point: model.evaluate("1", point), 0) * huge
        source[chain.stops(0).nodes] = 0
        return float(chain.implicit(-1e-9, 1e-9, huge)(source[:, None])[chain.start, 0])

    def solve(self, model) -> Truth:
        end, moments = self._coarsest(model)
        return extrapolated(moments, lambda k: self._march(model, k, end, 2), self.finest_level)

    def _coarsest(self, model):
        """A time by which the paths have stopped, and the moments on the coarsest grid."""
        for lives in (7, 10, 14, 20, 40, 100, 400):
            end = min(model.horizon, lives * model.timescale)
            lost, *moments = self._march(model, 0, end, powers=2 if model.integrand else 4)
            if abs(lost) < NEGLIGIBLE_LOSS or end == model.horizon:
                return end, moments
        raise Unsolved(f"{lost:.1g} of the paths are cut short")

    def _times(self, model, level, end):
        first = self.first_step * min(model.timescale, end)
        marks = [Mark(0), *model.marks.get("t", []), Mark(model.horizon)]
        marks = [Mark(at, first if math.isinf(width) else width) for at, width in marks]
        times = graded(0, end, marks, end / 8, growth=0.4)
        if model.period:
            times = np.union1d(times, np.arange(0, end, model.period / 8))
        return refined(times, level)

    def _march(self, model, level, end, powers):
        """The probability of meeting a cut, then the raw moments, which are the columns of u."""
        chain, exponents = self.chain(model, level), range(1, powers + 1)
        at_end = [chain.average(lambda p, k=k: model.payoff(p, False) ** k, end) for k in exponents]
        u = np.column_stack([np.full_like(at_end[0], end < model.horizon), *at_end])
        for middle, stops, stage in steps(model, chain, self._times(model, level, end)):
            u[stops.nodes] = stopped_values(model, stops, middle, exponents)
            u = stepped(stage, u)
        return u[chain.start]


def extrapolated(moments, on_level, finest_level) -> Truth:
    """From the moments on level 0. `on_level` gives the chance of a cut, then the moments."""
    deviations, means = [deviation_of(*moments)], [moments[0]]
    for level in range(1, finest_level + 1):
        lost, mean, square, *_ = on_level(level)
        means.append(mean)
        deviations.append(math.sqrt(max(square - mean**2, 0)))
        if level < 2:
            continue
        before, change = np.diff(means[-3:])
        # The bound holds even at first order, and `before` guards against agreement by luck.
        error = 2 / 3 * max(abs(change), abs(before) / 4)
        error += abs(lost) * LOST_PATH_IN_DEVIATIONS * deviations[-1]
        doubt = abs(deviations[-1] - deviations[-2])
        truth = Truth(float(mean + change / 3), deviations[-1] - doubt, float(error))
        if truth.is_accurate and doubt < 0.02 * truth.deviation:
            return truth
    raise Unsolved(f"the grids disagree: {truth}")


def steps(model, chain, times):
    """From the last to the first. Steps of one size and phase share their factorised matrix."""
    known, repeats = {}, model.is_steady or model.period
    for late, early in itertools.pairwise(times[::-1]):
        middle, weight = (early + late) / 2, GAMMA * (late - early)
        key = f"{weight:.7g}", round(middle / model.period % 1, 7) if model.period else 0
        if key not in known or not repeats:
            stops, stage = chain.stops(middle), chain.implicit(early, late, weight)
            if model.integrand:
                gain = weight * chain.average(lambda p: model.evaluate(model.integrand, p), middle)
                gain[stops.nodes] = 0
                stage = _with_integral(stage, gain)
            known[key] = stops, stage
        yield middle, *known[key]


def stepped(stage, u):
    return stage(u + (1 - GAMMA) / GAMMA * (stage(u) - u))


def stopped_values(model, stops, t, exponents):
    on_cut = ~stops.outside.any(axis=0)
    weights = (stops.outside | on_cut) / (stops.outside | on_cut).sum(axis=0)
    payoff = model.payoff(stops.probes | {"t": t}, exited=True)
    return np.column_stack([on_cut, *((weights * payoff**k).sum(axis=0) for k in exponents)])


def _with_integral(solve, gain):
    def stage(u):
        lost, mean = solve(np.column_stack([u[:, 0], u[:, 1] + gain])).T
        return np.column_stack([lost, mean, solve(u[:, 2:] + (2 * gain * mean)[:, None])])

    return stage
