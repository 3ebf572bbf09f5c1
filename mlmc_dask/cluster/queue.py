"""A scheduler in this process, whose workers are jobs of a batch system."""

import contextlib
import functools
import socket
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distributed import Client, Security

from ..archive.working import make_jobs_folder, remove_jobs_folder
from ..errors import RunError
from .fleet import Fleet
from .jobs import job_script
from .ledger import KEYS, Ledger, ledgers_in, left_behind
from .local import own_cluster
from .queue_file import QueueFile
from .systems.dialect import QueueError

SHORTEST_PAUSE, LONGEST_PAUSE = 1.0, 30.0
"""Between questions to the queue."""


@contextlib.contextmanager
def queue_cluster(
    file: QueueFile, folder: Path | None, *, threads_help: bool
) -> Iterator[tuple[Client, Fleet]]:
    """`folder`, which the nodes must see, gets the keys and the jobs' logs, which stay if the jobs
    are at fault."""
    if folder:
        make_jobs_folder(folder)
    folder = folder or Path(tempfile.mkdtemp(prefix="mlmc-dask-jobs-", dir=Path.cwd()))
    ledger, fleet = Ledger(folder, file.system), None
    with contextlib.ExitStack() as stack:
        stack.callback(lambda: _tidy(folder, keep_logs=bool(fleet and fleet.trouble)))
        options = _listening(file)
        if file.tls:
            options |= {"security": stack.enter_context(_keys(folder / KEYS)), "protocol": "tls"}
        client = stack.enter_context(own_cluster(0, **options))
        address = client.cluster.scheduler_address
        script = functools.partial(job_script, file, address, ledger, threads_help=threads_help)
        fleet = Fleet(file, ledger, script)
        ledger.save()
        stack.callback(_dismiss, fleet)
        fleet.tend()
        if fleet.trouble:
            raise RunError(fleet.trouble)
        stop = threading.Event()
        keeper = threading.Thread(target=_keep, args=(fleet, client, stop), daemon=True)
        keeper.start()
        stack.callback(keeper.join)  # a submission that was cut short could leave its job behind
        stack.callback(stop.set)
        yield client, fleet


def preview(file: QueueFile, folder: Path) -> str:
    """The first job's script, but for its mark and a port that is not fixed."""
    host = file.host or ("HOST" if file.interface else socket.gethostname())
    address = f"{'tls' if file.tls else 'tcp'}://{host}:{file.port or 'PORT'}"
    return job_script(file, address, Ledger(folder, file.system), 1)


def _listening(file: QueueFile) -> dict[str, Any]:
    if file.interface and not file.host:
        return {"scheduler_port": file.port, "interface": file.interface}
    return {"scheduler_port": file.port, "host": file.host or socket.gethostname()}


@contextlib.contextmanager
def _keys(file: Path) -> Iterator[Security]:
    security = Security.temporary()
    keys = (security.tls_worker_key + security.tls_worker_cert).encode()
    file.touch(mode=0o600, exist_ok=False)
    try:
        file.write_bytes(keys)
        yield security
    finally:
        with contextlib.suppress(FileNotFoundError):
            if keys.startswith(file.read_bytes()):  # and not those of one who took the run over
                file.unlink()


def _keep(fleet: Fleet, client: Client, stop: threading.Event) -> None:
    """Ask the queue only while workers are missing, and ever less often."""

    async def workers() -> list[str]:  # on the scheduler's loop, which changes them
        return [str(worker.name) for worker in client.cluster.scheduler.workers.values()]

    pause, asked = SHORTEST_PAUSE, time.monotonic()
    try:
        while not (fleet.trouble or stop.wait(SHORTEST_PAUSE / 4)):
            if fleet.notice(client.sync(workers)):
                pause = SHORTEST_PAUSE
            if fleet.is_short and time.monotonic() - asked > pause:
                fleet.tend(stop.is_set)
                pause, asked = min(1.3 * pause, LONGEST_PAUSE), time.monotonic()
    except Exception as error:  # or the run would wait for ever
        fleet.trouble = f"its jobs could not be kept: {error}"


def _dismiss(fleet: Fleet) -> None:
    try:
        fleet.cancel()
    except QueueError as error:
        warnings.warn(left_behind(error), stacklevel=1)


def _tidy(folder: Path, *, keep_logs: bool) -> None:
    logs = keep_logs and any(folder.glob("job-*"))
    if not (logs or any(ledgers_in(folder))):
        remove_jobs_folder(folder)
