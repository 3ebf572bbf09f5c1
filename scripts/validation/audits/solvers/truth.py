"""What a solver returns, and the two ways in which it declines."""

import math
from typing import NamedTuple

TOL_IN_DEVIATIONS = 0.01
ERROR_IN_TOLS = 0.2
LARGEST_KURTOSIS = 100  # that of an event whose probability is 0.01


class Degenerate(Exception):
    """The quantity is nearly constant, or is decided by rare paths."""


class Unsolved(Exception):
    """The solver cannot vouch for its answer."""


class Truth(NamedTuple):
    mean: float
    deviation: float
    error: float  # of the mean

    @property
    def tol(self):
        return TOL_IN_DEVIATIONS * self.deviation

    @property
    def is_accurate(self):
        return self.error <= ERROR_IN_TOLS * self.tol


def deviation_of(mean, square, cube=None, fourth=None):
    """From the raw moments of a quantity, which is screened on the way."""
    variance = square - mean**2
    if not math.isfinite(variance):
        raise Unsolved("the moments are not finite")
    if variance <= max(1e-5 * square, 1e-12):
        raise Degenerate("nearly constant")
    if fourth is None:
        is_rare = 0 < mean**2 * LARGEST_KURTOSIS < variance
    else:
        central = fourth - 4 * mean * cube + 6 * mean**2 * square - 3 * mean**4
        is_rare = not 0 < central < LARGEST_KURTOSIS * variance**2
    if is_rare:
        raise Degenerate("decided by rare paths")
    return math.sqrt(variance)
