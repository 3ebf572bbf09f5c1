"""How many samples each level needs for a given standard error s.

The cost Σ N_l C_l is least, given Σ V_l / N_l = s², when

    N_l = sqrt(V_l / C_l) × Σ_k sqrt(V_k C_k) / s²     (Giles 2008).

Sobol points have no such law, so there the level that gains most for its cost is doubled.
"""

import numpy as np

SOBOL_GAIN = 3
"""Doubling the points is expected to divide a variance by this: 2 at worst, 4 or more at best."""


def optimal_counts(variances: np.ndarray, costs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return Giles's N ∝ sqrt(V / C) on each level, for the column that needs most there."""
    effort = np.sqrt(variances * costs[:, None]).sum(axis=0)
    with np.errstate(all="ignore"):
        counts = np.sqrt(variances / costs[:, None]) / targets * (effort / targets)
    return np.nan_to_num(counts, posinf=1e30).max(axis=1)


def doubled_counts(
    squared_errors: np.ndarray, counts: np.ndarray, costs: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Double the Sobol points of the level that gains most, until the targets should be met."""
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(squared_errors / targets / targets, posinf=1e60)
    counts = counts.astype(float)
    while (short := shares.sum(axis=0) > 1).any():
        level = np.argmax(shares[:, short].max(axis=1) / (counts * costs))
        counts[level] *= 2
        shares[level] /= SOBOL_GAIN
    return counts


def standard_error_budget(tol: np.ndarray, bias: np.ndarray, blur: np.ndarray) -> np.ndarray:
    """Return the standard error s for which s² + (bias + blur·s)² = tol².

    The bias is estimated from noisy means, so its estimate includes a part that grows with s.
    """
    room = np.sqrt(np.maximum((1 + blur**2) * tol**2 - bias**2, 0))
    return np.maximum(room - blur * bias, 0) / (1 + blur**2)
