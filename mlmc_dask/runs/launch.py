"""Takes a run from its first checkpoint to its archive."""

import contextlib
import math
import signal
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ..archive.kept_paths import KeepingSampler
from ..archive.store import Store
from ..cluster.supervise import publish, supervise
from ..errors import RunError
from ..options import Where
from ..plans.run import Run
from ..report.progress import progress_display
from .detach import check_detachable, detach
from .fitting import Fitting, until_decided
from .place import Place

if TYPE_CHECKING:
    import xarray as xr

SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


class Launch:
    """The options that say where and for how long, checked before anything is built or written."""

    def __init__(self, options: Where) -> None:
        self.max_steps = options.max_steps or math.inf
        self.max_time = options.max_time or math.inf
        self.detached, self.progress = options.detach, options.progress
        self.place, self._began = Place(options), time.monotonic()

    def __call__(
        self, run: Run, samplers: Sequence[Sequence[Any]], store: Store | None, *, resumed: bool
    ) -> "xr.Dataset":
        """The store, if there is one, is claimed."""
        run.halted = None
        run.max_steps = run.steps + self.max_steps
        for plan in run.plans:
            plan.budgeted = min(self.max_steps, self.max_time) < math.inf
        if self.detached:
            check_detachable(run, store, self.place)
        if store and run.plans[0].traits.kept_chunk:
            samplers = [[KeepingSampler(samplers[0][0], store.chunks)]]
        with _deferred_interrupts() as interrupt:
            if store:
                clear_jobs(store)
                store.begin(run, resumed=resumed)
            if store and self.detached and self.place.has_own_scheduler:
                run, samplers = until_decided(run, samplers)
                store.save(run)
            if store and self.detached and run.status == "running":
                with _undone_on_failure(run, store, resumed=resumed):
                    detach(run, samplers, store, self.place, self.max_time)
                return store.dataset()
            if run.status == "running":
                run = self._compute(run, samplers, store, interrupt, resumed=resumed)
            if store:
                publish(run, store)
        from ..archive.dataset import to_dataset

        return store.dataset() if store and run.plans[0].traits.kept_chunk else to_dataset(run)

    def _compute(
        self,
        run: Run,
        samplers: Sequence[Sequence[Any]],
        store: Store | None,
        interrupt: threading.Event,
        *,
        resumed: bool,
    ) -> Run:
        run.starts += 1
        display = progress_display(self.progress, lambda: self.place.whereabouts())
        with display as show, contextlib.ExitStack() as stack:
            show(run)
            with _undone_on_failure(run, store, resumed=resumed):
                execution = stack.enter_context(self.place.start(run, samplers, store))
            return supervise(
                run,
                Fitting(execution, samplers),
                store,
                max_time=self.max_time,
                spent=time.monotonic() - self._began,
                interrupted=interrupt.is_set,
                show=show,
            )


def clear_jobs(store: Store) -> None:
    """Those of a coordinator that was killed. The run can go on even where its queue is not."""
    if store.jobs.exists():
        from ..cluster.ledger import clear_leftovers

        try:
            clear_leftovers(store.jobs)
        except RunError as error:
            warnings.warn(f"{store.name}: {error}", stacklevel=1)


@contextlib.contextmanager
def _undone_on_failure(run: Run, store: Store | None, *, resumed: bool) -> Iterator[None]:
    """If a new run cannot be started, its name is free to try again."""
    try:
        yield
    except BaseException:
        if store and not resumed and not run.retired:
            store.discard()
        raise


@contextlib.contextmanager
def _deferred_interrupts() -> Iterator[threading.Event]:
    """A signal only sets the event, so that the run can be saved; a second Ctrl-C is heard."""
    event = threading.Event()

    def note(number: int, frame: object) -> None:
        if event.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        event.set()

    with contextlib.ExitStack() as stack:
        for name in SIGNALS if threading.current_thread() is threading.main_thread() else ():
            number = getattr(signal, name, None)
            if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):  # nohup
                stack.callback(signal.signal, number, signal.signal(number, note))
        yield event
