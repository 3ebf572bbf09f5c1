"""What an equation needs of its time steps, from its text and from pilot paths.

A uniform grid needs horizon × (highest local rate) steps, and pays for that rate all the time.
Adaptive time steps pay for a rate only where it is met, but each costs more. Whichever is cheaper
is taken, and always adaptive steps for what no fixed step can follow: a jump, a switch, a pole or a
small target.
"""

import copy
import functools
import math
from dataclasses import replace

import numpy as np
from sympy import Expr

from ..analysis.facts import Facts
from ..decisions import Fact
from ..problem import functions as f
from ..statistics.traits import MOST_STEPS
from .paths import PilotPaths, PilotRun, PilotSummary
from .truncation import Truncation, find_truncation

ADAPTIVE_STEP_COST = 5
"""An adaptive step of level 0 is worth this many uniform ones: it is two time scales long, and the
local rate is worked out anew for each."""
LOST_COUPLING = 16
"""Sensitivities multiply that cost by this, as perturbed adaptive paths share little noise."""
USUAL_STEPS = 16
"""The finest level has this many steps in a life anyway, so a need for fewer costs nothing."""
LONG_AGAINST_THE_DRIFT = 8
"""A life of this many of the drift's time scales is long: it exceeds an oscillator's period."""
FORGOTTEN = 5
"""After this many decay times, the start accounts for under a hundredth of the motion."""


def _power_of_two_from(steps: float) -> int:
    return 2 ** math.ceil(math.log2(min(max(steps * 0.999, 1), MOST_STEPS / 2**10)))


class PilotStudy:
    """Each measurement is made when it is first asked for, so most problems need no pilot."""

    def __init__(self, facts: Facts) -> None:
        self.facts, self.system = facts, facts.system

    @functools.cached_property
    def _pilot(self) -> PilotPaths:
        return PilotPaths(self.facts)

    @functools.cached_property
    def summary(self) -> PilotSummary:
        return self._pilot.summarise()

    def run_pilot(
        self, paths: int, largest_step: float, largest_steps: float, most_steps: float
    ) -> PilotRun:
        return self._pilot.run(paths, largest_step, largest_steps, most_steps)

    @functools.cached_property
    def truncation(self) -> Truncation:
        """This is where the paths of a problem with no horizon are truncated."""
        return find_truncation(self._pilot, self.summary.largest_step)

    def truncated_after(self, time: float, jumps: int) -> "PilotStudy":
        """Return a copy that truncates endless paths at this time, and not before so many jumps."""
        other, own = copy.copy(self), self.truncation
        largest_steps = math.ceil(time / self.summary.largest_step)
        other.truncation = replace(
            own, largest_steps=largest_steps, jumps=own.jumps and max(own.jumps, jumps)
        )
        return other

    @property
    def horizon(self) -> float:
        """This is the horizon, or with none the truncation time of level 0."""
        if self.system.times.endless:
            return self.summary.largest_step * self.truncation.largest_steps
        return self.system.horizon

    @property
    def window(self) -> float | None:
        """With no horizon, this is the time that a survival curve or a histogram covers."""
        return self.truncation.window if self.system.times.endless else None

    @functools.cached_property
    def _rate_varies(self) -> bool:
        local_rates = self.facts.local_rates
        return self.system.varies(
            local_rates.smooth + local_rates.singular + local_rates.walls.corners
        )

    def _typical(self, rate: Expr) -> float:
        """Return the rate at the start, or its median where pilot paths stopped if that is more."""
        values = [self.facts.dynamics.at_first(self.facts.dynamics.truncate(rate))]
        if rate.has(f.TIME, *self.system.states) and self.summary.times.size:
            there = self.system.evaluator(self.summary.states, self.summary.times)
            values.append(np.median(np.nan_to_num(there(self.facts.dynamics.truncate(rate)))))
        return float(np.nan_to_num(values, posinf=0).max())

    @functools.cached_property
    def highest_rate(self) -> float:
        local_rates = self.facts.local_rates
        met = self.summary.peak if self._rate_varies else self._typical(local_rates.smooth)
        return max(local_rates.steady, met, self._typical(local_rates.from_afar))

    @property
    def life(self) -> float:
        """This is a path's typical life. The horizon stands in if nothing else needs a pilot."""
        if self._rate_varies or self.system.times.endless:
            return self.summary.life
        return self.system.horizon

    @property
    def resolving_steps(self) -> int:
        """A uniform grid needs this many steps to resolve the equation."""
        return _power_of_two_from(self.system.horizon * max(self.highest_rate, self._phase_rate))

    @property
    def _phase_rate(self) -> float:
        """This many steps per unit of time keep a linear oscillator in phase.

        Each step loses (ωh)³/12 of phase. While the oscillator remembers its start, or is driven,
        that must not add up to a radian.
        """
        rates = self.facts.local_rates.eigenvalues
        driven = any(a.has(f.TIME) for a in self.facts.dynamics.drift)
        fading, turning = np.abs(rates.real), np.abs(rates.imag)
        memory = 1 / np.maximum(fading, 1 / self.life)
        matters = driven | (fading * self.life < FORGOTTEN)
        return float(np.max(matters * turning * np.sqrt(turning * memory / 12)))

    @property
    def largest_steps(self) -> int:
        """With adaptive time steps, this many largest steps make up the horizon."""
        if self.system.times.endless:
            return self.truncation.largest_steps
        return _power_of_two_from(self.system.horizon / self.summary.largest_step)

    def adaptive_steps_pay(self, *, for_derivatives: bool) -> Fact:
        cost = ADAPTIVE_STEP_COST * (LOST_COUPLING if for_derivatives else 1)
        holds = self._rate_varies and (
            self.highest_rate * self.life > max(cost * self.summary.steps, USUAL_STEPS)
        )
        return Fact("the local rate varies so much that equal steps cost more", holds, "pilot")

    @property
    def is_stiff(self) -> Fact:
        rates = self.facts.local_rates
        holds = self._outlives(max(rates.steady, self._typical(rates.of_drift)))
        return Fact("a path lives through many of its drift's time scales", holds, "pilot")

    @functools.cached_property
    def oscillates(self) -> Fact:
        rates = self.facts.local_rates
        frequency = max(np.abs(rates.eigenvalues.imag).max(), self._typical(rates.turning))
        return Fact("a path lives through several oscillations", self._outlives(frequency), "pilot")

    def _outlives(self, rate: float) -> bool:
        return bool(rate * self.life >= LONG_AGAINST_THE_DRIFT)

    def exit_scale(self) -> float:
        """Return a path's rough duration, between the horizon and the time to reach a boundary."""
        system, value = self.system, self.facts.dynamics.at_first
        if system.times.endless:
            return self.life
        start, nearest = np.array([value(x) for x in system.states], float), system.horizon
        drift = np.array([abs(value(a)) for a in self.facts.dynamics.drift])
        noise = np.array([value(self.facts.dynamics.variance_rate(i)) for i in range(len(start))])
        stride = drift * system.horizon + np.sqrt(noise * system.horizon)
        for fraction in 2.0 ** -np.arange(20):
            offsets = np.c_[np.diag(stride), -np.diag(stride)] * np.sqrt(fraction)
            there = system.evaluator(start[:, None] + offsets, np.float64(0))
            if all(np.all(there(boundary.level) > 0) for boundary in system.absorbing):
                break
            nearest = system.horizon * fraction
        return float(np.sqrt(nearest * system.horizon))
