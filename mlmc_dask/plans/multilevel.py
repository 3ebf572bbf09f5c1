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
from .allocation import doubled_counts, optimal_counts, standard_error_budget
from .ladder import LadderPlan
from .level_errors import cautious_variances, squared_errors
from .plan import Estimate

STRIDE = 2.5
"""By how much a round may cut the standard error."""
AIM = 0.97
"""A little below the tolerance, so that the last round seldom needs another."""
LARGEST_BIAS_SHARE = 0.65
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
            wanted = self.lacking(self.first_samples or self.traits.first_samples)
        else:
            wanted = self.search() if self.searching else {}
        return wanted or self._gather_evidence() or self._approach()

    def _gather_evidence(self) -> dict[Level, int]:
        """Samples until each level has seen what makes the quantities vary."""
        traits, levels = self.traits, self.levels
        base = self.at(levels[0])
        doubtful = evidence.doubtful(base, traits) if base.count else []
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
        least = max(traits.first_samples // 2, 4 * rarest)
        return self.lacking(2 ** math.floor(math.log2(least)))

    def _approach(self) -> dict[Level, int]:
        traits, base = self.traits, self.at(self.levels[0])
        estimate = self.estimate().first(traits.controlled)
        tolerances = self.tolerances(estimate)
        # What the samples cannot vouch for is reported at the end, and not pursued.
        given_up = {q: evidence.explain(base, traits, q) for q in evidence.doubtful(base, traits)}
        for q in evidence.lost_in_zero(base, traits, estimate) if not self.tol else []:
            given_up[q] = (
                f"'{traits.quantities[q]}' looks like 0, which no rtol can meet; use --tol"
            )
        tolerances[list(given_up)] = np.inf
        pending = estimate.error > tolerances
        resolved = traits.exact or self.resolved(tolerances**2)
        may_switch, self.may_switch = self.may_switch, False
        if resolved and not pending.any():
            self.expected_steps = self.steps
            return self.end("stopped" if given_up else "converged", "; ".join(given_up.values()))

        # A relative tolerance is not taken from a value that is still mostly noise.
        reachable = np.maximum(tolerances, self.rtol * estimate.error)
        aims = np.maximum(reachable * AIM, estimate.std_error / STRIDE)
        clear, blur = self._split_bias(estimate)
        self.expected_steps = self._forecast(estimate, reachable, clear)
        if may_switch and self.expected_steps * traits.step_seconds > WORTH_SOBOL_SECONDS:
            self.variant = 1
            return self._gather_evidence()
        if reason := self.hopeless():
            return self.end("stopped", reason)
        if not resolved or self._level_pays(aims, clear, blur, pending):
            if not (self.at_limit() or len(self.levels) >= self.most_levels):
                self.finest += 1
                return self._gather_evidence()
            if not resolved or np.any(clear > 0.9 * aims):
                return self.end(
                    "stopped", "the bias is still too large on the finest level allowed"
                )
        budgets = standard_error_budget(aims, clear, blur)
        # Every round must gain something, even where the blur is slow to shrink.
        budgets = np.minimum(budgets, 0.99 * estimate.std_error)
        return self._allocate(np.where(pending, budgets, np.inf))

    def _split_bias(self, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
        """The bias that the means clearly show, and the rest in units of the standard error."""
        if self.traits.exact:
            return estimate.bias, estimate.bias
        columns, sampled = self.traits.controlled, self.sampled
        means = np.array([sums.difference.mean[:columns] for sums in sampled[1:]])
        errors = np.sqrt(squared_errors(sampled, self.traits)[1:, :columns])
        shrunk = np.sign(means) * np.maximum(np.abs(means) - errors, 0)
        ratio = float(self.traits.refine) ** self.traits.weak_order
        scale = ratio ** -np.arange(len(shrunk[-3:]))[::-1, None]
        at_least = np.max(np.abs(shrunk[-3:]) * scale, axis=0) / (ratio - 1)
        noise = self.bias_beyond(errors, errors)  # what pure noise would be taken for
        clear = np.clip(estimate.bias - noise, np.minimum(at_least, estimate.bias), None)
        with np.errstate(all="ignore"):
            return clear, np.nan_to_num((estimate.bias - clear) / estimate.std_error, posinf=0)

    def _efforts(self) -> np.ndarray:
        """sqrt(variance × cost) by level and column. The run costs (their sum / error)²."""
        sampled, columns = self.sampled, self.traits.controlled
        spent = np.array([[x.count * self.work(level)] for x, level in zip(sampled, self.levels)])
        return np.sqrt(squared_errors(sampled, self.traits)[:, :columns] * spent)

    def _effort_growth(self, efforts: np.ndarray) -> np.ndarray:
        refine = float(self.traits.refine)
        with np.errstate(all="ignore"):
            measured = np.nan_to_num(np.sqrt(efforts[-1] / efforts[-3]), nan=1)
        return np.clip(measured, refine**-0.5, refine**0.5)

    def _level_pays(
        self, aims: np.ndarray, clear: np.ndarray, blur: np.ndarray, pending: np.ndarray
    ) -> bool:
        if self.traits.exact:
            return False
        if np.any(clear > LARGEST_BIAS_SHARE * aims):
            return True
        efforts, ratio = self._efforts(), float(self.traits.refine) ** self.traits.weak_order
        total, finest = efforts.sum(axis=0), self.levels[-1]
        entry = self.traits.first_samples / 2 * self.work(finest) * self.traits.refine
        with np.errstate(all="ignore"):
            without = (total / standard_error_budget(aims, clear, blur)) ** 2
            total = total + efforts[-1] * self._effort_growth(efforts)
            with_it = (total / standard_error_budget(aims, clear / ratio, blur)) ** 2 + entry
        return bool(
            np.nan_to_num(with_it[pending]).max() < 0.97 * np.nan_to_num(without[pending]).max()
        )

    def _forecast(self, estimate: Estimate, tolerances: np.ndarray, clear: np.ndarray) -> float:
        efforts, traits = self._efforts(), self.traits
        total, entry = efforts.sum(axis=0), 0.0
        with np.errstate(all="ignore"):
            if not traits.exact:
                halvings = np.nan_to_num(np.log2(clear / (0.5 * tolerances)), posinf=200)
                more = np.clip(halvings / (traits.weak_order * math.log2(traits.refine)), 0, 200)
                growth = self._effort_growth(efforts)
                total = total + efforts[-1] * more * growth ** (
                    more * np.where(growth > 1, 0.8, 0.4)
                )
                entry = self.work(self.levels[-1]) * float(traits.refine) ** more.max()
            work = np.nan_to_num((total / tolerances) ** 2 / 0.8, posinf=1e300).max()
        if traits.scramblings:  # the error falls nearly as 1/N, and not as its root
            work = self.steps * max(work / self.steps, 1) ** 0.6
        return float(max(work / 1.3, entry, self.steps))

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
