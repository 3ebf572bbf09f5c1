"""Integrals, extrema, fixings and smoothed digitals, carried along a path (after Giles 2008).

Within a step an expression is taken as a Brownian bridge from a to b, with the variance v = σ²h.

    Its integral is  h (a + b)/2 + N(0, v h²/12).
    Its maximum is   (a + b + sqrt((b − a)² − 2 v log U)) / 2,  for a uniform U.

A digital [g > 0] at the horizon is replaced by its mean over the last step, Φ(E[g] / √v).
"""

import abc
import math
from collections.abc import Iterator

from sympy import Expr

from ...analysis.payoffs import Digital, Feature
from ...kernels.elementary import log, normal_cdf
from ...kernels.lanes import Value, equal, lift, maximum, minimum, sqrt, total, where
from ...kernels.program import Row
from ...problem import functions as f
from .. import geometry
from ..boundary_methods.shift import OVERSHOOT
from ..crossings.base import Encounters
from ..crossings.bridges import given_survival
from ..crossings.enclosure import Enclosure
from ..estimator import Estimator
from ..points import Point
from ..protocols import Observer
from ..steps import Step
from ..substeps import along


class Tracker(Observer, abc.ABC):
    """A tracker carries one integral, extremum or fixing in its row."""

    row: Row

    @abc.abstractmethod
    def after(self, step: Step, met: Encounters) -> Value:
        """Return the row's value at the end of the step."""

    @abc.abstractmethod
    def at_stop(self, point: Point) -> Value:
        """Return the functional's value for a path that stops at this instant."""

    @abc.abstractmethod
    def at_exit(self, step: Step, place: Point, time: Value) -> Value:
        """Return its value for a path that leaves during the step, before that is observed."""

    def observe(self, step: Step, met: Encounters) -> None:
        self.row.value = self.after(step, met)


class Integral(Tracker):
    """This uses the trapezoidal rule, and with `areas` adds the area under the bridge."""

    def __init__(self, feature: Feature, start: Point, *, areas: bool) -> None:
        self._integrand = feature.functional.args[0]
        dynamics = start.context.dynamics
        self._midway = dynamics.has_singular_instants
        self._areas = areas and feature.refined and not self._midway
        self.row = start.context.program.row(0)
        steady = not (dynamics.system.can_jump or dynamics.timers or self._midway)
        self._height = start.context.program.row(start(self._integrand)) if steady else None
        """The integrand is carried over if each step starts where the last one ended."""

    def _at_start(self, step: Step) -> Value:
        return self._height.value if self._height else self._at(step.start, step)

    def _at(self, point: Point, step: Step) -> Value:
        return (point.at(step.time(0.5)) if self._midway else point)(self._integrand)

    def at_stop(self, point: Point) -> Value:
        return self.row.value

    def at_exit(self, step: Step, place: Point, time: Value) -> Value:
        return self.row.value + self._at_start(step) * (time - step.start.time)

    def after(self, step: Step, met: Encounters) -> Value:
        gain = (self._at_start(step) + self._at(step.end, step)) * (step.duration * 0.5)
        if self._height:
            self._height.value = step.end(self._integrand)
        if self._areas and (loading := step.frozen.loading(step.start.gradient(self._integrand))):
            gain += total(along(loading, substep.areas) for substep in step.substeps)
            gain += total(step.fine.excursions(loading)) * step.substeps[0].duration
        return self.row.value + gain


class Extremum(Tracker):
    """An extremum is sampled from each step's bridge, if it is `bridged`.

    Otherwise it is that of the step's ends, moved out by a random walk's mean overshoot.
    """

    def __init__(self, feature: Feature, start: Point, *, bridged: bool) -> None:
        self._feature, self._bridged = feature, bridged
        self._subject, self._sign = feature.functional.args[0], feature.functional.sign
        self._further = maximum if self._sign > 0 else minimum
        self.row = start.context.program.row(start(self._subject))

    def at_stop(self, point: Point) -> Value:
        if point.context.system.can_jump:
            return self._further(point(self._subject), self.row.value)
        return self.row.value

    def at_exit(self, step: Step, place: Point, time: Value) -> Value:
        return self._further(place(self._subject), self.at_stop(step.start))

    def after(self, step: Step, met: Encounters) -> Value:
        ends = step.start(self._subject), step.end(self._subject)
        loading = step.frozen.loading(step.start.gradient(self._subject))
        variance = step.variance(loading)
        uniforms = (substep.uniform(self._feature) for substep in step.substeps)
        if not self._bridged:
            overshoot = sqrt(variance) * (self._sign * OVERSHOOT)
            peaks = [self._further(*ends) + overshoot]
        elif self._feature.refined:
            knots = step.fine.bridge(*ends, step.fine.excursions(loading))
            parts = (step.variance(loading, substep) for substep in step.substeps)
            peaks = list(map(self._peak, knots, knots[1:], parts, uniforms))
        else:
            retreat = {noise: weight * -self._sign for noise, weight in loading.items()}
            uniform = given_survival(next(uniforms), step, retreat, [*met.passages, *met.contacts])
            peaks = [self._peak(*ends, variance, uniform)]
        if step.context.dynamics.walls and step.context.dynamics.states_in(self._subject):
            peaks = [*ends, *self._within_walls(step, peaks[0], met)]
        result = self.row.value
        for peak in peaks:
            result = self._further(peak, result)
        return result

    def _within_walls(self, step: Step, peak: Value, met: Encounters) -> Iterator[Value]:
        """Yield the candidates for the extremum of a step between walls.

        A bridge knows of no wall. So its peak counts only as far as a state inside has it, and each
        point where the path touched a wall counts too.
        """
        subject, end, enclosure = self._subject, step.end, Enclosure(step.context.dynamics)
        direction = geometry.conormal(step.frozen, step.start.gradient(subject))
        place = enclosure.put_back(
            geometry.moved(end, direction, peak - end(subject)), end, near=True
        )
        yield where(place(subject) * self._sign < peak * self._sign, place(subject), peak)
        for contact in (x for x in met.contacts if x.boundary.level.has(*subject.free_symbols)):
            touch = enclosure.put_back(contact.places(end)[0], end, near=True)
            yield where(contact.depth > 0, touch(subject), end(subject))

    def _peak(self, start: Value, end: Value, variance: Value, uniform: Value) -> Value:
        reach = sqrt((end - start) * (end - start) - 2 * variance * log(uniform))
        return (start + end + reach * self._sign) * 0.5


class ValueOnDate(Tracker):
    """This follows its subject until its date, on which a step ends."""

    def __init__(self, feature: Feature, start: Point) -> None:
        self._subject, context = feature.functional.args[0], start.context
        self._date = context.program.input(context.dynamics.fixings[feature.functional])
        self.row = context.program.row(_fixed(self._subject, start))

    def _unless_past(self, time: Value, point: Point) -> Value:
        return where(time < self._date, _fixed(self._subject, point), self.row.value)

    def at_stop(self, point: Point) -> Value:
        return self._unless_past(point.time, point)

    def at_exit(self, step: Step, place: Point, time: Value) -> Value:
        return self._unless_past(step.start.time, place)

    def after(self, step: Step, met: Encounters) -> Value:
        return self._unless_past(step.start.time, step.end)


class ValuesOnDates(Tracker):
    """This is a sum or an extreme of fixings. Dates after the stop take the value at the stop."""

    def __init__(self, feature: Feature, start: Point) -> None:
        fixings, program = feature.functional, start.context.program
        self._subject, self._sign = fixings.args[0], fixings.sign
        self._column = name = start.context.dynamics.fixings[fixings]
        nothing = lift(-self._sign * math.inf if self._sign else 0)
        self.row = program.row(self._with(nothing, program.input(f"{name} at the start"), start))
        self._after = f"{name} after it"
        self._to_come = program.row(program.input(self._after))

    def _with(self, so_far: Value, weight: Value, point: Point) -> Value:
        value = _fixed(self._subject, point)
        further = maximum if self._sign > 0 else minimum
        more = further(value, so_far) if self._sign else so_far + weight * value
        return where(equal(weight, 0), so_far, more)

    def at_stop(self, point: Point) -> Value:
        return self._with(self.row.value, self._to_come.value, point)

    def at_exit(self, step: Step, place: Point, time: Value) -> Value:
        return self.at_stop(place)

    def after(self, step: Step, met: Encounters) -> Value:
        weight = step.date(self._column)
        left, whole = self._to_come.value - weight, step.context.program.input(self._after)
        # What rounding leaves after the last date could multiply a state that has grown huge.
        rounding = abs(whole) * 1e-13 + abs(weight) * 1e-9
        self._to_come.value = where(abs(left) > rounding, left, 0)
        return self._with(self.row.value, weight, step.end)


def _fixed(subject: Expr, point: Point) -> Value:
    return point.instant(point.context.dynamics.truncate(subject))


class SmoothedDigital(Observer):
    """This replaces a digital by its expectation over the last fine step, taken as Gaussian."""

    def __init__(self, digital: Digital, start: Point, *, mirrored: bool) -> None:
        self._digital, self._level = digital, digital.comparison.args[0]
        program = start.context.program
        # The partner of antithetic twins owes one prediction to each twin's last step.
        self._means = [program.row(0) for _ in range(1 + mirrored)]
        self._variance = program.row(0)

    def observe(self, step: Step, met: Encounters) -> None:
        gradient = step.start.gradient(self._level)
        loading = step.frozen.loading(gradient)
        drift = total(slope * step.frozen.drift[i] for i, slope in gradient.items())
        mean = step.start.raw(self._level) + drift * step.duration
        known, duration = step.fine.before_last_substep(loading)
        mirrored = total(along(loading, substep.increments) for substep in step.substeps[1:])
        for row, noise in zip(self._means, (known, mirrored)):
            row.value = mean + noise
        self._variance.value = step.context.mixing.covariance(loading, loading) * duration

    def correction(self, end: Point) -> Value:
        """Return what to add to the payoff at the path's end."""
        deviation = sqrt(self._variance.value)
        sharp = end(self._digital.comparison)
        chance = total(normal_cdf(row.value / deviation) for row in self._means) / len(self._means)
        return where(deviation > 0, end(self._digital.size) * (chance - sharp), 0)


def tracker(feature: Feature, start: Point, estimator: Estimator) -> Tracker:
    if isinstance(feature.functional, f.PathValue):
        return ValueOnDate(feature, start)
    if feature.is_dated:
        return ValuesOnDates(feature, start)
    if feature.is_extremum:
        return Extremum(feature, start, bridged=estimator.samples_extrema)
    return Integral(feature, start, areas=estimator.samples_areas)
