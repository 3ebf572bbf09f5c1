"""A scheduler in this process, and workers on this machine.

Whoever can connect to a scheduler or a worker can run code as its owner, and every account on a
machine can reach its loopback. So they speak TLS, with keys that are made for the one run.
"""

import contextlib
import logging
import tempfile
import time
from collections.abc import Callable, Iterator

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security, SpecCluster

from ..errors import RunError
from ..stopping.abandon import awaited, tidy_up
from .servers import Nanny, Scheduler, without_current_folder

LOOPBACK = "127.0.0.1"
SILENT = logging.CRITICAL + 1
DESERTED_SECONDS = 60
"""A local cluster may have no workers for this long. One restarts in a few seconds."""
WORKER_ENVIRONMENT = {"MALLOC_MMAP_THRESHOLD_": 2**25, "MALLOC_TOP_PAD_": 2**25}
"""Without these settings Dask has glibc return freed memory at once, and each chunk of a batch
would fault it in again."""
_SETTINGS = {
    **{f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in WORKER_ENVIRONMENT.items()},
    # Dask looks once, this long after a worker has died, and if it is not there then, closes its
    # nanny for good. A worker that is slow to restart, or has just died again, would be lost.
    "distributed.deploy.lost-worker-timeout": "52 weeks",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1TB",
    # No routes are served, but Dask would import them all.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@contextlib.contextmanager
def own_cluster(
    workers: int, security: Security | None, *, host: str = LOOPBACK, port: int = 0
) -> Iterator[Client]:
    """Yield a client of a new cluster. Only holders of the keys in `security` can connect, and with
    None anyone can.

    The scheduler listens at `host` and `port`, and the workers on loopback.
    """
    common = {"security": security, "protocol": "tls" if security else "tcp"}
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        if workers:
            stack.enter_context(without_current_folder())
        scheduler = {"host": host, "port": port, **common}
        worker = {
            "host": LOOPBACK,
            "nthreads": 1,
            "memory_limit": 0,
            "silence_logs": SILENT,
            "local_directory": scratch,
            **common,
        }
        try:
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": scheduler},
                worker={"cls": Nanny, "options": worker},
                security=security,
                silence_logs=SILENT,
            )
            stack.callback(tidy_up, cluster.close)
            awaited(lambda: cluster.sync(_start_workers, cluster, workers))
        except (OSError, RuntimeError, ValueError) as error:
            raise RunError(f"the cluster did not start: {error.__cause__ or error}") from None
        client = Client(cluster, set_as_default=False)
        stack.callback(tidy_up, client.close)
        yield client


async def _start_workers(cluster: SpecCluster, count: int) -> None:
    """Unlike `scale`, this returns when they have started, or raises why they have not."""
    for _ in range(count):
        cluster.worker_spec.update(cluster.new_worker_spec())
    await cluster


def local_cluster(workers: int | str) -> contextlib.AbstractContextManager[Client]:
    """Start a local cluster. "all" and "auto" give a worker to each core that we may use."""
    count = CPU_COUNT if isinstance(workers, str) else workers
    return own_cluster(count, Security.temporary())


def watch_for_desertion(client: Client) -> Callable[[], str]:
    """Return a function that, if asked often, says when a local cluster's workers are gone.

    Any other cluster may yet be given workers, and so may one that was scaled to none.
    """
    cluster, attended = client.cluster, time.monotonic()
    is_ours = isinstance(getattr(cluster, "scheduler", None), Scheduler)
    local = is_ours or isinstance(cluster, LocalCluster)

    def trouble() -> str:
        nonlocal attended
        if not (local and cluster.worker_spec) or cluster.scheduler.workers:
            attended = time.monotonic()
        if time.monotonic() - attended < DESERTED_SECONDS:
            return ""
        return (
            f"the local workers have died, and none has come back in {DESERTED_SECONDS} seconds:"
            " a batch may crash, or run out of memory"
        )

    return trouble
