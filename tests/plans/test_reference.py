"""The plan of `reference`: plain Monte Carlo at one step."""

import numpy as np
import pytest

import mlmc_dask as mlmc


def test_reference_takes_exactly_the_paths_asked_for():
    run = mlmc.reference("disc", paths=100_003, step=0.01, seed=1)
    assert (run.attrs["status"], run["samples"].item()) == ("complete", 100_003)
    assert run["round_samples"][-1] == 100_003
    assert np.isnan(run["bias"])
    assert run["interval_high"] - run["value"] == pytest.approx(1.96 * run["std_error"], rel=1e-3)
    ends, survivors = run["bin"] + run["bin_width"] / 2, 100_003 - run["exits"].sum()
    assert ((run["exits"] * ends).sum() + survivors) / 100_003 == pytest.approx(run["value"].item())


def test_the_histogram_of_weighted_paths_has_the_law_of_the_exit_time():
    run = mlmc.reference("disc", paths=400_000, step=0.025, seed=1, boundary="probability")
    assert 1 - run["exits"].sel(bin=slice(0, 0.25)).sum() / 400_000 == pytest.approx(
        0.753972, abs=0.004
    )


def test_reference_to_a_tolerance():
    run = mlmc.reference("disc", tol=0.01, seed=1)
    assert (run.attrs["status"], run["step"].item()) == ("converged", 1e-4)
    assert 0.005 < run["std_error"] <= 0.01
