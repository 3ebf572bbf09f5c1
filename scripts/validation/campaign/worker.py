"""A long-lived process that does trials, and is killed and replaced if one hangs."""

import contextlib
import multiprocessing
import signal
from collections.abc import Callable
from multiprocessing.connection import Connection

from .outcomes import FAILED, HUNG, Result

STARTING_SECONDS = 120
MOST_TRIALS = 100
"""A process is replaced after so many, since it keeps every kernel that it has compiled."""


class Worker:
    def __init__(self) -> None:
        self._process, self._trials = None, 0

    def __call__(self, trial: Callable[..., Result]) -> Result:
        if self._process is None or self._trials == MOST_TRIALS:
            self._start()
        self._trials += 1
        stage, seconds = "the start", STARTING_SECONDS
        try:
            self._pipe.send(trial)
            while self._pipe.poll(seconds):
                if isinstance(message := self._pipe.recv(), Result):
                    return message
                stage, seconds = message
            result = Result(HUNG, f"{stage} had not ended after {seconds:g} seconds")
        except (EOFError, ConnectionError):
            self._process.join(1)
            result = Result(FAILED, f"{stage}: the process died with code {self._process.exitcode}")
        self.close()
        return result

    def close(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.join()

    def _start(self) -> None:
        self.close()
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self._process.start()
        self._trials = 0
        far_end.close()


def _serve(pipe: Connection) -> None:
    # A job in the background inherits a deaf ear for Ctrl-C, which the budget needs.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with contextlib.suppress(EOFError, ConnectionError, KeyboardInterrupt):
        while True:
            trial = pipe.recv()
            pipe.send(trial(lambda stage, seconds: pipe.send((stage, seconds))))
