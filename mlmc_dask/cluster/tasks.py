"""What runs on a worker."""

import functools
import pickle
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
from distributed import Status, get_worker
from distributed.utils import thread_state

from ..errors import InputError, RunError
from ..samplers.custom import FunctionSampler
from ..statistics.batches import Batch, Sampler, Sums
from ..stopping.abandon import abandonable
from ..stopping.stop import Stop, Stopped

LARGE_ARRAY = 200_000
"""An array of this many bytes travels apart from its samplers, and is used where it lands."""
ENTRY = "exec(check) or __import__('mlmc_dask.cluster.tasks').cluster.tasks.compute(*arguments)"
"""A task gives this to `eval`. It checks the versions, and only then runs our code."""
_CLOSING = (Status.closing, Status.closed)


@dataclass(frozen=True)
class Parcel:
    """Only workers open these bytes: the scheduler needs none of the user's modules."""

    samplers: list[bytes]
    """These are the pickled samplers of each point of the sweep."""
    arrays: list[bytes]
    needs: list[list[int]]
    """These are the indices of the arrays that each point needs, in order."""


def pack(samplers: Sequence[Sequence[Sampler]]) -> Parcel:
    """Pickle the samplers, which are by point and by variant. All points share a table's array."""
    parcel, places = Parcel([], [], []), dict[tuple[int, int], int]()

    def keeps_inside(buffer: pickle.PickleBuffer) -> bool:
        view = buffer.raw()
        if view.nbytes < LARGE_ARRAY:
            return True
        place = (np.frombuffer(view, np.uint8).ctypes.data, view.nbytes)
        if places.setdefault(place, len(places)) == len(parcel.arrays):
            parcel.arrays.append(view.tobytes())
        parcel.needs[-1].append(places[place])
        return False

    for variants in samplers:
        parcel.needs.append([])
        # A user's sampler may write to its arrays, so those are not shared.
        ours = not any(isinstance(x, FunctionSampler) for x in variants)
        try:
            text = cloudpickle.dumps(list(variants), 5, keeps_inside if ours else None)
        except Exception as error:
            raise InputError(f"the sampler cannot be sent to workers: {error}") from None
        parcel.samplers.append(zlib.compress(text, 1))
    return parcel


@functools.lru_cache(maxsize=16)
def _unpack(packed: bytes) -> list[Sampler]:
    return pickle.loads(zlib.decompress(packed))


def compute(packed: Any, pickled_batch: bytes, arrays: Sequence[Any] = ()) -> Sums:
    """Compute a batch on a worker. Dask cannot end a task that has begun, so the batch is abandoned
    once nobody wants it, which gives a shared worker its thread back."""
    state = dict(vars(thread_state))

    def work() -> Sums:
        vars(thread_state).update(state)  # By this a user's sampler finds its worker.
        return _compute(packed, pickle.loads(pickled_batch), arrays)

    with Stop(is_cancelled=_cancellation()).in_force():
        try:
            return abandonable(work)
        except Stopped:
            raise RunError("its batches were cancelled") from None


def _cancellation() -> Callable[[], bool]:
    """Return a function that tells whether this thread's task has been cancelled."""
    try:
        worker = get_worker()
    except ValueError:
        return lambda: False
    task = worker.state.tasks.get(worker.get_current_task())
    return lambda: task is None or task.state == "cancelled" or worker.status in _CLOSING


def _compute(packed: Any, batch: Batch, arrays: Sequence[Any]) -> Sums:
    # Samplers with large arrays are not remembered, or a worker would hold those after the run.
    variants = (
        pickle.loads(zlib.decompress(packed), buffers=arrays) if arrays else _unpack(bytes(packed))
    )
    return variants[batch.level.variant](batch)
