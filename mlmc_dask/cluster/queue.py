"""A scheduler in this process, whose workers are jobs of a batch system."""

import contextlib
import contextvars
import functools
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from distributed import Client, Security
from distributed.comm.addressing import unparse_host_port
from distributed.comm.utils import ensure_concrete_host

from ..archive.durable import remove
from ..archive.working import make_jobs_folder
from ..errors import InputError, RunError
from ..notices import warn
from .address import scheduler_address
from .dismissal import dismiss, tidy
from .fleet import Fleet
from .jobs import job_script
from .ledger import KEYS, Ledger
from .local import own_cluster
from .queue_file import QueueFile
from .systems.processes import Deadline, DeadlinePassed
from .user_modules import UserModules

SHORTEST_PAUSE = 1.0
"""At first the queue is asked after missing workers at intervals of this many seconds."""
LONGEST_PAUSE = 30.0
"""The intervals grow to this many seconds."""
FIRST_ANSWER_SECONDS = 1.0
"""A refusal of the first job within this time undoes the run's start. A later one fails the run."""
GRACE_SECONDS = 0.4
"""A command that is under way when the run ends has this long, so that a job's id is not lost."""


@contextlib.contextmanager
def queue_cluster(
    file: QueueFile, folder: Path | None, *, threads_help: bool
) -> Iterator[tuple[Client, Fleet]]:
    """Yield a client, and the fleet of jobs that gives it workers.

    The nodes must see `folder`. It gets the keys and the jobs' logs, which stay if the jobs are at
    fault.
    """
    if folder:
        make_jobs_folder(folder)
    folder = folder or Path(tempfile.mkdtemp(prefix="mlmc-dask-jobs-", dir=Path.cwd()))
    ledger, fleet = Ledger(folder, file.system), None
    with contextlib.ExitStack() as stack:
        stack.callback(lambda: tidy(folder, keep_logs=bool(fleet and fleet.trouble)))
        # Save at once, or an earlier start's dismissal could take the folder for unused.
        ledger.save()
        unused = stack.enter_context(contextlib.ExitStack())
        unused.callback(remove, ledger.file)
        address = scheduler_address(file)
        security = stack.enter_context(_keys(folder / KEYS)) if file.tls else None
        host = unparse_host_port(address.host)
        client = stack.enter_context(own_cluster(0, security, host=host, port=address.port))
        if not threads_help:  # The sampler is the user's own.
            client.register_plugin(UserModules())
        url = client.cluster.scheduler_address
        script = functools.partial(job_script, file, url, ledger, threads_help=threads_help)
        fleet = Fleet(file, ledger, script)
        unused.pop_all()  # From here on the ledger stays until its jobs are cancelled.
        stack.callback(dismiss, fleet)
        stack.enter_context(_keeping(fleet, client))
        fleet.answered.wait(FIRST_ANSWER_SECONDS)
        if fleet.trouble:
            raise RunError(fleet.trouble)
        yield client, fleet


def preview(file: QueueFile, folder: Path) -> str:
    """Return the first job's script, which a run would change only in its mark and a free port."""
    try:
        address = scheduler_address(file)
    except InputError as error:  # The file may be meant for another machine.
        warn(str(error))
        host, port = "HOST", file.port
    else:
        address.warn()
        host, port = unparse_host_port(ensure_concrete_host(address.host)), address.port
    url = f"{'tls' if file.tls else 'tcp'}://{host}:{port or 'PORT'}"
    return job_script(file, url, Ledger(folder, file.system), 1)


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
            if keys.startswith(file.read_bytes()):  # Spare the keys of one who took the run over.
                file.unlink()


@contextlib.contextmanager
def _keeping(fleet: Fleet, client: Client) -> Iterator[None]:
    """Keep the jobs from another thread, so that the run never waits for the queue."""
    stop, deadline = threading.Event(), Deadline()

    def keep() -> None:
        try:
            with deadline.applied(), contextlib.suppress(DeadlinePassed):
                _keep(fleet, client, stop)
        except Exception as error:  # Otherwise the run would wait for ever.
            fleet.trouble = f"its jobs could not be kept: {error}"

    # With this context, the run keeps the warnings that the thread gives.
    keeper = threading.Thread(target=contextvars.copy_context().run, args=[keep], daemon=True)
    keeper.start()
    try:
        yield
    finally:
        stop.set()
        deadline.set(GRACE_SECONDS)
        keeper.join()


def _keep(fleet: Fleet, client: Client, stop: threading.Event) -> None:
    """Ask the queue only while workers are missing, and ever less often."""

    async def workers() -> list[str]:  # This runs on the scheduler's loop, which changes them.
        return [str(worker.name) for worker in client.cluster.scheduler.workers.values()]

    fleet.tend(stop.is_set)
    pause, asked = SHORTEST_PAUSE, time.monotonic()
    while not (fleet.trouble or stop.wait(SHORTEST_PAUSE / 4)):
        if fleet.notice(client.sync(workers)):
            pause = SHORTEST_PAUSE
        if fleet.is_short and time.monotonic() - asked > pause:
            fleet.tend(stop.is_set)
            pause, asked = min(1.3 * pause, LONGEST_PAUSE), time.monotonic()
