"""A path on its own clock gathers the pieces of the pair's common grid into its own steps.

A coarse step is `refine` ticks, so that it can follow a fine path's bridges. They are equal parts
of it. But a jump ends one step and begins the next off the grid, and then ticks end where a fine
path's steps would, at multiples of size / refine. Some at the end may then have no length.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

from ...kernels.lanes import Value, floor, lift, minimum, where
from .path import Path
from .ticks import Law, Tick


class Stride(NamedTuple):
    """The step that a path is taking, in units from the start of its period."""

    end: Value
    size: Value
    """Of the grid that it would end on."""
    jumps: Value
    """Whether a jump ends it."""
    taming: Value | None


class Walker:
    def __init__(self, path: Path, ticks: int, *, alone: bool) -> None:
        self.path, self.ticks, self._alone = path, ticks, alone
        program, noises = path.setting.program, path.setting.noises
        self._began, self.time = program.row(0), program.row(0)
        """The position and the time at which its present step began."""
        self.jumps = program.row(0)
        self._sums = [[program.row(0) for _ in range(noises)] for _ in range(ticks)]

    def began(self, now: Value) -> Value:
        return now if self._alone else self._began.value

    def _marks(self, stride: Stride) -> list[Value]:
        """The ends of the step's ticks, with its start."""
        began, end, inner = self._began.value, stride.end, range(1, self.ticks)
        if not self.path.jumps:
            return [began, *(began + (end - began) * (j / self.ticks) for j in inner), end]
        part = stride.size / self.ticks
        first = floor(began / part)
        return [began, *(minimum((first + j) * part, end) for j in inner), end]

    def next_tick(self, now: Value, stride: Stride) -> Value:
        """A path that has left asks for none, and takes its partner's pieces as they come."""
        following = stride.end
        if self._alone:
            return following
        for mark in self._marks(stride)[-2:0:-1]:
            following = where(mark > now, mark, following)
        return where(self.path.weight.value > 0, following, math.inf)

    def gather(
        self, piece: Tick, now: Value, then: Value, stride: Stride, unit: Value, closing: Value
    ) -> tuple[Value, list[Tick]]:
        """Take in the piece from `now` to `then`. Returns if the step is due, and its ticks."""
        if self._alone:
            return lift(True, "i1"), [piece]
        began, ticks, marks = self._began.value, [], self._marks(stride)
        due = (then >= stride.end) | ~(self.path.weight.value > 0)
        equal_part = (stride.end - began) * unit / self.ticks
        for rows, opens, shuts in zip(self._sums, marks, marks[1:]):
            inside = (opens <= now) & (now < shuts) if self.ticks > 1 else lift(True, "i1")
            sums = [row.value + where(inside, x, 0) for row, x in zip(rows, piece.increments)]
            draw = piece.draw if rows is self._sums[-1] else self._kept(piece, inside)
            duration = (shuts - opens) * unit if self.path.jumps else equal_part
            ticks.append(Tick(piece.setting, duration, sums, draw))
            for row, value in zip(rows, sums):
                row.value = where(due, 0, value)
        self._began.value = where(closing, 0, where(due, then, began))
        return due, ticks

    @staticmethod
    def _kept(piece: Tick, inside: Value) -> Callable[[Law, Hashable], Value]:
        """A tick's other draws are those of its last piece, as a fine step's are."""

        @functools.cache
        def draw(law: Law, purpose: Hashable) -> Value:
            row = piece.setting.program.blank_row()
            row.value = where(inside, piece.draw(law, purpose), row.value)
            # A tick of no length has had no piece, and its row may still be blank.
            return where(row.value > 0, row.value, 0.5) if law == "uniform" else row.value

        return draw
