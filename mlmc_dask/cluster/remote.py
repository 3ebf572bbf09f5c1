"""The client's side of a run that the coordinator holds."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

from distributed import Client

from ..errors import InputError, RunError
from ..plans import saved
from ..plans.run import Run
from ..statistics.batches import Sampler
from .coordinator import Coordinator
from .tasks import checked_entry, pack

PATIENCE_SECONDS = 120


class Remote:
    def __init__(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
        self._run = run
        self.trouble: Callable[[], str] = lambda: ""
        """Says why the cluster will never have workers, once that is known."""
        self._parcel = pack(samplers)

    def submit(self, client: Client, archive: str = "", max_time: float = math.inf) -> None:
        """With `archive`, the scheduler saves the run there, and the client may leave."""
        self._client = client
        try:
            self._client.run_on_scheduler(checked_entry("the scheduler"))
            self._client.register_plugin(Coordinator())
        except ImportError as error:
            raise RunError(str(error)) from None
        except Exception as error:
            raise RunError(f"the scheduler cannot hold the run: {error}") from None
        state = saved.dumps(self._run)
        if refusal := self._call(
            "submit", state=state, parcel=vars(self._parcel), archive=archive, max_time=max_time
        ):
            raise InputError(f"{archive}: {refusal}")

    def go_on(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
        self._run, self._parcel = run, pack(samplers)
        self.submit(self._client)

    def _call(self, operation: str, **arguments: Any) -> Any:
        try:
            method = getattr(self._client.scheduler, f"mlmc_{operation}")
            return self._client.sync(method, callback_timeout=PATIENCE_SECONDS, **arguments)
        except (OSError, AttributeError, RuntimeError):
            raise RunError("the connection to the scheduler was lost") from None

    def poll(self) -> Run:
        if trouble := self.trouble():
            raise RunError(trouble)
        if state := self._call("poll", run=self._run.id):
            self._run = saved.loads(state)
        else:  # dropped while this process was suspended
            self.submit(self._client)
        return self._run.snapshot()

    def close(self) -> None:
        with contextlib.suppress(RunError):
            self._call("drop", run=self._run.id)
