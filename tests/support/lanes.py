"""Kernels of one formula."""

import numpy as np

from mlmc_dask.kernels.apply import apply, formula_kernel


def in_lanes(function, *columns):
    """Compile a function of lane values, and apply it to arrays."""
    arrays = (np.asarray(column, float) for column in columns)
    return apply(formula_kernel(function, len(columns)), *arrays)
