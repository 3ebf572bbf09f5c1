"""A reference run's own paths, in its archive."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mlmc_dask as mlmc


@pytest.mark.filterwarnings("ignore:the run is stopped")
def test_kept_paths():
    options = {"paths": 600_001, "step": 0.1, "seed": 1}
    mlmc.reference("gbm_barrier", **options, keep_paths=True, out="run", max_steps=3e6)
    assert 0 < xr.open_zarr("run").sizes["path"] < 600_001
    run = mlmc.resume("run")
    values = xr.open_zarr("run")["path_values"]
    assert values.chunks
    assert values.shape == (3, 600_001)
    np.testing.assert_allclose(values.mean("path", skipna=False), run["value"], rtol=1e-12)
    np.testing.assert_allclose(
        mlmc.reference("gbm_barrier", **options)["value"], run["value"], rtol=1e-12
    )
    Path("run/path_values/0.1").unlink()
    assert np.isnan(xr.open_zarr("run")["path_values"]).sum() == 3 * values.chunks[1][1]
