"""The random numbers of a stretch of time, which all paths of a sample share.

Over a duration h the noises gain ΔW = √h L z, for independent normals z. Whatever else a step needs
is drawn when it is first asked for, and is then the same for each path that asks.
"""

import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Literal

from ...kernels.lanes import Value, sqrt, total
from .noise import Noise
from .points import Setting

Law = Literal["uniform", "normal", "exponential"]


@dataclass(frozen=True, eq=False)
class Tick:
    setting: Setting
    duration: Value
    increments: list[Value]
    draw: Callable[[Law, Hashable], Value]
    """One number for each purpose."""

    def uniform(self, purpose: Hashable) -> Value:
        return self.draw("uniform", purpose)

    @functools.cached_property
    def areas(self) -> list[Value]:
        """Between each noise and its chord."""
        scale = self.duration * sqrt(self.duration / 12)
        normals = (self.draw("normal", ("area", k)) for k in range(self.setting.noises))
        return self.setting.mixing.mix([z * scale for z in normals])


def fresh_tick(noise: Noise, index: Value, duration: Value) -> Tick:
    """The sample's tick number `index`."""
    uniforms: list[Value] = []

    @functools.cache
    def draw(law: Law, purpose: Hashable) -> Value:
        if law != "uniform":
            return noise.generator.normal() if law == "normal" else noise.generator.exponential()
        uniforms.append(noise.uniform(index, len(uniforms)))
        return uniforms[-1]

    root = sqrt(duration)
    increments = noise.setting.mixing.mix([z * root for z in noise.normals(index)])
    return Tick(noise.setting, duration, increments, draw)


def duration_of(ticks: list[Tick]) -> Value:
    if all(tick.duration is ticks[0].duration for tick in ticks):
        return ticks[0].duration * len(ticks)
    return total(tick.duration for tick in ticks)


def along(loading: Mapping[int, Value], noises: list[Value]) -> Value:
    return total(weight * noises[k] for k, weight in loading.items())
