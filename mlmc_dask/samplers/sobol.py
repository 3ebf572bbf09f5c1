"""Paths pinned to scrambled Sobol points, in Brownian-bridge order.

A point's first coordinates fix each noise at the horizon, the next ones at half time, and so on,
so the best-spread coordinates decide the most. Sample i is point i // SCRAMBLINGS of scrambling
i % SCRAMBLINGS; the spread between the scramblings gives the error bar.
"""

import functools
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..statistics.batches import Batch, Level
from .paths import PathSampler

if TYPE_CHECKING:
    from ..kernels.machine import Machine

SCRAMBLINGS = 32
MOST_COORDINATES = 128
TABLE_ENTRIES = 2**19
_BITS = 30


@functools.lru_cache(maxsize=32)
def _engines(level: Batch, dimension: int, thread: int) -> list[Any]:
    """Engines keep their place in the sequence, so each thread has its own."""
    from scipy.stats import qmc  # a slow import, which only this sampling needs

    generators = (np.random.default_rng(level.entropy(k)) for k in range(SCRAMBLINGS))
    return [qmc.Sobol(dimension, bits=_BITS, rng=generator) for generator in generators]


def _points(engine: Any, first: int, count: int) -> np.ndarray:
    if engine.num_generated > first:
        engine.reset()
    if engine.num_generated < first:
        engine.fast_forward(first - engine.num_generated)
    if first == 0 and count > 1:  # SciPy warns unless a first draw is a power of two
        return np.r_[engine.random(1), engine.random(count - 1)]
    return engine.random(count)


@dataclass(frozen=True)
class SobolSampler(PathSampler):
    noises: int = 1
    uniforms: int = 0
    """How many of a step's uniforms come from the points too, while every step is a knot."""

    def _knots(self, level: Level) -> int:
        steps, knots = self.traits.steps(level.index), 1
        while steps % (2 * knots) == 0 and 2 * knots * self._columns <= MOST_COORDINATES:
            knots *= 2
        return knots

    @property
    def _columns(self) -> int:
        return max(self.noises + self.uniforms, 1)

    def chunk_size(self, level: Level) -> int:
        size = min(super().chunk_size(level), TABLE_ENTRIES // (self._knots(level) * self._columns))
        return max(size // SCRAMBLINGS, 1) * SCRAMBLINGS

    def load(self, batch: Batch) -> None:
        from scipy.stats import qmc  # noqa: F401

        from ..kernels import bridges  # noqa: F401

        super().load(batch)

    def load_table(self, machine: "Machine", batch: Batch) -> None:
        from ..kernels.bridges import bridge_table

        knots, level = self._knots(batch.level), Batch(batch.level, 0, 0, batch.seed)
        engines = _engines(level, knots * self._columns, threading.get_ident())
        first, count = batch.first // SCRAMBLINGS, batch.count // SCRAMBLINGS
        points = np.stack([_points(engine, first, count) for engine in engines], axis=1)
        points += 2.0 ** -(_BITS + 1)  # the middle of a point's cell is never 0
        stride = self.traits.steps(batch.level.index) // knots
        machine.table = bridge_table(points.reshape(batch.count, knots, -1), self.noises, stride)
        machine.set({"first": np.uint64(batch.first), "knots": knots, "page": batch.count * knots})
