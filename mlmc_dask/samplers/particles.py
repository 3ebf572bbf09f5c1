"""Interacting particles (Del Moral and Garnier 2005).

At each of several dates, particles are copied or dropped in proportion to G = exp(the gain in their
potential V), which herds them towards the event. For any payoff F,

    E[F] = E[ mean of F exp(−V at the last selection + V at the start) × Π mean G ].

One sample is a whole system, since its particles are dependent.
"""

from dataclasses import dataclass, field

import numpy as np

from ..kernels.kernel import WIDTH
from ..kernels.machine import Machine
from ..kernels.selection import evolve
from ..statistics.batches import Batch, Level
from ..statistics.traits import LAW
from .traced import Chunk, TracedSampler

PARTICLES = 2048
MOST_SELECTIONS = 32
"""A system is resampled on at most this many dates, since each adds variance of its own."""


@dataclass(frozen=True)
class ParticleSampler(TracedSampler):
    strengths: tuple[float, ...] = ()
    targets: dict[int, list[int]] = field(default_factory=dict)
    """A sample has one system for each number of crossings, which maps to the columns it gives."""

    def machine(self, batch: Batch, blocks: int | None = None) -> Machine:
        return super().machine(batch, blocks or PARTICLES // WIDTH)

    def chunk_size(self, level: Level) -> int:
        return 64

    def run(self, machine: Machine, batch: Batch) -> Chunk:
        traits, paired = self.traits, batch.level.paired
        steps = traits.grid.steps(batch.level.index)
        advances = steps // traits.grid.refine if paired else steps
        machine.set({f"strength{i}": strength for i, strength in enumerate(self.strengths)})
        width = traits.columns.sampled + traits.columns.block(LAW).size
        values = np.empty((1 + paired, width, batch.count))
        for slot, (target, columns) in enumerate(self.targets.items()):
            machine.set({"target": target})
            for sample in range(batch.count):
                system = (batch.first + sample) * len(self.targets) + slot
                offsets = np.random.default_rng(batch.entropy(system)).random(MOST_SELECTIONS)
                machine.begin(system * PARTICLES + np.arange(PARTICLES))
                weights = evolve(machine, advances, offsets[: min(advances, MOST_SELECTIONS) - 1])
                usual = machine.rows("usual")[:, :1]
                results = machine.rows("results").reshape(1 + paired, width, PARTICLES)
                means = usual[:, 0] + np.mean((results - usual) * weights, axis=2)
                values[:, columns, sample] = means[:, columns]
        taken = batch.count * traits.draws.paths * steps
        return Chunk(values[0], values[1] if paired else None, taken)
