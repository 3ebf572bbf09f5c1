"""Workers as jobs of a batch system, kept at their number for as long as the run lasts.

dask-jobqueue writes, submits and cancels the jobs. Its cluster classes are not used: they never
replace a job that dies before its worker connects, and they hide a refused submission.
"""

import asyncio
import contextlib
import shutil
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from distributed import Client, Security

from ..errors import RunError
from ..textfiles import shorten
from .jobs import listed_jobs, make_job
from .local import own_cluster
from .queue_file import QueueFile

MOST_FAILURES = 3
"""Jobs in a row that may end, or be refused, while no worker connects."""
LONGEST_PAUSE = 30.0


class _Fleet:
    """Runs on the scheduler's event loop."""

    def __init__(self, file: QueueFile, scheduler: Any, folder: Path) -> None:
        self._file, self._scheduler, self._folder = file, scheduler, folder
        self._jobs: dict[str, Any] = {}
        self._connected: set[str] = set()
        self._submitted = self._failures = 0
        self._closing = asyncio.Event()
        self.trouble = ""

    async def start(self) -> None:
        await self._top_up()
        self._keeper = asyncio.create_task(self._keep())

    async def close(self) -> None:
        self._closing.set()
        if hasattr(self, "_keeper"):
            await self._keeper  # never cancelled: a submission cut short would leave its job behind
        await asyncio.gather(*(job.close() for job in self._jobs.values()))

    async def _top_up(self) -> None:
        while len(self._jobs) < self._file.jobs and not self._closing.is_set():
            self._submitted += 1
            name = f"job-{self._submitted}"
            job = make_job(self._file, self._scheduler.address, self._folder, name)
            try:
                await job.start()
            except (RuntimeError, ValueError, OSError) as error:
                refusal = shorten(str(error).strip().rpartition("stderr:")[2].strip(), 300)
                self._fail(f"the queue refused a job: {refusal}", at_once=self._submitted == 1)
                return
            self._jobs[name] = job

    def _fail(self, cause: str, *, at_once: bool = False) -> None:
        self._failures += 1
        if at_once or (self._failures >= MOST_FAILURES and not self._working()):
            self.trouble = f"{self._file.path}: {cause}"

    def _working(self) -> set[str]:
        return {str(worker.name) for worker in self._scheduler.workers.values()}

    async def _keep(self) -> None:
        """Ask the queue only while workers are missing, and ever less often."""
        pause, asked = 1.0, time.monotonic()
        while not (self.trouble or self._closing.is_set()):
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), 0.25)
            if (alive := self._working()) - self._connected:
                self._connected |= alive
                self._failures, pause = 0, 1.0
            if len(alive) < self._file.jobs and time.monotonic() - asked > pause:
                await self._forget_ended(alive)
                if not self.trouble:
                    await self._top_up()
                pause, asked = min(1.3 * pause, LONGEST_PAUSE), time.monotonic()

    async def _forget_ended(self, alive: set[str]) -> None:
        if (listed := await asyncio.to_thread(listed_jobs, self._file)) is None:
            return
        for name, job in list(self._jobs.items()):
            if name not in alive and str(job.job_id) not in listed:
                await self._jobs.pop(name).close()
                if name not in self._connected:
                    log = self._folder / f"{name}.log"
                    lines = (
                        log.read_text(errors="replace").strip().splitlines() if log.exists() else []
                    )
                    last = f": {shorten(lines[-1], 200)} (see {log})" if lines else ""
                    self._fail(f"jobs end before their workers connect{last}")


@contextlib.contextmanager
def queue_cluster(
    file: QueueFile, folder: Path | None
) -> Iterator[tuple[Client, Callable[[], str]]]:
    """A client, and a function that says why no workers will come, once that is known.

    `folder`, which the nodes must see, gets the keys and the jobs' logs. The logs stay on failure.
    """
    if folder:
        folder.mkdir(mode=0o700, exist_ok=True)
    folder = folder or Path(tempfile.mkdtemp(prefix="mlmc-dask-jobs-", dir=Path.cwd()))
    options: dict[str, Any] = {"scheduler_port": file.port}
    if file.interface and not file.host:
        options["interface"] = file.interface
    else:
        options["host"] = file.host or socket.gethostname()
    keys = folder / "keys.pem"
    fleet = None
    try:
        if file.tls:
            security = Security.temporary()
            keys.unlink(missing_ok=True)
            keys.touch(mode=0o600)
            keys.write_text(security.tls_worker_key + security.tls_worker_cert)
            options |= {"security": security, "protocol": "tls"}
        with own_cluster(0, **options) as client:
            fleet = _Fleet(file, client.cluster.scheduler, folder)
            try:
                client.sync(fleet.start)
                if fleet.trouble:
                    raise RunError(fleet.trouble)
                yield client, lambda: fleet.trouble
            finally:
                client.sync(fleet.close)
    finally:
        keys.unlink(missing_ok=True)
        if not (fleet and fleet.trouble and any(folder.iterdir())):
            shutil.rmtree(folder, ignore_errors=True)
