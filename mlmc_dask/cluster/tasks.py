"""What runs on a worker."""

import functools
import pickle
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle

from ..errors import InputError
from ..statistics.batches import Sampler, Sums
from ..version import __version__


def pack(samplers: Sequence[Sampler]) -> bytes:
    """Only workers open these bytes: the scheduler needs none of the user's modules."""
    try:
        return zlib.compress(cloudpickle.dumps(list(samplers)), 1)
    except Exception as error:
        raise InputError(f"the sampler cannot be sent to workers: {error}") from None


@functools.lru_cache(maxsize=16)
def _unpack(packed: bytes) -> list[Sampler]:
    return pickle.loads(zlib.decompress(packed))


def compute(packed: bytes, pickled_batch: bytes) -> Sums:
    batch = pickle.loads(pickled_batch)
    return _unpack(packed)[batch.level.variant](batch)


def checked_entry(role: str) -> Callable[..., Any]:
    """A function that checks the package where it is called, then computes a batch if given one.

    Being a closure, it travels by value, so it can speak even where the package is missing.
    """
    wanted = __version__

    def mlmc_batch(*args: bytes) -> Any:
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
