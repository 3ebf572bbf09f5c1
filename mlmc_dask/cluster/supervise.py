"""Watches a run to its end: checkpoints, the time budget, cancelling and interrupts.

It runs beside the client for an attached run, and beside the scheduler for a detached one.
"""

import contextlib
import math
import time
import warnings
from collections.abc import Callable

from ..archive.store import Store
from ..errors import MlmcError, RunError
from ..plans.run import Run
from .execution import Execution

CHECKPOINT_SECONDS = 2.0


def supervise(
    run: Run,
    execution: Execution,
    store: Store | None,
    *,
    max_time: float = math.inf,
    spent: float = 0,
    interrupted: Callable[[], bool] = lambda: False,
    show: Callable[[Run], None] = lambda run: None,
) -> Run:
    """Returns the final state, which is not yet published. `spent` seconds went on building it."""
    began, saved = time.monotonic() - spent, -math.inf
    with contextlib.closing(execution):
        while run.status == "running":
            try:
                run = execution.poll()
            except MlmcError as error:
                run.halt("interrupted" if interrupted() else "failed", str(error))
            if interrupted():
                run.halt("interrupted", "it was interrupted")
            if store and store.cancel_requested():
                run.halt("cancelled", "it was cancelled")
            if time.monotonic() - began > max_time:
                before = "" if run.steps else " on starting and compiling"
                run.halt("stopped", f"the budget of {max_time:g} seconds is spent{before}")
            if store and (time.monotonic() - saved > CHECKPOINT_SECONDS or run.status != "running"):
                saved = time.monotonic()
                _checkpoint(run, store)
            show(run)
    return run


def _checkpoint(run: Run, store: Store) -> None:
    try:
        store.save(run)
    except OSError as error:  # the last checkpoint stands, and there may be room later
        warnings.warn(f"{store.name}: cannot write a checkpoint: {error.strerror}", stacklevel=1)


def publish(run: Run, store: Store) -> None:
    try:
        store.publish(run)
    except OSError as error:
        columns, values = run.plans[0].traits.columns, run.plans[0].estimate().value
        raise RunError(
            f"{store.name}: cannot write the archive: {error.strerror}. The last checkpoint is"
            f" intact: 'resume' goes on from it. The run was {run.status}, with "
            + ", ".join(f"{columns.quantities[q]} = {values[q]:.8g}" for q in columns.shown[:5])
        ) from None
