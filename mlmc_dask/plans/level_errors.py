"""The sampling error of each level, made cautious where its samples are too few to tell.

A level's mean has the variance V_l / N_l. Fine levels' differences have kurtoses in the hundreds,
so a small sample mostly underestimates V_l. It is floored by what the level before predicts at the
method's variance order β,

    V_l ≥ V_{l−1} / refine^β,

in full while it rests on few events, and by half after that.
"""

import numpy as np

from ..statistics.batches import Sums
from ..statistics.traits import Traits
from .evidence import events, unmet_by_control, varies

FEW_EVENTS = 16
"""A variance that rests on fewer events than this is out by more than a quarter."""
SOBOL_MARGIN = 1.5
"""The variance between scramblings is widened by this factor. Their means are skewed, so a run
tends to stop when their spread is low by chance."""


def cautious_variances(
    levels: list[Sums], traits: Traits, unseen: np.ndarray | float = 0
) -> np.ndarray:
    """Return the floored variances by level and column. They give the first level a standard error
    of at least `unseen`."""
    measured = np.nan_to_num(np.array([sums.difference.variance for sums in levels]))
    variances, base = measured.copy(), levels[0].fine
    survival = slice(traits.columns.named, traits.columns.controlled)
    variances[0, survival] = np.maximum(variances[0, survival], 1 / base.count)
    variances[0] = np.maximum(variances[0], unseen * unseen * base.count)
    if traits.control:
        variances[0] = np.maximum(variances[0], unmet_by_control(traits, base.count))
    fall = float(traits.grid.refine) ** -traits.orders.variance
    one_event = np.nan_to_num(base.variance * base.count / np.maximum(events(base), 1))
    for index, sums in enumerate(levels[1:], start=1):
        floor = np.zeros(traits.columns.total)
        if index > 1:
            sure = events(sums.difference) >= FEW_EVENTS
            floor = fall * np.where(sure, measured[index - 1] / 2, variances[index - 1])
        elif traits.equation:  # If no pair has differed at all, the next one might.
            scale = np.abs(sums.fine.mean) + np.sqrt(sums.fine.variance)
            floor = np.where(varies(sums.difference, scale), 0, one_event / sums.count)
        variances[index] = np.maximum(variances[index], floor)
    return variances


def squared_errors(
    levels: list[Sums], traits: Traits, unseen: np.ndarray | float = 0
) -> np.ndarray:
    """Return the variance of each level's mean, by level and column."""
    counts = np.array([[sums.count] for sums in levels])
    variances = cautious_variances(levels, traits, unseen)
    if (scramblings := traits.draws.scramblings) is None:
        return variances / counts
    # Sobol points are not independent, but their scramblings are.
    means = np.array([sums.tallies["scramblings"] for sums in levels]) * scramblings
    between = np.var(means / counts[..., None], axis=2, ddof=1) / scramblings
    floors = variances - np.nan_to_num([sums.difference.variance for sums in levels])
    return SOBOL_MARGIN * between + floors / counts
