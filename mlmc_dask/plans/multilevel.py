"""The adaptive multilevel plan (Giles 2008): measure, judge, and stop or order more.

The mean squared error of a multilevel estimate is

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
"""This is more levels than a kernel can count the steps of."""
STRIDE = 2.5
"""A round may divide the standard error by at most this."""
AIM = 0.97
"""A round aims at this share of the tolerance, so that the last one seldom needs another."""
LEAST_GAIN = 0.99
"""Every round cuts the standard error to this share, even where the bias's blur hardly shrinks."""
UNBEARABLE_BIAS = 0.9
"""With no finer level to be had, a run stops if its bias is above this share of the tolerance. What
is left would take five times the samples."""
MOST_GROWTH = 32
"""A round multiplies a level's samples by at most this, in case its variance was overestimated."""
MOST_SOBOL_GROWTH = 8
"""This replaces `MOST_GROWTH` for Sobol points."""
WORTH_SOBOL_SECONDS = 0.5
"""A shorter run would spend more on starting again with Sobol points than they save."""
WORTH_ON_ONE_LEVEL = 0.01
"""This replaces `WORTH_SOBOL_SECONDS` for exact steps, which need only one level."""
MOST_FIRST_POINTS = 2**16
"""A run that has just gone over to Sobol points begins with at most this many."""
MOST_SOBOL_POINTS = 2**30
"""A scrambling has at most this many points, since the direction numbers have 30 bits."""
AUXILIARY_SAMPLES = 1.3
"""Each auxiliary level gets this many times the samples of the next finer one. It is cheaper, and
its mean tells the order."""
STUBBORN_ORDER = 0.4
"""A bias that falls at a lower order than this may be out of reach."""
STUBBORN_STEPS = 2**12
"""If it still falls so slowly with this many steps a path, it is not about to mend."""
PATIENCE_SECONDS = 3600
"""Such a bias may cost this many core seconds. So long an extrapolation is not worth more."""
WILDEST_DERIVATIVE = 150
"""A pathwise derivative is given up above this kurtosis. Sound ones have some tens at most."""


@dataclass(frozen=True)
class Verdict:
    """A verdict compares an estimate with its tolerances, for each column that is held to one."""

    estimate: Estimate
    tolerances: np.ndarray
    """The tolerance of a quantity that is given up is infinite."""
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
        if level.variant == self.variant:  # It may belong to a control that was given up meanwhile.
            super().on_failure(level, failure)

    def reopen(self, tolerance: Tolerance | None) -> None:
        super().reopen(tolerance)
        if tolerance and self.replaced and self.on_trial:
            # The time that it needed was for another tolerance.
            self.replaced = replace(self.replaced, seconds=math.inf)

    def end(self, status: str, message: str = "") -> dict[Level, int]:
        if self.on_trial and status != "converged":
            controlled.give_up(self)
            return {}
        return super().end(status, message)

    def _measure(self) -> dict[Level, int]:
        """Return whatever samples are needed before the hierarchy can be judged at all."""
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
        """Go over to the last candidate's finite differences, if pathwise derivatives explode."""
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
        """End the plan, unless a last look finds a correction whose error bar cannot be trusted."""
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
        """Choose a better sampler, a finer level or more samples, or end if none would help."""
        estimate, tolerances = verdict.estimate, verdict.tolerances
        # A value that is still mostly noise gives no scale.
        if self.tolerance and self.tolerance.relative:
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
        # It replaces the last level, and with fewer samples would be only noise.
        if self.uncoupled:
            level = self.levels[-1]
            wanted[level] = max(wanted.get(level, 0), 2 ** int(math.log2(before / 2)))
        return wanted

    def _stubborn_bias(self, outlook: Outlook, tolerances: np.ndarray) -> str | None:
        """Return a message if the bias falls too slowly for any level within reach."""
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
        """Decide whether to take Sobol points, once, when the length of the run is first known."""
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
        """Return the samples that bring each column's standard error within its budget."""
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
