"""One time step of a path, and the bridge within it.

A fine step is one tick long. A coarse step's ΔW is the sum of several ticks', so it also knows how
far the noise strays from its chord at the times between: W(s) − ΔW s/h, which is independent of ΔW.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...kernels.lanes import Value, lift, some, total, where
from .bessel import BesselSteps
from .points import Point
from .schemes import SCHEMES
from .ticks import Tick, along, duration_of


@dataclass(frozen=True)
class Span:
    """What a clock gives a path for one step."""

    start: Value
    end: Value
    ticks: list[Tick]
    era: Value
    """A time within the step, at which conditions in t alone are read for all of it."""
    next_era: Value
    """The same for the moment after its end."""
    date: Callable[[str], Value]
    """A column of the calendar at its end; 0 if that is no date."""
    jumps: Value
    """Whether a jump ends it."""
    cut: Value
    """Whether a path with no horizon is cut off at its end."""
    taming: Value | None = None
    """Below 1 where the step is too long for a pole, whose drift would then hurl the path away."""


class Step:
    def __init__(self, state: list[Value], span: Span, scheme: str, *, shares_roots: bool) -> None:
        """With `shares_roots`, a coarse path takes Bessel steps tick by tick."""
        self.ticks = ticks = span.ticks
        self.setting = setting = ticks[0].setting
        self.date = span.date
        self._even = all(tick.duration is ticks[0].duration for tick in ticks)
        self.duration = duration_of(ticks)
        self.increments = [total(parts) for parts in zip(*(tick.increments for tick in ticks))]
        self.start = self.frozen = Point(setting, state, span.start, span.era)
        if setting.dynamics.switches_in_time:
            self.frozen = self.start.at(span.era)
        elif scheme == "midpoint" or setting.dynamics.has_singular_instants:
            self.frozen = self.start.at(self.time(0.5))
        self.bessel = BesselSteps(self.frozen, ticks, tick_by_tick=shares_roots)
        self.frozen = self.frozen.with_values(self.bessel.halfway)
        if span.taming is not None:
            self.frozen = self.frozen.tamed(span.taming)
        moves = SCHEMES[scheme](self.frozen, self.duration, self.bessel.adjusted(self.increments))
        ends = {**moves, **self.bessel.ends}
        self.end = Point(setting, [ends[i] for i in range(len(state))], span.end, span.era)
        """Until walls have pushed it, that of a free step."""
        self._spent: list[tuple[set[int], Value]] = []

    def spend(self, noises: set[int], condition: Value) -> None:
        """Where the condition holds, something has taken these noises' excursions."""
        self._spent.append((self.setting.dynamics.correlated_with(noises), condition))

    def is_spent(self, noises: set[int]) -> Value:
        return some(condition for reach, condition in self._spent if reach & noises)

    def time(self, fraction: Value | float) -> Value:
        return self.start.time + self.duration * fraction

    def variance(self, loading: Mapping[int, Value], tick: Tick | None = None) -> Value:
        """Over the step, or over one of its ticks."""
        return self.setting.mixing.covariance(loading, loading) * (tick or self).duration

    def _fractions(self) -> list[Value]:
        """Of the step, between each tick and the next."""
        counts = range(1, len(self.ticks))
        if self._even:
            return [lift(done / len(self.ticks)) for done in counts]
        return [duration_of(self.ticks[:done]) / self.duration for done in counts]

    def excursions(self, loading: Mapping[int, Value]) -> list[Value]:
        """How far the noise is from its chord, between each tick and the next."""
        reached, result = total([]), []
        for tick, fraction in zip(self.ticks, self._fractions()):
            reached += along(loading, tick.increments)
            result.append(reached - along(loading, self.increments) * fraction)
        return result

    def bridge(self, start: Value, end: Value, excursions: list[Value]) -> list[Value]:
        """A Brownian bridge at every tick, with its ends."""
        inner = [start + (end - start) * part + x for part, x in zip(self._fractions(), excursions)]
        return [start, *inner, end]

    def before_last_tick(self, loading: Mapping[int, Value]) -> tuple[Value, Value]:
        """The noise up to the last tick that has any length, and that tick's duration."""
        known, duration, reached = lift(0), self.ticks[0].duration, lift(0)
        for earlier, tick in zip(self.ticks, self.ticks[1:]):
            reached += along(loading, earlier.increments)
            lasts = lift(True, "i1") if self._even else tick.duration > 0
            known, duration = where(lasts, reached, known), where(lasts, tick.duration, duration)
        return known, duration
