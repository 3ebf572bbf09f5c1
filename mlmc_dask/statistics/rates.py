"""Rates of decay across levels: the slope of log |value| against log step, by least squares."""

import numpy as np


def decay_rate(values: np.ndarray, refine: int) -> np.ndarray:
    """Return the least-squares order at which each column's size falls, per halving of the step."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    halvings = np.arange(len(values)) * np.log2(refine)
    halvings -= halvings.mean()
    with np.errstate(all="ignore"):
        rate = -np.einsum("l,l...->...", halvings, np.log2(np.abs(values))) / np.sum(halvings**2)
    return np.where(np.isfinite(rate), rate, np.nan)


def extended(values: np.ndarray, rate: np.ndarray, refine: int, length: int) -> np.ndarray:
    """Return the first `length` rows, extended beyond the last at a rate of decay per halving."""
    beyond = np.arange(1, length - len(values) + 1)[:, None]
    return np.r_[values[:length], values[-1] * float(refine) ** (-rate * beyond)]
