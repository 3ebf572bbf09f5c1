"""Brownian paths from points of the unit cube, coarsest feature first."""

import numpy as np
from scipy.special import ndtri

from .cache import compiled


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
    _split_increments(ndtri(points[:, :, :noises]), stride, table)
    table[noises:] = points[:, :, noises:].transpose(2, 0, 1)
    return table
