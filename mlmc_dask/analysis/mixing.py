"""Makes correlated noises from independent ones.

If L Lᵀ is the correlation matrix and z are independent normals, L z has that correlation. L is
Cholesky's lower factor, or a symmetric root where all pairs have one correlation.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from ..problem.correlation import Correlation
from ..problem.evaluate import Evaluator


class Mixing:
    """This mixes noises in whatever its evaluator works on: NumPy numbers or vector lanes."""

    def __init__(self, correlation: Correlation, size: int, value: Evaluator) -> None:
        self._backend = backend = value.backend
        self._matrix = None
        if isinstance(correlation, tuple):
            self._matrix = [[value(entry) for entry in row] for row in correlation]
            self._factor = self._cholesky(self._matrix)
        else:
            # One correlation for all pairs has the square root a·I + b·11ᵀ: linear work a step.
            self._common = value(correlation)
            self._own = backend.sqrt(1 - self._common)
            along_ones = backend.sqrt(backend.maximum(1 + (size - 1) * self._common, 0))
            self._shared = (along_ones - self._own) / max(size, 1)

    def _cholesky(self, matrix: list[list[Any]]) -> list[list[Any]]:
        """Return the lower Cholesky factor. A singular matrix gets columns of zeros."""
        factor: list[list[Any]] = []
        inverses: list[Any] = []
        for i, entries in enumerate(matrix):
            row: list[Any] = []
            for j in range(i):
                known = sum(a * b for a, b in zip(row, factor[j]))
                row.append((entries[j] - known) * inverses[j])
            pivot = entries[i] - sum(a * a for a in row)
            root = self._backend.sqrt(self._backend.maximum(pivot, 1e-14))
            inverses.append(self._backend.where(pivot > 1e-14, 1 / root, 0.0))
            factor.append([*row, pivot * inverses[i]])
        return factor

    def mix(self, independent: Sequence[Any]) -> list[Any]:
        if self._matrix is not None:
            return [
                self._backend.total([a * z for a, z in zip(row, independent)])
                for row in self._factor
            ]
        common = self._shared * sum(independent)
        return [self._own * z + common for z in independent]

    def correlation(self, j: int, k: int) -> Any:
        if self._matrix is not None:
            return self._matrix[j][k]
        return 1 if j == k else self._common

    def covariance(self, first: Mapping[int, Any], second: Mapping[int, Any]) -> Any:
        """Return the covariance per unit time of two sums of noises, given their coefficients."""
        zero = self._backend.lift(0)
        if self._matrix is not None or len(first) * len(second) <= 1:
            rows = (
                a * sum((self.correlation(j, k) * b for k, b in second.items()), zero)
                for j, a in first.items()
            )
            return sum(rows, zero)
        own = sum((a * second[j] for j, a in first.items() if j in second), zero)
        return (1 - self._common) * own + self._common * sum(first.values()) * sum(second.values())
