"""What runs on a worker."""

import functools
import pickle
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from ..errors import InputError
from ..samplers.custom import FunctionSampler
from ..statistics.batches import Sampler, Sums
from ..version import __version__

LARGE_ARRAY = 200_000
"""In bytes. Such a one travels apart from its samplers, and is used where it lands."""


@dataclass(frozen=True)
class Parcel:
    """Only workers open these bytes: the scheduler needs none of the user's modules."""

    samplers: list[bytes]
    """By point of the sweep."""
    arrays: list[bytes]
    needs: list[list[int]]
    """By point: which of the arrays, in order."""


def pack(samplers: Sequence[Sequence[Sampler]]) -> Parcel:
    """They are by point and by variant. All points of a sweep share a table's array."""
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
        ours = not any(
            isinstance(x, FunctionSampler) for x in variants
        )  # which may write to theirs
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
    batch = pickle.loads(pickled_batch)
    # Samplers with large arrays are not remembered, or a worker would hold those after the run.
    variants = (
        pickle.loads(zlib.decompress(packed), buffers=arrays) if arrays else _unpack(bytes(packed))
    )
    return variants[batch.level.variant](batch)


def checked_entry(role: str) -> Callable[..., Any]:
    """A function that checks the package where it is called, then computes a batch if given one.

    Being a closure, it travels by value, so it can speak even where the package is missing.
    """
    wanted = __version__

    def mlmc_batch(*args: Any) -> Any:
        try:
            from mlmc_dask.version import __version__ as found
        except ImportError:
            found = ""
        if found != wanted:
            has = f"has mlmc-dask {found}" if found else "does not have mlmc-dask installed"
            raise ImportError(f"{role} {has}; install version {wanted} there, as on the client")
        if not args:
            return None
        from mlmc_dask.cluster.tasks import compute

        return compute(*args)

    return mlmc_batch
