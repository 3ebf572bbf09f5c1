"""A hierarchy of levels, whose means add up to the estimate.

Let P_l be a quantity on a path with the step h_l = h_0 / refine^l. From any coarsest level c,

    E[P_L] = E[P_c] + Σ E[P_l − P_{l−1}],   l = c + 1, ..., L.

Each correction is sampled on a pair of paths that share their noise, so it has little variance
and needs few samples. The levels are independent, so the variances of their means add. What is
left out is the bias, the sum of the corrections beyond L, which is extrapolated from the last ones.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..statistics.batches import Level, Sums
from ..statistics.bias import Extrapolation, beyond_auxiliary_levels, beyond_corrections
from ..statistics.moments import Moments
from ..statistics.traits import MOST_STEPS
from .level_errors import cautious_variances, squared_errors
from .plan import Estimate, Plan

FINE_ENOUGH_TO_FAIL = 2**12
"""With this many steps for each one that the equation needs, a NaN is not the step's fault."""
FINE_ENOUGH_IF_ADAPTIVE = 2**5
"""This replaces `FINE_ENOUGH_TO_FAIL` where steps already shrink as far as each path needs."""
AUXILIARY_LEVELS = 6
"""An uncoupled plan samples up to this many coarser levels, to estimate its bias. The coarse ones
cost little, and have means that stand clear of their noise."""
LONGEST_PATH = 2**28
"""No finer level is added once a path takes this many steps. A batch cannot be cut short, and a
block of such paths takes a minute or more."""


@dataclass
class HierarchyPlan(Plan):
    coarsest: int = 0
    finest: int = 0
    searching: bool = True
    may_move: bool = True
    """The plan may choose the coarsest level."""
    least_samples: int = 0
    """Each level gets this many samples, if a pilot found its usual first ones too few."""
    looks: float = 0
    """This counts the levels that the search has added only in the hope of a cheaper start."""
    lowest: int = 0
    """This is the coarsest level that the search found fit to use at all."""
    uncoupled: bool = False
    """The estimate is the mean of the finest level alone, and coarser ones only show its bias."""

    def level(self, index: int, *, paired: bool) -> Level:
        return Level(index, paired, self.variant)

    @property
    def levels(self) -> list[Level]:
        if self.uncoupled:
            return [self.level(self.finest, paired=False)]
        indices = range(self.coarsest, max(self.finest, self.coarsest) + 1)
        return [self.level(index, paired=index > self.coarsest) for index in indices]

    @property
    def auxiliary_levels(self) -> list[Level]:
        indices = range(max(self.lowest, self.finest - AUXILIARY_LEVELS), self.finest)
        return [self.level(index, paired=False) for index in indices] if self.uncoupled else []

    @property
    def fewest_auxiliary_levels(self) -> int:
        """Return how many auxiliary levels a fit needs. The law of the bias has three unknowns. An
        oscillator's means swing with its phase error, and four levels could fit it by chance."""
        return 4 if self.traits.equation and self.traits.equation.oscillates else 3

    def estimate(self) -> Estimate:
        unknown, sampled = np.full(self.traits.columns.total, np.nan), self.sampled
        if not sampled:  # A budget may end just as a new uncoupled level replaces the last.
            singles = (self.at(level).fine for level in reversed(self.auxiliary_levels))
            if last := next((x for x in singles if x.count > 1), None):
                return Estimate(last.mean, np.sqrt(last.variance / last.count), unknown)
            return Estimate(unknown, unknown, unknown)
        value = np.array([sums.difference.mean for sums in sampled]).sum(axis=0)
        errors = squared_errors(sampled, self.traits, self.unseen())
        found = self.extrapolation()
        return Estimate(value, np.sqrt(errors.sum(axis=0)), found.bias if found else unknown)

    def extrapolation(self) -> Extrapolation | None:
        """Extrapolate the bias, or return None while there are too few levels."""
        traits, sampled = self.traits, self.sampled
        refine, orders = traits.grid.refine, traits.orders
        if orders.exact:
            zero = np.zeros(traits.columns.total)
            return Extrapolation(zero, zero, zero + orders.weak)
        if self.uncoupled:
            singles = [self.at(level) for level in (*self.auxiliary_levels, *self.levels)]
            if min(sums.count for sums in singles) < 2:
                return None
            values = np.array([sums.fine.mean for sums in singles])
            errors = np.sqrt([squared_errors([sums], traits)[0] for sums in singles])
            return beyond_auxiliary_levels(
                values, errors, refine, orders, self.fewest_auxiliary_levels + 1
            )
        if len(sampled) < 3:
            return None
        means = np.array([sums.difference.mean for sums in sampled])
        errors, variances = squared_errors(sampled, traits), cautious_variances(sampled, traits)
        return beyond_corrections(means[1:], np.sqrt(errors[1:]), variances[1:], refine, orders)

    def level_table(self) -> list[tuple[Level, Sums]]:
        """Return the table of levels, with uncoupled ones as differences of the same sum."""
        singles = [(x, self.at(x)) for x in (*self.auxiliary_levels, *self.levels)]
        if not self.uncoupled or min(sums.count for _, sums in singles) < 2:
            return super().level_table()
        level_table = singles[:1]
        for (_, coarser), (level, sums) in itertools.pairwise(singles):
            fine, unknown = sums.fine, sums.fine.mean * np.nan
            second = (
                fine.second + coarser.fine.variance * (fine.count - 1) * fine.count / coarser.count
            )
            difference = Moments(
                fine.count, fine.mean - coarser.fine.mean, second, unknown, unknown
            )
            level_table.append((level, replace(sums, difference=difference)))
        return level_table

    def on_failure(self, level: Level, failure: str) -> None:
        """Start again from a finer level if that may help, since long steps can overflow where
        short ones do not."""
        steps, equation = self.traits.grid.steps(level.index), self.traits.equation
        enough = FINE_ENOUGH_IF_ADAPTIVE if self.traits.variable_steps else FINE_ENOUGH_TO_FAIL
        if self.may_move and equation and steps < enough * equation.resolving_steps:
            self.lowest = max(self.lowest, level.index + 1)
            self.coarsest = max(self.coarsest, self.lowest)
            self.searching, self.uncoupled = True, False
        else:
            super().on_failure(level, failure)

    def lacking(self, samples: int) -> dict[Level, int]:
        """Return totals for the levels that lack `samples`, or lack their first samples."""
        wanted = (*self.auxiliary_levels, *self.levels)
        totals = {level: max(samples, self.first_samples_on(level)) for level in wanted}
        return {level: total for level, total in totals.items() if self.at(level).count < total}

    @property
    def corrections(self) -> int:
        """The bias is judged from this many corrections, which span a fourfold change of step."""
        return 3 if self.traits.grid.refine == 2 else 2

    def at_limit(self) -> bool:
        """Tell whether no finer level can be run."""
        too_long = self.traits.equation and self.steps_a_path(self.levels[-1]) > LONGEST_PATH
        return too_long or self.traits.grid.steps(self.finest + 1) > MOST_STEPS

    def corrections_matter(self) -> bool:
        """Tell whether a cheaper start would be worth looking for."""
        return True
