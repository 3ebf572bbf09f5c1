"""A scheduler in this process, and workers on this machine."""

import contextlib
import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from ..errors import RunError

DESERTED_SECONDS = 60
"""For which a local cluster may have none of its workers. One restarts in a few seconds."""
_WORKER_PRELOAD = """
import atexit, gc, signal

signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal's Ctrl-C is the client's to handle
gc.set_threshold(100_000)  # imports make many objects and no garbage
atexit.register(gc.freeze)  # or leaving would walk through them all again
"""
WORKER_ENVIRONMENT = {"MALLOC_MMAP_THRESHOLD_": 2**25, "MALLOC_TOP_PAD_": 2**25}
"""Dask has glibc return freed memory at once, and each chunk of a batch would fault it in again."""
_SETTINGS = {
    **{f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in WORKER_ENVIRONMENT.items()},
    # Dask looks once, this long after a worker has died, and if it is not there then, closes its
    # nanny for good. A worker that is slow to restart, or has just died again, would be lost.
    "distributed.deploy.lost-worker-timeout": "52 weeks",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1TB",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@contextlib.contextmanager
def own_cluster(workers: int, **options: Any) -> Iterator[Client]:
    """Everything listens on loopback, unless `options` give the scheduler another host."""
    loopback = "127.0.0.1:0"  # with None, a dashboard's port would still open on all interfaces
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,
                silence_logs=logging.CRITICAL + 1,
                local_directory=scratch,
                preload=[_WORKER_PRELOAD],
                dashboard_address=None,
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard_address": loopback, "dashboard": False},
                **(options or {"host": "127.0.0.1"}),
            )
        except (OSError, RuntimeError, ValueError) as error:
            raise RunError(f"the cluster did not start: {error.__cause__ or error}") from None
        stack.enter_context(cluster)
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
        yield client


def local_cluster(workers: int | str) -> contextlib.AbstractContextManager[Client]:
    """With a word, one worker for each core that this process may use."""
    return own_cluster(CPU_COUNT if isinstance(workers, str) else workers)


def watch_for_desertion(client: Client) -> Callable[[], str]:
    """The function, asked often, tells when a local cluster's workers have gone for good.

    Any other cluster may yet be given workers, and so may one that was scaled to none.
    """
    cluster, attended = client.cluster, time.monotonic()

    def trouble() -> str:
        nonlocal attended
        local = isinstance(cluster, LocalCluster)
        if not (local and cluster.worker_spec) or cluster.scheduler.workers:
            attended = time.monotonic()
        if time.monotonic() - attended < DESERTED_SECONDS:
            return ""
        return (
            f"the local workers have died, and none has come back in {DESERTED_SECONDS} seconds:"
            " a batch may crash, or run out of memory"
        )

    return trouble
