"""Moments are merged from batches."""

import functools
import operator

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mlmc_dask.samplers.summing import moments_of


@given(
    st.integers(0, 1000),
    st.lists(st.integers(1, 199), unique=True, max_size=6),
    st.sampled_from([0, 1e8]),
)
def test_merged_moments_are_those_of_the_whole(seed, cuts, offset):
    values = np.random.default_rng(seed).exponential(size=(2, 200))
    parts = np.split(values + offset, sorted(cuts), axis=1)
    merged = functools.reduce(operator.add, map(moments_of, parts))
    centred = values - values.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(merged.mean, values.mean(axis=1) + offset)
    for power, found in enumerate((merged.second, merged.third, merged.fourth), start=2):
        np.testing.assert_allclose(found, np.sum(centred**power, axis=1), rtol=1e-6)
