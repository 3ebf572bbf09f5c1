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
    """Where its coordinator is and what its jobs do, in one line; or what a dead one left."""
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
    """Its status, the share of it that is done, and a line on it."""
    if store.holds_paths():
        return "complete", 1.0, "paths"
    run = store.look()
    share, line = describe(run, workers=run.status == "running")
    return run.status, share, "; ".join(filter(None, [line, run.message, whereabouts(store)]))


def cancel(store: Store) -> str:
    """Returns what came of it."""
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
        outcome += f"; cancelled {count} job{'s' * (count != 1)} that it had left"
    return outcome
