"""Runs that go on in the background."""

import json
import os
import socket

import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.cluster import existing

from support.commands import RUN, saved_steps, wait_until
from support.results import bits


def test_detach_status_cancel_and_resume(cli, paced, undisturbed):
    code, out, _ = cli(*RUN, "--workers", 1, "--detach", "--json", "--out", "run")
    try:
        assert (code, json.loads(out)["status"]) == (0, "running")
        printed = json.loads(cli("status", "run", "--json")[1])
        assert (printed["status"], printed["host"]) == ("running", socket.gethostname())
        assert cli("resume", "run")[0] == 2
        wait_until(lambda: saved_steps("run") > 0)
    finally:
        assert cli("cancel", "run")[:2] == (0, "run: cancelled\n")
    assert xr.open_zarr("run").attrs["status"] == "cancelled"
    paced()
    assert cli("resume", "run", "--workers", 0, "--detach")[0] == 0
    assert cli("status", "run", "--follow")[0] == 0
    assert bits(xr.open_zarr("run")) == undisturbed
    assert os.listdir() == ["run"]


def test_a_detach_that_fails_leaves_nothing_and_spares_an_earlier_run(cli, monkeypatch):
    monkeypatch.setattr(existing, "CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*unheard.getsockname())
        words = ("run", "disc", "--tol", 1e-5, "--control", "none", "--out", "run", "--detach")
        code, _, err = cli(*words, "--scheduler", address)
        assert (code, "cannot connect" in err, os.listdir()) == (1, True, [])
        earlier = mlmc.estimate("disc", tol=1e-2, out="run")
        assert cli(*words, "--scheduler", address, "--overwrite")[0] == 1
    assert (bits(Store("run").dataset()), os.listdir()) == (bits(earlier), ["run"])
