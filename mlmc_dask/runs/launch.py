"""Takes a run from its first checkpoint to its archive."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ..archive.kept_paths import KeepingSampler
from ..archive.store import Store
from ..cluster.supervise import halt_if_due, publish, supervise
from ..errors import RunError
from ..notices import listening, noted, warn
from ..options import Where
from ..plans.run import Run
from ..report.progress import progress_display
from ..stopping.stop import Stop, Stopped, stop_in_force
from .checking import check, check_early
from .detach import check_detachable, detach
from .fitting import Fitting, until_decided
from .place import Place

if TYPE_CHECKING:
    import xarray as xr


@contextlib.contextmanager
def launching(options: Where, before_saving: Callable[[], None]) -> Iterator["Launch"]:
    """Within this context the time budget runs, a signal saves the run, and warnings are kept."""
    stop = Stop(options.max_time or math.inf)
    with stop.in_force(), stop.hearing_signals(), listening():
        yield Launch(options, before_saving)


class Launch:
    """A launch holds the options that say where to run and for how long. They are checked before
    anything is built or written."""

    def __init__(self, options: Where, before_saving: Callable[[], None]) -> None:
        self._before_saving = before_saving
        self.max_steps = options.max_steps or math.inf
        self.max_time = options.max_time or math.inf
        self.detached, self.progress = options.detach, options.progress
        self.place = Place(options)

    def __call__(
        self, run: Run, samplers: Sequence[Sequence[Any]], store: Store | None, *, resumed: bool
    ) -> "xr.Dataset":
        """Compute or detach the run, and return its dataset.

        The caller has claimed the store, if there is one. `samplers` is empty if the run was
        stopped before they were built.
        """
        run.halted = None
        run.max_steps = run.steps + self.max_steps
        for plan in run.plans:
            plan.budgeted = min(self.max_steps, self.max_time) < math.inf
        if self.detached:
            check_detachable(run, store, self.place)
        halt_if_due(run)
        if store and samplers and run.plans[0].traits.kept_chunk:
            samplers = [[KeepingSampler(samplers[0][0], store.chunks)]]
        if store:
            clear_jobs(store)
            run.note(noted())
            store.begin(run, resumed=resumed)
            stop_in_force().is_cancelled = store.cancel_requested
        if store and self.detached and self.place.has_own_scheduler and run.status == "running":
            run, samplers = until_decided(run, samplers)
            if run.is_to_be_checked and run.status == "running":
                with contextlib.suppress(Stopped):
                    check_early(run, samplers)
                halt_if_due(run)
            store.save(run)
        if store and self.detached and run.status == "running":
            with contextlib.suppress(Stopped), _undone_on_failure(run, store, resumed=resumed):
                detach(run, samplers, store, self.place, self.max_time)
                return store.dataset()
            halt_if_due(run)
        if run.status == "running":
            run = self._compute(run, samplers, store, resumed=resumed)
        if run.awaits_check:
            check(run)
        run.note(noted())
        self._before_saving()
        if store is None:
            from ..archive.dataset import to_dataset

            return to_dataset(run)
        dataset = publish(run, store)
        return store.dataset() if run.plans[0].traits.kept_chunk else dataset

    def _compute(
        self, run: Run, samplers: Sequence[Sequence[Any]], store: Store | None, *, resumed: bool
    ) -> Run:
        run.starts += 1
        display = progress_display(self.progress, lambda: self.place.whereabouts())
        with display as show, contextlib.ExitStack() as stack:
            show(run)
            try:
                with _undone_on_failure(run, store, resumed=resumed):
                    execution = stack.enter_context(self.place.start(run, samplers, store))
            except Stopped:
                halt_if_due(run)
                return run
            return supervise(run, Fitting(execution, samplers), store, show)


def clear_jobs(store: Store) -> None:
    """Cancel the jobs that a killed coordinator left. A failure is only a warning, since the run
    can go on where its queue cannot be reached."""
    if store.jobs.exists():
        from ..cluster.ledger import clear_leftovers

        try:
            clear_leftovers(store.jobs)
        except RunError as error:
            warn(f"{store.name}: {error}")


@contextlib.contextmanager
def _undone_on_failure(run: Run, store: Store | None, *, resumed: bool) -> Iterator[None]:
    """If a new run cannot be started, its name is free to try again."""
    try:
        yield
    except Stopped:  # A stopped run is saved.
        raise
    except BaseException:
        if store and not resumed and not run.retired:
            store.discard()
        raise
