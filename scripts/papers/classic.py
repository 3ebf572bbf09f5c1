"""Giles's original algorithm, which both exit-time papers use in place of our adaptive plan."""

import math

import numpy as np

from mlmc_dask.samplers.summing import sums_of
from mlmc_dask.statistics.batches import Batch, Level, Sums

FIRST_SAMPLES = 100


class Hierarchy:
    """Levels from one step across the horizon. `value(columns, step)` gives the quantity."""

    def __init__(self, sampler, seed, value=lambda columns, step: columns[:1]):
        self.sampler, self.seed, self.value = sampler, seed, value
        self.refine, self.levels = sampler.traits.grid.refine, []

    def top_up(self, index, total):
        if index == len(self.levels):
            self.levels.append(Sums.empty(1))
        had, step = self.levels[index].count, self.sampler.traits.grid.horizon / self.refine**index
        if total > had:
            for _, chunk in self.sampler.chunks(
                Batch(Level(index, index > 0), had, total - had, self.seed)
            ):
                coarse = self.value(chunk.coarse, step * self.refine) if index else None
                self.levels[index] += sums_of(self.value(chunk.fine, step), coarse, chunk.steps)

    def add_level(self):
        self.top_up(len(self.levels), FIRST_SAMPLES)

    def fill(self, tol):
        """Samples for a variance of tol²/2, with a level's cost taken as its number of steps."""
        steps = float(self.refine) ** np.arange(len(self.levels))
        variances = self.column("variance")
        totals = 2 / tol**2 * np.sqrt(variances / steps) * np.sqrt(variances * steps).sum()
        for index, total in enumerate(totals):
            self.top_up(index, math.ceil(total))

    def column(self, name):
        return np.array([getattr(sums.difference, name) for sums in self.levels]).ravel()

    @property
    def estimate(self):
        return self.column("mean").sum()

    @property
    def std_error(self):
        return math.sqrt(np.sum(self.column("variance") / self.column("count")))

    @property
    def nominal_cost(self):
        return self.column("count") @ float(self.refine) ** np.arange(len(self.levels))
