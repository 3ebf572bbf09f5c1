"""The adaptive multilevel plan: samples and levels until the RMS error is within the tolerance.

The mean squared error is the variance of the sum of the level means plus the squared bias of the
finest level. Each round aims only a little below the present error, so that variances and rates
are known well by the time that most of the work is ordered.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..statistics.batches import Level
from . import evidence
from .allocation import doubled_counts, optimal_counts
from .ladder import LadderPlan
from .level_errors import cautious_variances, squared_errors
from .outlook import Outlook
from .plan import Estimate

STRIDE = 2.5
"""By how much a round may cut the standard error."""
AIM = 0.97
"""A little below the tolerance, so that the last round seldom needs another."""
WORTH_SOBOL_SECONDS = 0.5
"""A shorter run would spend more on setting up Sobol points than they save."""
MOST_SOBOL_POINTS = 2**30


@dataclass
class MultilevelPlan(LadderPlan):
    most_levels: int = 60
    may_switch: bool = False
    """Whether it is still open to go over to the second candidate, which has Sobol points."""

    def next_round(self) -> dict[Level, int]:
        if self.traits.exact:
            wanted = self.lacking(self.first_samples)
        else:
            wanted = self.search() if self.searching else {}
        return wanted or self._gather_evidence() or self._approach()

    def _doubtful(self) -> list[int]:
        """The quantities without evidence, less those whose equal samples have another cause."""
        traits, (base, *finer) = self.traits, self.sampled
        finest, explained = self.levels[len(finer)], np.zeros(traits.columns, bool)
        exits_happen = self.steps_a_sample(finest) < 0.99 * traits.steps(finest.index)
        for sums in finer:
            if exits_happen and not traits.opaque:
                # Under weak noise nearly all paths exit in one step, and move with it as one.
                scatter = 2 * np.sqrt(sums.difference.variance) + 1e-9 * np.abs(sums.fine.mean)
                explained |= np.abs(sums.difference.mean) > scatter
            if not self.may_move and base.count >= 2**13:
                # A given coarsest level may be constant by design, as a smoothed digital's is.
                explained |= evidence.events(sums.difference) > evidence.LEAST_EVENTS
        explained &= evidence.events(base.fine) == 0
        return [q for q in evidence.doubtful(base, traits) if not explained[q]]

    def _gather_evidence(self) -> dict[Level, int]:
        """Samples until each level has seen what makes the quantities vary."""
        traits, levels = self.traits, self.levels
        base = self.at(levels[0])
        doubtful = self._doubtful() if base.count else []
        if doubtful and self.may_move and levels[1:]:
            finer = self.at(levels[1])
            blind = evidence.events(base.fine)[doubtful] == 0
            if finer.count and np.any(blind & (evidence.events(finer.fine)[doubtful] > 30)):
                self.coarsest, self.searching = self.coarsest + 1, True
                return self.search()
        if doubtful and not evidence.exhausted(base, traits):
            blind = not traits.opaque and not evidence.events(base.fine)[doubtful].all()
            return dict.fromkeys(levels[: 1 + blind], base.count * (4 if base.count < 2**18 else 2))
        rarest = np.max(evidence.rarity(base.fine, traits)[: len(traits.quantities)])
        return self.lacking(2 ** math.floor(math.log2(max(4 * rarest, 1))))

    def _given_up(self, estimate: Estimate) -> dict[int, str]:
        """The quantities that no more samples would settle, each with the reason."""
        traits, base = self.traits, self.at(self.levels[0])
        reasons = {q: evidence.explain(base, traits, q) for q in self._doubtful()}
        for q in evidence.lost_in_zero(base, traits, estimate) if self.rtol else []:
            reasons[q] = f"'{traits.quantities[q]}' looks like 0, which no rtol can meet; use --tol"
        return reasons

    def _approach(self) -> dict[Level, int]:
        traits, estimate = self.traits, self.estimate().first(self.traits.controlled)
        tolerances, given_up = self.tolerances(estimate), self._given_up(estimate)
        tolerances[list(given_up)] = np.inf
        pending = estimate.error > tolerances
        resolved = traits.exact or self.resolved(tolerances**2)
        may_switch, self.may_switch = self.may_switch, False
        if resolved and not pending.any():
            self.expected_steps = self.steps
            return self.end("stopped" if given_up else "converged", "; ".join(given_up.values()))

        # A relative tolerance is not taken from a value that is still mostly noise.
        tolerances = np.maximum(tolerances, self.rtol * estimate.error)
        outlook = Outlook(self, estimate)
        self.expected_steps = outlook.expected_steps(tolerances)
        if may_switch and self.expected_steps * traits.step_seconds > WORTH_SOBOL_SECONDS:
            self.variant = 1
            return self._gather_evidence()
        if reason := self.hopeless():
            return self.end("stopped", reason)
        aims = np.maximum(tolerances * AIM, estimate.std_error / STRIDE)
        if not resolved or outlook.level_pays(aims, pending):
            if not self.at_limit() and len(self.levels) < self.most_levels:
                self.finest += 1
                return self._gather_evidence()
            if not resolved or np.any(outlook.clear > 0.9 * aims):
                return self.end("stopped", "the bias is too large on the finest level allowed")
        # Every round must gain something, even where the blur is slow to shrink.
        budgets = np.minimum(outlook.budgets(aims), 0.99 * estimate.std_error)
        return self._allocate(np.where(pending, budgets, np.inf))

    def _allocate(self, budgets: np.ndarray) -> dict[Level, int]:
        traits, sampled = self.traits, self.sampled
        counts = np.array([sums.count for sums in sampled])
        costs = np.array([self.work(level) for level in self.levels])
        columns = slice(traits.controlled)
        if traits.scramblings:
            wanted = doubled_counts(
                squared_errors(sampled, traits)[:, columns], counts, costs, budgets
            )
            wanted = np.minimum(wanted, 8 * counts)
            if wanted.max() > MOST_SOBOL_POINTS * traits.scramblings:
                return self.end("stopped", "the Sobol sequences are used up; use --sampling random")
        else:
            wanted = optimal_counts(cautious_variances(sampled, traits)[:, columns], costs, budgets)
            wanted = np.minimum(wanted, 32 * counts)
        return {
            level: math.ceil(n) for level, n, had in zip(self.levels, wanted, counts) if n > had
        }
