"""Giles's check that a hierarchy's levels telescope.

If the coarse path of level l has the law of the fine path of level l − 1, then

    E[P_{l−1}] − E[P_l] + E[P_l − P_{l−1}] = 0,

with the three means taken from two levels' samples.
"""

import itertools

import numpy as np

from .batches import Sums


def consistency(levels: list[Sums]) -> np.ndarray:
    """Return how far each level's mean is from the difference of two fine means, by column.

    The unit is three standard errors. Above 1, the coarse path does not have the law of the fine
    path on the level before.
    """
    ratios = [np.full_like(levels[0].fine.mean, np.nan)]
    for coarser, sums in itertools.pairwise(levels):
        parts = (coarser.fine, sums.fine, sums.difference)
        gap = np.abs(coarser.fine.mean - sums.fine.mean + sums.difference.mean)
        noise = 3 * sum(np.sqrt(part.variance / part.count) for part in parts)
        ratios.append(gap / (noise + 1e-12 * np.abs(sums.fine.mean) + 1e-300))
    return np.array(ratios)
