"""Where a path's random numbers come from.

They are independent, or pinned to given sums. If n normals are still to come and must add up to s,
the next one is s/n + sqrt(1 − 1/n) z: the step of a Brownian bridge.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..analysis.payoffs import Payoff
from ..kernels.lanes import Value, cast, equal, lookup, minimum, nearest, sqrt, where
from ..kernels.program import Row
from ..kernels.random import Generator
from .points import Point, SampleContext


def whole_periods(index: Value, period: Value) -> Value:
    """Return index // period, for whole numbers that are held as doubles."""
    return nearest((index + 0.5) / period - 0.5)


class BarrierView(NamedTuple):
    """A rare-event method sees this much of one barrier."""

    uncrossed: Value
    """This is 1 until the barrier is crossed, and then 0."""
    distances: list[Value]
    """These are the path's distances to each of the barrier's boundaries."""


class Noise:
    """This draws independent pseudo-random numbers. Subclasses stratify or tilt them."""

    lockstep = False
    """If true, every path runs to the horizon, so that all lanes are at the same time."""
    resampled = False
    """If true, paths with adaptive time steps are copied and dropped between steps. No step may
    then stretch, since each is a chance to climb towards the rare event."""

    def __init__(self, context: SampleContext, generator: Generator) -> None:
        self.context, self.generator = context, generator

    def follow(
        self,
        barriers: Callable[[], list[BarrierView]],
        places: Callable[[], list[tuple[Point, Row]]],
    ) -> None:
        """Keep functions that give the fine path's barriers, and each path's point and weight.

        This is called while `begin` is traced.
        """
        self.barriers, self.places = barriers, places

    def normals(self, index: Value) -> list[Value]:
        """Return an independent standard normal for each noise, for the fine step `index`."""
        return [self.generator.normal() for _ in range(self.context.noises)]

    def uniform(self, index: Value, count_so_far: int) -> Value:
        return self.generator.uniform()

    def reweighted(self, values: list[Value], payoffs: Sequence[Payoff]) -> list[Value]:
        """Return a finished path's payoffs, weighted so that their means are the equation's own."""
        return values

    def add_passes(self) -> None:
        """Trace any further passes of the kernel. The walk's own are sealed by now."""


class PinnedNoise(Noise):
    """This draws Brownian paths through given knots, with pseudo-random bridges between them.

    The table "pins" has a page for each noise, and then for each uniform of a step. A page holds,
    for each path and knot, the sum of the normals since the previous knot, or the uniform.
    """

    def __init__(
        self, context: SampleContext, generator: Generator, uniforms: int, may_overrun: bool
    ) -> None:
        """With variable steps a path `may_overrun` the knots, and its later steps are not
        pinned."""
        super().__init__(context, generator)
        self._uniforms, self._may_overrun = uniforms, may_overrun
        program = context.program
        self._knots, self._page = program.input("knots"), program.input("page")
        self._stride = program.input("knot stride")
        position = program.path.value - program.input("first", "i64")
        self._offset = program.row(cast("sitofp", position, "double") * self._knots)
        self._remaining = [program.row(0) for _ in range(context.noises)]

    def _entry(self, column: int, index: Value) -> Value:
        knot = minimum(whole_periods(index, self._stride), self._knots - 1)  # idle lanes overrun
        return lookup(
            self.context.program.array("pins"), self._offset.value + knot + self._page * column
        )

    def normals(self, index: Value) -> list[Value]:
        behind = index - whole_periods(index, self._stride) * self._stride
        share = 1 / (self._stride - behind)
        normals = []
        for noise, row in enumerate(self._remaining):
            remaining = where(equal(behind, 0), self._entry(noise, index), row.value)
            free = self.generator.normal()
            normals.append(self._within(index, remaining * share + sqrt(1 - share) * free, free))
            row.value = remaining - normals[-1]
        return normals

    def uniform(self, index: Value, count_so_far: int) -> Value:
        if count_so_far >= self._uniforms:
            return self.generator.uniform()
        tabled = self._entry(self.context.noises + count_so_far, index)
        free = self.generator.uniform()
        return self._within(index, where(equal(self._stride, 1), tabled, free), free)

    def _within(self, index: Value, pinned: Value, free: Value) -> Value:
        return (
            where(index < self._knots * self._stride, pinned, free) if self._may_overrun else pinned
        )
