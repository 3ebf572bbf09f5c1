"""Runs work in a thread of its own, so that its caller can walk away from it.

Algebra, compiling, one very long path and a silent network have no place at which to ask whether to
go on. So the caller waits beside such work, and leaves when the stop in force is due. The work is
then made to end too, since a notebook or a shared worker needs its core back. Compiled loops see a
flag, and Python code gets the exception `Stopped`. What is deaf to both is left to end by itself.
"""

import contextlib
import contextvars
import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Generic, TypeVar

from .stop import LOOK_SECONDS, Stopped, stop_in_force

Result = TypeVar("Result")

TIDYING_SECONDS = 1.2
"""After a stop, all tidying up together may take this long."""
FRAGILE_PACKAGES = ("importlib", "_frozen_importlib", "numba")
"""An exception at an arbitrary place in these leaves a half-made module or compiler behind, on
which the next run in this process would fail."""

_NEVER_RAISED = ctypes.c_int32()
_FLAG: contextvars.ContextVar[ctypes.c_int32] = contextvars.ContextVar("abandoned")


def abandoned_flag() -> ctypes.c_int32:
    """Return a word of memory that becomes 1 when the work in this thread is abandoned."""
    return _FLAG.get(_NEVER_RAISED)


def abandonable(work: Callable[[], Result], *, grace: float = 0) -> Result:
    """Return `work()`, or raise `Stopped` once the stop has been due for `grace` seconds."""
    errand = _Errand(work)
    try:
        errand.start()
        return errand.result(grace)
    finally:
        errand.abandon()


def awaited(work: Callable[[], Result], *, grace: float = 0) -> Result:
    """Act like `abandonable`, but let the work go on in the background after a stop. This is for
    work that must not be cut short, such as a library's dealings with a cluster."""
    errand = _Errand(work)
    errand.start()
    return errand.result(grace)


def tidy_up(work: Callable[[], object]) -> None:
    """Close or cancel something. After a stop, that is waited for only briefly."""
    with contextlib.suppress(Stopped):
        awaited(work, grace=TIDYING_SECONDS)


def has_loose_ends() -> bool:
    """Tell whether work that nobody waits for is still going on in this process."""
    return any(isinstance(thread, _Errand) for thread in threading.enumerate())


class _Errand(threading.Thread, Generic[Result]):
    def __init__(self, work: Callable[[], Result]) -> None:
        super().__init__(name="mlmc-dask", daemon=True)
        self._work, self._callers_context = work, contextvars.copy_context()
        self._flag = ctypes.c_int32()
        self._returned: list[Result] = []
        self._raised: list[BaseException] = []
        self._is_working = True
        self._ending = threading.Lock()
        """This keeps an exception from being sent just as the work ends."""

    def run(self) -> None:
        try:
            try:
                self._callers_context.run(_FLAG.set, self._flag)
                self._returned.append(self._callers_context.run(self._work))
            finally:
                with self._ending:
                    self._is_working = False
        except BaseException as error:
            self._raised.append(error)

    def result(self, grace: float) -> Result:
        stop = stop_in_force()
        self.join(LOOK_SECONDS)
        while self.is_alive():
            if stop.is_due(grace):
                raise Stopped
            self.join(LOOK_SECONDS)
        if self._raised:
            raise self._raised.pop()
        return self._returned.pop()

    def abandon(self) -> None:
        if self._is_working:
            self._flag.value = 1
            threading.Thread(target=self._interrupt_when_safe, daemon=True).start()

    def _interrupt_when_safe(self) -> None:
        while self.is_alive():
            with self._ending:
                if not self._is_working:
                    return
                if not self._is_in_fragile_code():
                    thread, kind = ctypes.c_ulong(self.ident or 0), ctypes.py_object(Stopped)
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, kind)
                    return
            time.sleep(LOOK_SECONDS / 10)

    def _is_in_fragile_code(self) -> bool:
        """Tell whether an exception would do harm now. Before the work has begun, the thread is in
        the fragile start of `threading` itself."""
        innermost = sys._current_frames().get(self.ident or 0)
        frames = [frame for frame, _ in traceback.walk_stack(innermost)] if innermost else []
        modules = [str(frame.f_globals.get("__name__")) for frame in frames]
        return __name__ not in modules or any(x.startswith(FRAGILE_PACKAGES) for x in modules)
