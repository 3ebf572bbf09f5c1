"""Watches a run to its end: checkpoints, the time budget, cancelling and interrupts.

It runs beside the client for an attached run, and beside the scheduler for a detached one.
"""

import contextlib
import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from ..archive.store import Store
from ..errors import MlmcError, RunError
from ..notices import noted, warn
from ..plans.run import Run
from ..stopping.stop import Cause, Stopped, stop_in_force
from .execution import Execution

if TYPE_CHECKING:
    import xarray as xr

CHECKPOINT_SECONDS = 2.0


def supervise(
    run: Run,
    execution: Execution,
    store: Store | None,
    show: Callable[[Run], None] = lambda run: None,
) -> Run:
    """Return the run's final state, not yet published. The stop in force can end the run early."""
    saved = -math.inf
    with contextlib.closing(execution):
        while run.status == "running":
            try:
                run = execution.poll()
            except Stopped:
                pass
            except MlmcError as error:
                signalled = stop_in_force().cause() == Cause.SIGNAL
                run.halt("interrupted" if signalled else "failed", str(error))
            halt_if_due(run)
            run.note(noted())
            is_due = time.monotonic() - saved > CHECKPOINT_SECONDS or run.status != "running"
            # Whoever follows the run must not read that it has converged before that is checked.
            if store and is_due and not run.awaits_check:
                saved = time.monotonic()
                _checkpoint(run, store)
            show(run)
    return run


def halt_if_due(run: Run) -> None:
    stop = stop_in_force()
    match stop.cause():
        case Cause.SIGNAL:
            run.halt("interrupted", "it was interrupted")
        case Cause.CANCEL:
            run.halt("cancelled", "it was cancelled")
        case Cause.BUDGET:
            when = "" if run.steps else " on starting and compiling, or within the first batch"
            run.halt("stopped", f"the budget of {stop.max_time:g} seconds is spent{when}")


def _checkpoint(run: Run, store: Store) -> None:
    try:
        store.save(run)
    except OSError as error:  # The last checkpoint stands, and there may be room later.
        warn(f"{store.name}: cannot write a checkpoint: {error.strerror}")


def publish(run: Run, store: Store) -> "xr.Dataset":
    try:
        return store.publish(run)
    except OSError as error:
        columns, values = run.plans[0].traits.columns, run.plans[0].estimate().value
        raise RunError(
            f"{store.name}: cannot write the archive: {error.strerror}. The last checkpoint is"
            f" intact: 'resume' goes on from it. The run was {run.status}, with "
            + ", ".join(f"{columns.quantities[q]} = {values[q]:.8g}" for q in columns.shown[:5])
        ) from None
