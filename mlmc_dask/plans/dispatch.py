"""Hands out a run's batches, and takes their sums back in the same order.

Floating-point sums depend on their order. So however many batches are out at once, and whichever
ends first, the sums are merged as ((first + second) + third) + ..., and a plan is asked for its
next round only when all are in.
"""

from collections import deque

from ..statistics.batches import Sums
from .run import Run, Task


class Dispatcher:
    """Every run goes through this loop, wherever its batches are computed:

    while run.status == "running" and not run.awaits_fit:
        start as many of `take()` as there is room for
        `deliver` the sums of the oldest one
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        self._out: deque[Task] = deque()
        self._out_steps = 0.0
        self._tasks = run.tasks()
        self._next = next(self._tasks, None)
        self._settle()

    def take(self) -> Task | None:
        """Return the next batch, or None if there is none until some have been delivered."""
        task, run = self._next, self.run
        if task is None or run.status != "running":
            return None
        if self._out and run.steps + self._out_steps + task.expected_steps > run.max_steps:
            return None
        self._out.append(task)
        self._out_steps += task.expected_steps
        self._next = next(self._tasks, None)
        return task

    def deliver(self, sums: Sums) -> None:
        task = self._out.popleft()
        self._out_steps -= task.expected_steps
        if self.run.status == "running":
            self.run.absorb(task, sums)
            self._settle()

    def _settle(self) -> None:
        run = self.run
        if not self._out and self._next is None and run.status == "running":
            run.begin_round()
            self._tasks, self._out_steps = run.tasks(), 0.0
            self._next = next(self._tasks, None)
        following = self._out[0] if self._out else self._next
        if following:
            run.affords(following.expected_steps)
