"""What it means to be running a run, and the way to do so without a cluster."""

import time
from collections.abc import Sequence
from typing import Protocol

from ..errors import MlmcError
from ..plans.dispatch import Dispatcher
from ..plans.run import Run
from ..statistics.batches import Sampler

POLL_SECONDS = 0.25


class Execution(Protocol):
    def poll(self) -> Run:
        """Let the run go on for a moment, and return a state that may be saved."""

    def close(self) -> None:
        """Stop computing."""


class InProcess:
    def __init__(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
        """Samplers are by point of the sweep and by variant."""
        self._dispatcher, self._samplers = Dispatcher(run), samplers
        run.workers = 1

    def poll(self) -> Run:
        run, until = self._dispatcher.run, time.monotonic() + POLL_SECONDS
        while time.monotonic() < until and (task := self._dispatcher.take()):
            try:
                sums = self._samplers[task.point][task.batch.level.variant](task.batch)
            except MlmcError as error:
                run.halt("failed", str(error))
            else:
                self._dispatcher.deliver(sums)
        return run.snapshot()

    def close(self) -> None:
        pass
