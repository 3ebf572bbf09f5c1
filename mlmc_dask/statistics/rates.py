"""Rates of decay across levels, and the bias that remains beyond the finest.

If the level means m_l fall by a ratio r = refine^order, those beyond the last add up to

    bias = m_L / (r − 1).

Both m_L and the order come from a few noisy means, so each is taken on its cautious side.
"""

import numpy as np

SLOWEST_WEAK_ORDER = 0.5
"""That of exits seen at step ends only."""
CLEAR = 2
"""In standard errors: a mean whose sign can be believed."""
BIAS_MARGIN = 1.3
"""A run stops when its bias looks small, which favours estimates that are low by chance."""


def decay_rate(values: np.ndarray, refine: int) -> np.ndarray:
    """The least-squares order at which each column's size falls, per halving of the step."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    halvings = np.arange(len(values)) * np.log2(refine)
    halvings -= halvings.mean()
    with np.errstate(all="ignore"):
        rate = -np.einsum("l,l...->...", halvings, np.log2(np.abs(values))) / np.sum(halvings**2)
    return np.where(np.isfinite(rate), rate, np.nan)


def extended(values: np.ndarray, rate: np.ndarray, refine: int, length: int) -> np.ndarray:
    """The first `length` rows, going on beyond the last at a rate of decay per halving."""
    beyond = np.arange(1, length - len(values) + 1)[:, None]
    return np.r_[values[:length], values[-1] * float(refine) ** (-rate * beyond)]


def trusted_weak_order(
    means: np.ndarray, errors: np.ndarray, refine: int, order: float
) -> np.ndarray:
    """The method's order, lowered as far as the last level means clearly fall slower.

    A fit across a change of sign says nothing, so there the slowest order is taken.
    """
    size = np.abs(means)
    with np.errstate(all="ignore"):
        # The fastest decay from the first of these means to the last that their errors allow.
        ratio = (size[0] + errors[0]) / np.maximum(size[-1] - errors[-1], 0)
        fitted = np.log(ratio) / np.log(refine) / (len(means) - 1)
    clear = size > CLEAR * errors
    turns = np.any(clear & (means > 0), axis=0) & np.any(clear & (means < 0), axis=0)
    fitted = np.where(turns, 0, np.nan_to_num(fitted, nan=order))
    return np.clip(fitted, min(SLOWEST_WEAK_ORDER, order), order)


def remaining_bias(means: np.ndarray, errors: np.ndarray, refine: int, order: float) -> np.ndarray:
    """The size of the sum of all level means after these, for each column.

    Each of the last three means predicts the last. One near a change of sign is misleadingly
    small, so the largest prediction counts. Where the means are noisy that would mostly measure
    noise, so each is first reduced by its error, and their precision-weighted average, plus its
    error, is the floor.
    """
    means, errors = means[-3:], errors[-3:]
    ratio = float(refine) ** trusted_weak_order(means, errors, refine, order)
    scale = ratio ** -np.arange(len(means))[::-1, None]
    predicted, noise = np.abs(means) * scale, errors * scale
    with np.errstate(all="ignore"):
        weights = np.nan_to_num((noise.min(axis=0) / noise) ** 2, nan=1)
    weights /= weights.sum(axis=0)
    pooled = np.sum(weights * predicted, axis=0) + np.sqrt(np.sum((weights * noise) ** 2, axis=0))
    return BIAS_MARGIN * np.maximum(pooled, np.max(predicted - noise, axis=0)) / (ratio - 1)
