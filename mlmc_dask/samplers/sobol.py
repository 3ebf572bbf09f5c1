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
from .paths import PathSampler

if TYPE_CHECKING:
    from ..kernels.machine import Machine

BY_COST = "by cost"
"""As a sampling: random, unless the first samples show the run to be long enough for Sobol."""
SCRAMBLINGS = 32
MOST_COORDINATES = 128
TABLE_ENTRIES = 2**19


@functools.lru_cache(maxsize=64)
def generators(level: Batch, dimension: int) -> np.ndarray:
    """For each scrambling of a level, SciPy's direction numbers and shift.

    They are private to its engine, whose public way to reach point n takes n steps. A test holds
    our points equal to the engine's own.
    """
    from scipy.stats import qmc  # a slow import, which only this sampling needs

    from ..kernels.bridges import BITS

    seeds = (np.random.default_rng(level.entropy(k)) for k in range(SCRAMBLINGS))
    engines = (qmc.Sobol(dimension, bits=BITS, rng=seed) for seed in seeds)
    return np.array([np.vstack([x._sv.T, x._shift]) for x in engines], np.uint32, order="C")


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
        from ..kernels.bridges import bridge_table, sobol_points

        knots, level = self._knots(batch.level), Batch(batch.level, 0, 0, batch.seed)
        first, count = batch.first // SCRAMBLINGS, batch.count // SCRAMBLINGS
        points = sobol_points(generators(level, knots * self._columns), first, count)
        stride = self.traits.steps(batch.level.index) // knots
        machine.table = bridge_table(points.reshape(batch.count, knots, -1), self.noises, stride)
        machine.set({"first": np.uint64(batch.first), "knots": knots, "page": batch.count * knots})
