"""A pilot picks the best of several samplers for a rare event; then it is a multilevel run.

Weighted samples y are worth (Σy)² / Σy² equal ones, and count / that − 1 is their relative
variance. The pilot takes the sampler for which that, times a sample's cost, is least, unless its
mean falls short of another's. The levels then measure the step's bias under the same change of
law. The pilot has its own random streams, so the choice cannot bias the estimate.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..statistics.batches import Level, Sums
from . import settling
from .multilevel import MultilevelPlan
from .plan import Estimate

RESOLVING = 8
"""A trial takes this many steps for each that the equation needs. With longer steps, an
importance-sampling drift misses its aim."""
GOOD_ENOUGH = 300
"""Particles are not worth trying if single paths have a relative variance below this."""
TRUSTED_SAMPLES = 12
"""A sampler's relative variance is believed once it has this many effective samples."""
MOST_PILOT_STEPS = 2e7
"""The pilot ends after this many steps, about a second. The run then goes on looking."""
LONGER_TRIAL = 16
"""A path sampler's second trial has this many times its first samples, which is about the work of a
few dozen particle systems."""
EFFECTIVE_A_LEVEL = 32
"""Each level begins with this many effective samples."""
FALLS_SHORT = 5
"""A mean falls short if it is this many standard errors below another. Weighted means are skewed,
so smaller gaps come by chance."""
CORRECTION_MATTERS = 2
"""If corrections are below this many tolerances, the coarsest level is nearly all the work,
whichever it is."""


@dataclass
class RarePlan(MultilevelPlan):
    piloting: bool = True
    unsettled: str = ""
    """This says why a steady rate is not to be trusted, if it is not."""

    def next_round(self) -> dict[Level, int]:
        columns, rare = self.traits.columns, self.traits.rare
        if len(columns.unanswerable) == columns.named:
            return self.end("stopped", "; ".join(dict.fromkeys(columns.unanswerable.values())))
        self.piloting &= rare is not None and not self.candidates[0].draws.are_ensembles
        return (self._pilot() if self.piloting else {}) or super().next_round()

    def estimate(self) -> Estimate:
        estimate = super().estimate()
        return replace(estimate, bias=estimate.bias + settling.bias(self, estimate))

    @property
    def unanswerable(self) -> dict[int, str]:
        shown = self.traits.columns.shown if self.unsettled else ()
        return super().unanswerable | dict.fromkeys(shown, self.unsettled)

    def _measure(self) -> dict[Level, int]:
        """If a steady rate has not settled, go on to a candidate that waits longer for it."""
        if wanted := super()._measure():
            return wanted
        complaint = settling.complaint(self)
        if complaint and self.variant + 1 < len(self.candidates):
            self.variant, self.searching = self.variant + 1, True
            return self._measure()
        self.unsettled = complaint or ""
        return {}

    def _trial(self, variant: int) -> Level:
        traits = self.candidates[variant]
        assert traits.equation
        index = traits.grid.first_with(RESOLVING * traits.equation.resolving_steps)
        return Level(index, paired=False, variant=variant, pilot=True)

    def on_failure(self, level: Level, failure: str) -> None:
        if not level.pilot:  # The level search deals with steps that are too long.
            super().on_failure(level, failure)

    @property
    def corrections(self) -> int:
        """Ensembles need fewer corrections, since their level 0 already has short steps."""
        return 2 if self.traits.draws.are_ensembles else super().corrections

    def corrections_matter(self) -> bool:
        """Corrections often do not matter here, since rare events are wanted to a percent or so."""
        if self.traits.rare is None:
            return True
        columns = self.traits.columns.controlled
        recent = np.abs([sums.difference.mean[:columns] for sums in self.sampled[-3:]]).max(axis=0)
        return bool(np.any(recent > CORRECTION_MATTERS * self.tolerances()))

    def _effective(self, sums: Sums) -> float:
        """Return the effective samples of the hardest quantity."""
        traits = self.traits
        random = [
            q for q in range(traits.columns.sampled) if q not in traits.columns.may_be_constant
        ]
        seen = sums.fine.effective_samples[random] if sums.count and not sums.failure else [0]
        return float(min(seen, default=sums.count))

    def _pilot(self) -> dict[Level, int]:
        trials = [self.at(self._trial(variant)) for variant in range(len(self.candidates))]
        effective = [self._effective(sums) for sums in trials]
        alive = [variant for variant, sums in enumerate(trials) if not sums.failure]
        of_paths = [v for v in alive if self.candidates[v].draws.paths == 1]
        safe = [
            v for v in of_paths if not ((rare := self.candidates[v].rare) and rare.may_miss_routes)
        ]
        easy = any(effective[v] * GOOD_ENOUGH > trials[v].count for v in safe)
        quick = {v: self.candidates[v].draws.first for v in of_paths}
        longer = {
            v: self.candidates[v].draws.first * (LONGER_TRIAL if v in quick else 1) for v in alive
        }
        for stage in (quick, {} if easy else longer):
            if wanted := {self._trial(v): n for v, n in stage.items() if trials[v].count < n}:
                return wanted
        tried = [v for v in alive if trials[v].count]
        promising = [v for v in tried if effective[v] >= TRUSTED_SAMPLES]
        if tried and not promising and self.steps < MOST_PILOT_STEPS:
            return {self._trial(v): 4 * trials[v].count for v in tried}

        sound = [v for v in promising if not self._falls_short(trials[v], promising)]
        best = min(sound or promising or tried or [0], key=lambda v: self._cost(v, effective[v]))
        self.variant, self.piloting = best, False
        self.coarsest = self.finest = self.lowest = self._trial(best).index
        enough = EFFECTIVE_A_LEVEL * trials[best].count / effective[best] if promising else 0
        self.least_samples = 0 if self.traits.draws.are_ensembles else math.ceil(enough)
        return {}

    def _cost(self, variant: int, effective: float) -> float:
        """Return a number in proportion to the variant's cost of a given relative error."""
        sums, traits = self.at(self._trial(variant)), self.candidates[variant]
        relative_variance = sums.count / effective - 1 if effective else 1e30
        assert traits.equation
        return relative_variance * self.work(self._trial(variant)) * traits.equation.step_seconds

    def _falls_short(self, sums: Sums, rivals: list[int]) -> bool:
        """Tell whether a mean is clearly below a rival's. A sampler that misses a route to the
        event looks precise, and comes out low."""
        columns = self.traits.columns.sampled
        for rival in (self.at(self._trial(v)).fine for v in rivals):
            error = np.sqrt(rival.variance / rival.count + sums.fine.variance / sums.count)
            if np.any(
                (np.abs(rival.mean) - np.abs(sums.fine.mean) > FALLS_SHORT * error)[:columns]
            ):
                return True
        return False
