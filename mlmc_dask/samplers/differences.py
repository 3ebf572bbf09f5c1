"""Sensitivities from central differences, on paths that share their random numbers.

    dE[F]/dθ ≈ E[F(θ + ε) − F(θ − ε)] / 2ε

has a bias of order ε². Here ε² halves with the step, so that bias is part of each level's, and the
plan measures it and holds it to the tolerance with the rest. Parameters are a kernel's run-time
inputs, so the same kernel runs each side.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.machine import Machine
from ..statistics.batches import Batch
from .traced import Chunk, TracedSampler


@dataclass(frozen=True)
class Perturbation:
    input: str
    slopes: dict[str, np.ndarray | float]
    """These are the derivatives, in this input, of the calendar's inputs that depend on it."""


@dataclass(frozen=True)
class DifferenceSampler(TracedSampler):
    perturbations: tuple[Perturbation, ...] = ()

    def _inputs(self, perturbation: Perturbation, amount: float) -> dict[str, float | np.ndarray]:
        defaults = self.kernels[False].defaults
        slopes: dict[str, float | np.ndarray] = {perturbation.input: 1, **perturbation.slopes}
        return {x: defaults[x] + slope * amount for x, slope in slopes.items() if x in defaults}

    def keeps_dates(self, perturbation: Perturbation, size: float) -> bool:
        """Tell whether the dates stay in order when the input is moved either way."""
        sides = (
            self._inputs(perturbation, x).get("times", np.ones(1)) for x in (2 * size, -2 * size)
        )
        return all(np.all(np.diff(times, prepend=0) > 0) for times in sides)

    def perturbed(
        self, machine: Machine, batch: Batch, perturbation: Perturbation, amount: float
    ) -> Chunk:
        machine.set(self._inputs(perturbation, amount))
        chunk = super().run(machine, batch)
        machine.set(self._inputs(perturbation, 0))
        return chunk

    def run(self, machine: Machine, batch: Batch) -> Chunk:
        equation, refine = self.traits.equation, self.traits.grid.refine
        assert equation and equation.differences
        count = self.traits.columns.sampled // (1 + len(self.perturbations))
        plain = super().run(machine, batch)
        steps, sides = plain.steps, []
        for coarser, values in enumerate(x for x in (plain.fine, plain.coarse) if x is not None):
            halvings = max(batch.level.index - coarser - equation.differences.level, 0)
            slopes = []
            for perturbation, largest in zip(self.perturbations, equation.differences.sizes):
                size = largest * refine ** (-halvings / 2)
                up, down = (self.perturbed(machine, batch, perturbation, x) for x in (size, -size))
                ends = [x.coarse if coarser else x.fine for x in (up, down)]
                slopes.append(np.subtract(*ends)[:count] / (2 * size))  # type: ignore[arg-type]
                steps += up.steps + down.steps
            sides.append(np.vstack([values[:count], *slopes, values[count:]]))
        return replace(plain, fine=sides[0], coarse=sides[1] if sides[1:] else None, steps=steps)
