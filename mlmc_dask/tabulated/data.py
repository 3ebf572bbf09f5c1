"""Holds values on a full grid, which are known by a digest of their bytes.

A problem's keys are plain data that name a table by that digest. The values themselves are found
here for as long as anything in this process holds them, and else in the run's archive.
"""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ..errors import InputError

MAX_DIMENSIONS = 4
"""A table has at most this many coordinates."""
MAX_POINTS_AN_AXIS = 10**6
"""A coordinate takes at most this many values."""
MAX_VALUES = 2 * 10**7
"""A table holds at most this many values in all."""

_KNOWN: WeakValueDictionary[str, "Tabulated"] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Tabulated:
    """This is a function's values on a grid. Make one with `tabulate`."""

    axes: tuple[np.ndarray, ...]
    """Each axis is in increasing order."""
    values: np.ndarray
    names: tuple[str, ...]
    """These are the names of the axes, and then the name of the values."""
    digest: str
    splines: dict[str, Any] = field(default_factory=dict)
    """This caches a spline for each kind of interpolation, as a sweep's points all need the
    same."""

    def __reduce__(self) -> tuple[Any, ...]:
        return tabulate, (self.axes, self.values, self.names)


def known(digest: object) -> Tabulated | None:
    return _KNOWN.get(str(digest))


def check_rows(rows: int, coordinates: int) -> None:
    """Refuse a table with a row for each value, if no grid within the limits has so many."""
    _check_coordinates(coordinates)
    if rows > (most := min(MAX_VALUES, MAX_POINTS_AN_AXIS**coordinates)):
        raise InputError(f"its {rows:,} rows are over the limit of {most:,} values")


def _check_coordinates(count: int) -> None:
    if not 1 <= count <= MAX_DIMENSIONS:
        raise InputError(f"it has {count} coordinates, and a table has 1 to {MAX_DIMENSIONS}")


def check_shape(shape: Sequence[int]) -> None:
    _check_coordinates(len(shape))
    if max(shape) > MAX_POINTS_AN_AXIS or math.prod(shape) > MAX_VALUES:
        raise InputError(
            f"a grid of {' × '.join(map(str, shape))} is over the limit of {MAX_VALUES:,} values,"
            f" or of {MAX_POINTS_AN_AXIS:,} along one coordinate"
        )


def tabulate(axes: Sequence[np.ndarray], values: np.ndarray, names: Sequence[str]) -> Tabulated:
    for name, axis in zip(names, axes):
        if len(axis) < 2:
            raise InputError(f"its coordinate '{name}' has only one value")
    # Adding 0 copies, so that the user may change their array, and it makes −0 and 0 one.
    arrays = [np.ascontiguousarray(x, "<f8") + 0.0 for x in (*axes, values)]
    digest = hashlib.sha256(repr((values.shape, tuple(names))).encode())
    for array in arrays:
        digest.update(array.data)
    table = Tabulated(tuple(arrays[:-1]), arrays[-1], tuple(names), digest.hexdigest()[:32])
    return _KNOWN.setdefault(table.digest, table)


def place(names: Sequence[str], coordinates: Iterable[float]) -> str:
    """Describe a point of the grid for a message."""
    return ", ".join(f"{name} = {x:.10g}" for name, x in zip(names, coordinates))
