"""Giles's checks of a ladder of levels, and what a run would cost."""

import itertools

import numpy as np

from .batches import Sums


def consistency(levels: list[Sums]) -> np.ndarray:
    """By level and column: how far a level's mean is from the difference of two fine means.

    In units of three standard errors, so above 1 the coarse path has not the law of the fine path
    on the level before.
    """
    ratios = [np.full_like(levels[0].fine.mean, np.nan)]
    for coarser, sums in itertools.pairwise(levels):
        parts = (coarser.fine, sums.fine, sums.difference)
        gap = np.abs(coarser.fine.mean - sums.fine.mean + sums.difference.mean)
        noise = 3 * sum(np.sqrt(part.variance / part.count) for part in parts)
        ratios.append(gap / (noise + 1e-12 * np.abs(sums.fine.mean) + 1e-300))
    return np.array(ratios)


def extended(values: np.ndarray, rate: np.ndarray, refine: int, length: int) -> np.ndarray:
    """The first `length` rows, going on beyond the last at a rate of decay per halving."""
    beyond = np.arange(1, length - len(values) + 1)[:, None]
    return np.r_[values[:length], values[-1] * float(refine) ** (-rate * beyond)]
