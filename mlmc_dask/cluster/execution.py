"""What it means to be running a run, and the way to do so without a cluster."""

import time
from collections.abc import Callable, Sequence
from typing import Protocol

from ..errors import MlmcError
from ..plans.dispatch import Dispatcher
from ..plans.run import Run
from ..statistics.batches import Sampler

POLL_SECONDS = 0.25
WORTH_WORKERS = 6
"""In seconds of work ahead. Starting them takes two or three."""


class Execution(Protocol):
    def poll(self) -> Run:
        """Let the run go on for a moment, and return a state that may be saved."""

    def go_on(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
        """From this state, after the last one waited for more samplers."""

    def close(self) -> None:
        """Stop computing."""


class InProcess:
    def __init__(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
        self.go_on(run, samplers)

    def go_on(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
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


class Growing:
    """Begins in this process, and moves to the workers that `start` gives once they are worth it.

    This goes by the clock, which it may: where a batch is computed changes no bit.
    """

    def __init__(
        self,
        run: Run,
        samplers: Sequence[Sequence[Sampler]],
        start: Callable[[Run, Sequence[Sequence[Sampler]]], Execution],
    ) -> None:
        self._execution: Execution = InProcess(run, samplers)
        self._samplers, self._start, self._before = samplers, start, (run.steps, run.seconds)

    def poll(self) -> Run:
        run = self._execution.poll()
        if isinstance(self._execution, InProcess) and self._is_worth_workers(run):
            self._execution = self._start(run.snapshot(), self._samplers)
        return run

    def _is_worth_workers(self, run: Run) -> bool:
        going = [plan for plan in run.plans if plan.status == "running"]
        steps, seconds = run.steps - self._before[0], run.seconds - self._before[1]
        ahead = sum(max((plan.expected_steps or 0) - plan.steps, 0) for plan in going)
        ahead = min(ahead, run.max_steps - run.steps) * seconds / max(steps, 1)
        # A plan that may yet have a control will soon know that it has far less to do.
        known = not any(plan.may_fit or plan.awaited_fit for plan in going)
        return (
            run.status == "running"
            and not run.awaits_fit
            and max(ahead * known, seconds) > WORTH_WORKERS
        )

    def go_on(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
        self._samplers, self._before = samplers, (run.steps, run.seconds)
        self._execution.go_on(run, samplers)

    def close(self) -> None:
        self._execution.close()
