"""Where a run's batches are computed, from the user's options."""

import contextlib
import functools
import importlib
import multiprocessing
import os
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..archive.store import Store
from ..cluster.execution import Execution, Growing, InProcess
from ..cluster.guard import require_main_guard
from ..errors import InputError
from ..notices import warn
from ..options import Where
from ..plans.run import Run
from ..report.progress import on_queue
from ..statistics.batches import Sampler
from ..stopping.stop import Stopped

# Dask is imported where it is used, so that a run in this process does not wait for it.

PLACES = ("client", "workers", "scheduler", "cluster")
TLS_FILES = ("tls_ca_file", "tls_cert", "tls_key")
BLOCKED_LOOP = (
    "it is asynchronous, and this call would block its event loop;"
    " write await asyncio.to_thread(mlmc.estimate, ...)"
)
NO_CHILDREN = (
    "this is a worker process of a pool or of Dask, which may start none of its own,"
    " so it computes the run itself"
)


class Place:
    def __init__(self, options: Where) -> None:
        given = _places_in(options)
        self.client, self.scheduler, self.queue = options.client, None, None
        self.tls = {name: file for name in TLS_FILES if (file := getattr(options, name))}
        if self.tls and options.scheduler is None:
            raise InputError(f"{next(iter(self.tls))}: this goes with a scheduler")
        if options.scheduler is not None:
            from ..cluster.existing import address_of

            self.scheduler = address_of(os.fspath(options.scheduler))
        if options.cluster is not None:
            from ..cluster.jobs import check_usable
            from ..cluster.queue_file import read_queue_file

            self.queue = read_queue_file(Path(options.cluster))
            check_usable(self.queue)
        if not given and "distributed" in sys.modules:
            from ..cluster.existing import active_client

            self.client = active_client()
        if self.client is not None and self.client.asynchronous:
            if given:
                raise InputError(f"client: {BLOCKED_LOOP}")
            warn(f"the active Dask client is not used: {BLOCKED_LOOP}")
            self.client = None
        self.workers = options.workers or 0
        """This is the number of local processes to start, or "all", or "auto"."""
        self.whereabouts: Callable[[], str] = lambda: ""
        """This says what the run's jobs are doing, if it has any."""
        if self.workers and not options.detach and multiprocessing.current_process().daemon:
            if self.workers != "auto":
                warn(f"workers: {NO_CHILDREN}")
            self.workers = 0
        if self.workers and not options.detach:
            require_main_guard()

    @property
    def has_own_scheduler(self) -> bool:
        """Tell whether the user gave a scheduler, which will outlive this process."""
        return bool(self.client or self.scheduler)

    def flags(self) -> list[str]:
        """Return the flags that name the same place on another process's command line."""
        if self.queue:
            return [f"--cluster={self.queue.path.resolve()}"]
        return [f"--workers={self.workers}"]

    @contextlib.contextmanager
    def connect(self) -> Iterator[Any]:
        """Yield a client of the user's scheduler."""
        from ..cluster.existing import connect

        if self.scheduler:
            with connect(self.scheduler, self.tls) as client:
                yield client
        else:
            yield self.client

    @contextlib.contextmanager
    def start(
        self, run: Run, samplers: Sequence[Sequence[Sampler]], store: Store | None
    ) -> Iterator[Execution]:
        with contextlib.ExitStack() as stack:
            on_workers = functools.partial(self._on_workers, stack, store)
            if self.workers == "auto":
                yield (
                    Growing(run, samplers, on_workers) if _cores() > 1 else InProcess(run, samplers)
                )
            elif self.workers or self.has_own_scheduler or self.queue:
                yield on_workers(run, samplers)
            else:
                yield InProcess(run, samplers)

    def _on_workers(
        self,
        stack: contextlib.ExitStack,
        store: Store | None,
        run: Run,
        samplers: Sequence[Sequence[Sampler]],
    ) -> Execution:
        from ..cluster.existing import give_up_thread
        from ..cluster.local import local_cluster, watch_for_desertion
        from ..cluster.queue import queue_cluster
        from ..cluster.remote import Remote

        remote = Remote(run, samplers)
        if self.has_own_scheduler:
            give_up_thread()
        if self.queue:
            jobs = store.jobs if store else None
            opened = queue_cluster(self.queue, jobs, threads_help=run.request.recipe is not None)
            client, fleet = stack.enter_context(opened)
            remote.trouble = lambda: fleet.trouble
            self.whereabouts = lambda: on_queue(socket.gethostname(), fleet.ledger.in_words())
        else:
            client = stack.enter_context(
                self.connect() if self.has_own_scheduler else local_cluster(self.workers)
            )
            remote.trouble = watch_for_desertion(client)
        try:
            remote.submit(client)
        except Stopped:
            remote.close()
            raise
        # The result needs these, and they load while the workers start.
        for module in ("xarray", "zarr"):
            importlib.import_module(module)
        return remote


def dry_run(options: Where, store: Store) -> str:
    """Return the job script that would be submitted. The queue need not be on this machine."""
    from ..cluster.queue import preview
    from ..cluster.queue_file import read_queue_file

    if _places_in(options) != ["cluster"]:
        raise InputError("--dry-run prints a job script, so it goes with --cluster")
    return preview(read_queue_file(Path(options.cluster or "")), store.jobs)


def _places_in(options: Where) -> list[str]:
    given = [name for name in PLACES if getattr(options, name) is not None]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} are two places to run; give one")
    return given


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
