"""The adaptive multilevel plan (Giles 2008): measure, judge, and stop or order more.

The mean squared error of a ladder's estimate is

    Σ V_l / N_l  +  bias².

More samples N_l cut the first part, and a finer level the second. Each round aims only a little
below the present error, so that the variances V_l and the bias are known well by the time that
most of the work is ordered.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..statistics.batches import Level
from . import controlled, doubts, evidence, uncoupled
from .allocation import doubled_counts, optimal_counts
from .level_errors import cautious_variances, squared_errors
from .outlook import Outlook
from .plan import Estimate, Tolerance
from .resolution import resolved
from .search import least_steps, search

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
WORTH_SOBOL_SECONDS, WORTH_ON_ONE_LEVEL = 0.5, 0.01
"""A shorter run would spend more on starting again with Sobol points than they save."""
MOST_FIRST_POINTS = 2**16
"""Of a run that has just gone over to them."""
MOST_SOBOL_POINTS = 2**30
"""In each scrambling: the direction numbers have this many bits."""
AUXILIARY_SAMPLES = 1.3
"""For each level further from the finest. A witness is cheaper, and its mean tells the order."""
STUBBORN_ORDER, STUBBORN_STEPS = 0.4, 2**12
"""A bias that still falls so slowly with so many steps a path is not about to mend."""
PATIENCE_SECONDS = 3600
"""Of one core, for such a bias: an extrapolation so far is not worth more."""
WILDEST_DERIVATIVE = 150
"""The kurtosis from which a pathwise derivative is given up. Sound ones have some tens at most."""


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
class MultilevelPlan(controlled.ControllablePlan):
    GOALS = ("tolerance", "may_move", "most_levels", "fits")

    most_levels: int = MOST_LEVELS

    def next_round(self) -> dict[Level, int]:
        if wanted := self._measure():
            return wanted
        verdict, variant = self._judge(), self.variant
        wanted = self._stop(verdict) if verdict.final else self._order_more(verdict)
        return wanted or ({} if variant == self.variant else self.next_round())

    def on_failure(self, level: Level, failure: str) -> None:
        if level.variant == self.variant:  # and not a control's that was given up meanwhile
            super().on_failure(level, failure)

    def reopen(self, tolerance: Tolerance | None) -> None:
        super().reopen(tolerance)
        if tolerance and self.replaced and self.on_trial:
            self.replaced = replace(self.replaced, seconds=math.inf)  # that was for another

    def end(self, status: str, message: str = "") -> dict[Level, int]:
        if self.on_trial and status != "converged":
            controlled.give_up(self)
            return {}
        return super().end(status, message)

    def _measure(self) -> dict[Level, int]:
        """Whatever samples are needed before the ladder can be judged at all."""
        self._fall_back_on_differences()
        if self.traits.orders.exact:
            return self.lacking(self.least_samples) or doubts.look_for_events(self)
        if self.searching and not self.lacking(self.least_samples):
            # The run's size is now roughly known, and with it what its first samples may cost.
            self.expected_steps = least_steps(self)
        if not self.lacking(self.least_samples) and uncoupled.coupling_fails(self):
            uncoupled.decouple(self)
        wanted = uncoupled.recouple(self) if self.uncoupled else {}
        if self.searching:
            wanted = search(self)
        wanted = wanted or self.lacking(self.least_samples) or controlled.lacking(self)
        return wanted or doubts.look_for_events(self)

    def _fall_back_on_differences(self) -> None:
        """The last candidate may take derivatives that way, should pathwise ones explode."""
        spare, columns = self.candidates[-1].equation, self.traits.columns
        if not (spare and spare.differences and self.sampled):
            return
        kurtosis = self.sampled[0].fine.kurtosis[len(columns.ranges) : columns.sampled]
        if self.variant < len(self.candidates) - 1 and np.any(kurtosis > WILDEST_DERIVATIVE):
            self.variant, self.may_switch = len(self.candidates) - 1, False
            self.searching, self.uncoupled, self.looks = True, False, 0

    def _judge(self) -> Verdict:
        estimate = self.estimate().first(self.traits.columns.controlled)
        tolerances, given_up = self.tolerances(), doubts.given_up(self, estimate)
        tolerances[list(given_up)] = np.inf
        return Verdict(estimate, tolerances, resolved(self, tolerances), given_up)

    def _stop(self, verdict: Verdict) -> dict[Level, int]:
        """Unless a last look finds a correction whose error bar cannot be trusted."""
        reasons, again = dict(verdict.given_up), {}
        for level, q in doubts.shaky_corrections(self, verdict.tolerances).items():
            sums, name = self.at(level), self.traits.columns.quantities[q]
            if sums.steps < max(evidence.MOST_STEPS, self.steps - sums.steps):
                again[level] = 2 * sums.count
            else:
                reasons[q] = (
                    f"a few of {sums.count:,} pairs decide a correction to '{name}': its tail is"
                    f" heavy{evidence.tail_advice(self.traits)}"
                )
        self.expected_steps, self.may_switch = self.steps, False
        return again or self.end(
            "stopped" if reasons else "converged", "; ".join(dict.fromkeys(reasons.values()))
        )

    def _order_more(self, verdict: Verdict) -> dict[Level, int]:
        """A better sampler, a finer level or more samples; or an end, if none would help."""
        estimate, tolerances = verdict.estimate, verdict.tolerances
        if self.tolerance and self.tolerance.relative:  # not of a value that is still mostly noise
            tolerances = np.maximum(tolerances, self.tolerance.size * estimate.error)
        outlook = Outlook(self, estimate)
        self.expected_steps = outlook.expected_steps(tolerances)
        if self._goes_over_to_sobol():
            return doubts.look_for_events(self) | self.lacking(self.least_samples)
        if (
            self.on_trial
            and self.replaced
            and controlled.seconds_ahead(self) > self.replaced.seconds
        ):
            return self.end("stopped")
        if not verdict.given_up and controlled.asks_for_one(
            self, outlook.steps_by_column(tolerances)
        ):
            return {}
        self.message = self._stubborn_bias(outlook, tolerances) or ""
        if reason := (None if self.budgeted else self.message) or self.hopeless():
            return self.end("stopped", reason)

        aims = np.maximum(tolerances * AIM, estimate.std_error / STRIDE)
        if not verdict.resolved or outlook.level_is_worthwhile(aims, verdict.pending):
            if not self.at_limit() and self.finest - self.coarsest + 1 < self.most_levels:
                return self._add_level()
            if not verdict.resolved or np.any(outlook.clear > UNBEARABLE_BIAS * aims):
                return self.end("stopped", "the bias is too large on the finest level allowed")
        budgets = np.minimum(outlook.budgets(aims), LEAST_GAIN * estimate.std_error)
        return self._allocate(np.where(verdict.pending, budgets, np.inf))

    def _add_level(self) -> dict[Level, int]:
        before = self.at(self.levels[-1]).count
        self.finest += 1
        wanted = doubts.look_for_events(self)
        if self.uncoupled:  # it takes the last one's place, and would be only noise with fewer
            level = self.levels[-1]
            wanted[level] = max(wanted.get(level, 0), 2 ** int(math.log2(before / 2)))
        return wanted

    def _stubborn_bias(self, outlook: Outlook, tolerances: np.ndarray) -> str | None:
        """Says so, if the bias falls too slowly for any level within reach."""
        equation, names = self.traits.equation, self.traits.columns.quantities
        slow = (outlook.order < STUBBORN_ORDER) & (outlook.clear > tolerances)
        known = self.traits.orders.weak < STUBBORN_ORDER
        if not (
            equation
            and slow.any()
            and (known or self.steps_a_path(self.levels[-1]) > STUBBORN_STEPS)
        ):
            return None
        steps = outlook.expected_steps(tolerances, as_measured=True)
        if steps * equation.step_seconds < PATIENCE_SECONDS:
            return None
        q = int(np.argmax(slow))
        subject = f"'{names[q]}'" if q < len(names) else "the survival curve"
        cause = equation.suspect or "something far narrower than a step; see 'diagnose'"
        return (
            f"the bias of {subject} falls only at order {outlook.order[q]:.2g}, so no step within"
            f" reach would do; the likely cause is {cause}"
        )

    def _goes_over_to_sobol(self) -> bool:
        """Decided once, when the length of the run is first known."""
        worth = WORTH_ON_ONE_LEVEL if self.traits.orders.exact else WORTH_SOBOL_SECONDS
        switches = self.may_switch and self.expected_seconds > worth
        if switches and self.traits.orders.exact:
            # n Sobol points do at best as well as n² random ones, so fewer would waste a round.
            random = (self.expected_steps or 0) / self.work(self.levels[0])
            least = math.sqrt(random * (self.candidates[1].draws.scramblings or 1))
            self.least_samples = 2 ** int(math.log2(min(least, MOST_FIRST_POINTS)))
        self.may_switch, self.variant = False, 1 if switches else self.variant
        return switches

    def _allocate(self, budgets: np.ndarray) -> dict[Level, int]:
        """The samples that bring each column's standard error within its budget."""
        traits, sampled = self.traits, self.sampled
        counts = np.array([sums.count for sums in sampled])
        costs = np.array([self.work(level) for level in self.levels])
        columns = slice(traits.columns.controlled)
        if (scramblings := traits.draws.scramblings) is None:
            wanted = optimal_counts(
                cautious_variances(sampled, traits, self.unseen())[:, columns], costs, budgets
            )
            wanted = np.minimum(wanted, (STRIDE**2 if self.uncoupled else MOST_GROWTH) * counts)
        else:
            errors = squared_errors(sampled, traits, self.unseen())[:, columns]
            wanted = doubled_counts(errors, counts, costs, budgets)
            wanted = np.minimum(wanted, MOST_SOBOL_GROWTH * counts)
            if wanted.max() > MOST_SOBOL_POINTS * scramblings:
                return self.end("stopped", "the Sobol sequences are used up; use --sampling random")
        totals = dict(zip(self.levels, wanted))
        for level in self.auxiliary_levels:
            more = AUXILIARY_SAMPLES ** (self.finest - level.index) if scramblings is None else 1
            totals[level] = max(wanted[-1], counts[-1]) * more
        return {level: math.ceil(n) for level, n in totals.items() if n > self.at(level).count}
