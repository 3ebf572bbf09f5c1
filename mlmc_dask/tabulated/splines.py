"""Interpolates a table, on NumPy arrays and on vector lanes alike.

A spline of degree k is, within one cell of the grid, a sum of k + 1 coefficients times polynomials
of the offset into that cell. In several dimensions the sums nest, and there are still only about as
many coefficients as values. `cubic` has two continuous derivatives, and no knot next to an end;
`linear` has k = 1, and `previous` k = 0.

On an even axis a cell is found by a division, and all cells have the same polynomials. On an uneven
one, a list of even buckets says where to begin a short bisection.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .data import Tabulated
from .scales import feature_lengths

DEGREES = {"cubic": 3, "linear": 1, "previous": 0}
EVEN = 1e-9
"""An axis is even if its knots are within this part of a cell of an even grid, which allows for
knots that were printed in decimals."""
BUCKETS_A_CELL = 8
SMALL_JUMP = 0.05
"""Jumps within this part of a table's range only approximate something smooth."""


class Axis:
    def __init__(self, knots: np.ndarray, degree: int) -> None:
        self.given, self.degree = knots, degree
        if not degree:  # the last value needs a cell too
            knots = np.r_[knots, 2 * knots[-1] - knots[-2]]
        self.knots, self.cells = knots, len(knots) - 1
        self.low, self.high = float(knots[0]), float(knots[-1])
        self.width = (self.high - self.low) / self.cells
        straight = self.low + self.width * np.arange(len(knots))
        self.even = bool(np.abs(knots - straight).max() <= EVEN * self.width)
        widths, more = np.diff(knots), np.arange(1, degree + 1)
        self.extended = np.r_[
            self.low - widths[0] * more[::-1], knots, self.high + widths[-1] * more
        ]

    def coefficients(self, values: np.ndarray, axis: int) -> np.ndarray:
        if self.degree < 3:
            return values
        from scipy.interpolate import make_interp_spline  # a slow import

        # Its own knots are repeated at the ends, where the cells' polynomials would then differ.
        usual = make_interp_spline(self.knots, values, min(3, self.cells), axis=axis)
        ends = tuple([(2, usual(x, 2))] for x in (self.low, self.high))
        del usual
        spline = make_interp_spline(self.knots, values, 3, self.extended, ends, axis=axis)
        return np.moveaxis(spline.c, 0, axis)

    def taylor(self, coefficients: np.ndarray) -> np.ndarray:
        """Return Taylor coefficients, by cell, any further dimension, and power of the offset."""
        from scipy.interpolate import BSpline

        spline, powers = BSpline(self.extended, coefficients, self.degree), range(self.degree + 1)
        return np.stack([spline(self.knots[:-1], n) / math.factorial(n) for n in powers], axis=-1)

    @functools.cached_property
    def basis(self) -> np.ndarray:
        """These are the basis polynomials, indexed by cell, coefficient and power.

        No cell has two coefficients that are k + 1 apart, so k + 1 splines give them all.
        """
        size, cells = self.degree + 1, np.arange(self.cells)[:, None]
        combs = np.arange(self.cells + self.degree)[:, None] % size == np.arange(size)
        return self.taylor(combs.astype(float))[cells, (cells + np.arange(size)) % size]

    @functools.cached_property
    def buckets(self) -> tuple[float, np.ndarray, int]:
        """These are the buckets per unit, each one's first cell, and the most bisections needed."""
        count = BUCKETS_A_CELL * self.cells
        scale = count / (self.high - self.low)
        homes = np.floor((self.knots[1:-1] - self.low) * scale).astype(int)
        held = np.bincount(homes, minlength=count + 2)
        return scale, np.cumsum(held) - held, int(held.max()).bit_length()


class Spline:
    """A spline interpolates a table in all its coordinates. Make one with `spline_of`."""

    def __init__(self, table: Tabulated, interpolation: str) -> None:
        self.degree, self._values = DEGREES[interpolation], table.values
        self.axes = [Axis(knots, self.degree) for knots in table.axes]
        coefficients = table.values
        for k, axis in enumerate(self.axes):
            coefficients = axis.coefficients(coefficients, k)
        self.shape = coefficients.shape
        self.bounds = float(coefficients.min()), float(coefficients.max())
        """These bound the spline, which stays between its coefficients."""
        if len(self.axes) == 1:  # one polynomial a cell is quicker, and small enough
            coefficients = self.axes[0].taylor(coefficients)
        self.coefficients = np.ascontiguousarray(coefficients).ravel()
        self.lengths = functools.cache(self._lengths)

    def _derivative(self, orders: Sequence[int]) -> np.ndarray:
        values = self._values
        for k, (axis, order) in enumerate(zip(self.axes, orders)):
            for _ in range(order):
                values = np.gradient(
                    values, axis.given, axis=k, edge_order=2 if axis.cells > 1 else 1
                )
        return values

    def _lengths(self, orders: tuple[int, ...], k: int) -> np.ndarray:
        """Return how far a step may go at each knot of axis k, for the derivative of `orders`."""
        return feature_lengths(self.axes[k].given, np.moveaxis(self._derivative(orders), k, 0))

    def jumps_are_small(self, k: int) -> bool:
        """Tell whether the values, or a linear table's slopes, jump only a little along axis k."""
        values = np.moveaxis(self._values, k, -1)
        values = np.diff(values) / np.diff(self.axes[k].given) if self.degree else values
        return bool(np.abs(np.diff(values)).max(initial=0) <= SMALL_JUMP * np.ptp(values))


def spline_of(table: Tabulated, interpolation: str) -> Spline:
    if interpolation not in table.splines:
        table.splines[interpolation] = Spline(table, interpolation)
    return table.splines[interpolation]


class Interpolator:
    """This evaluates a spline with an evaluator's `backend`. `hold` gives that backend an array
    under a name."""

    def __init__(
        self, spline: Spline, backend: Any, hold: Callable[[str, np.ndarray], Any]
    ) -> None:
        self.spline, self._backend, self._hold = spline, backend, hold

    def __call__(self, orders: Sequence[int], coordinates: Sequence[Any]) -> Any:
        """Evaluate the derivative of these orders. Beyond an edge, the edge's value holds."""
        spline, backend = self.spline, self._backend
        cells, offsets = zip(*(self._locate(k, x) for k, x in enumerate(coordinates)))
        array, size = self._hold("coefficients", spline.coefficients), spline.degree + 1
        if len(cells) == 1:
            terms = [backend.lookup(array, cells[0] * size, n) for n in range(size)]
            result = _polynomial(terms, orders[0], offsets[0])
        else:
            strides = [math.prod(spline.shape[k + 1 :]) for k in range(len(cells))]
            first = sum(cell * stride for cell, stride in zip(cells, strides))
            weights = [self._weights(k, *x) for k, x in enumerate(zip(orders, cells, offsets))]

            def summed(k: int, shift: int) -> Any:
                if k == len(cells):
                    return backend.lookup(array, first, shift)
                return sum(
                    x * summed(k + 1, shift + n * strides[k]) for n, x in enumerate(weights[k])
                )

            result = summed(0, 0)
        for axis, order, x in zip(spline.axes, orders, coordinates):
            if order:
                result = backend.where((x < axis.low) | (x > axis.high), 0.0, result)
        return result

    def knot(self, k: int, x: Any) -> Any:
        """Return the knot of axis k that is nearest to x."""
        knots, cell = self._hold(f"knots {k}", self.spline.axes[k].knots), self._locate(k, x)[0]
        left, right = (self._backend.lookup(knots, cell, n) for n in range(2))
        return self._backend.where(x - left < right - x, left, right)

    def length(self, orders: tuple[int, ...], k: int, x: Any) -> Any:
        lengths = self._hold(f"lengths {orders} {k}", self.spline.lengths(orders, k))
        return self._backend.lookup(lengths, self._locate(k, x)[0], 0)

    def _locate(self, k: int, x: Any) -> tuple[Any, Any]:
        """Return the cell of x and the offset into it. A NaN goes to the offset, not the index."""
        axis, backend = self.spline.axes[k], self._backend
        held = backend.minimum(backend.maximum(x, axis.low), axis.high)
        safe = backend.where(held > axis.low, held, axis.low)
        if axis.even:
            cell = backend.minimum(backend.floor((safe - axis.low) / axis.width), axis.cells - 1.0)
            return cell, held - (axis.low + cell * axis.width)
        scale, firsts, bisections = axis.buckets
        knots = self._hold(f"starts {k}", np.r_[axis.knots[:-1], [np.inf] * 2**bisections])
        bucket = backend.floor((safe - axis.low) * scale)
        cell = backend.lookup(self._hold(f"buckets {k}", firsts.astype(float)), bucket, 0)
        for stride in (2**n for n in reversed(range(bisections))):
            cell = backend.where(safe >= backend.lookup(knots, cell, stride), cell + stride, cell)
        return cell, held - backend.lookup(knots, cell, 0)

    def _weights(self, k: int, order: int, cell: Any, offset: Any) -> list[Any]:
        axis, size = self.spline.axes[k], self.spline.degree + 1
        if axis.even or size == 1:
            return [_polynomial(terms, order, offset) for terms in axis.basis[0].tolist()]
        basis, lookup = self._hold(f"basis {k}", axis.basis.ravel()), self._backend.lookup
        rows = (
            [lookup(basis, cell * size**2, size * j + n) for n in range(size)] for j in range(size)
        )
        return [_polynomial(terms, order, offset) for terms in rows]


def _polynomial(terms: Sequence[Any], order: int, x: Any) -> Any:
    """Evaluate a polynomial's derivative of this order at x, by Horner's rule."""
    result = 0 * x
    for power in reversed(range(order, len(terms))):
        result = result * x + terms[power] * math.perm(power, order)
    return result
