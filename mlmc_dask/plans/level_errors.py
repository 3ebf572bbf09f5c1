"""The sampling error of each level, made cautious where its samples are too few to tell."""

import numpy as np

from ..statistics.batches import Sums, Traits
from .evidence import events, varies


def cautious_variances(levels: list[Sums], traits: Traits) -> np.ndarray:
    """By level and column.

    Fine levels' differences have kurtoses in the hundreds, so a small sample mostly underestimates
    their variance. It is floored by half of what the level before predicts.
    """
    variances = np.nan_to_num(np.array([sums.difference.variance for sums in levels]))
    fall = 0.5 * float(traits.refine) ** -traits.variance_order
    variances[2:] = np.maximum(variances[2:], variances[1:-1] * fall)
    survival = slice(len(traits.quantities), traits.controlled)
    variances[0, survival] = np.maximum(variances[0, survival], 1 / max(levels[0].count, 1))
    # Where no pair has differed at all, the next one might: count one such pair.
    base = levels[0].fine
    event = np.nan_to_num(base.variance * base.count / np.maximum(events(base), 1))
    for index, sums in enumerate(levels[1:], start=1):
        unseen = ~varies(sums.difference, np.abs(sums.fine.mean) + np.sqrt(sums.fine.variance))
        floor = event * fall ** (index - 1) / max(sums.count, 1)
        variances[index] = np.maximum(
            variances[index], np.where(unseen & (not traits.opaque), floor, 0)
        )
    return variances


def squared_errors(levels: list[Sums], traits: Traits) -> np.ndarray:
    """The variance of each level's mean, by level and column."""
    counts = np.array([[sums.count] for sums in levels])
    variances = cautious_variances(levels, traits)
    if not traits.scramblings:
        return variances / counts
    # Sobol points are not independent, but their scramblings are.
    means = np.array([sums.tallies["scramblings"] for sums in levels]) * traits.scramblings
    between = np.var(means / counts[..., None], axis=2, ddof=1) / traits.scramblings
    floors = variances - np.nan_to_num([sums.difference.variance for sums in levels])
    return between + floors / counts
