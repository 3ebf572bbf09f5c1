"""The plan of `diagnose`."""

import pytest

import mlmc_dask as mlmc


@pytest.mark.parametrize("example", ["disc", "neurons", "gbm_barrier", "cube", "moving_barrier"])
def test_diagnose(example):
    run = mlmc.diagnose(example, levels=5, paths=20_000, seed=1, tolerances=[1e-3, 1e-4])
    assert run.attrs["consistent"]
    assert run["samples"].values.tolist() == [20_000] * 6
    assert run["beta"][0] > 1.1
    assert run["gamma"][0].item() == pytest.approx(1, abs=0.25)
    real = mlmc.estimate(example, tol=1e-3, seed=1)
    assert real["step"][0] == run["step"][0]
    assert 1 / 3 < run["planned_cost"].sel(tol=1e-3).item() / real.attrs["steps"] < 3
    assert run["saving"].sel(tol=1e-4).item() > 2
