"""One path, and the loop over its parts that takes it through a step.

A path carries a weight, which is the probability that it is still in the domain. Whatever weight a
step loses is given each quantity's payoff at that exit, and what remains at the horizon is given
the payoff there. A sharp boundary method is the case in which every weight is 0 or 1.

A path can also be found outside at an instant: after a jump, on a date of monitoring, or when a
boundary switches on. It then loses all its weight at once, where it stands.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..kernels.lanes import Value, every, lift, minimum, product, total, where
from ..kernels.program import Row
from ..problem.boundaries import Boundary
from .boundary_methods.base import BoundaryMethod
from .crossings.base import Crossing, Encounters, Exit
from .payoffs import Valuation
from .points import Point, SampleContext
from .protocols import Action, Ending, Instant, Observer
from .schemes.base import Scheme
from .steps import Step, TimeInterval


@dataclass(frozen=True)
class PathRows:
    """Every path carries these rows, whatever its parts."""

    phase: Row
    """This is a fraction of a step: random if something can switch within one, and else a half."""
    fault: Row
    state: list[Row]
    weight: Row
    weight_before_step: Row
    accrued: list[Row]
    """For each quantity, this sums the weight that has stopped so far times its payoff."""


@dataclass(frozen=True)
class Parts:
    scheme: Scheme
    boundary_method: BoundaryMethod
    crossings: Sequence[Crossing]
    observers: Sequence[Observer]
    actions: Sequence[Action]
    valuation: Valuation
    refines_bessel: bool
    outlives_exit: bool
    """The lane may go on after this path has left, for the sake of its partner."""


class Path:
    def __init__(self, context: SampleContext, rows: PathRows, parts: Parts) -> None:
        self.context, self.rows, self._parts = context, rows, parts
        self.state, self.weight = rows.state, rows.weight
        start = self.point(lift(0), lift(0))
        for action in parts.actions:
            self._stop(start, action.at_start(start))

    def point(self, time: Value, regime_time: Value) -> Point:
        return Point(self.context, [row.value for row in self.state], time, regime_time)

    def advance(self, interval: TimeInterval) -> None:
        parts, state = self._parts, [row.value for row in self.state]
        step = Step(state, interval, parts.scheme, refines_bessel=parts.refines_bessel)
        met = Encounters()
        for crossing in parts.crossings:
            crossing.cross(step, met)
        for condition, code in met.faults:
            self.rows.fault.value = where(condition & self.is_alive, code, self.rows.fault.value)
        weight = self._lose_weight(step, met.exits)

        for observer in parts.observers:
            observer.observe(step, met)

        was_alive = weight > 0 if parts.outlives_exit else lift(True, "i1")
        instant = Instant(step, interval, list(step.end.state), self.weight, was_alive)
        for action in parts.actions:
            action.move(instant)
        for row, value in zip(self.state, instant.state):
            # Outside the domain the coefficients may be undefined, so a path that has left stays.
            row.value = where(was_alive, value, row.value)
        point = self.point(interval.end, interval.next_regime_time)
        for action in parts.actions:
            self._stop(point, action.look(point, instant))

    @property
    def is_alive(self) -> Value:
        return self.weight.value > 0

    def fail_where(self, condition: Value) -> None:
        """Make the state infinite, which the sampler reports with its time and place."""
        self.state[0].value = where(condition & self.is_alive, math.inf, self.state[0].value)

    def values(self, at_horizon: Value) -> list[Value]:
        """Return each quantity once the lane's paths have ended.

        It is NaN if the state is not finite.
        """
        end = self.point(self.context.horizon, self.context.horizon)
        finite = every(abs(x) < math.inf for x in end.state)
        weight, before = self.weight.value, where(at_horizon, self.rows.weight_before_step.value, 0)
        if not self.context.system.stops_early:
            weight = before = lift(1)
        valuation, results = self._parts.valuation, []
        for q, accrued in enumerate(self.rows.accrued):
            result = accrued.value + _weighted(weight, valuation.at_stop(q, end, exited=False))
            result += _weighted(before, valuation.smoothing(q, end))
            results.append(where(finite, result, math.nan))
        return results

    def _lose_weight(self, step: Step, exits: list[Exit]) -> Value:
        """Take out the weight that leaves during the step, and return the weight before it."""
        parts, system = self._parts, self.context.system
        # If not, a path's first exit ends its lane, and until then its weight is known to be 1.
        lingers = parts.outlives_exit or parts.boundary_method.weighted
        carries_weight = system.stops_early and (lingers or not system.is_confined)
        weight = self.weight.value if carries_weight else lift(1)
        self.rows.weight_before_step.value = weight
        self.weight.value = weight * product(x.survival for x in exits)
        if not exits:
            return weight
        lost, chances = weight - self.weight.value, [x.share(parts.boundary_method) for x in exits]
        whole = total(chances)
        for each, chance in zip(exits, chances):
            self._note_exit(each.exit_boundary, where(chance > 0, lost * (chance / whole), 0))
        payoffs = parts.valuation.at_exits(step, exits, chances)
        for accrued, payoff in zip(self.rows.accrued, payoffs):
            accrued.value = (accrued.value if lingers else 0) + _weighted(lost, payoff)
        return weight

    def _stop(self, point: Point, endings: Iterable[Ending]) -> None:
        for condition, exits in endings:
            lost = where(condition, self.weight.value, 0)
            self.weight.value -= lost
            if exits:
                self._share_out(lost, point, exits)
            for q, accrued in enumerate(self.rows.accrued):
                payoff = self._parts.valuation.at_stop(q, point, exited=bool(exits))
                accrued.value += _weighted(lost, payoff)

    def _share_out(self, lost: Value, point: Point, exits: Sequence[Boundary]) -> None:
        """The weight leaves by the first of the boundaries that have the lowest level."""
        lowest = functools.reduce(minimum, (point.instant(x.level) for x in exits))
        for boundary in exits:
            share = where(point.instant(boundary.level) > lowest, 0, lost)
            self._note_exit(boundary, share)
            lost -= share

    def _note_exit(self, boundary: Boundary, weight: Value) -> None:
        for observer in self._parts.observers:
            observer.note_exit(boundary, weight)


def _weighted(weight: Value, payoff: Value) -> Value:
    """Where no weight stops, the payoff need not even be a number."""
    return where(weight > 0, weight * payoff, 0)
