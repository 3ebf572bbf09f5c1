"""Cancels a run's jobs at its end, without letting a slow queue hold that end up."""

import contextlib
import subprocess
import sys
import threading
from pathlib import Path

from ..archive.working import remove_jobs_folder
from ..notices import warn
from .fleet import Fleet
from .ledger import Ledger, ledgers_in, left_behind
from .systems.dialect import QueueError
from .systems.processes import Deadline, DeadlinePassed

CANCEL_SECONDS = 0.8
"""The run waits this long for its jobs to be cancelled. Then another process takes that over."""
_HELPER = (
    "import sys; sys.path.append(sys.argv[1]); "
    "from mlmc_dask.cluster.dismissal import finish; finish(*sys.argv[2:])"
)


def dismiss(fleet: Fleet) -> None:
    """Cancel the jobs, or else warn and leave their ledger, by which `cancel` can clear them."""
    try:
        with Deadline(CANCEL_SECONDS).applied():
            fleet.cancel()
    except QueueError as error:
        warn(left_behind(error))
    except DeadlinePassed:
        cause = "the queue is slow"
        with contextlib.suppress(OSError):
            _hand_over(fleet.ledger, keep_logs=bool(fleet.trouble))
            cause += ", so a process in the background goes on cancelling them"
        warn(left_behind(QueueError(cause)))


def _hand_over(ledger: Ledger, *, keep_logs: bool) -> None:
    root = Path(__file__).parents[2]  # The user's script may have put the package on the path.
    arguments = [root, ledger.folder, ledger.token, "keep" if keep_logs else "delete"]
    helper = subprocess.Popen(
        [sys.executable, "-P", "-c", _HELPER, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    threading.Thread(target=helper.wait, daemon=True).start()


def finish(folder: str, token: str, logs: str) -> None:
    """Do the background process's work. It ends when the commands succeed, fail or time out."""
    for ledger in ledgers_in(Path(folder)):
        if ledger.token == token:
            ledger.close()
            tidy(ledger.folder, keep_logs=logs == "keep")


def tidy(folder: Path, *, keep_logs: bool) -> None:
    """Delete the jobs' folder, unless it holds a ledger, or logs that are to be kept."""
    logs = keep_logs and any(folder.glob("job-*"))
    if not (logs or any(ledgers_in(folder))):
        remove_jobs_folder(folder)
