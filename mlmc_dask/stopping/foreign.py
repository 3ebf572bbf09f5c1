"""Calls a user's own code so that a stop can end it.

Much of what people wrap in a sampler works only in the main thread: Julia, R, MPI, SQLite and
`signal.alarm`. So there it is called in place, and a signal raises `Stopped` inside it, as Ctrl-C
would. From any other thread it is abandoned like our own work.

Compiled code that never returns runs no Python handler, and may hold the interpreter's lock for
good. Only another process can act then. A sentinel hears of every signal through
`signal.set_wakeup_fd`, which needs no lock, and kills this process if it was told to end and has
not. The last checkpoint stands.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

from .abandon import abandonable
from .stop import ENDING_SIGNALS, LOOK_SECONDS, Stopped, is_main_thread, stop_in_force

Result = TypeVar("Result")

UNHEEDED_SECONDS = 2.0
"""A signal may go unheeded for this long before the sentinel acts."""
_SENTINEL = """
import os, select, signal, sys, time
parent, seconds, *fatal = map(float, sys.argv[1:])
while (heard := os.read(0, 1)) and heard[0] not in fatal:
    pass
deadline = time.monotonic() + seconds
while heard and select.select([0], [], [], max(deadline - time.monotonic(), 0))[0]:
    heard = os.read(0, 1)
if heard and os.getppid() == parent:
    os.kill(int(parent), signal.SIGKILL)
    sys.exit("mlmc-dask: the sampler did not return, so its process was killed;"
             " a run with an archive can be resumed")
"""


class ForeignCalls:
    """This calls a user's code from one thread. Close it when no more calls will be made."""

    def __init__(self) -> None:
        self._in_place = is_main_thread() and hasattr(signal, "SIGURG")
        self._is_inside = False
        self._stack = contextlib.ExitStack()
        if self._in_place:
            self._stack.enter_context(_reminding(self._leave))
            self._stack.enter_context(_sentinel())

    def __call__(self, work: Callable[[], Result]) -> Result:
        if not self._in_place:
            return abandonable(work)
        try:
            self._is_inside = True
            return work()
        finally:
            self._is_inside = False

    def _leave(self, number: int, frame: object) -> None:
        if self._is_inside and stop_in_force().is_due():
            self._is_inside = False  # The code's own clean-up is not interrupted in turn.
            raise Stopped

    def close(self) -> None:
        self._stack.close()


@contextlib.contextmanager
def _reminding(handler: Callable[[int, object], None]) -> Iterator[None]:
    """Once the stop is due, run the handler in the main thread, even if that is asleep. SIGURG
    serves because nothing else uses it, and a stray one does no harm."""
    stop, main, done = stop_in_force(), threading.get_ident(), threading.Event()

    def remind() -> None:
        while not done.wait(LOOK_SECONDS):
            if stop.is_due():
                signal.pthread_kill(main, signal.SIGURG)

    former = signal.signal(signal.SIGURG, handler)
    reminder = threading.Thread(target=remind, daemon=True)
    reminder.start()
    try:
        yield
    finally:
        done.set()
        reminder.join()
        signal.signal(signal.SIGURG, former or signal.SIG_DFL)


@contextlib.contextmanager
def _sentinel() -> Iterator[None]:
    """Keep the sentinel process running. In a notebook or at a prompt it ignores Ctrl-C, which
    never means that the session should be lost."""
    interactive = hasattr(sys, "ps1") or "ipykernel" in sys.modules
    fatal = [int(x) for x in ENDING_SIGNALS if not (interactive and x == signal.SIGINT)]
    arguments = map(str, [os.getpid(), UNHEEDED_SECONDS, *fatal])
    try:
        sentinel = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _SENTINEL, *arguments],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
    except OSError:  # The sentinel is a last resort, and no reason to refuse the run.
        yield
        return
    with sentinel:
        assert sentinel.stdin
        os.set_blocking(sentinel.stdin.fileno(), False)
        former = signal.set_wakeup_fd(sentinel.stdin.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(former)
            sentinel.kill()
