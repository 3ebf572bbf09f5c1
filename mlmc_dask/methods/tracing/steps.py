"""One time step of a path: its random numbers, the scheme, and the bridge within it.

Milstein's step, of which Euler's is the first line, is

    X_i' = X_i + a_i h + Σ b_ik ΔW_k
               + ½ Σ g_ijk (ΔW_j ΔW_k − ρ_jk h).

A coarse step's ΔW is the sum of the fine ones, so it also knows the noise at the times between.
"""

import functools
from collections.abc import Hashable, Mapping

from ...kernels.lanes import Value, sqrt, total
from .noise import Noise
from .points import Point, Setting


class Tick:
    """The random numbers of one fine step, which all paths of a sample share."""

    def __init__(self, setting: Setting, noise: Noise, index: Value) -> None:
        self._setting, self._noise, self._index = setting, noise, index
        root = sqrt(setting.step)
        self.increments = setting.mixing.mix([z * root for z in noise.normals(index)])
        self._uniforms: dict[Hashable, Value] = {}

    def uniform(self, purpose: Hashable) -> Value:
        if purpose not in self._uniforms:
            self._uniforms[purpose] = self._noise.uniform(self._index, len(self._uniforms))
        return self._uniforms[purpose]

    @functools.cached_property
    def areas(self) -> list[Value]:
        """Between each noise and its chord over the step."""
        setting = self._setting
        scale = setting.step * sqrt(setting.step / 12)
        normals = [self._noise.generator.normal() * scale for _ in range(setting.noises)]
        return setting.mixing.mix(normals)


def along(loading: Mapping[int, Value], noises: list[Value]) -> Value:
    return total(weight * noises[k] for k, weight in loading.items())


class Step:
    """Covers one tick on a fine path, and several on a coarse one."""

    def __init__(
        self, start: Point, index: Value, ticks: list[Tick], phase: Value, *, milstein: bool
    ) -> None:
        self.setting = setting = start.setting
        self.start, self.ticks = start, ticks
        self.end_index = index + len(ticks)
        self.duration = setting.step * len(ticks)
        self.increments = [total(parts) for parts in zip(*(tick.increments for tick in ticks))]
        # Read at a random time in the step, a coefficient that switches between grid points acts
        # for the right time on average. Read at the start, it can err alike on many levels.
        jumps = setting.dynamics.jumps_in_time
        self.frozen = start.at(self.time(phase)) if jumps else start
        state = [self._advance(i, milstein) for i in range(len(start.state))]
        self.end = Point(setting, state, self.end_index * setting.step)

    def time(self, fraction: Value | float) -> Value:
        return self.start.time + self.duration * fraction

    def _advance(self, i: int, milstein: bool) -> Value:
        point, dw = self.frozen, self.increments
        moved = point.state[i] + point.drift[i] * self.duration + along(point.diffusion[i], dw)
        if milstein:
            for (j, k), term in self.setting.dynamics.milstein[i].items():
                expected = self.duration * self.setting.mixing.correlation(j, k)
                moved += point.raw(term / 2) * (dw[j] * dw[k] - expected)
        return moved

    def variance(self, loading: Mapping[int, Value]) -> Value:
        """Over one tick."""
        return self.setting.mixing.covariance(loading, loading) * self.setting.step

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
