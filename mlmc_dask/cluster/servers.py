"""The scheduler and the workers that we start ourselves, which listen for Dask's protocol alone.

Dask's own also open a port for HTTP, even with no dashboard, and that port asks for no keys.
"""

import atexit
import contextlib
import gc
import os
import signal
from collections.abc import Iterator
from typing import Any

import distributed

CLOSING_SECONDS = 0.8
"""A local worker holds nothing of value, so one that is slow to close is killed."""
_SAFE_PATH = "PYTHONSAFEPATH"
_SET_BY_US = "mlmc-dask"
"""This value of the variable tells our setting from a user's own."""


class _WithoutHttp:
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options | {"dashboard": False})

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        pass


class Scheduler(_WithoutHttp, distributed.Scheduler):
    pass


class Worker(_WithoutHttp, distributed.Worker):
    """Job scripts name this class."""


def dask_setup(server: Any) -> None:
    """`dask scheduler` takes no other class. As its `--preload`, this module closes the port."""
    server.http_server.stop()


class _LocalWorker(Worker):
    """This worker has a process to itself, which a nanny has just started."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # A terminal's Ctrl-C is for the client.
        gc.set_threshold(100_000)  # Imports make many objects and no garbage.
        atexit.register(gc.freeze)  # Otherwise the exit would walk through them all again.
        _forget_safe_path()  # Programs that a user's sampler starts need their own folders.
        super().__init__(*arguments, **options)


class Nanny(distributed.Nanny):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, worker_class=_LocalWorker, **options)

    async def close(self, timeout: float = CLOSING_SECONDS, **options: Any) -> Any:
        return await super().close(timeout=min(timeout, CLOSING_SECONDS), **options)


@contextlib.contextmanager
def without_current_folder() -> Iterator[None]:
    """Keep the current folder off the path of new workers. A worker's process begins as `python
    -c`, which would import a `struct.py` that lies there. Only later does it take over this
    process's own path."""
    os.environ.setdefault(_SAFE_PATH, _SET_BY_US)
    try:
        yield
    finally:
        _forget_safe_path()


def _forget_safe_path() -> None:
    if os.environ.get(_SAFE_PATH) == _SET_BY_US:
        del os.environ[_SAFE_PATH]
