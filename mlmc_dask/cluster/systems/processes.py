"""Runs a queue's command so that it can be ended whole, and at any moment."""

import contextlib
import math
import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path

import psutil

LOOK_SECONDS = 0.05
"""A deadline that another thread has moved is noticed after at most this long."""


class Deadline:
    """A time at which commands are given up. Another thread may set it while one of them runs."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.set(seconds)

    def set(self, seconds: float) -> None:
        self._time = time.monotonic() + seconds

    @property
    def has_passed(self) -> bool:
        return time.monotonic() >= self._time

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """Make it hold for the commands that this thread runs inside the block."""
        token = _deadline.set(self)
        try:
            yield
        finally:
            _deadline.reset(token)


class DeadlinePassed(Exception):
    """A command was ended because the deadline of its thread had passed."""


_deadline: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def run_command(
    words: Sequence[str], given: Path | None, environment: Mapping[str, str], seconds: float
) -> tuple[int, str]:
    """Return a command's exit code, and its output with its errors. Its input is the file `given`.

    After `seconds` it raises TimeoutError. However it is given up, none of its processes goes on.
    """
    own, shared = Deadline(seconds), _deadline.get() or Deadline()
    with open(given or os.devnull, "rb") as source:
        process = subprocess.Popen(
            words,
            stdin=source,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # a terminal's Ctrl-C is the client's to handle
        )
    try:
        while not (own.has_passed or shared.has_passed):
            with contextlib.suppress(subprocess.TimeoutExpired):
                streams = process.communicate(timeout=LOOK_SECONDS)
                return process.returncode, b"\n".join(streams).decode(errors="replace")
        raise DeadlinePassed if shared.has_passed else TimeoutError
    except BaseException:
        _kill_session(process)
        # It may not die at once, if it is stuck on a file server or runs as another user.
        threading.Thread(target=process.communicate, daemon=True).start()
        raise


def _kill_session(leader: "subprocess.Popen[bytes]") -> None:
    """Kill a wrapper with its children, which `timeout` or a shell may put in other groups."""
    if not hasattr(os, "killpg"):
        leader.kill()
        return
    with contextlib.suppress(OSError):
        os.killpg(leader.pid, signal.SIGKILL)  # first, so that the wrapper starts nothing more
    for pid in psutil.pids():
        with contextlib.suppress(OSError):
            if os.getsid(pid) == leader.pid:
                os.killpg(os.getpgid(pid), signal.SIGKILL)
