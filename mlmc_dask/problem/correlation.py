"""Reads and checks the correlation of the noises."""

from typing import Any, TypeAlias

import numpy as np
from sympy import Expr

from ..errors import InputError
from .declarations import Declarations, parse_entry
from .evaluate import Evaluator
from .parser import Scope
from .terms import Matrix

Correlation: TypeAlias = "Expr | tuple[tuple[Expr, ...], ...]"
"""A correlation is either one value for every pair of noises, or the whole matrix."""


def read_correlation(
    entry: Any, noises: tuple[str, ...], scope: Scope, declared: Declarations
) -> Correlation:
    size, value = len(noises), declared.value
    shown = ", ".join(noises[:6]) + (", ..." if size > 6 else "")
    correlation: Any
    if isinstance(entry, list):
        correlation = tuple(declared.fixed(parse_entry(row, scope)) for row in entry)
    else:
        correlation = declared.fixed(parse_entry(entry, scope, matrices=True))
        correlation = correlation.rows if isinstance(correlation, Matrix) else correlation
    if isinstance(correlation, tuple):
        rows = [row for row in correlation if isinstance(row, tuple) and len(row) == size]
        if not len(rows) == len(correlation) == size:
            raise InputError(f"the matrix must be {size} by {size}, for the noises {shown}")
    elif size < 2 and correlation != 0:
        raise InputError("needs two noises or more; name them dW1, dW2, ...")
    matrix = correlation_matrix(correlation, size, value)
    if not np.all(np.abs(matrix) <= 1 + 1e-12):
        raise InputError("not positive semi-definite: a correlation lies between -1 and 1")
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-12):
        raise InputError("the matrix is not symmetric")
    if not np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-12):
        raise InputError("the matrix must have ones on its diagonal")
    if size and (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
        raise InputError(f"not positive semi-definite: its lowest eigenvalue is {lowest:.3g}")
    return correlation


def correlation_matrix(correlation: Correlation, size: int, value: Evaluator) -> np.ndarray:
    if isinstance(correlation, tuple):
        return np.array([[value(x) for x in row] for row in correlation]).reshape(size, size)
    return np.where(np.eye(size), 1, value(correlation))
