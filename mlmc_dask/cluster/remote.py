"""The client's side of a run that the coordinator holds."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from distributed import Client

from ..errors import InputError, RunError
from ..notices import warn
from ..plans import saved
from ..plans.run import Run
from ..statistics.batches import Sampler
from ..stopping.abandon import awaited, tidy_up
from .coordinator import Coordinator
from .existing import SchedulerGone, open_client
from .matching import CHECK, expected_of, require_same_python
from .tasks import pack

ANSWER_SECONDS = 120
SUBMITTING_SECONDS = 0.5
"""A stop waits this long for a submission, which would otherwise arrive after its withdrawal."""
OUTAGE_SECONDS = 600
"""A scheduler that cannot be reached is tried again for this long."""


class _ConnectionLost(RunError):
    def __init__(self) -> None:
        super().__init__("the connection to the scheduler was lost")


class Remote:
    def __init__(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
        self._run = run
        self.trouble: Callable[[], str] = lambda: ""
        """This says why the cluster will never have workers, once that is known."""
        self._parcel = pack(samplers)
        self._submitted = False
        """The scheduler has had this state, with these samplers."""
        self._lost_at: float | None = None
        self._own_client = contextlib.ExitStack()

    def submit(self, client: Client, archive: str = "", max_time: float = math.inf) -> None:
        """Submit the run. With `archive`, the scheduler saves it, and the client may leave."""
        self._client = client
        awaited(self._check_scheduler)
        self._address = client.scheduler.address
        work: dict[str, Any] = {"state": saved.dumps(self._run), "parcel": vars(self._parcel)}
        work |= {"archive": archive, "max_time": max_time}
        if refusal := awaited(lambda: self._call("mlmc_submit", **work), grace=SUBMITTING_SECONDS):
            raise InputError(f"{archive}: {refusal}")
        self._submitted = True

    def _check_scheduler(self) -> None:
        require_same_python("the scheduler", self._call("versions"))
        try:
            self._client.run_on_scheduler(exec, CHECK, expected_of("the scheduler"))
            self._client.register_plugin(Coordinator())
        except ImportError as error:
            raise RunError(str(error)) from None
        except OSError:
            raise _ConnectionLost from None
        except Exception as error:
            raise RunError(f"the scheduler cannot hold the run: {error}") from None

    def go_on(self, run: Run, samplers: Sequence[Sequence[Sampler]]) -> None:
        self._run, self._parcel, self._submitted = run, pack(samplers), False

    def _call(self, operation: str, **arguments: Any) -> Any:
        try:
            method = getattr(self._client.scheduler, operation)
            return self._client.sync(method, callback_timeout=ANSWER_SECONDS, **arguments)
        except (OSError, AttributeError, RuntimeError):
            raise _ConnectionLost from None

    def poll(self) -> Run:
        if trouble := self.trouble():
            raise RunError(trouble)
        try:
            if self._lost_at is not None:
                awaited(self._reconnect)
            if self._submitted and (state := awaited(self._state)):
                self._run = saved.loads(state)
            else:  # The state is new, or was dropped while this process was away.
                self.submit(self._client)
            self._lost_at = None
        except _ConnectionLost as error:
            if self._lost_at is None:
                self._lost_at = time.monotonic()
                warn(f"{error}; trying again")
            elif time.monotonic() - self._lost_at > OUTAGE_SECONDS:
                raise
        return self._run.snapshot()

    def _state(self) -> str:
        return str(self._call("mlmc_poll", run=self._run.id))

    def _reconnect(self) -> None:
        """Open a new client, since Dask closes one for good soon after its connection breaks."""
        self._own_client.close()
        try:
            self._client = open_client(self._address, self._client.security)
        except SchedulerGone:
            raise RunError("the scheduler has gone") from None
        except RunError:
            time.sleep(1)  # Some failures take no time.
            raise _ConnectionLost from None
        self._own_client.callback(self._client.close)
        self._check_scheduler()  # It may be a new one.

    def close(self) -> None:
        tidy_up(self._withdraw)

    def _withdraw(self) -> None:
        with self._own_client, contextlib.suppress(RunError):
            if self._lost_at is None:
                self._call("mlmc_drop", run=self._run.id)
