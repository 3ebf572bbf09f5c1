"""Central moments of a batch's values, in two vector passes."""

import numpy as np

from .loops import compiled


def central_sums(values: np.ndarray) -> np.ndarray:
    """Return the mean of each row of `values`, and its sums of centred powers two to four."""
    _central_sums(np.require(values, float, ["C", "W"]), sums := np.empty((4, len(values))))
    return sums


@compiled(fastmath={"reassoc", "contract"})
def _central_sums(values: np.ndarray, sums: np.ndarray) -> int:
    for index in range(len(values)):
        row = values[index]
        # Measured from the first value, equal samples give a variance of exactly zero.
        origin, offset = row[0], 0.0
        for i in range(len(row)):
            offset += row[i] - origin
        mean = origin + offset / len(row)
        second = third = fourth = 0.0
        for i in range(len(row)):
            deviation = row[i] - mean
            square = deviation * deviation
            second += square
            third += square * deviation
            fourth += square * square
        sums[0, index], sums[1, index], sums[2, index], sums[3, index] = mean, second, third, fourth
    return 0
