"""A command that is interrupted or killed resumes to the same bits."""

import json
import os
import signal
from pathlib import Path

import pytest

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store

from support.commands import RUN, launch, saved_steps, wait_until
from support.results import bits


@pytest.mark.long(but=["15-0"])
@pytest.mark.parametrize(
    ("number", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 0), (signal.SIGKILL, 1)]
)
def test_signals_lose_nothing(cli, paced, undisturbed, number, workers):
    process = launch(*RUN, "--workers", workers, "--out", "run", start_new_session=True)
    wait_until(lambda: saved_steps("run") > 0)
    os.killpg(process.pid, number)  # to the workers too, as a terminal sends it
    _, err = process.communicate()
    if number != signal.SIGKILL:
        assert process.returncode == 130
        assert err.endswith("mlmc-dask resume run\n")
        assert "Traceback" not in err
    assert json.loads(cli("status", "run", "--json")[1])["status"] == "interrupted"
    assert bits(mlmc.resume("run")) == undisturbed


@pytest.mark.long
def test_dates_jumps_and_no_horizon_keep_their_bits_through_a_kill(paced):
    Path("all.toml").write_text(
        """
        domain = ["x < 1"]
        start.x = 0
        jumps.N = {rate = "1 + x^2", Y = "normal(0, 0.3)"}
        sde.dx = "(0.5 - x)*dt + 0.5*dW + Y*dN"
        estimate.q = "exp(-tau)*at(x, 0.7)"
        """
    )
    words = ("run", "all.toml", "--tol", 1e-3, "--seed", 1, "--workers", 2, "--out", "run")
    process = launch(*words, start_new_session=True)
    wait_until(lambda: saved_steps("run") > 0)
    os.killpg(process.pid, signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    process.communicate()
    assert Store("run").read().status == "running"
    assert bits(mlmc.resume("run")) == bits(mlmc.estimate("all.toml", tol=1e-3, seed=1))
