"""What a table is worth between its points: a tensor product of splines, from SciPy."""

import functools
from collections.abc import Sequence

import numpy as np

from ..problem.lookups import Lookup
from .expressions import Numbers


class Table:
    def __init__(self, lookup: Lookup) -> None:
        self._axes, self._values = lookup.table.axes, np.asarray(lookup.table.values, float)
        self._degree = lookup.spline.degree
        """It is 0 for `previous`, 1 for `linear` and 3 for `cubic`."""

    def __call__(self, orders: Sequence[int], coordinates: Sequence[Numbers]) -> Numbers:
        """Return a derivative of these orders. Beyond an edge, the edge's value holds."""
        given = np.broadcast_arrays(*coordinates)
        within = [np.clip(x, axis[0], axis[-1]) for x, axis in zip(given, self._axes)]
        if self._degree == 0:
            cells = [np.searchsorted(axis, x, "right") - 1 for x, axis in zip(within, self._axes)]
            return 0.0 * given[0] if any(orders) else self._values[tuple(cells)]
        value = self._spline(np.stack(within, axis=-1), nu=tuple(orders))
        for order, x, clipped in zip(orders, given, within):
            if order:
                value = np.where(x == clipped, value, 0.0)
        return value

    def nearest_knot(self, k: int, x: Numbers) -> Numbers:
        axis = self._axes[k]
        return axis[np.searchsorted((axis[1:] + axis[:-1]) / 2, x)]

    @functools.cached_property
    def _spline(self) -> Numbers:
        from scipy.interpolate import NdBSpline, make_interp_spline

        coefficients, knots, degrees = self._values, [], []
        for k, axis in enumerate(self._axes):
            along = make_interp_spline(axis, coefficients, min(self._degree, len(axis) - 1), axis=k)
            coefficients = np.moveaxis(along.c, 0, k)
            knots.append(along.t)
            degrees.append(along.k)
        return NdBSpline(tuple(knots), coefficients, tuple(degrees))
