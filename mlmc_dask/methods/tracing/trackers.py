"""Integrals, extrema and smoothed jumps, carried along a path (Giles's Milstein estimators).

Within a step an expression is taken as a Brownian bridge from a to b, with the variance v = σ²h.

    Its integral is  h (a + b)/2 + N(0, v h²/12).
    Its maximum is   (a + b + sqrt((b − a)² − 2 v log U)) / 2,  for a uniform U.

A digital [g > 0] at the horizon is replaced by its mean over the last step, Φ(E[g] / √v).
"""

from collections.abc import Sequence

from ...kernels.elementary import log, normal_cdf
from ...kernels.lanes import Value, maximum, minimum, sqrt, total, where
from ..boundaries.shift import OVERSHOOT
from ..payoffs import Feature, Jump
from .crossing import Passage, given_survival
from .points import Point
from .steps import Step, bridge
from .ticks import along


class Integral:
    """The trapezoidal rule, and with `areas` the area under the bridge as well."""

    def __init__(self, feature: Feature, start: Point, *, areas: bool) -> None:
        self._integrand = feature.functional.args[0]
        self._areas = areas and feature.refined
        self.row = start.setting.program.row(0)
        self._height = start.setting.program.row(start(self._integrand))

    def at_exit(self, step: Step, place: Point, time: Value) -> Value:
        return self.row.value + self._height.value * (time - step.start.time)

    def advance(self, step: Step, passages: Sequence[Passage]) -> Value:
        before, self._height.value = self._height.value, step.end(self._integrand)
        gain = (before + self._height.value) * (step.duration * 0.5)
        if self._areas and (loading := step.frozen.loading(step.start.gradient(self._integrand))):
            gain += total(along(loading, tick.areas) for tick in step.ticks)
            gain += total(step.excursions(loading)) * step.ticks[0].duration
        return self.row.value + gain


class Extremum:
    """Sampled from the bridge, or else that of the steps' ends, moved out by the overshoot."""

    def __init__(self, feature: Feature, start: Point, *, bridged: bool) -> None:
        self._feature, self._bridged = feature, bridged
        self._subject, self._sign = feature.functional.args[0], feature.functional.sign
        self._further = maximum if self._sign > 0 else minimum
        self.row = start.setting.program.row(start(self._subject))

    def at_exit(self, step: Step, place: Point, time: Value) -> Value:
        return self._further(place(self._subject), self.row.value)

    def advance(self, step: Step, passages: Sequence[Passage]) -> Value:
        ends = step.start(self._subject), step.end(self._subject)
        loading = step.frozen.loading(step.start.gradient(self._subject))
        variance = step.variance(loading)
        uniforms = (tick.uniform(self._feature) for tick in step.ticks)
        if not self._bridged:
            overshoot = sqrt(variance * len(step.ticks)) * (self._sign * OVERSHOOT)
            peaks = [self._further(*ends) + overshoot]
        elif self._feature.refined:
            knots = bridge(*ends, step.excursions(loading))
            peaks = [self._peak(a, b, variance, u) for a, b, u in zip(knots, knots[1:], uniforms)]
        else:
            retreat = {noise: weight * -self._sign for noise, weight in loading.items()}
            uniform = given_survival(next(uniforms), step, retreat, passages)
            peaks = [self._peak(*ends, variance * len(step.ticks), uniform)]
        result = self.row.value
        for peak in peaks:
            result = self._further(peak, result)
        return result

    def _peak(self, start: Value, end: Value, variance: Value, uniform: Value) -> Value:
        reach = sqrt((end - start) * (end - start) - 2 * variance * log(uniform))
        return (start + end + reach * self._sign) * 0.5


class SmoothedJump:
    """Replaces a digital by its expectation over the last fine step, taken as Gaussian."""

    def __init__(self, jump: Jump, start: Point, *, mirrored: bool) -> None:
        self._jump, self._level = jump, jump.comparison.args[0]
        program = start.setting.program
        # The partner of antithetic twins owes one prediction to each twin's last step.
        self._means = [program.row(0) for _ in range(1 + mirrored)]
        self._variance = program.row(0)

    def advance(self, step: Step) -> None:
        gradient = step.start.gradient(self._level)
        loading = step.frozen.loading(gradient)
        drift = total(slope * step.frozen.drift[i] for i, slope in gradient.items())
        mean = step.start.raw(self._level) + drift * step.duration
        for row, ticks in zip(self._means, (step.ticks[:-1], step.ticks[1:])):
            row.value = mean + total(along(loading, tick.increments) for tick in ticks)
        self._variance.value = step.variance(loading)

    def correction(self, end: Point) -> Value:
        """What to add to the payoff of the path's end."""
        deviation = sqrt(self._variance.value)
        sharp = end(self._jump.comparison)
        chance = total(normal_cdf(row.value / deviation) for row in self._means) / len(self._means)
        return where(deviation > 0, end(self._jump.size) * (chance - sharp), 0)


def tracker(feature: Feature, start: Point, *, bridged: bool, areas: bool) -> Integral | Extremum:
    if not feature.is_extremum:
        return Integral(feature, start, areas=areas)
    return Extremum(feature, start, bridged=bridged)
