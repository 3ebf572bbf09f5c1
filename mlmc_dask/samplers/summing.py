"""From values to moment sums."""

import numpy as np

from ..kernels.central_sums import central_sums
from ..statistics.batches import Sums
from ..statistics.moments import Moments, Products


def moments_of(values: np.ndarray) -> Moments:
    return Moments(values.shape[1], *central_sums(values))


def products_of(values: np.ndarray) -> Products:
    mean = values.mean(axis=1)
    centred = values - mean[:, None]  # BLAS is avoided below, since its sums depend on its threads.
    return Products(values.shape[1], mean, np.einsum("in,jn->ij", centred, centred))


def sums_of(
    fine: np.ndarray, coarse: np.ndarray | None, steps: float, scramblings: int | None = None
) -> Sums:
    """Sum values that are by column and sample. If any is not finite, the result has a failure."""
    with np.errstate(all="ignore"):
        difference = fine if coarse is None else fine - coarse
    of_fine = moments_of(fine)
    of_difference = of_fine if coarse is None else moments_of(difference)
    if not np.isfinite(of_fine.second + of_difference.second).all():
        return Sums.empty(len(fine), failure="a value is not finite")
    tallies = {}
    if scramblings is not None:
        tallies["scramblings"] = difference.reshape(len(fine), -1, scramblings).sum(axis=1)
    return Sums(of_difference, of_fine, steps, tallies=tallies)
