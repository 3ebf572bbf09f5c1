"""One time step of a path, before any boundary has acted on it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ..kernels.lanes import Value
from .bessel import BesselSteps
from .fine_increments import FineIncrements
from .points import Point
from .schemes.base import Scheme
from .substeps import Substep


@dataclass(frozen=True)
class TimeInterval:
    """This is what a stepper gives a path for one step."""

    start: Value
    end: Value
    substeps: list[Substep]
    regime_time: Value
    """Conditions in t alone are read at this time within the step, and hold for all of it."""
    next_regime_time: Value
    """They are read at this time for the moment after the step's end."""
    date: Callable[[str], Value]
    """This gives a column of the calendar at the step's end, or 0 if that is no date."""
    jumps: Value
    """A jump ends the step."""
    is_last: Value
    """A path with no horizon is truncated at the step's end."""
    taming: Mapping[int, Value] = field(default_factory=dict)
    """A component's entry is below 1 where the step is too long for a pole in its drift, which
    would hurl a path away."""


class Step:
    def __init__(
        self, state: list[Value], interval: TimeInterval, scheme: Scheme, *, refines_bessel: bool
    ) -> None:
        """With `refines_bessel`, a coarse path takes a Bessel step for each of its substeps."""
        self.substeps, self.date = interval.substeps, interval.date
        self.context = context = self.substeps[0].context
        self.fine = FineIncrements(self.substeps)
        self.duration = self.fine.duration
        self.start = Point(context, state, interval.start, interval.regime_time)
        frozen = self._frozen_in_time(scheme)
        self.bessel = BesselSteps(
            frozen.tamed(interval.taming), self.substeps, by_substeps=refines_bessel
        )
        self.frozen = frozen.with_values(self.bessel.halfway).tamed(interval.taming)
        """The coefficients are read at this point, and held for the whole step."""
        moves = scheme.move(self.frozen, self.duration, self.bessel.adjusted(self.fine.sums))
        ends = {**moves, **self.bessel.ends}
        state = [ends[i] for i in range(len(state))]
        self.end = Point(context, state, interval.end, interval.regime_time)
        """This is where a free step would end, until walls have pushed it."""

    def _frozen_in_time(self, scheme: Scheme) -> Point:
        dynamics = self.context.dynamics
        if dynamics.switches_in_time:
            return self.start.at(self.start.regime_time)
        if scheme.reads_time_halfway or dynamics.has_singular_instants:
            return self.start.at(self.time(0.5))
        return self.start

    def time(self, fraction: Value | float) -> Value:
        return self.start.time + self.duration * fraction

    def variance(self, loading: Mapping[int, Value], substep: Substep | None = None) -> Value:
        """Return the variance of a sum of noises over the step, or over one of its substeps."""
        return self.context.mixing.covariance(loading, loading) * (substep or self).duration
