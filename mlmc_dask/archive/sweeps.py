"""Joins the arrays of a sweep's points into one dataset.

`xarray.concat` gives the same, but takes ten milliseconds a point, and a run must stop at once.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from .variables import Variables

Arrays = Mapping[str, np.ndarray]


def joined(
    points: Sequence[Arrays], sweep: Mapping[str, Sequence[float]], known: Variables
) -> xr.Dataset:
    """Join the points into one dataset. They can differ in their levels, rounds or times. Where a
    point lacks one, it has no samples there, and its other numbers are NaN."""
    names = dict.fromkeys(name for point in points for name in point)
    labels = {x: _all_labels(points, x) for x in names if known[x][0] == (x,)}
    shape = [len(values) for values in sweep.values()]
    stored = {name: f"{name}_" if name in sweep else name for name in names}
    variables = {}
    for name in names:
        dimensions, long_name = known[name]
        axes = [stored[x] for x in dimensions]
        if name in labels:
            array = labels[name]
        else:
            array = _stacked(points, name, dimensions, labels)
            array, axes = array.reshape([*shape, *array.shape[1:]]), [*sweep, *axes]
        variables[stored[name]] = (axes, array, {"long_name": long_name})
    for name, values in sweep.items():
        variables[name] = ([name], np.array(values), {"long_name": f"swept value of {name}"})
    return xr.Dataset(variables)


def _all_labels(points: Sequence[Arrays], dimension: str) -> np.ndarray:
    """Return the labels of a dimension, sorted unless all points have the same ones."""
    first, *others = (point[dimension] for point in points if dimension in point)
    if all(np.array_equal(first, x) for x in others):
        return first
    return np.unique(np.concatenate([first, *others]))


def _stacked(
    points: Sequence[Arrays], name: str, dimensions: Sequence[str], labels: Arrays
) -> np.ndarray:
    kind = np.result_type(*{point[name].dtype for point in points if name in point})
    shape = [len(points), *(len(labels[x]) for x in dimensions)]
    stack = np.full(shape, 0 if kind.kind == "i" else np.nan, kind)
    for k, point in enumerate(points):
        if name in point:
            places = [_places(point[x], labels[x]) for x in dimensions]
            stack[k, ...][np.ix_(*places)] = point[name]
    return stack


def _places(own: np.ndarray, every: np.ndarray) -> np.ndarray:
    return np.arange(len(own)) if np.array_equal(own, every) else np.searchsorted(every, own)
