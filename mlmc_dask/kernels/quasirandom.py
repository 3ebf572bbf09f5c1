"""Brownian paths from Sobol points, coarsest feature first.

A point's first coordinate gives the whole increment, √T z. Each later one splits an increment s
over a time τ into the parts p and 1 − p, which are p s + e and (1 − p) s − e, with
e = sqrt(τ p (1 − p)) z.
"""

import functools

import numpy as np

from .apply import apply, formula_kernel
from .elementary import normal_quantile
from .loops import compiled
from .primitives import lowest_bit

BITS = 30
_QUANTILE = formula_kernel(normal_quantile)


def scramble(directions: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Apply Matoušek's scrambling: a random triangular map of each axis's digits, and a shift.

    A digit flips itself and a random choice of the less significant ones.
    """
    scrambled = np.zeros_like(noise)
    scrambled[:, BITS] = noise[:, BITS]
    for digit in range(BITS):
        flips = noise[:, digit] & np.uint32((1 << digit) - 1) | np.uint32(1 << digit)
        scrambled[:, :BITS] ^= flips[:, None] * (directions[:BITS] >> digit & 1)
    return scrambled


def sobol_points(generators: np.ndarray, first: int, count: int) -> np.ndarray:
    """Return points `first` to `first + count - 1` of several sequences, interleaved.

    `generators` has, for each sequence, its BITS direction numbers and then its shift. Any point
    follows from its index's Gray code, so a worker need not pass through the earlier ones.
    """
    sequences, _, dimension = generators.shape
    points, gray = np.empty((count * sequences, dimension)), first ^ first >> 1
    used = [bit for bit in range(BITS) if gray >> bit & 1]
    starts = np.bitwise_xor.reduce(generators[:, [*used, BITS]], axis=1)
    _follow_gray_code(generators, np.ascontiguousarray(starts), first, points)
    return points


@compiled()
def _follow_gray_code(
    generators: np.ndarray, starts: np.ndarray, first: int, points: np.ndarray
) -> int:
    sequences, dimension = starts.shape
    for sequence in range(sequences):
        digits = starts[sequence]
        for index in range(len(points) // sequences):
            point = points[index * sequences + sequence]
            direction = generators[sequence, lowest_bit(first + index + 1)]
            for axis in range(dimension):
                point[axis] = (digits[axis] + 0.5) * 2.0**-BITS  # A cell's middle is never 0.
                digits[axis] ^= direction[axis]
    return 0


@functools.cache
def _splits(knots: int) -> np.ndarray:
    """Return the start, middle and end of each stretch of knots that is split, widest first."""
    stretches, splits = [(0, knots)], []
    for start, end in stretches:  # The list grows meanwhile.
        if end - start > 1:
            splits.append((start, middle := (start + end) // 2, end))
            stretches += [(start, middle), (middle, end)]
    return np.array(splits, np.int64).reshape(-1, 3)


@compiled()
def _split_increments(
    normals: np.ndarray,
    splits: np.ndarray,
    shares: np.ndarray,
    deviations: np.ndarray,
    table: np.ndarray,
) -> int:
    paths, _, noises = normals.shape
    for noise in range(noises):
        for path in range(paths):
            sums, draws = table[noise, path], normals[path, :, noise]
            sums[0] = deviations[0] * draws[0]
            for k in range(len(splits)):
                start, middle = np.uint64(splits[k, 0]), np.uint64(splits[k, 1])
                whole, excess = sums[start], deviations[k + 1] * draws[k + 1]
                sums[start] = whole * shares[k] + excess
                sums[middle] = whole * (1 - shares[k]) - excess
    return 0


def bridge_table(points: np.ndarray, noises: int, stride: int) -> np.ndarray:
    """Turn points, by path, knot and column, into a table by column, path and knot.

    The first columns become sums of `stride` standard normals; the others stay uniforms.
    """
    table = np.empty((points.shape[2], *points.shape[:2]))
    start, middle, end = (splits := _splits(points.shape[1])).T
    shares = (middle - start) / (end - start)
    deviations = np.sqrt(stride * np.r_[points.shape[1], (end - start) * shares * (1 - shares)])
    _split_increments(apply(_QUANTILE, points[:, :, :noises]), splits, shares, deviations, table)
    table[noises:] = points[:, :, noises:].transpose(2, 0, 1)
    return table
