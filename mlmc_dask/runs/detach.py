"""Leaves a run going without this process."""

import contextlib
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from ..archive.store import Store
from ..errors import InputError, RunError
from ..plans.run import Run
from ..statistics.batches import Sampler
from ..stopping.abandon import TIDYING_SECONDS
from ..stopping.stop import Cause, stop_in_force
from .place import Place

_DETACHED_ON_WINDOWS = sum(
    getattr(subprocess, name, 0) for name in ("CREATE_NEW_PROCESS_GROUP", "CREATE_NO_WINDOW")
)
"""Windows has no sessions, and without these flags it ends a process with its console."""
_CHILD = """
import importlib.util, os, sys

root = sys.argv.pop(1)
found = importlib.util.find_spec("mlmc_dask")
other = found and found.origin and os.path.dirname(os.path.dirname(found.origin))
if other != root:
    sys.path.insert(sys.path.index(other) if other in sys.path else len(sys.path), root)

from mlmc_dask.cli.main import main

main()
"""
"""This script runs the command line of this very package, which may be a clone that is not
installed. Its folder goes as late on the path as will do, so that nothing else in it hides a
module."""


def check_detachable(run: Run, store: Store | None, place: Place) -> None:
    if store is None:
        raise InputError("detach: a detached run needs an archive; give out=")
    if store.home.address.startswith("memory://"):
        raise InputError(f"detach: no other process can see {store.name}")
    if run.request.recipe is None and not place.has_own_scheduler:
        raise InputError("detach: a run of your own sampler can be left only with a scheduler")


def detach(
    run: Run, samplers: Sequence[Sequence[Sampler]], store: Store, place: Place, max_time: float
) -> None:
    """Hand over a run whose checkpoint is written, and return once it is under way."""
    if place.has_own_scheduler:
        _leave_with_scheduler(run, samplers, store, place, max_time)
        return
    store.release()
    # Our own scheduler lives in the process that starts it, so that must be another one.
    budgets = {"--max-time": max_time, "--max-steps": run.max_steps - run.steps}
    flags = [f"{flag}={value!r}" for flag, value in budgets.items() if value < math.inf]
    # -P keeps the current folder, and a random.py in it, off the path. Workers inherit the flag.
    python = [sys.executable, "-P", "-c", _CHILD, str(Path(__file__).parents[2])]
    command = [*python, "resume", "--quiet", *flags, *place.flags()]
    with store.open_log() as log:
        child = subprocess.Popen(
            [*command, store.home.address],
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
            creationflags=_DETACHED_ON_WINDOWS,
        )
    threading.Thread(target=child.wait, daemon=True).start()
    while (latest := store.read()).starts == run.starts and latest.status == "running":
        if stop_in_force().cause() == Cause.SIGNAL:  # The child saves the run, if it has begun.
            child.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(2 * TIDYING_SECONDS)
            return
        if child.returncode is not None and store.read().starts == run.starts:
            said = store.log.read_text("utf-8", "replace")
            lines = said.strip().splitlines()[1:] or ["it was killed"]
            raise RunError(f"the run did not start: {lines[-1].removeprefix('error: ')}")
        time.sleep(0.1)


def _leave_with_scheduler(
    run: Run, samplers: Sequence[Sequence[Sampler]], store: Store, place: Place, max_time: float
) -> None:
    from ..cluster.remote import Remote

    run.starts += 1
    with place.connect() as client:
        store.hand_over(run)
        try:
            Remote(run, samplers).submit(client, store.home.address, max_time)
        except BaseException:
            with contextlib.suppress(InputError):  # The scheduler may have the run after all.
                store.claim()
            raise
