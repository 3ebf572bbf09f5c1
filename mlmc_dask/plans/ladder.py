"""A ladder of levels, and the search for its best coarsest step.

One step across the horizon is seldom best: its next correction has nearly as much variance as the
value itself. With a long horizon or a stiff drift, coarse levels are noise, or overflow. The
search samples pairs on ever finer levels until one start is clearly the cheapest. It compares only
ratios of variances and of step counts, so it does not depend on units.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..statistics.batches import Level
from ..statistics.rates import remaining_bias
from . import evidence
from .level_errors import squared_errors
from .plan import Estimate, Plan

FINE_ENOUGH_TO_FAIL = 2**12
"""With this many steps for each one that the equation needs, a NaN is not the step's fault."""
MOST_LOOKS = 3
MOST_STEPS = 2**50
MOST_STEPS_TAKEN = 2**28


@dataclass
class LadderPlan(Plan):
    coarsest: int = 0
    finest: int = 0
    searching: bool = True
    may_move: bool = True
    """Whether the coarsest level is the plan's to choose."""
    first_samples: int = 0
    looks: float = 0
    """Levels that the search has added only in the hope of a cheaper start."""

    def level(self, index: int, *, paired: bool) -> Level:
        return Level(index, paired, self.variant)

    @property
    def levels(self) -> list[Level]:
        indices = range(self.coarsest, max(self.finest, self.coarsest) + 1)
        return [self.level(index, paired=index > self.coarsest) for index in indices]

    def estimate(self) -> Estimate:
        unknown, sampled = np.full(self.traits.columns, np.nan), self.sampled
        if not sampled:
            return Estimate(unknown, unknown, unknown)
        means = np.array([sums.difference.mean for sums in sampled])
        errors = squared_errors(sampled, self.traits)
        bias = unknown
        if self.traits.exact:
            bias = np.zeros_like(unknown)
        elif len(sampled) > 2:
            bias = self.bias_beyond(means[1:], np.sqrt(errors[1:]))
        return Estimate(means.sum(axis=0), np.sqrt(errors.sum(axis=0)), bias)

    def bias_beyond(self, means: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return remaining_bias(means, errors, self.traits.refine, self.traits.weak_order)

    def on_failure(self, level: Level, failure: str) -> None:
        traits = self.traits
        if (
            self.may_move
            and traits.steps(level.index) < FINE_ENOUGH_TO_FAIL * traits.resolving_steps
        ):
            self.coarsest, self.searching = max(self.coarsest, level.index + 1), True
        else:
            super().on_failure(level, failure)

    def lacking(self, samples: int = 0) -> dict[Level, int]:
        """The levels that have fewer than these samples, or fewer than their first ones."""
        totals = {level: max(samples, self.first_samples_on(level)) for level in self.levels}
        return {level: total for level, total in totals.items() if self.at(level).count < total}

    @property
    def corrections(self) -> int:
        """How many the bias is judged from."""
        return 3 if self.traits.refine == 2 else 2

    def at_limit(self) -> bool:
        taken = self.steps_a_sample(self.levels[-1]) / self.traits.paths_in_sample
        too_long = taken > MOST_STEPS_TAKEN and not self.traits.opaque
        return too_long or self.traits.steps(self.finest + 1) > MOST_STEPS

    def search(self) -> dict[Level, int]:
        """The next samples of the search, or nothing once `coarsest` is settled."""
        traits = self.traits
        if self.may_move:
            while 16 * traits.steps(self.coarsest) < traits.resolving_steps:
                self.coarsest += 1
        self.finest = max(self.finest, self.coarsest + self.corrections)
        if self.may_move and not self.lacking(self.first_samples):
            first, start = self._cheapest_start()
            forced = first > self.finest - 2 or not self.resolved()
            tempted = start > self.finest - 2 and self.worth_looking_finer()
            if (forced or tempted) and not self.at_limit():
                self.finest += 1
                self.looks += 0 if forced else 0.25 if self._still_settling() else 1
            else:
                self.coarsest, self.searching = min(start, max(first, self.finest - 2)), False
                self.finest = max(self.finest, self.coarsest + self.corrections)
        self.searching &= self.may_move
        return self.lacking(self.first_samples)

    def resolved(self, negligible: np.ndarray | float = math.inf) -> bool:
        """Whether the finest level follows the paths, so that its mean says something of the bias.

        Levels whose paths all leave in their first step can agree with each other and be wrong.
        """
        traits, level = self.traits, self.levels[-1]
        if traits.opaque:
            return True
        steps, sums = traits.steps(level.index), self.at(level)
        taken = self.steps_a_sample(level) / traits.paths_in_sample
        spread = sums.difference.variance[: traits.controlled]
        coupled = (spread <= 0.75 * sums.fine.variance[: traits.controlled]) | (
            spread <= negligible
        )
        return (
            steps >= 4 * traits.resolving_steps
            and taken >= min(16, 0.45 * steps)
            and bool(coupled[: len(traits.quantities)].all())
        )

    def worth_looking_finer(self) -> bool:
        """Where the variance hardly falls, a finer start always looks better, and never is."""
        return self.looks < MOST_LOOKS

    def _still_settling(self) -> bool:
        """Whether the value's own variance still falls fast, as when long steps pump in energy."""
        coarser, finer = (
            sums.fine.variance[: len(self.traits.quantities)] for sums in self.sampled[-2:]
        )
        return bool(np.any(finer < 0.6 * coarser))

    def _cheapest_start(self) -> tuple[int, int]:
        """The first level that is fit to start from, and the one from which a run costs least."""
        traits, levels = self.traits, self.levels
        sums, count = [self.at(level) for level in levels], len(traits.quantities)
        costs = np.array([[self.work(level)] for level in levels])
        alone = np.array(
            [[self.steps_a_sample(level) + traits.paths_in_sample] for level in levels]
        )
        efforts = np.sqrt(np.array([x.difference.variance[:count] for x in sums]) * costs)
        later = np.cumsum(efforts[:0:-1], axis=0)[::-1]
        totals = np.sqrt(np.array([x.fine.variance[:count] for x in sums]) * alone)
        totals[:-1] += later
        if self.rtol:
            totals /= np.maximum(np.abs(sums[-1].fine.mean[:count]), 1e-300)

        seen = np.array([evidence.events(x.fine)[:count] for x in sums])
        first = 0
        for i, finer in enumerate(levels[1:]):
            taken = self.steps_a_sample(finer) / traits.paths_in_sample / traits.refine
            leaves_at_once = taken < min(1.25, traits.steps(finer.index - 1))
            if leaves_at_once or np.any((seen[i] < 2) & (seen[-1] > 30)):
                first = i + 1
        first, cheapest = self.coarsest + first, int(np.argmin(totals[first:].max(axis=1)))
        return first, first + cheapest
