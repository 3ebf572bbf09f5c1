"""Runs among other accounts, other runs and other people's code."""

import asyncio
import contextlib
import json
import multiprocessing
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Client, LocalCluster, Security, get_worker

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.cluster.local import local_cluster

from support.commands import GOAL, wait_until
from support.ports import answers_without_keys, listening_ports
from support.results import bits
from support.sites import on_loopback

pytestmark = pytest.mark.filterwarnings("ignore::mlmc_dask.ToleranceWarning")
QUICK = {"tol": 1e-2, "seed": 1}


def test_no_port_of_a_local_cluster_answers_without_its_keys():
    others = listening_ports(psutil.Process())
    with local_cluster(1) as client:
        ports = listening_ports(psutil.Process()) - others
        assert len(ports) == 3  # the scheduler, the worker and its nanny
        assert not any(answers_without_keys(port) for port in ports)
        with pytest.raises(OSError):
            Client(client.scheduler.address, security=Security.temporary(), timeout=1)
        assert client.submit(abs, -1).result() == 1


def test_the_probe_for_open_ports_finds_those_of_dask_s_usual_cluster():
    others = listening_ports(psutil.Process())
    with on_loopback(0):
        ports = listening_ports(psutil.Process()) - others
        assert [answers_without_keys(port) for port in ports] == [True, True]


@pytest.mark.long
def test_local_workers_import_nothing_from_the_current_folder():
    for name in ("struct", "pickle", "socket", "signal", "random", "colorsys"):
        Path(f"{name}.py").write_text("open('imported', 'w')")
    command = [Path(sys.executable).with_name("mlmc-dask"), "run", "disc", "--tol=0.1"]
    done = subprocess.run([*command, "--workers=1"])
    assert (done.returncode, Path("imported").exists()) == (0, False)


@pytest.mark.long
def test_stopped_runs_give_a_shared_worker_its_threads_back(client):
    def hangs(level, n, rng):
        assert get_worker()
        Path(folder, "hung").touch()
        threading.Event().wait()

    def busy(dask_worker):
        return len(dask_worker.active_threads)

    def errands():
        return sum(thread.name == "mlmc-dask" for thread in threading.enumerate())

    def cancelled(start, has_begun):
        result = pool.submit(start, client=client, out="run", overwrite=True)
        wait_until(has_begun)
        Store("run").request_cancel()
        assert result.result().attrs["status"] == "cancelled"
        wait_until(lambda: not any(client.run(busy).values()))

    folder = Path.cwd()
    with ThreadPoolExecutor(1) as pool:
        cancelled(
            lambda **where: mlmc.reference("disc", step=1e-11, paths=100, **where),
            lambda: any(client.run(errands).values()),
        )
        wait_until(lambda: not any(client.run(errands).values()))  # so the cores are free too
        cancelled(
            lambda **where: mlmc.estimate(hangs, quantities=["q"], **where), Path("hung").exists
        )
    assert bits(mlmc.estimate("disc", **QUICK)) == bits(mlmc.estimate("disc", **QUICK, workers=0))


@pytest.mark.long
def test_a_budget_ends_the_wait_for_a_scheduler_that_never_answers(monkeypatch):
    monkeypatch.setattr("mlmc_dask.cluster.existing.CONNECT_SECONDS", 20)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        run = mlmc.estimate("disc", **QUICK, scheduler=address, max_time=2, out="run")
    assert run.attrs["status"] == "stopped"
    assert bits(mlmc.resume("run", workers=0)) == bits(mlmc.estimate("disc", **QUICK, workers=0))


@pytest.mark.long
def test_runs_inside_tasks_that_fill_every_thread(client):
    def task(seed):
        from distributed import get_client

        where = {"client": get_client()} if seed % 2 else {}
        return mlmc.estimate("disc", tol=1e-2, seed=seed, **where)["value"].item()

    alone = [mlmc.estimate("disc", tol=1e-2, seed=x, workers=0)["value"].item() for x in range(6)]
    assert client.gather(client.map(task, range(6))) == alone


def test_an_asynchronous_client():
    async def use():
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
        async with LocalCluster(asynchronous=True, processes=False, **options) as cluster:  # noqa: SIM117
            async with Client(cluster, asynchronous=True) as client:
                with pytest.warns(UserWarning, match="not used: it is asynchronous"):
                    here = mlmc.estimate("disc", **QUICK)
                with pytest.raises(mlmc.InputError, match=r"client: .*asyncio\.to_thread"):
                    mlmc.estimate("disc", client=client)
                there = await asyncio.to_thread(mlmc.estimate, "disc", **QUICK)
                assert "mlmc-dask" in cluster.scheduler.plugins
        return here, there

    here, there = asyncio.run(use())
    assert bits(here) == bits(there)


@pytest.mark.long
def test_workers_asked_for_in_a_pool_of_processes():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        run = pool.apply(eval, [f"__import__('mlmc_dask').estimate('disc', workers=1, **{QUICK})"])
    assert "may start none of its own" in json.loads(run.attrs["warnings"])[0]
    assert bits(run) == bits(mlmc.estimate("disc", **QUICK, workers=0))


@pytest.mark.long
def test_an_adaptive_cluster_grows_with_a_run_and_shrinks_after_it(paced, undisturbed):
    settings = {"distributed.worker.multiprocessing-method": "spawn"}
    with dask.config.set(settings), on_loopback(0, threads=1) as cluster, Client(cluster):
        cluster.adapt(minimum=0, maximum=2, interval="200ms", target_duration="100ms")
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(mlmc.estimate, "disc", **GOAL, max_time=200)
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            paced()
            assert bits(result.result()) == undisturbed
        wait_until(lambda: not cluster.scheduler.workers)


@pytest.mark.long
def test_the_adaptive_target_follows_the_work_that_the_plan_expects():
    """The sampler says that it has hours to go, in batches that are over at once."""

    def sampler(level, n, rng):
        time.sleep(0.01)
        return (rng.random(n),) * 2

    def target():
        return client.sync(client.scheduler.adaptive_target)

    with on_loopback(1, threads=1) as cluster, Client(cluster) as client:
        for start in (
            lambda **where: mlmc.estimate("disc", tol=2e-6, control="none", **where),
            lambda **where: mlmc.estimate(sampler, tol=1e-7, **where),
        ):
            with ThreadPoolExecutor(1) as pool, contextlib.ExitStack() as stack:
                pool.submit(start, out="run", overwrite=True, max_time=100)
                wait_until(Store("run").checkpoint.exists)
                stack.callback(Store("run").request_cancel)
                wait_until(lambda: target() >= 20, 60)
            wait_until(lambda: target() == 0)
