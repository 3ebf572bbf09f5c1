"""With adaptive time steps, a path gathers pieces of the pair's common grid into its own steps.

A coarse step has `refine` substeps, so that it can follow a fine path's bridges. They are equal
parts of it. But a jump ends one step and begins the next off the grid, and then substeps end where
a fine path's steps would, at multiples of size / refine. Some at the end may then have no length.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

from ...kernels.lanes import Value, floor, lift, minimum, where
from ..assembly import Assembled
from ..substeps import Law, Substep


class PendingStep(NamedTuple):
    """This is the step that a path is taking, in units from the start of its period."""

    end: Value
    size: Value
    """This is the spacing of the grid on which the step would end."""
    jumps: Value
    """A jump ends the step."""
    taming: dict[int, Value]


class PathGrid:
    def __init__(self, assembled: Assembled, substeps: int, *, alone: bool) -> None:
        self.path, self.rows, self.jumps = assembled.path, assembled.rows, assembled.jumps
        self.substeps, self._alone = substeps, alone
        program, noises = self.path.context.program, self.path.context.noises
        self._began, self.time = program.row(0), program.row(0)
        """These are the position and the time at which the path's present step began."""
        self.jumps_made = program.row(0)
        self._sums = [[program.row(0) for _ in range(noises)] for _ in range(substeps)]

    def began(self, now: Value) -> Value:
        return now if self._alone else self._began.value

    def _marks(self, pending: PendingStep) -> list[Value]:
        """Return the position of the step's start, and of the end of each of its substeps."""
        began, end, inner = self._began.value, pending.end, range(1, self.substeps)
        if not self.jumps:
            return [began, *(began + (end - began) * (j / self.substeps) for j in inner), end]
        part = pending.size / self.substeps
        first = floor(began / part)
        return [began, *(minimum((first + j) * part, end) for j in inner), end]

    def next_substep(self, now: Value, pending: PendingStep) -> Value:
        """Return the position at which the path next needs a piece to end.

        A path that has left asks for none, and takes its partner's pieces as they come.
        """
        following = pending.end
        if self._alone:
            return following
        for mark in self._marks(pending)[-2:0:-1]:
            following = where(mark > now, mark, following)
        return where(self.path.is_alive, following, math.inf)

    def gather(
        self,
        piece: Substep,
        now: Value,
        then: Value,
        pending: PendingStep,
        unit: Value,
        closing: Value,
    ) -> tuple[Value, list[Substep]]:
        """Add the piece from `now` to `then`. Return whether the step is due, and its substeps."""
        if self._alone:
            return lift(True, "i1"), [piece]
        began, substeps, marks = self._began.value, [], self._marks(pending)
        due = (then >= pending.end) | ~self.path.is_alive
        equal_part = (pending.end - began) * unit / self.substeps
        for rows, opens, shuts in zip(self._sums, marks, marks[1:]):
            inside = (opens <= now) & (now < shuts) if self.substeps > 1 else lift(True, "i1")
            sums = [row.value + where(inside, x, 0) for row, x in zip(rows, piece.increments)]
            draw = piece.draw if rows is self._sums[-1] else self._kept(piece, inside)
            duration = (shuts - opens) * unit if self.jumps else equal_part
            substeps.append(Substep(piece.context, duration, sums, draw))
            for row, value in zip(rows, sums):
                row.value = where(due, 0, value)
        self._began.value = where(closing, 0, where(due, then, began))
        return due, substeps

    @staticmethod
    def _kept(piece: Substep, inside: Value) -> Callable[[Law, Hashable], Value]:
        """Return a substep's `draw`, which repeats its last piece's draws, as a fine step does."""

        @functools.cache
        def draw(law: Law, purpose: Hashable) -> Value:
            row = piece.context.program.blank_row()
            row.value = where(inside, piece.draw(law, purpose), row.value)
            # A substep of no length has had no piece, and its row may still be blank.
            return where(row.value > 0, row.value, 0.5) if law == "uniform" else row.value

        return draw
