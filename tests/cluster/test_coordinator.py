import contextlib
import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, Future

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.cluster import local

from support.commands import RUN, launch, saved_steps, wait_until
from support.ports import listening_ports
from support.results import bits
from support.sites import on_loopback


def held(dask_scheduler):
    return len(dask_scheduler.plugins["mlmc-dask"]._runs), len(dask_scheduler.tasks)


@pytest.mark.long
def test_local_workers_give_the_same_bits_on_loopback_without_warnings(undisturbed):
    process = launch(*RUN, "--workers", 2, "--out", "run", "--quiet")
    listening = set()
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            listening |= listening_ports(psutil.Process(process.pid))
        time.sleep(0.1)
    assert (process.returncode, process.communicate()[1]) == (0, "")
    assert len(listening) == 5  # the scheduler, and two workers with their nannies
    assert {address.ip for address in listening} == {"127.0.0.1"}
    assert bits(xr.open_zarr("run")) == undisturbed


@pytest.mark.long
def test_every_kind_of_run_shares_one_scheduler_and_keeps_its_bits(client):
    table = np.random.default_rng(1).random(100_000)  # too large to travel with every batch

    def closure(level, n, rng):
        values = rng.choice(table, n)
        return values * (1 - 2.0**-level), values * (1 - 2.0 ** (1 - level))

    def in_giles_style(level, n):
        with open(Path(log, f"{os.getpid()}"), "a") as file:
            y = np.random.standard_normal(n)
            file.write("".join(f"{x!r}\n" for x in y.tolist()))
        y *= 2.0**-level
        return [y.sum(), np.sum(y * y)], n * 2**level

    log = os.path.abspath("draws")
    os.mkdir(log)
    runs = [
        lambda **where: mlmc.estimate(
            mlmc.giles(in_giles_style), tol=0.01, quantities=["q"], **where
        ),
        lambda **where: mlmc.estimate(closure, tol=3e-3, **where),
        lambda **where: mlmc.estimate("options", tol=2e-4, sampling="sobol", **where),
        lambda **where: mlmc.estimate("disc", tol=1e-3, sweep={"R": [0.5, 1]}, **where),
        lambda **where: mlmc.diagnose("neurons", levels=3, **where),
        lambda **where: mlmc.reference(
            "disc", paths=3e5, step=0.01, keep_paths=True, out=str(len(where)), **where
        ),
        lambda **where: mlmc.estimate("autocall", tol=1e-4, **where),
        lambda **where: mlmc.estimate("extinction", tol=1e-2, **where),
        lambda **where: mlmc.estimate("merton", tol=1e-3, scheme="milstein", **where),
        lambda **where: mlmc.rare("upcrossing_2d", **where),
        lambda **where: mlmc.rare("upcrossing_4d", method="particles", **where),
    ]
    alone = [bits(run(seed=1, workers=0)) for run in runs]  # first, or both workers would compile
    Path(log, f"{os.getpid()}").unlink()
    with ThreadPoolExecutor(len(runs)) as pool:
        together = list(pool.map(lambda run: run(seed=1), runs))  # on the active client
    draws = [line for file in Path(log).iterdir() for line in file.read_text().splitlines()]
    assert len(os.listdir(log)) == 2
    assert len(set(draws)) == len(draws) == together[0]["samples"].sum()
    for expected, result in zip(alone, together):
        assert bits(result) == expected
    wait_until(lambda: client.run_on_scheduler(held) == (0, 0))


@pytest.mark.long
def test_five_workers_killed_in_turn_and_then_all_gone(cluster, client, monkeypatch):
    def steps():
        runs = getattr(cluster.scheduler.plugins.get("mlmc-dask"), "_runs", {})
        return sum(each.driver.run.steps for each in list(runs.values()))

    def slow(level, n, rng):
        time.sleep(0.1 * disturbing.exists())
        values = rng.random(n)
        return values * (1 + 2.0**-level), values * (1 + 2.0 ** (1 - level))

    disturbing, killed = Path("disturbing").resolve(), set()
    disturbing.touch()
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(mlmc.estimate, slow, tol=2e-3, seed=1, client=client)
        for turn in range(5):
            wait_until(lambda before=steps(): steps() > before)  # noqa: B008
            nanny = cluster.workers[turn % 2]
            killed.add(wait_until(lambda nanny=nanny: nanny.pid not in killed and nanny.pid))
            os.kill(nanny.pid, signal.SIGKILL)
        cluster.scale(0)
        wait_until(lambda: not cluster.scheduler.workers and not cluster.workers)
        with monkeypatch.context() as patch:
            patch.setattr(local, "DESERTED_SECONDS", 0.1)  # which is not for one scaled to none
            time.sleep(1)
        assert not result.done()
        disturbing.unlink()
        cluster.scale(2)
        assert bits(result.result()) == bits(mlmc.estimate(slow, tol=2e-3, seed=1, workers=0))


@pytest.mark.long
def test_a_killed_client_resumes_on_the_same_scheduler(paced, cluster, client, undisturbed):
    Path("scheduler.json").write_text(json.dumps({"address": cluster.scheduler_address}))
    process = launch(*RUN, "--scheduler", "scheduler.json", "--out", "run")
    wait_until(lambda: saved_steps("run") > 0)
    process.kill()
    process.communicate()
    paced()
    assert bits(mlmc.resume("run", scheduler=cluster.scheduler_address)) == undisturbed
    assert client.run_on_scheduler(held)[0] == 0


def test_a_detached_run_is_saved_by_the_scheduler(cluster, cli, undisturbed):
    where = ("--scheduler", cluster.scheduler_address, "--detach")
    assert cli(*RUN, *where, "--out", "run")[0] == 0
    assert cli("status", "run", "--follow")[0] == 0
    assert bits(xr.open_zarr("run")) == undisturbed
    assert cli("resume", "run", "--tol", 1e-6, *where)[0] == 0
    assert cli("cancel", "run")[1] == "run: cancelled\n"
    assert cli("resume", "run", *where)[0] == 0
    cluster.close()
    wait_until(lambda: not Store("run").is_running())
    assert xr.open_zarr("run").attrs["status"] == "interrupted"


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda: 1 / 0, "level 1, raised ZeroDivisionError"),
        (lambda: os._exit(1), "killed every worker"),
    ],
)
def test_a_batch_that_always_fails_ends_the_run_with_the_cause(client, fault, message):
    def sampler(level, n, rng):
        return fault() if level == 1 else (rng.random(n),) * 2

    with pytest.raises(mlmc.RunError, match=message):
        mlmc.estimate(sampler, tol=1e-2, client=client)


@pytest.fixture
def slow_to_restart():
    """To Dask, every worker now takes too long to come back, as on a loaded machine."""
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}):
        yield


@pytest.mark.long
def test_a_local_worker_that_is_slow_to_restart_is_not_given_up(slow_to_restart):
    def sampler(level, n, rng):
        if not died.exists():
            died.touch()
            os._exit(1)
        return (rng.random(n),) * 2

    died = Path("died").resolve()
    run = mlmc.estimate(sampler, quantities=["q"], tol=1e-2, workers=1, max_time=60)
    assert (run.attrs["status"], died.exists()) == ("converged", True)


@pytest.mark.long
def test_a_local_cluster_that_has_given_up_its_workers_fails_the_run(slow_to_restart, monkeypatch):
    monkeypatch.setattr(local, "DESERTED_SECONDS", 0.5)
    with (
        on_loopback(1) as cluster,
        Client(cluster) as client,
        pytest.raises(mlmc.RunError, match="workers have died, and none has come back"),
    ):
        mlmc.estimate(
            lambda level, n, rng: os._exit(1), quantities=["q"], client=client, max_time=60
        )


def test_a_run_that_is_dropped_just_as_a_batch_ends_stops(cluster, client, monkeypatch):
    async def then_drop(future):
        await wait(future)
        monkeypatch.setattr(Future, "_exception", wait)
        for each in cluster.scheduler.plugins["mlmc-dask"]._runs.values():
            each.task.cancel()

    wait = Future._exception
    monkeypatch.setattr(Future, "_exception", then_drop)
    with pytest.raises(KeyboardInterrupt, match="its scheduler dropped it"):
        mlmc.estimate(lambda level, n, rng: (rng.random(n),) * 2, tol=1e-2, client=client)
