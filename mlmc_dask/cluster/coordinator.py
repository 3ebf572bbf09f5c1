"""The scheduler plugin that holds runs.

A loop inside a task restarts from nothing when its worker dies, and an actor is lost with it. On
the scheduler, a run outlives workers, jobs and clients.
"""

import asyncio
import logging
import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

from distributed import Scheduler, SchedulerPlugin

from ..archive.store import Store
from ..errors import MlmcError, at
from ..notices import listening
from ..plans import saved
from ..plans.run import Run
from ..stopping.stop import Stop
from .driver import Driver
from .elastic import raise_adaptive_target
from .execution import POLL_SECONDS
from .matching import check_workers
from .supervise import publish, supervise
from .tasks import Parcel

ABANDONED_SECONDS = 120
"""A run that nobody has asked after for this long is dropped: it has no one to save it."""

logger = logging.getLogger(__name__)


@dataclass
class _Held:
    driver: Driver
    task: "asyncio.Task[None]"
    asked: float = field(default_factory=time.monotonic)

    async def state(self) -> Run:
        await asyncio.wait([self.task], timeout=POLL_SECONDS)
        self.asked = time.monotonic()
        if self.task.cancelled():
            self.driver.run.halt("interrupted", "its scheduler dropped it")
        return self.driver.run.snapshot()


class Coordinator(SchedulerPlugin):
    name = "mlmc-dask"
    idempotent = True  # Registering again must not replace the instance that holds the runs.

    async def start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._runs: dict[str, _Held] = {}
        self._keepers: set[asyncio.Task[None]] = set()
        self._reaper = asyncio.create_task(self._drop_abandoned())
        scheduler.handlers.update(mlmc_submit=self.submit, mlmc_poll=self.poll, mlmc_drop=self.drop)
        raise_adaptive_target(scheduler, self._threads_wanted)

    def _threads_wanted(self, seconds: float) -> float:
        going = (held.driver for held in self._runs.values() if not held.task.done())
        return sum(driver.threads_wanted(seconds) for driver in going)

    async def before_close(self) -> None:
        self._reaper.cancel()
        for held in self._runs.values():
            held.task.cancel()
        # Detached runs see that, and save themselves.
        await asyncio.gather(
            *self._keepers, *(x.task for x in self._runs.values()), return_exceptions=True
        )

    async def submit(
        self, state: str, parcel: dict[str, Any], archive: str = "", max_time: float = math.inf
    ) -> str:
        """Start a run, and return what is wrong, if anything. With `archive`, save it from here."""
        run = await asyncio.to_thread(saved.loads, state)
        try:
            if archive:  # Nobody would be there to hear of a mismatch later.
                check_workers(self._scheduler.workers.values())
            store = await asyncio.to_thread(_take_over, archive, run) if archive else None
        except MlmcError as error:
            return str(error)
        await self.drop(run.id)  # A killed client may have left it behind.
        first = run.snapshot()
        driver = Driver(self._scheduler, run, Parcel(**parcel))
        held = self._runs[run.id] = _Held(driver, asyncio.create_task(driver.drive()))
        if store:
            keeper = asyncio.create_task(self._keep(first, held, store, max_time))
            self._keepers.add(keeper)
            keeper.add_done_callback(self._keepers.discard)
        return ""

    async def poll(self, run: str) -> str:
        if run not in self._runs:
            return ""
        return await asyncio.to_thread(saved.dumps, await self._runs[run].state())

    async def drop(self, run: str) -> None:
        if held := self._runs.pop(run, None):
            # A run that has ended is already closing its client, and must not be cut short.
            if held.driver.run.status == "running":
                held.task.cancel()
            await asyncio.wait([held.task])

    async def _drop_abandoned(self) -> None:
        while True:
            await asyncio.sleep(ABANDONED_SECONDS / 10)
            for run, held in list(self._runs.items()):
                if time.monotonic() - held.asked > ABANDONED_SECONDS:
                    await self.drop(run)

    async def _keep(self, run: Run, held: _Held, store: Store, max_time: float) -> None:
        """Supervise from a thread of its own, so that no write blocks the scheduler."""
        loop = asyncio.get_running_loop()

        def on_loop(coroutine: Any) -> Any:
            return asyncio.run_coroutine_threadsafe(coroutine, loop).result()

        execution = SimpleNamespace(
            poll=lambda: on_loop(held.state()), close=lambda: on_loop(self.drop(run.id))
        )

        def keep() -> None:
            try:
                with Stop(max_time, store.cancel_requested).in_force(), listening():
                    publish(supervise(run, execution, store), store)
            except MlmcError as error:
                logger.error("%s", error)
            finally:
                store.release()

        # The loop's shared pool is small, and this thread is busy for as long as the run.
        with ThreadPoolExecutor(1) as own:
            await loop.run_in_executor(own, keep)


def _take_over(archive: str, run: Run) -> Store:
    with at("on the scheduler"):
        store = Store(archive)
        store.take_over(run)
    return store
