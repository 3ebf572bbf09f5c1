"""A sweep is many runs with one kernel."""

import numpy as np

import mlmc_dask as mlmc

from common.studies import sampler_for
from validation.exact import DISC_BY_RADIUS


def test_a_sweep_is_its_points_side_by_side():
    run = mlmc.estimate("disc", tol=5e-4, seed=1, sweep={"R": list(DISC_BY_RADIUS), "x": [0, 0.1]})
    assert run["value"].dims == ("R", "x", "quantity")
    np.testing.assert_allclose(
        run["value"].sel(x=0)[:, 0], list(DISC_BY_RADIUS.values()), atol=4.5 * 5e-4
    )
    alone = mlmc.estimate("disc", tol=5e-4, seed=1, set={"R": 1.5, "x": 0.1})
    assert run["value"].sel(R=1.5, x=0.1).item() == alone["value"].item()


def test_a_sweep_compiles_once():
    sources = {
        sampler_for(mlmc.load("disc").set(R=r, x=x)).kernels[True].source
        for r, x in ((1, 0), (2, 0.5))
    }
    assert len(sources) == 1
