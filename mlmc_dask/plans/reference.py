"""Plain Monte Carlo on one level, to a number of paths or to a standard error.

N paths give the standard error sqrt(V / N), so a tolerance needs N = V / tol². Nothing is known of
the step's bias.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..statistics.batches import Level
from . import evidence
from .level_errors import squared_errors
from .plan import Estimate, Plan, Tolerance

ONLY = Level(0, paired=False)
FIRST_PATHS = 128
"""This many paths are enough to tell what a path costs."""
SURPLUS = 1.01
"""The paths that the variance asks for are multiplied by this, to spare a last round."""
GROWTH = 2
"""Rounds grow by this factor; each adds a point to the running estimate."""


@dataclass
class ReferencePlan(Plan):
    GOALS = ("tolerance", "paths")

    paths: int | None = None
    """A run has either this number or a tolerance. If it is given a tolerance later, that rules."""

    @property
    def levels(self) -> list[Level]:
        return [ONLY]

    def estimate(self) -> Estimate:
        sums, unknown = self.at(ONLY), np.full(self.traits.columns.total, np.nan)
        if sums.count < 2:
            return Estimate(sums.fine.mean, unknown, unknown)
        variances = squared_errors([sums], self.traits, self.unseen())[0]
        return Estimate(sums.fine.mean, np.sqrt(variances), unknown)

    def reopen(self, tolerance: Tolerance | None) -> None:
        if tolerance and self.paths and self.paths % (self.traits.kept_chunk or 1):
            raise InputError("tol: the kept paths end within a chunk, so no more can be added")
        super().reopen(tolerance)

    def next_round(self) -> dict[Level, int]:
        traits, sums = self.traits, self.at(ONLY)
        to_tolerance = self.tolerance is not None
        goal = self._needed() if to_tolerance or self.paths is None else self.paths
        self.expected_steps = goal * self.steps_a_sample(ONLY)
        if sums.count >= goal:
            doubts = (evidence.explain(sums, traits, q) for q in self._doubtful())
            message = "; ".join([*self.unanswerable.values(), *doubts])
            if not to_tolerance:
                return self.end("complete", message)
            return self.end("stopped" if message else "converged", message)
        if sums.count and to_tolerance and (reason := self.hopeless()):
            return self.end("stopped", reason)
        granule = traits.kept_chunk or 1
        wanted = max(GROWTH * sums.count, FIRST_PATHS)
        if to_tolerance and not traits.draws.scramblings:
            wanted = min(wanted, math.ceil(goal))
        wanted = math.ceil(wanted / granule) * granule
        return {ONLY: wanted if to_tolerance else min(wanted, int(goal))}

    def _doubtful(self) -> list[int]:
        bounded = self.unseen() > 0
        return [q for q in evidence.doubtful(self.at(ONLY), self.traits) if not bounded[q]]

    def _needed(self) -> float:
        traits, sums = self.traits, self.at(ONLY)
        if not sums.count:
            return FIRST_PATHS
        doubtful = self._doubtful()
        if doubtful and not evidence.exhausted(sums, traits):
            return GROWTH * sums.count
        estimate = self.estimate()
        tolerances = self.tolerances()
        tolerances[[*doubtful, *self.unanswerable]] = np.inf
        errors = estimate.std_error[: traits.columns.controlled]
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(errors / tolerances).max()
        return sums.count if excess <= 1 else sums.count * SURPLUS * min(excess, 1e100) ** 2
