"""Whether the command under way should end, and why.

A `Stop` is in force for a stretch of code, as a deadline is in trio. Code that can take long does
not ask it directly, but runs through `abandon.py`, which raises `Stopped` in its place.
"""

import contextlib
import enum
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

LOOK_SECONDS = 0.1
"""Whoever waits for work asks this often whether it is still wanted."""
ENDING_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
)


class Stopped(BaseException):
    """Work was given up. Like `KeyboardInterrupt`, this passes through `except Exception`."""


class Cause(enum.Enum):
    SIGNAL = enum.auto()
    CANCEL = enum.auto()
    BUDGET = enum.auto()


class Stop:
    """Any thread may ask a stop for its cause. The first cause that it finds stands for good."""

    def __init__(
        self, max_time: float = math.inf, is_cancelled: Callable[[], bool] = lambda: False
    ) -> None:
        self.max_time, self.is_cancelled = max_time, is_cancelled
        self._deadline = time.monotonic() + max_time
        self._signalled = False
        self._cause: Cause | None = None
        self._found_at = math.inf

    def cause(self) -> Cause | None:
        if self._cause is None and (cause := self._present_cause()):
            self._cause, self._found_at = cause, time.monotonic()
        return self._cause

    def _present_cause(self) -> Cause | None:
        if self._signalled:
            return Cause.SIGNAL
        if self.is_cancelled():
            return Cause.CANCEL
        return Cause.BUDGET if time.monotonic() > self._deadline else None

    def is_due(self, grace: float = 0) -> bool:
        """Tell whether there has been a cause for at least `grace` seconds."""
        return self.cause() is not None and time.monotonic() - self._found_at >= grace

    @contextlib.contextmanager
    def in_force(self) -> Iterator["Stop"]:
        token = _IN_FORCE.set(self)
        try:
            yield self
        finally:
            _IN_FORCE.reset(token)

    @contextlib.contextmanager
    def hearing_signals(self) -> Iterator[None]:
        """Make a signal a cause, so that the run can be saved. A second Ctrl-C still raises."""

        def note(number: int, frame: object) -> None:
            if self._signalled and number == signal.SIGINT:
                raise KeyboardInterrupt
            self._signalled = True

        with contextlib.ExitStack() as stack:
            if is_main_thread():
                for number in filter(_is_heard, ENDING_SIGNALS):
                    stack.callback(signal.signal, number, signal.signal(number, note))
            yield


_IN_FORCE: ContextVar[Stop] = ContextVar("stop")


def stop_in_force() -> Stop:
    """Return the stop in force. Outside a command, that is one which never comes."""
    return _IN_FORCE.get(None) or Stop()


def is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _is_heard(number: signal.Signals) -> bool:
    """Tell whether to handle the signal. Under `nohup`, a hang-up is meant to change nothing."""
    return number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
