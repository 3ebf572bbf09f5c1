"""What an equation needs of its steps, from its text and from scouts.

A uniform grid needs horizon × (highest pace) steps, and pays that pace all the time. A path's own
clock pays the pace only where it is met, but each step costs more. Whichever is cheaper is taken,
and always the own clock for what no fixed step can follow: a jump, a switch, a pole or a target.
"""

import copy
import functools
import math
from dataclasses import replace

import numpy as np
from sympy import Expr

from ..problem import functions as f
from ..problem.model import Model
from ..statistics.traits import MOST_STEPS
from .cut_off import CutOff, find_cut_off, refuse_endless_waits
from .dates import switching_times
from .dynamics import Dynamics
from .pace import Pace
from .roots import find_roots
from .scouts import Report, Scouts, Trip

OWN_STEP_COST = 5
"""In uniform steps: one of level 0 is two paces long, and the pace is worked out anew for each."""
LOST_COUPLING = 16
"""How much more that is for sensitivities: nudged paths on their own clocks share little noise."""
USUAL_STEPS = 16
"""In a life. The finest level has these anyway, so a pace that asks for fewer costs nothing."""
LONG_AGAINST_THE_DRIFT = 8
"""A life of this many of the drift's time scales: more than one period of an oscillator."""
FORGOTTEN = 5
"""Decay times, after which the start is under a hundredth of the motion."""


def _power_of_two_from(steps: float) -> int:
    return 2 ** math.ceil(math.log2(min(max(steps * 0.999, 1), MOST_STEPS / 2**10)))


class Survey:
    def __init__(self, model: Model) -> None:
        if model.walls and model.times.endless:
            refuse_endless_waits(model)
        self.model, self.plain = model, Dynamics(model)
        self.roots = find_roots(self.plain)
        bessel = {i: x for i, x in self.roots.items() if any(root.needs_bessel for root in x)}
        self.careful = Dynamics(model, bessel) if bessel else self.plain
        """With Bessel steps where they are needed."""
        self.pace = Pace(self.plain, self.roots)

    @functools.cached_property
    def _scouts(self) -> Scouts:
        return Scouts(self.careful, self.pace)

    @functools.cached_property
    def scouts(self) -> Report:
        return self._scouts.report()

    def send_scouts(self, paths: int, span: float, spans: float, most_steps: float) -> Trip:
        return self._scouts.send(paths, span, spans, most_steps)

    @functools.cached_property
    def cut_off(self) -> CutOff:
        """For a problem with no horizon."""
        return find_cut_off(self._scouts, self.scouts.span)

    def cut_after(self, time: float, jumps: int) -> "Survey":
        """With no horizon: the same, but cut where a pilot says, and after at least these jumps."""
        other, own = copy.copy(self), self.cut_off
        spans = math.ceil(time / self.scouts.span)
        other.cut_off = replace(own, spans=spans, jumps=own.jumps and max(own.jumps, jumps))
        return other

    @property
    def horizon(self) -> float:
        """Or else the time at which level 0 cuts paths off."""
        return (
            self.scouts.span * self.cut_off.spans
            if self.model.times.endless
            else self.model.horizon
        )

    @property
    def window(self) -> float | None:
        """With no horizon: the time that a survival curve or a histogram covers."""
        return self.cut_off.window if self.model.times.endless else None

    @functools.cached_property
    def _pace_varies(self) -> bool:
        pace = self.pace
        return self._varies(pace.smooth + pace.singular + pace.walls.corners)

    def _varies(self, rate: Expr) -> bool:
        return rate.has(f.TIME, *self.model.states) or self.model.declarations.is_random(rate)

    def _typical(self, rate: Expr) -> float:
        """At the start, or where most scouts stopped if that is more."""
        values = [self.plain.at_first(self.plain.truncate(rate))]
        if rate.has(f.TIME, *self.model.states) and self.scouts.times.size:
            there = self.model.evaluator(self.scouts.states, self.scouts.times)
            values.append(np.median(np.nan_to_num(there(self.plain.truncate(rate)))))
        return float(np.nan_to_num(values, posinf=0).max())

    @functools.cached_property
    def highest_pace(self) -> float:
        pace = self.pace
        met = self.scouts.peak if self._pace_varies else self._typical(pace.smooth)
        return max(pace.steady, met, self._typical(pace.from_afar))

    @property
    def life(self) -> float:
        """Scouts are not sent for this alone."""
        return (
            self.scouts.life
            if self._pace_varies or self.model.times.endless
            else self.model.horizon
        )

    @property
    def resolving_steps(self) -> int:
        """Of a uniform grid."""
        return _power_of_two_from(self.model.horizon * max(self.highest_pace, self._phase_pace))

    @property
    def _phase_pace(self) -> float:
        """Each step loses (ωh)³/12 of phase. While a linear oscillator remembers its start, or is
        driven, that must not add up to a radian."""
        rates, driven = self.pace.eigenvalues, any(a.has(f.TIME) for a in self.plain.drift)
        fading, turning = np.abs(rates.real), np.abs(rates.imag)
        memory = 1 / np.maximum(fading, 1 / self.life)
        matters = driven | (fading * self.life < FORGOTTEN)
        return float(np.max(matters * turning * np.sqrt(turning * memory / 12)))

    @property
    def spans(self) -> int:
        """In the horizon, on a path's own clock."""
        if self.model.times.endless:
            return self.cut_off.spans
        return _power_of_two_from(self.model.horizon / self.scouts.span)

    def why_own_clock(self, *, nudged: bool) -> str | None:
        pace, cost = self.pace, OWN_STEP_COST * (LOST_COUPLING if nudged else 1)
        if self.model.times.endless:
            return "there is no horizon, so each level follows its paths for longer"
        if self.model.counters:
            return "a step ends at each jump"
        if pace.switches != 0:
            return "steps shrink near a switch or a corner"
        if pace.singular != 0:
            return "steps shrink near a pole or a root"
        if pace.walls.edges != 0:
            return "steps shrink near the edge of a window, or a corner that juts in"
        if pace.walls.corners != 0:
            return "steps shrink where a wall comes near another, or near a face"
        if pace.has_obstacle:
            return "steps shrink near a face that bulges inward"
        if self._pace_varies and self.highest_pace * self.life > max(
            cost * self.scouts.steps, USUAL_STEPS
        ):
            return "steps shrink where the equation changes fast"
        return "a step ends at each switch in time" if switching_times(self.plain) else None

    @property
    def is_stiff(self) -> bool:
        """Whether a path lives through many of its drift's time scales."""
        return self._outlives(max(self.pace.steady, self._typical(self.pace.of_drift)))

    @functools.cached_property
    def oscillates(self) -> bool:
        """Whether a path lives through more than a period."""
        pace = self.pace
        return self._outlives(max(np.abs(pace.eigenvalues.imag).max(), self._typical(pace.turning)))

    def _outlives(self, rate: float) -> bool:
        return rate * self.life >= LONG_AGAINST_THE_DRIFT

    def exit_scale(self) -> float:
        """A rough duration of a path: between the horizon and the time to diffuse to a face."""
        model, value = self.model, self.plain.at_first
        if model.times.endless:
            return self.life
        start, nearest = np.array([value(x) for x in model.states], float), model.horizon
        drift = np.array([abs(value(a)) for a in self.plain.drift])
        noise = np.array([value(self.plain.variance_rate(i)) for i in range(len(start))])
        stride = drift * model.horizon + np.sqrt(noise * model.horizon)
        for fraction in 2.0 ** -np.arange(20):
            offsets = np.c_[np.diag(stride), -np.diag(stride)] * np.sqrt(fraction)
            there = model.evaluator(start[:, None] + offsets, np.float64(0))
            if all(np.all(there(face.level) > 0) for face in model.faces):
                break
            nearest = model.horizon * fraction
        return float(np.sqrt(nearest * model.horizon))
