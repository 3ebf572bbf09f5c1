"""The sampler whose samples are whole weighted ensembles, since their walkers are dependent."""

from dataclasses import dataclass, field

import numpy as np

from ..kernels.kernel import WIDTH
from ..kernels.machine import Machine
from ..kernels.resampling import Ensemble
from ..statistics.batches import Batch, Level
from .traced import TracedSampler

MOST_IN_A_BIN = 32
SETTLING_TIME = "settling time"
"""This input is the time before which no exit counts for a steady rate."""
SETTLING_SHARE = 1 / 4
"""The settling time is this share of the time followed."""
TAIL_SHARE = "tail share"
"""This input is the share of the jumps that are drawn far into their tails."""
MOST_IN_TAILS = 0.05
"""The tail share is at most this."""
IN_TAILS_A_PATH = 3
"""A path should make only about this many such jumps, since each adds noise to the weights."""


@dataclass(frozen=True)
class EnsembleSampler(TracedSampler):
    bin_of_cell: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))
    usual: tuple[float, ...] = ()
    """These are added to the values. Only departures are weighted, so 1 − p is as exact as p."""

    def machine(self, batch: Batch, blocks: int | None = None) -> Machine:
        machine = super().machine(batch, blocks or self.traits.draws.paths // WIDTH)
        grid = self.traits.grid
        in_tails = min(IN_TAILS_A_PATH / grid.coarsest_steps, MOST_IN_TAILS)
        machine.set({SETTLING_TIME: SETTLING_SHARE * grid.horizon, TAIL_SHARE: in_tails})
        return machine

    def chunk_size(self, level: Level) -> int:
        return 256

    def outcomes(self, machine: Machine, batch: Batch) -> tuple[np.ndarray, int]:
        """Run each ensemble. Every level resamples its walkers after each step of level 0."""
        ensemble, totals, steps = Ensemble(machine, self.bin_of_cell, MOST_IN_A_BIN), [], 0
        for system in range(batch.first, batch.first + batch.count):
            ensemble.begin(system)
            steps += ensemble.evolve(advances=self.traits.grid.refine**batch.level.index)
            totals.append(ensemble.totals.copy())
        usual, outcomes = self.usual * (1 + batch.level.paired), np.transpose(totals)
        outcomes[: len(usual)] += np.reshape(usual, (-1, 1))
        return outcomes, steps
