"""Schedulers and workers that others have started: other versions, folders and networks."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, Security

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.cluster import existing, supervise
from mlmc_dask.cluster.driver import Driver
from mlmc_dask.cluster.local import own_cluster
from mlmc_dask.version import digest

from support.commands import GOAL, RUN, saved_steps, wait_until
from support.repository import ROOT
from support.results import bits

pytestmark = pytest.mark.long

BOUNDED = {"max_time": 60}
"""For a run in a thread, which a failing test would otherwise wait for without end."""
OURS = "{}.{}".format(*sys.version_info)
# It says that it is another Python, and like one it crashes on a function's bytecode.
OTHER_PYTHON = """
import collections, os, distributed.cli.dask_scheduler, distributed.cli.dask_worker
Version = collections.namedtuple("Version", "major minor micro releaselevel serial")
sys.version_info = Version(3, 99, 0, "final", 0)
def crash(event, arguments):
    if event == "pickle.find_class" and arguments[1] == "_make_function":
        os._exit(139)
sys.addaudithook(crash)
"""


@pytest.fixture
def start():
    """Starts a scheduler or a worker from Dask's command line, in another working folder."""
    os.mkdir("elsewhere")
    file, processes = Path("scheduler.json").resolve(), []
    common = ["--scheduler-file", file, "--host", "127.0.0.1"]
    common += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    own = {"scheduler": ["--port=0"], "worker": ["--no-nanny", "--nthreads=1"]}

    def start(role, *flags, prelude=""):
        code = f"import sys\n{prelude}\nfrom distributed.cli.dask_{role} import main\nmain()"
        command = [sys.executable, "-c", code, *own[role], *common, *flags]
        processes.append(subprocess.Popen(command, cwd="elsewhere", stderr=subprocess.DEVNULL))
        wait_until(lambda: file.exists() and file.stat().st_size)
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def test_tls_and_an_attached_run_that_writes_only_beside_the_client(cli, start, undisturbed):
    security = Security.temporary()
    Path("keys.pem").write_text(security.tls_client_key + security.tls_client_cert)
    tls = [f"--tls-{name}={os.path.abspath('keys.pem')}" for name in ("ca-file", "cert", "key")]
    words = (*RUN, "--scheduler", "scheduler.json", "--out", "run")
    # The cluster cannot open anything of the run's, as if it had another file system.
    archive = os.path.abspath("run")
    blind = f"sys.addaudithook(lambda e, a: e == 'open' and {archive!r} in str(a[0]) and 1/0)"
    for role in ("scheduler", "worker"):
        start(role, *tls, "--protocol=tls", prelude=blind)
    assert "needs --tls-ca-file" in cli(*words)[2]
    assert cli(*words, *tls)[0] == 0
    assert bits(xr.open_zarr("run")) == undisturbed


@pytest.mark.parametrize(
    ("prelude", "message"),
    [
        ("sys.modules['mlmc_dask'] = None", "does not have mlmc-dask"),
        (OTHER_PYTHON, f"has Python 3.99 and the client {OURS}"),
    ],
    ids=["no package", "other Python"],
)
def test_an_unlike_scheduler_is_named_and_survives(cli, start, prelude, message):
    scheduler = start("scheduler", prelude=prelude)
    for more in ((), ("--detach",)):
        code, _, err = cli(*RUN, "--scheduler", "scheduler.json", "--out", "run", *more)
        assert (code, f"error: the scheduler {message}" in err) == (1, True), err
    assert (scheduler.poll(), Store("run").work.exists()) == (None, False)


@pytest.fixture
def bare_scheduler():
    """In this process, and without workers."""
    with own_cluster(0, None) as client:
        Path("scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
        yield client


@pytest.mark.parametrize(
    ("prelude", "message"),
    [
        ("sys.modules['mlmc_dask'] = None", "does not have mlmc-dask"),
        ("import mlmc_dask.version as v; v.__version__ = '0.0'", "has mlmc-dask 0.0"),
        ("import mlmc_dask.version as v; v.digest = lambda: 'abc'", "has another build of"),
    ],
)
def test_a_worker_without_this_version_is_named(cli, bare_scheduler, start, prelude, message):
    start("worker", prelude=prelude)
    code, _, err = cli(*RUN, "--scheduler", "scheduler.json")
    assert (code, f"error: a worker {message}" in err) == (1, True), err


@pytest.mark.filterwarnings("ignore:Mismatched versions")
def test_a_worker_with_another_python_joins_later(cli, bare_scheduler, start, monkeypatch):
    def closure(level, n, rng):
        return (rng.random(n),) * 2

    both = f"has Python 3.99 and the client {OURS}"
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(mlmc.estimate, closure, client=bare_scheduler, **BOUNDED)
        wait_until(lambda: bare_scheduler.cluster.scheduler.tasks)
        worker = start("worker", prelude=OTHER_PYTHON)
        with pytest.raises(mlmc.RunError, match=both):
            waiting.result()
    for more in ((), ("--detach",)):
        assert "the worker at tcp://127.0.0.1" in cli(*RUN, "--scheduler=scheduler.json", *more)[2]
    monkeypatch.setattr(Driver, "_check_workers", lambda self: None)  # a batch gets there first
    with pytest.raises(mlmc.RunError, match=f"^a worker {both}"):
        mlmc.estimate(closure, client=bare_scheduler)
    assert worker.poll() is None


@pytest.mark.filterwarnings("ignore:the connection to the scheduler was lost")
def test_a_client_that_loses_its_connection_makes_another(
    paced, bare_scheduler, start, monkeypatch, undisturbed
):
    monkeypatch.setattr(supervise, "CHECKPOINT_SECONDS", 0.1)
    monkeypatch.setattr(existing, "CONNECT_SECONDS", 1)
    start("worker")
    client = Client(bare_scheduler.cluster, set_as_default=False)
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(mlmc.estimate, "disc", **GOAL, client=client, out="run", **BOUNDED)
        wait_until(lambda: saved_steps("run") > 0)
        client.close()  # as Dask does once a link has been down for a while
        paced()
        assert bits(result.result()) == undisturbed


@pytest.mark.filterwarnings("ignore:the connection to the scheduler was lost")
def test_a_scheduler_that_has_gone_is_not_waited_for(start, monkeypatch):
    monkeypatch.setattr(existing, "CONNECT_SECONDS", 1)
    scheduler = start("scheduler")
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(
            mlmc.estimate, "disc", scheduler="scheduler.json", out="run", **BOUNDED
        )
        wait_until(lambda: Store("run").checkpoint.exists() and Store("run").read().orders)
        scheduler.kill()
        with pytest.raises(mlmc.RunError, match="the scheduler has gone"):
            result.result()
    assert mlmc.resume("run", workers=0, tol=1e-2).attrs["status"] == "converged"


def test_the_digest_follows_the_source_and_not_its_place_or_its_line_ends():
    def digest_of_the_copy():
        code = "from mlmc_dask import version as v; print(v.digest(), v.__file__)"
        found, file = subprocess.check_output([sys.executable, "-c", code], text=True).split()
        assert Path(file).is_relative_to(Path.cwd())
        return found

    shutil.copytree(ROOT / "mlmc_dask", "mlmc_dask", ignore=shutil.ignore_patterns("__pycache__"))
    file = Path("mlmc_dask/kernels/walk.py")
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    file.with_name("._walk.py").write_text("what macOS leaves on a shared disk")
    assert digest_of_the_copy() == digest()
    file.write_bytes(file.read_bytes().replace(b"+=", b"-=", 1))
    assert digest_of_the_copy() != digest()
