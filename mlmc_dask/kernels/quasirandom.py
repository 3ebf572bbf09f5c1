"""Brownian paths from Sobol points, coarsest feature first.

A point's first coordinate gives the whole increment, √T z. Each later one splits an increment s
over a time τ into the parts p and 1 − p, which are p s + e and (1 − p) s − e, with
e = sqrt(τ p (1 − p)) z.
"""

import functools

import numpy as np

from .apply import apply, formula_kernel
from .cache import compiled
from .calls import lowest_bit
from .elementary import normal_quantile

BITS = 30
_QUANTILE = formula_kernel(normal_quantile)


@compiled("u4[:, :, ::1](u4[:, ::1], u4[:, :, ::1])")
def scramble(directions: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Matoušek's scrambling: a random triangular map of each axis's digits, and a random shift.

    A digit flips itself and a random choice of the less significant ones.
    """
    scrambled = np.zeros_like(noise)
    scrambled[:, BITS] = noise[:, BITS]
    for sequence in range(len(noise)):
        for digit in range(BITS):
            flips = noise[sequence, digit] & np.uint32((1 << digit) - 1) | np.uint32(1 << digit)
            for bit in range(BITS):
                target, source = scrambled[sequence, bit], directions[bit]
                for axis in range(len(flips)):
                    target[axis] ^= flips[axis] * (source[axis] >> digit & 1)
    return scrambled


@compiled("f8[:, ::1](u4[:, :, ::1], i8, i8)")
def sobol_points(generators: np.ndarray, first: int, count: int) -> np.ndarray:
    """Points `first` to `first + count - 1` of several sequences, interleaved.

    `generators` has, for each sequence, its BITS direction numbers and then its shift. Any point
    follows from its index's Gray code, so a worker need not pass through the earlier ones.
    """
    sequences, _, dimension = generators.shape
    points = np.empty((count * sequences, dimension))
    for sequence in range(sequences):
        digits = generators[sequence, BITS].copy()
        for bit in range(BITS):
            if (first ^ first >> 1) >> bit & 1:
                digits ^= generators[sequence, bit]
        for index in range(count):
            point = points[index * sequences + sequence]
            direction = generators[sequence, lowest_bit(first + index + 1)]
            for axis in range(dimension):
                point[axis] = (digits[axis] + 0.5) * 2.0**-BITS  # a cell's middle is never 0
                digits[axis] ^= direction[axis]
    return points


@functools.cache
def _splits(knots: int) -> np.ndarray:
    """The start, middle and end of each stretch of knots that is split, widest first."""
    stretches, splits = [(0, knots)], []
    for start, end in stretches:  # which grows meanwhile
        if end - start > 1:
            splits.append((start, middle := (start + end) // 2, end))
            stretches += [(start, middle), (middle, end)]
    return np.array(splits, np.int64).reshape(-1, 3)


@compiled("void(f8[:, :, :], i8[:, ::1], f8, f8[:, :, ::1])")
def _split_increments(
    normals: np.ndarray, splits: np.ndarray, stride: float, table: np.ndarray
) -> None:
    paths, knots, noises = normals.shape
    shares = (splits[:, 1] - splits[:, 0]) / (splits[:, 2] - splits[:, 0])
    deviations = np.sqrt((splits[:, 2] - splits[:, 0]) * stride * shares * (1 - shares))
    for noise in range(noises):
        for path in range(paths):
            sums, draws = table[noise, path], normals[path, :, noise]
            sums[0] = np.sqrt(knots * stride) * draws[0]
            for k in range(len(splits)):
                start, middle = np.uint64(splits[k, 0]), np.uint64(splits[k, 1])
                whole, excess = sums[start], deviations[k] * draws[k + 1]
                sums[start] = whole * shares[k] + excess
                sums[middle] = whole * (1 - shares[k]) - excess


def bridge_table(points: np.ndarray, noises: int, stride: int) -> np.ndarray:
    """Points by path, knot and column, to the table by column, path and knot.

    The first columns become sums of `stride` standard normals; the others stay uniforms.
    """
    table = np.empty((points.shape[2], *points.shape[:2]))
    _split_increments(
        apply(_QUANTILE, points[:, :, :noises]), _splits(points.shape[1]), stride, table
    )
    table[noises:] = points[:, :, noises:].transpose(2, 0, 1)
    return table
