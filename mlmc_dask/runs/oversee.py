"""How runs stand, and stopping them, for a process other than the one that runs them."""

import time
from dataclasses import asdict
from typing import Any

from ..archive.store import Store
from ..cluster.ledger import clear_leftovers, has_leftovers, ledgers_in
from ..errors import RunError
from ..report.progress import describe, on_queue

CANCEL_SECONDS = 120


def whereabouts(store: Store) -> str:
    """Say in one line where the run's coordinator is and what its jobs are doing, or that a dead
    coordinator may have left jobs."""
    jobs = [ledger.in_words() for ledger in ledgers_in(store.jobs)]
    if holder := store.holder():
        return on_queue(holder.host, *jobs)
    return "it may have left jobs in the queue, which 'cancel' clears" if jobs else ""


def whereabouts_as_data(store: Store) -> dict[str, Any]:
    if not (holder := store.holder()):
        return {}
    ledgers = list(ledgers_in(store.jobs))
    return {
        "host": holder.host,
        "jobs": [asdict(entry) for ledger in ledgers for entry in ledger.jobs.values()],
        "queue_message": "; ".join(x.hindrance for x in ledgers if x.hindrance),
    }


def standing(store: Store) -> tuple[str, float, str]:
    """Return the run's status, the share of it that is done, and a line that describes it."""
    if store.holds_paths():
        return "complete", 1.0, "paths"
    run = store.look()
    share, line = describe(run, workers=run.status == "running")
    return run.status, share, "; ".join(filter(None, [line, run.message, whereabouts(store)]))


def cancel(store: Store) -> str:
    """Stop the run, cancel any jobs that it left, and return the outcome in words."""
    if (status := store.look().status) == "running":
        store.request_cancel()
        deadline = time.monotonic() + CANCEL_SECONDS
        while store.is_running():
            if time.monotonic() > deadline:
                raise RunError(f"{store.name}: asked to stop, but it has not done so yet")
            time.sleep(0.1)
        outcome = store.look().status
    else:
        outcome = f"not running; its status is {status}"
    if has_leftovers(store.jobs) and not store.is_running():
        with store.claimed():
            count = clear_leftovers(store.jobs)
        outcome += f"; cancelled {count} job{'' if count == 1 else 's'} that it had left"
    return outcome
