"""The protocol for executing a run, and its execution without a cluster."""

import time
from collections.abc import Callable, Sequence
from typing import Protocol

from ..errors import MlmcError
from ..plans.dispatch import Dispatcher
from ..plans.run import Run
from ..statistics.batches import Sampler
from ..stopping.abandon import abandonable
from ..stopping.foreign import ForeignCalls
from .forecast import Forecast

POLL_SECONDS = 0.25
WORTH_WORKERS = 6
"""Workers are worth starting for this many seconds of work. Starting them takes two or three."""


class Execution(Protocol):
    def poll(self) -> Run:
        """Let the run go on for a moment, and return a state that may be saved. If the stop in
        force comes first, this raises `Stopped`, and the last state stands."""

    def go_on(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
        """Go on from this state, after the last one waited for more samplers."""

    def close(self) -> None:
        """Stop computing."""


class InProcess:
    def __init__(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
        self.go_on(run, samplers)
        self._foreign = ForeignCalls() if run.request.recipe is None else None

    def go_on(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
        """Go on from this state. The samplers are by point of the sweep and by variant."""
        run.workers = 1
        # Abandoned work may be cut off in the middle of a merge, so it has a state of its own.
        self._dispatcher, self._samplers = Dispatcher(run.snapshot()), samplers

    def poll(self) -> Run:
        return (self._foreign or abandonable)(self._compute_for_a_moment)

    def _compute_for_a_moment(self) -> Run:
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
        if self._foreign:
            self._foreign.close()


class Growing:
    """This begins in this process, and moves to the workers from `start` once they are worth it.

    This goes by the clock, which it may: where a batch is computed changes no bit.
    """

    def __init__(
        self,
        run: Run,
        samplers: Sequence[Sequence[Sampler]],
        start: Callable[[Run, Sequence[Sequence[Sampler]]], Execution],
    ) -> None:
        self._execution: Execution = InProcess(run, samplers)
        self._samplers, self._start, self._forecast = samplers, start, Forecast(run)
        self._latest = run

    def poll(self) -> Run:
        if isinstance(self._execution, InProcess) and self._is_worth_workers(self._latest):
            self._execution.close()
            self._execution = self._start(self._latest.snapshot(), self._samplers)
        self._latest = self._execution.poll()
        return self._latest

    def _is_worth_workers(self, run: Run) -> bool:
        seconds = max(self._forecast.seconds_ahead(run), self._forecast.seconds_spent(run))
        return not run.awaits_fit and seconds > WORTH_WORKERS

    def go_on(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
        self._samplers, self._forecast, self._latest = samplers, Forecast(run), run
        self._execution.go_on(run, samplers)

    def close(self) -> None:
        self._execution.close()
