"""A finished run is resumed to a tighter tolerance."""

import pytest

import mlmc_dask as mlmc

from support.results import assert_within, bits


def test_tightening_reuses_every_sample():
    loose = mlmc.estimate("disc", tol=1e-3, seed=1, out="run")
    tight = mlmc.resume("run", tol=5e-4)
    assert_within(tight, {"exit_time": 0.4692592})
    spent = [(x["samples"] * x["cost"]).sum().item() for x in (loose, tight)]
    assert tight.attrs["steps"] - loose.attrs["steps"] == pytest.approx(spent[1] - spent[0])
    assert bits(mlmc.resume("run")) == bits(tight)
