"""Brownian paths from Sobol points, coarsest feature first.

A point's first coordinate gives the whole increment, √T z. Each later one splits an increment s
over a time τ into its halves, s/2 ± √τ z/2.
"""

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


@compiled("void(f8[:, :, :], f8, f8[:, :, ::1])")
def _split_increments(normals: np.ndarray, stride: float, table: np.ndarray) -> None:
    paths, knots, noises = normals.shape
    for noise in range(noises):
        for path in range(paths):
            sums, draws = table[noise, path], normals[path, :, noise]
            sums[0] = np.sqrt(knots * stride) * draws[0]
            span, used = knots, 1
            while span > 1:  # each increment is halved, with a deviation for its midpoint
                deviation = np.sqrt(span * stride) / 2
                for left in range(0, knots, span):
                    half, excess = sums[left] / 2, deviation * draws[used]
                    sums[left], sums[left + span // 2] = half + excess, half - excess
                    used += 1
                span //= 2


def bridge_table(points: np.ndarray, noises: int, stride: int) -> np.ndarray:
    """Points by path, knot and column, to the table by column, path and knot.

    The first columns become sums of `stride` standard normals; the others stay uniforms.
    """
    table = np.empty((points.shape[2], *points.shape[:2]))
    _split_increments(apply(_QUANTILE, points[:, :, :noises]), stride, table)
    table[noises:] = points[:, :, noises:].transpose(2, 0, 1)
    return table
