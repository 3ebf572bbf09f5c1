"""How an equation moves a path over a short time h.

Euler's step predicts the end, and Heun's corrects it by the mean of the drift at both ends. Noise
in Stratonovich's sense is averaged in the same way, which is what that sense means, so Itô's
correction is never formed. Time is read at the middle of the step.

Within the step, any smooth function of the path is taken to be a Brownian bridge from D₀ to D₁ with
the variance v. Its lowest point is then

    (D₀ + D₁ − sqrt((D₁ − D₀)² + 2 v E)) / 2,

for an exponential variate E. That one formula serves exits, barriers, walls and extrema. Functions
of the same components share one E, so that a path which has stayed above a level has its minimum
above that level too.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from sympy import Expr

from ..problem.system import System
from .expressions import Numbers, Values, gradient, or_zero

Loading: TypeAlias = dict[int, Numbers]
"""This has the coefficient of each of the independent noises that a sum of noises has."""


class Coefficients:
    """These are an equation's drift and noise at one point of each path.

    One that is no number is taken as 0, since a path rests on a singular point for no time at all.
    """

    def __init__(self, system: System, values: Values, mixing: Sequence[Loading]) -> None:
        """Each of the equation's noises is the sum of independent ones that `mixing` says."""
        self.system, self.values, self._mixing = system, values, mixing

    def drift(self, i: int) -> Numbers:
        return or_zero(self.values(self.system.equations.drift[i]))

    def noise(self, row: Mapping[int, Expr]) -> Loading:
        return combined((or_zero(self.values(b)), self._mixing[k]) for k, b in row.items())

    @functools.cached_property
    def diffusion(self) -> list[Loading]:
        return [*map(self.noise, self.system.equations.diffusion)]

    def slopes(self, level: Expr) -> dict[int, Numbers]:
        return {i: or_zero(self.values(x)) for i, x in gradient(level, self.system.states).items()}

    def loading(self, slopes: Mapping[int, Numbers]) -> Loading:
        """Return the noise of a function that has these slopes."""
        return combined((slope, self.diffusion[i]) for i, slope in slopes.items())

    def direction(self, slopes: Mapping[int, Numbers], *, conormal: bool) -> list[Numbers]:
        """Return the move that raises such a function by 1. The conormal is the one by which the
        noise would do that; where there is no noise, the move is along the normal."""
        length, loading = dot(slopes, slopes), self.loading(slopes)
        normal = [or_zero(slopes.get(i, 0) / length) for i in range(len(self.diffusion))]
        if not (conormal and loading):
            return normal
        variance = dot(loading, loading)
        along = (dot(row, loading) / variance for row in self.diffusion)
        return [np.where(variance > 0, x, y) for x, y in zip(along, normal)]


class Step:
    def __init__(
        self,
        coefficients_at: Callable[[np.ndarray, Numbers], Coefficients],
        state: np.ndarray,
        times: tuple[Numbers, Numbers],
        normals: Sequence[np.ndarray],
        exponential: Callable[[tuple[int, ...]], Numbers],
    ) -> None:
        self.start, (self.began, self.ends) = state, times
        self.length, self.middle = self.ends - self.began, (self.began + self.ends) / 2
        self.frozen = frozen = coefficients_at(state, self.middle)
        self._exponential = functools.cache(exponential)
        system, root = frozen.system, np.sqrt(self.length)
        increments = {k: z * root for k, z in enumerate(normals)}
        self.end = state.copy()
        for i, row in enumerate(frozen.diffusion):
            self.end[i] += frozen.drift(i) * self.length + dot(row, increments)
        predicted = coefficients_at(self.end.copy(), self.middle)
        for i, a in enumerate(system.equations.drift):
            if np.ndim(frozen.values(a)):
                self.end[i] += or_zero(predicted.values(a) - frozen.drift(i)) * self.length / 2
        for i, circled in enumerate(system.equations.stratonovich):
            before, after = (dot(x.noise(circled), increments) for x in (frozen, predicted))
            self.end[i] += (after - before) / 2

    def lowest(self, level: Expr, first: Numbers, last: Numbers) -> Numbers:
        """Return the least value within the step of a function that goes from `first` to `last`."""
        slopes = self.frozen.slopes(level)
        if not (loading := self.frozen.loading(slopes)):
            return np.minimum(first, last)
        rise, variance = abs(last - first), dot(loading, loading) * self.length
        dip = (np.sqrt(rise * rise + 2 * variance * self._exponential((*slopes,))) - rise) / 2
        return np.minimum(first, last) - dip


def dot(first: Mapping[int, Numbers], second: Mapping[int, Numbers]) -> Numbers:
    products = [x * second[k] for k, x in first.items() if k in second]
    return sum(products[1:], products[0]) if products else np.float64(0)


def combined(terms: Iterator[tuple[Numbers, Loading]]) -> Loading:
    """Return the sum of some loadings, each times its weight."""
    result: Loading = {}
    for weight, loading in terms:
        for k, x in loading.items():
            result[k] = result[k] + weight * x if k in result else weight * x
    return result
