"""The histogram of exit times, for a run on a single level."""

import math
from dataclasses import replace

from ...kernels.lanes import Value, maximum, minimum, where
from ...statistics.traits import EXIT_TIMES, Traits
from .base import Output, PathResult, SampleView

BINS = 100


class ExitHistogram(Output):
    """A weighted path has no one exit time. So one is drawn, as the end of the step in which its
    weight falls below a uniform number. The sampler sorts these times into bins."""

    tally_names = (EXIT_TIMES,)

    def begin(self, sample: SampleView) -> None:
        self._threshold = sample.context.program.row(sample.generator.uniform())
        self._left_at = sample.context.program.row(math.inf)

    def after_step(self, sample: SampleView) -> None:
        fine = sample.paths.fine
        remaining = maximum(fine.path.weight.value, fine.truncation.never_left)
        now = where(remaining <= self._threshold.value, sample.stepper.time, math.inf)
        self._left_at.value = minimum(self._left_at.value, now)

    def tallies(
        self, sample: SampleView, fine: PathResult, coarse: PathResult | None
    ) -> list[Value]:
        return [self._left_at.value]

    def described_in(self, traits: Traits) -> Traits:
        grid = traits.grid
        stride = math.ceil(grid.coarsest_steps * grid.shown / grid.horizon / BINS)
        return replace(traits, histogram_stride=stride)
