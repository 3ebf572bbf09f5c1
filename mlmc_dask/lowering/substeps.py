"""The random numbers of a stretch of time, which all paths of a sample share.

Over a duration h the noises gain ΔW = √h L z, for independent normals z. Whatever else a step needs
is drawn when it is first asked for, and is then the same for each path that asks.
"""

import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Literal

from ..kernels.lanes import Value, sqrt, total
from .noise import Noise
from .points import SampleContext

Law = Literal["uniform", "normal", "exponential"]


@dataclass(frozen=True, eq=False)
class Substep:
    context: SampleContext
    duration: Value
    increments: list[Value]
    draw: Callable[[Law, Hashable], Value]
    """This draws one number of a law for each purpose, and gives the same when asked again."""

    def uniform(self, purpose: Hashable) -> Value:
        return self.draw("uniform", purpose)

    @functools.cached_property
    def areas(self) -> list[Value]:
        """These are the areas between each noise's path and its chord."""
        scale = self.duration * sqrt(self.duration / 12)
        normals = (self.draw("normal", ("area", k)) for k in range(self.context.noises))
        return self.context.mixing.mix([z * scale for z in normals])


def fresh_substep(noise: Noise, index: Value, duration: Value) -> Substep:
    """Draw the sample's substep number `index`."""
    uniforms: list[Value] = []

    @functools.cache
    def draw(law: Law, purpose: Hashable) -> Value:
        if law != "uniform":
            return noise.generator.normal() if law == "normal" else noise.generator.exponential()
        uniforms.append(noise.uniform(index, len(uniforms)))
        return uniforms[-1]

    root = sqrt(duration)
    increments = noise.context.mixing.mix([z * root for z in noise.normals(index)])
    return Substep(noise.context, duration, increments, draw)


def duration_of(substeps: list[Substep]) -> Value:
    if all(substep.duration is substeps[0].duration for substep in substeps):
        return substeps[0].duration * len(substeps)
    return total(substep.duration for substep in substeps)


def along(loading: Mapping[int, Value], noises: list[Value]) -> Value:
    return total(weight * noises[k] for k, weight in loading.items())
