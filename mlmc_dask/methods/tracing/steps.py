"""One time step of a path, and the bridge within it.

A fine step is one tick long. A coarse step's ΔW is the sum of several ticks', so it also knows how
far the noise strays from its chord at the times between: W(s) − ΔW s/h, which is independent of ΔW.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from ...kernels.lanes import Value, total
from .bessel import BesselSteps
from .points import Point
from .schemes import SCHEMES
from .ticks import Tick, along


@dataclass(frozen=True)
class Span:
    """What a clock gives a path for one step."""

    start: Value
    end: Value
    ticks: list[Tick]
    """Of equal length."""
    era: Value
    """A time within the step, at which conditions in t alone are read for all of it."""
    next_era: Value
    """The same for the moment after its end."""


class Step:
    def __init__(self, state: list[Value], span: Span, scheme: str, *, shares_roots: bool) -> None:
        """With `shares_roots`, a coarse path takes Bessel steps tick by tick."""
        self.ticks = ticks = span.ticks
        self.setting = setting = ticks[0].setting
        self.duration = ticks[0].duration * len(ticks)
        self.increments = [total(parts) for parts in zip(*(tick.increments for tick in ticks))]
        self.start = self.frozen = Point(setting, state, span.start, span.era)
        if setting.dynamics.jumps_in_time:
            self.frozen = self.start.at(span.era)
        elif scheme == "midpoint":
            self.frozen = self.start.at(self.time(0.5))
        self.bessel = BesselSteps(self.frozen, ticks, tick_by_tick=shares_roots)
        self.frozen = self.frozen.with_values(self.bessel.halfway)
        moves = SCHEMES[scheme](self.frozen, self.duration, self.bessel.adjusted(self.increments))
        ends = {**moves, **self.bessel.ends}
        self.end = Point(setting, [ends[i] for i in range(len(state))], span.end, span.era)

    def time(self, fraction: Value | float) -> Value:
        return self.start.time + self.duration * fraction

    def variance(self, loading: Mapping[int, Value]) -> Value:
        """Over one tick."""
        return self.setting.mixing.covariance(loading, loading) * self.ticks[0].duration

    def excursions(self, loading: Mapping[int, Value]) -> list[Value]:
        """How far the noise is from its chord, between each tick and the next."""
        count, reached, result = len(self.ticks), total([]), []
        for done, tick in enumerate(self.ticks[:-1], start=1):
            reached += along(loading, tick.increments)
            result.append(reached - along(loading, self.increments) * (done / count))
        return result


def bridge(start: Value, end: Value, excursions: list[Value]) -> list[Value]:
    """A Brownian bridge at every tick, with its ends."""
    count = len(excursions) + 1
    inner = [start + (end - start) * (i / count) + x for i, x in enumerate(excursions, start=1)]
    return [start, *inner, end]
