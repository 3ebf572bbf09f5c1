"""The adaptive multilevel plan (Giles 2008): measure, judge, and stop or order more.

The mean squared error of a ladder's estimate is

    Σ V_l / N_l  +  bias².

More samples N_l cut the first part, and a finer level the second. Each round aims only a little
below the present error, so that the variances V_l and the bias are known well by the time that
most of the work is ordered.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..statistics.batches import Level
from . import doubts
from .allocation import doubled_counts, optimal_counts
from .ladder import LadderPlan
from .level_errors import cautious_variances, squared_errors
from .outlook import Outlook
from .plan import Estimate
from .resolution import resolved
from .search import search

MOST_LEVELS = 61
"""More than a kernel can count the steps of."""
STRIDE = 2.5
"""By how much a round may cut the standard error."""
AIM = 0.97
"""A little below the tolerance, so that the last round seldom needs another."""
LEAST_GAIN = 0.99
"""Every round cuts the standard error to this share, even where the bias's blur hardly shrinks."""
UNBEARABLE_BIAS = 0.9
"""Of the tolerance. With no finer level to be had, the rest would take five times the samples."""
MOST_GROWTH, MOST_SOBOL_GROWTH = 32, 8
"""Of a level's samples in one round, in case its variance was overestimated."""
WORTH_SOBOL_SECONDS = 0.5
"""A shorter run would spend more on setting up Sobol points than they save."""
MOST_SOBOL_POINTS = 2**30
"""In each scrambling: the direction numbers have this many bits."""


@dataclass(frozen=True)
class Verdict:
    """Arrays are by controlled column."""

    estimate: Estimate
    tolerances: np.ndarray
    """Infinite for what is given up."""
    resolved: bool
    given_up: dict[int, str]

    @property
    def pending(self) -> np.ndarray:
        return self.estimate.error > self.tolerances

    @property
    def final(self) -> bool:
        return self.resolved and not self.pending.any()


@dataclass
class MultilevelPlan(LadderPlan):
    most_levels: int = MOST_LEVELS
    may_switch: bool = False
    """Whether it is still open to go over to the second candidate, which has Sobol points."""

    def next_round(self) -> dict[Level, int]:
        if wanted := self._measure():
            return wanted
        verdict = self._judge()
        return self._stop(verdict) if verdict.final else self._order_more(verdict)

    def _measure(self) -> dict[Level, int]:
        """Whatever samples are needed before the ladder can be judged at all."""
        if self.traits.orders.exact:
            wanted = self.lacking(self.least_samples)
        else:
            wanted = search(self) if self.searching else {}
        return wanted or doubts.look_for_events(self)

    def _judge(self) -> Verdict:
        estimate = self.estimate().first(self.traits.columns.controlled)
        tolerances, given_up = self.tolerances(estimate), doubts.given_up(self, estimate)
        tolerances[list(given_up)] = np.inf
        follows_paths = self.traits.orders.exact or resolved(self, tolerances**2)
        return Verdict(estimate, tolerances, follows_paths, given_up)

    def _stop(self, verdict: Verdict) -> dict[Level, int]:
        self.expected_steps, self.may_switch = self.steps, False
        reasons = verdict.given_up.values()
        return self.end("stopped" if reasons else "converged", "; ".join(reasons))

    def _order_more(self, verdict: Verdict) -> dict[Level, int]:
        """A better sampler, a finer level or more samples; or an end, if none would help."""
        estimate, tolerances = verdict.estimate, verdict.tolerances
        if self.tolerance and self.tolerance.relative:  # not of a value that is still mostly noise
            tolerances = np.maximum(tolerances, self.tolerance.size * estimate.error)
        outlook = Outlook(self, estimate)
        self.expected_steps = outlook.expected_steps(tolerances)
        if self._goes_over_to_sobol():
            return doubts.look_for_events(self)
        if reason := self.hopeless():
            return self.end("stopped", reason)

        aims = np.maximum(tolerances * AIM, estimate.std_error / STRIDE)
        if not verdict.resolved or outlook.level_pays(aims, verdict.pending):
            if not self.at_limit() and len(self.levels) < self.most_levels:
                self.finest += 1
                return doubts.look_for_events(self)
            if not verdict.resolved or np.any(outlook.clear > UNBEARABLE_BIAS * aims):
                return self.end("stopped", "the bias is too large on the finest level allowed")
        budgets = np.minimum(outlook.budgets(aims), LEAST_GAIN * estimate.std_error)
        return self._allocate(np.where(verdict.pending, budgets, np.inf))

    def _goes_over_to_sobol(self) -> bool:
        """Decided once, when the length of the run is first known."""
        switches = self.may_switch and self.expected_seconds > WORTH_SOBOL_SECONDS
        self.may_switch, self.variant = False, 1 if switches else self.variant
        return switches

    def _allocate(self, budgets: np.ndarray) -> dict[Level, int]:
        """The samples that bring each column's standard error within its budget."""
        traits, sampled = self.traits, self.sampled
        counts = np.array([sums.count for sums in sampled])
        costs = np.array([self.work(level) for level in self.levels])
        columns = slice(traits.columns.controlled)
        if (scramblings := traits.draws.scramblings) is None:
            wanted = optimal_counts(cautious_variances(sampled, traits)[:, columns], costs, budgets)
            wanted = np.minimum(wanted, MOST_GROWTH * counts)
        else:
            errors = squared_errors(sampled, traits)[:, columns]
            wanted = doubled_counts(errors, counts, costs, budgets)
            wanted = np.minimum(wanted, MOST_SOBOL_GROWTH * counts)
            if wanted.max() > MOST_SOBOL_POINTS * scramblings:
                return self.end("stopped", "the Sobol sequences are used up; use --sampling random")
        return {
            level: math.ceil(n) for level, n, had in zip(self.levels, wanted, counts) if n > had
        }
