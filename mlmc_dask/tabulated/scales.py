"""Measures how narrow a table's features are, so that no step passes over one unseen.

A formula's narrow features show in its text. A table's show in its third differences: over four
points a distance w apart, they are what a parabola would miss. Where that is a fair part of the
table's own change there, and not just rounding, something is as narrow as w. Each doubling of w is
tried, on every other point of the last.

A step must see such a place coming, so the length that it is allowed grows only slowly with the
distance from there.
"""

import numpy as np

FAIR_PART = 0.5
"""A third difference above this part of the local change marks a feature. A sine then has the
length 0.7, and a Gaussian about 0.6 of its width."""
NEGLIGIBLE = 0.02
"""A third difference below this part of the values' interquartile range is ignored."""
LEAST_SPREAD = 1e-3
"""The interquartile range is taken as at least this part of the whole range, since a table may be
flat but for its feature, or soar at its ends."""
CLEARANCE = 3
"""A step should keep this many of its standard deviations clear of a narrow feature."""


def feature_lengths(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the length that a step is allowed in the cell that begins at each knot.

    The knots run along the first dimension of the values. The least over the others is taken.
    """
    values = values.reshape(len(knots), -1)
    some = values.ravel()[:: values.size // 10**5 + 1]
    spread = max(np.ptp(np.quantile(some, [0.25, 0.75])), LEAST_SPREAD * np.ptp(values))
    lengths, stride = np.full(len(knots), knots[-1] - knots[0]), 1
    while len(x := knots[::stride]) >= 4:
        width, changes = (x[3:] - x[:-3]) / 3, np.diff(values[::stride], axis=0)
        third = changes / np.diff(x)[:, None]
        for n in (2, 3):
            third = np.diff(third, axis=0) / (x[n:] - x[:-n])[:, None]
        largest = np.max([np.abs(changes[n : n + len(width)]) for n in range(3)], axis=0)
        missed = 6 * np.abs(third) * width[:, None] ** 3
        narrow = np.flatnonzero((missed > FAIR_PART * largest + NEGLIGIBLE * spread).any(axis=1))
        for middle in (narrow + 1) * stride, (narrow + 2) * stride:
            lengths[middle] = np.minimum(lengths[middle], width[narrow])
        stride *= 2
    reach = knots / CLEARANCE
    from_below = np.minimum.accumulate(lengths - reach) + reach
    from_above = np.minimum.accumulate((lengths + reach)[::-1])[::-1] - reach
    lengths = np.minimum(from_below, from_above)
    return np.minimum(lengths, np.r_[lengths[1:], lengths[-1]])  # for the cell that it begins
