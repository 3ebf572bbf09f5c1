"""Feeds one run's batches to a scheduler's workers, from the scheduler's own event loop."""

import asyncio
import contextlib
import pickle
import uuid
from collections import deque
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
from dask.utils import key_split
from distributed import Client, Future, KilledWorker, Scheduler, Security, span

from ..errors import MlmcError
from ..plans.dispatch import Dispatcher
from ..plans.run import Run, Task
from .forecast import Forecast
from .matching import CHECK, check_workers, expected_of
from .tasks import ENTRY, LARGE_ARRAY, Parcel

ATTEMPTS = 2
"""A batch is submitted at most this often. Each time, Dask itself moves it on from several dying
workers."""
BATCHES_A_THREAD = 6
"""This many batches are kept in flight for each of the workers' threads."""
MOST_CACHED_KEYS = 2000


def own_security(scheduler: Scheduler) -> Security:
    """Return the security with which the scheduler's own client connects. A scheduler started with
    --tls-cert has no client certificate, so it presents its own."""
    if not scheduler.address.startswith("tls://"):
        return scheduler.security
    tls = scheduler.security.get_tls_config_for_role("scheduler")
    return Security(
        tls_ca_file=tls["ca_file"],
        tls_client_cert=tls["cert"],
        tls_client_key=tls["key"],
        require_encryption=True,
    )


@dataclass
class _Flight:
    task: Task
    future: Future
    attempts: int = 1


class Driver:
    """Only a window of batches is in flight, and each is forgotten once merged, so memory does
    not grow with the run."""

    def __init__(self, scheduler: Scheduler, run: Run, parcel: Parcel) -> None:
        self.run, self._scheduler = run, scheduler
        self._samplers: list[Any] = list(parcel.samplers)
        self._arrays: list[Any] = list(parcel.arrays)
        self._needs = parcel.needs
        self._flights: deque[_Flight] = deque()
        self._checked_workers: set[str] = set()
        self._forecast = Forecast(run)

    def threads_wanted(self, seconds: float) -> float:
        """Return how many threads would end the run in that time, if it can keep them busy."""
        threads = self._forecast.seconds_ahead(self.run) / seconds
        return min(threads, self.run.most_batches_at_once)

    async def drive(self) -> None:
        scheduler = self._scheduler
        try:
            # Closing the run's own client releases all its tasks.
            async with Client(
                scheduler.address,
                asynchronous=True,
                set_as_default=False,
                security=own_security(scheduler),
            ) as self._client:
                with span("mlmc-dask") as self._span:
                    await self._loop(Dispatcher(self.run))
        except Exception as error:
            self.run.halt("failed", _describe(error))
        finally:
            self._flights.clear()
            self._samplers.clear()
            self._arrays.clear()

    async def _loop(self, dispatcher: Dispatcher) -> None:
        flights = self._flights
        while self.run.status == "running" and not self.run.awaits_fit:
            self._check_workers()
            self._refill(dispatcher)
            # Wake now and then, since workers may have joined.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(0.5):  # Python 3.11's wait_for can swallow a cancel
                    await flights[0].future.exception()
            ready = []
            for flight in flights:
                if flight.future.status != "finished":
                    break
                ready.append(flight.future)
            # A result can be lost with its worker while it is fetched; Dask then computes it again.
            with contextlib.suppress(KilledWorker):
                if ready:
                    for sums in await self._client.gather(ready):
                        flights.popleft()
                        dispatcher.deliver(sums)
            if flights and flights[0].future.status in ("error", "cancelled"):
                await self._retry(flights[0])
            self._forget()

    def _check_workers(self) -> None:
        workers = self._scheduler.workers
        check_workers(workers[address] for address in set(workers) - self._checked_workers)
        self._checked_workers = set(workers)

    def _forget(self) -> None:
        """Clear Dask's notes of every submission, and its cache of up to 100,000 keys."""
        spans = getattr(self._scheduler.extensions.get("spans"), "spans", {})
        if notes := getattr(spans.get(self._span), "metadata", None):
            del notes.get("collections", [])[1:]
        if key_split.cache_info().currsize > MOST_CACHED_KEYS + 2 * len(self._scheduler.tasks):
            key_split.cache_clear()

    def _refill(self, dispatcher: Dispatcher) -> None:
        self.run.workers = len(self._scheduler.workers)
        threads = max(self._scheduler.total_nthreads, 1)
        while room := min(BATCHES_A_THREAD * threads - len(self._flights), threads):
            # Dask orders the tasks of one submission as it likes, so each is at most one wave.
            tasks = [task for _ in range(room) if (task := dispatcher.take())]
            if not tasks:
                return
            self._flights += map(_Flight, tasks, self._submit(tasks))

    def _submit(self, tasks: list[Task], priority: int = 0) -> list[Future]:
        # A key that was ever used could return its old result.
        keys = [
            ("mlmc_batch", self.run.id, x.batch.level.index, x.batch.first, uuid.uuid4().hex[:12])
            for x in tasks
        ]
        entries, names = [ENTRY] * len(tasks), [self._names(task) for task in tasks]
        return list(
            self._client.map(eval, entries, names, key=keys, priority=priority, fifo_timeout="0ms")
        )

    def _names(self, task: Task) -> dict[str, Any]:
        """Return the namespace in which a worker evaluates `ENTRY` for this task."""
        arrays = [self._once(self._arrays, index) for index in self._needs[task.point]]
        arguments = [self._once(self._samplers, task.point), pickle.dumps(task.batch), arrays]
        return {"check": CHECK, "arguments": arguments, **expected_of("a worker")}

    def _once(self, parts: list[Any], index: int) -> Any:
        """Return a part to send. A large one becomes a task, which each worker fetches once."""
        if not isinstance(parts[index], Future) and len(parts[index]) >= LARGE_ARRAY:
            whole = np.frombuffer(parts[index], np.uint8)  # Dask moves an array without copying.
            # Unlike scattered data, a task's result can be had again when its workers are lost.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                parts[index] = self._client.submit(np.asarray, whole, pure=False)
        return parts[index]

    async def _retry(self, flight: _Flight) -> None:
        if flight.attempts >= ATTEMPTS:
            raise await flight.future.exception() or MlmcError("its batches were cancelled")
        (flight.future,) = self._submit([flight.task], priority=1)
        flight.attempts += 1


def _describe(error: Exception) -> str:
    if isinstance(error, KilledWorker):
        return "one batch killed every worker that ran it: it may crash, or run out of memory"
    if isinstance(error, MlmcError | ImportError):
        return str(error)
    return f"a batch failed with {type(error).__name__}: {error}"
