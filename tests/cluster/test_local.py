"""A run starts workers of its own once that pays."""

import xarray as xr

from mlmc_dask.cluster import execution, local
from mlmc_dask.runs import place

from support.commands import RUN
from support.results import bits


def test_a_long_run_moves_to_workers_and_keeps_its_bits(cli, monkeypatch, undisturbed):
    started, start = [], local.local_cluster
    monkeypatch.setattr(local, "local_cluster", lambda n: started.append(n) or start(2))
    monkeypatch.setattr(place, "_cores", lambda: 2)
    monkeypatch.setattr(execution, "WORTH_WORKERS", 0.01)
    monkeypatch.setattr(execution, "POLL_SECONDS", 0.02)
    assert cli(*RUN, "--out", "a")[0] == 0
    assert started == ["auto"]
    assert bits(xr.open_zarr("a")) == undisturbed
