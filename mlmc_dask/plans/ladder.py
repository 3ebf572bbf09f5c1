"""A ladder of levels, whose means add up to the estimate.

Let P_l be a quantity on a path with the step h_l = h_0 / refine^l. From any coarsest level c,

    E[P_L] = E[P_c] + Σ E[P_l − P_{l−1}],   l = c + 1, ..., L.

Each correction is sampled on a pair of paths that share their noise, so it has little variance
and needs few samples. The levels are independent, so the variances of their means add. What is
left out is the bias, the sum of the corrections beyond L, which is extrapolated from the last ones.
"""

from dataclasses import dataclass

import numpy as np

from ..statistics.batches import Level
from ..statistics.rates import remaining_bias
from ..statistics.traits import MOST_STEPS
from .level_errors import squared_errors
from .plan import Estimate, Plan

FINE_ENOUGH_TO_FAIL = 2**12
"""With this many steps for each one that the equation needs, a NaN is not the step's fault."""
LONGEST_PATH = 2**28
"""In steps. A batch cannot be cut short, and a block of such paths takes a minute or more."""


@dataclass
class LadderPlan(Plan):
    coarsest: int = 0
    finest: int = 0
    searching: bool = True
    may_move: bool = True
    """Whether the coarsest level is the plan's to choose."""
    least_samples: int = 0
    """On each level, where a pilot has shown that its usual first ones are too few."""
    looks: float = 0
    """Levels that the search has added only in the hope of a cheaper start."""

    def level(self, index: int, *, paired: bool) -> Level:
        return Level(index, paired, self.variant)

    @property
    def levels(self) -> list[Level]:
        indices = range(self.coarsest, max(self.finest, self.coarsest) + 1)
        return [self.level(index, paired=index > self.coarsest) for index in indices]

    def estimate(self) -> Estimate:
        unknown, sampled = np.full(self.traits.columns.total, np.nan), self.sampled
        if not sampled:
            return Estimate(unknown, unknown, unknown)
        means = np.array([sums.difference.mean for sums in sampled])
        errors = squared_errors(sampled, self.traits)
        bias = unknown
        if self.traits.orders.exact:
            bias = np.zeros_like(unknown)
        elif len(sampled) > 2:
            bias = self.bias_beyond(means[1:], np.sqrt(errors[1:]))
        return Estimate(means.sum(axis=0), np.sqrt(errors.sum(axis=0)), bias)

    def bias_beyond(self, means: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return remaining_bias(means, errors, self.traits.grid.refine, self.traits.orders.weak)

    def on_failure(self, level: Level, failure: str) -> None:
        """Long steps can overflow where short ones do not, so the ladder starts again finer."""
        steps, equation = self.traits.grid.steps(level.index), self.traits.equation
        if self.may_move and equation and steps < FINE_ENOUGH_TO_FAIL * equation.resolving_steps:
            self.coarsest, self.searching = max(self.coarsest, level.index + 1), True
        else:
            super().on_failure(level, failure)

    def lacking(self, samples: int) -> dict[Level, int]:
        """The levels that have fewer than these samples, or fewer than their first ones."""
        totals = {level: max(samples, self.first_samples_on(level)) for level in self.levels}
        return {level: total for level, total in totals.items() if self.at(level).count < total}

    @property
    def corrections(self) -> int:
        """How many the bias is judged from: enough to span a fourfold change of the step."""
        return 3 if self.traits.grid.refine == 2 else 2

    def at_limit(self) -> bool:
        """Whether no finer level can be run."""
        too_long = self.traits.equation and self.steps_a_path(self.levels[-1]) > LONGEST_PATH
        return too_long or self.traits.grid.steps(self.finest + 1) > MOST_STEPS

    def corrections_matter(self) -> bool:
        """Whether a cheaper start would be worth looking for."""
        return True
