"""Paths pinned to scrambled Sobol points, in Brownian-bridge order.

A point's first coordinates fix each noise at the horizon, the next ones at half time, and so on,
so the best-spread coordinates decide the most. Sample i is point i // SCRAMBLINGS of scrambling
i % SCRAMBLINGS; the spread between the scramblings gives the error bar.
"""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..statistics.batches import Batch, Level
from .traced import TracedSampler

if TYPE_CHECKING:
    from ..kernels.machine import Machine

SCRAMBLINGS = 32
"""Enough for an error bar that is itself good to an eighth."""
MOST_COORDINATES = 64
"""Later coordinates are spread no better than random ones."""
TABLE_ENTRIES = 2**19
"""For one chunk of paths, which bounds a worker's memory."""


@functools.cache
def direction_numbers(dimension: int) -> np.ndarray:
    """SciPy's, by bit and axis.

    They are private to its engine, whose public way to reach point n takes n steps, and whose
    scrambling takes longer than most runs. A test holds our points equal to the engine's own.
    """
    from scipy.stats import qmc  # a slow import, which only this sampling needs

    from ..kernels.quasirandom import BITS

    return np.array(qmc.Sobol(dimension, scramble=False, bits=BITS)._sv.T, np.uint32, order="C")


@functools.lru_cache(maxsize=64)
def generators(level: Batch, dimension: int) -> np.ndarray:
    """For each scrambling of a level, its direction numbers and then its shift."""
    from ..kernels.quasirandom import BITS, scramble

    shape = (SCRAMBLINGS, BITS + 1, dimension)
    noise = np.random.default_rng(level.entropy(0)).integers(2**BITS, size=shape, dtype=np.uint32)
    return scramble(direction_numbers(dimension), noise)


@dataclass(frozen=True)
class SobolSampler(TracedSampler):
    noises: int = 1
    uniforms: int = 0
    """How many of a step's uniforms come from the points too, while every step is a knot."""

    def _knots(self, level: Level) -> int:
        steps, knots = self.traits.grid.steps(level.index), 1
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
        direction_numbers(1)
        super().load(batch)

    def load_arrays(self, machine: "Machine", batch: Batch) -> None:
        from ..kernels.quasirandom import bridge_table, sobol_points

        knots, level = self._knots(batch.level), Batch(batch.level, 0, 0, batch.seed)
        first, count = batch.first // SCRAMBLINGS, batch.count // SCRAMBLINGS
        points = sobol_points(generators(level, knots * self._columns), first, count)
        stride = self.traits.grid.steps(batch.level.index) // knots
        pins = bridge_table(points.reshape(batch.count, knots, -1), self.noises, stride)
        machine.set({"pins": pins})
        machine.set({"first": np.uint64(batch.first), "knots": knots, "page": batch.count * knots})
