"""The potentials on which particles are selected, as a further pass of the kernel.

A barrier's progress p is minus its distance, times its strength, and stays at zero once it is
crossed. The potential for k crossings is

    V = log Σ exp(p_i + ... + p_j),   over all sets of k barriers.

With `extrema` it is instead Ahuja and Bunsupha's: the sum of the running maxima of progress.
"""

import functools
from collections.abc import Sequence
from typing import Any

from ...kernels.elementary import exp, log
from ...kernels.lanes import Value, equal, lift, maximum, minimum, total, where
from ...kernels.random import Generator
from ...lowering.points import SampleContext
from .mixture import symmetric_polynomials
from .tilted import TiltedNoise


class SelectedNoise(TiltedNoise):
    """This is the equation's own noise, with a `score` pass that gives each particle's
    potential."""

    def __init__(
        self, context: SampleContext, generator: Generator, targets: Sequence[int], *, extrema: bool
    ) -> None:
        super().__init__(context, generator)
        self._targets, self._extrema = targets, extrema

    def follow(self, *views: Any) -> None:
        super().follow(*views)
        self._records = [self.context.program.row(x) for x in self._progress()]

    def _progress(self) -> list[Value]:
        program, progress = self.context.program, []
        for index, view in enumerate(self.barriers()):
            nearest = functools.reduce(minimum, view.distances)
            if not self._extrema:
                nearest = where(view.uncrossed > 0, maximum(nearest, 0), 0)
            progress.append(-nearest * program.input(f"strength{index}"))
        return progress

    def _note_records(self) -> list[Value]:
        for row, progress in zip(self._records, self._progress()):
            row.value = maximum(row.value, progress)
        return [row.value for row in self._records]

    def normals(self, index: Value) -> list[Value]:
        self._note_records()
        return super().normals(index)

    def add_passes(self) -> None:
        program = self.context.program
        score = total(self._note_records()) if self._extrema else self._for_target()
        program.mark("score", [program.output(score)])
        program.seal("score")

    def _for_target(self) -> Value:
        progress = self._progress()
        best = functools.reduce(maximum, progress)
        sums = symmetric_polynomials([exp(each - best) for each in progress], max(self._targets))
        target, chosen = self.context.program.input("target"), lift(1)
        for k in self._targets:
            chosen = where(equal(target, k), sums[k], chosen)
        return log(maximum(chosen, 1e-300)) + best * target
