"""Archives on an S3 server on loopback, for a user who has rights on one prefix alone."""

import json
import logging
import os
import subprocess
import sys
import threading
import uuid
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import s3fs
import xarray as xr
from moto.server import create_backend_app
from werkzeug.serving import make_server
from werkzeug.test import Client
from werkzeug.wrappers import Request, Response

import mlmc_dask as mlmc
from mlmc_dask.archive import lease
from mlmc_dask.archive.store import Store

from support.commands import wait_until
from support.problems import brownian
from support.results import bits

pytestmark = pytest.mark.long

HERE = ("--workers", 0, "--seed", 1)
RATE = xr.DataArray([1.0, 2], {"x": [0, 1]})
DENIED = "<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


def with_policy(app, creations):
    """The key `user` may get, put, delete and list under team/run/, and `admin` do anything.

    Like S3, it does not tell the user whether a key is missing or forbidden.
    """

    @Request.application
    def guarded(request):
        key = request.path.strip("/").partition("/")[2]
        if request.method == "PUT" and not key:
            creations.append(request.path)
        credential = request.headers.get("Authorization", "")
        if "Credential=admin/" in credential:
            return Response.from_app(app, request.environ, buffered=True)
        listed = request.args.get("prefix", "") if request.method == "GET" else ""
        if "Credential=user/" in credential and (key or listed).startswith("team/run/"):
            answer = Response.from_app(app, request.environ, buffered=True)
            if answer.status_code != 404:
                return answer
        request.get_data()
        return Response(DENIED, 403, content_type="application/xml")

    return guarded


@pytest.fixture
def s3(monkeypatch, caplog):
    caplog.set_level(logging.ERROR, "werkzeug")
    app, bucket, creations = create_backend_app("s3"), f"bucket-{uuid.uuid4().hex}", []
    assert Client(app).put(f"/{bucket}").status_code == 200
    server = make_server("127.0.0.1", 0, with_policy(app, creations), threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "AWS_ACCESS_KEY_ID": "user",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
        "XDG_STATE_HOME": os.path.abspath("state"),
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    admin = {"key": "admin", "secret": "dummy", "use_listings_cache": False}
    url = f"s3://{bucket}/team/run"
    yield SimpleNamespace(
        url=url,
        files=s3fs.S3FileSystem(**admin),
        open=lambda **options: xr.open_zarr(url, storage_options=admin, chunks=None, **options),
    )
    s3fs.S3FileSystem.clear_instance_cache()
    server.shutdown()
    server.server_close()
    assert not creations


def test_every_command_needs_only_the_prefix(cli, s3):
    assert "no such run" in cli("status", s3.url)[2]
    code, out, err = cli("run", "disc", "--tol", 1e-2, *HERE, "--out", s3.url)
    assert (code, cli("show", s3.url)[1], cli("status", s3.url)[0]) == (0, out, 0), err
    assert "not running" in cli("cancel", s3.url)[1]
    assert cli("resume", s3.url, "--tol", 2e-3, "--workers", 1)[0] == 0
    mlmc.estimate("disc", tol=1e-2, seed=1, out="twin")
    assert bits(s3.open()) == bits(mlmc.resume("twin", tol=2e-3))
    assert cli("paths", "disc", "--out", s3.url, "--overwrite")[0] == cli("show", s3.url)[0] == 0
    assert "value" not in s3.open(consolidated=False)


@pytest.mark.filterwarnings("ignore:the run is stopped")
def test_tables_and_kept_paths_need_only_the_prefix(s3):
    problem = brownian(tables={"k": RATE}, sde={"dx": "k(x)*dW"})
    options = {"paths": 600_000, "step": 0.5, "seed": 1, "keep_paths": True}
    part = mlmc.reference(problem, **options, out=s3.url, max_steps=6e5)
    assert 0 < part.sizes["path"] < options["paths"]
    s3.files.pipe(f"{s3.url}/.probe", b"mine")
    whole = mlmc.resume(s3.url)
    np.testing.assert_allclose(whole["path_values"].mean(skipna=False), whole["value"])
    assert s3.files.cat(f"{s3.url}/.probe") == b"mine"


def test_another_prefix_and_a_missing_bucket_are_refused(cli, s3, monkeypatch):
    code, _, err = cli("run", "disc", *HERE, "--out", s3.url + "ner")
    assert (code, "Access Denied" in err) == (2, True), err
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "admin")
    s3fs.S3FileSystem.clear_instance_cache()
    for url in ("s3://missing/run", "s3://missing"):
        for command in ("run", "paths"):
            code, _, err = cli(command, "disc", "--out", url)
            assert (code, "bucket does not exist" in err) == (2, True), err


DASK = """
from mlmc_dask.archive import lease, relay
lease.TOUCH_SECONDS = relay.SAVE_SECONDS = 0.3
from distributed.cli.dask_{} import main
main()
"""
AWAY = {"scheduler": "scheduler.json", "detach": True}
GOAL = {"tol": 4e-3, "seed": 1, "control": "none"}


@pytest.fixture
def start(s3):
    """Starts a scheduler or a worker that has folders of its own."""
    os.mkdir("elsewhere")
    file, processes = Path("scheduler.json").resolve(), []
    common = ["--scheduler-file", file, "--host=127.0.0.1", "--no-dashboard"]
    common += ["--dashboard-address=127.0.0.1:0"]
    own = {"scheduler": ["--port=0"], "worker": ["--no-nanny", "--nthreads=1"]}

    def start(role, **settings):
        if role == "scheduler":
            file.unlink(missing_ok=True)
        env = os.environ | {"XDG_STATE_HOME": os.path.abspath("elsewhere")} | settings
        command = [sys.executable, "-c", DASK.format(role), *own[role], *common]
        process = subprocess.Popen(command, cwd="elsewhere", env=env, stderr=subprocess.DEVNULL)
        processes.append(process)
        wait_until(lambda: file.exists() and file.stat().st_size)
        return process

    yield start
    for process in processes:
        process.kill()
        process.wait()


def with_a_table(**options):
    return mlmc.estimate(brownian(tables={"k": RATE}, sde={"dx": "k(x)*dW"}), **GOAL, **options)


def left_over(s3):
    local = [*Path("state").rglob("*.work"), *Path("elsewhere").rglob("*.work")]
    return local + [name for name in s3.files.find(s3.url) if "relay" in name]


def test_a_scheduler_that_shares_only_the_url_saves_a_detached_run(cli, s3, start):
    start("scheduler")  # with no worker yet, so that the run waits
    assert with_a_table(out=s3.url, **AWAY).attrs["status"] == "running"
    assert not Store(s3.url).work.exists()
    for command in ("status", "show"):
        assert json.loads(cli(command, s3.url, "--json")[1])["status"] == "running"
    assert "another process is running it" in cli("resume", s3.url)[2]
    assert "holds a run" in cli("run", "disc", "--out", s3.url)[2]
    assert cli("cancel", s3.url)[1] == f"{s3.url}: cancelled\n"
    assert (s3.open().attrs["status"], left_over(s3)) == ("cancelled", [])

    mlmc.resume(s3.url, **AWAY)
    start("worker")
    assert cli("status", s3.url, "--follow")[0] == 0
    assert (bits(s3.open()), left_over(s3)) == (bits(with_a_table()), [])
    assert s3.open(group="tables/k")["k"].values.tolist() == [1, 2]


def test_the_client_goes_on_when_the_scheduler_is_killed(cli, s3, start, monkeypatch):
    scheduler = start("scheduler")
    with_a_table(out=s3.url, **AWAY)
    scheduler.kill()
    scheduler.wait()
    monkeypatch.setattr(lease, "SILENT_SECONDS", 0)
    printed = json.loads(cli("status", s3.url, "--json")[1])
    assert (printed["status"], "fallen silent" in printed["message"]) == ("interrupted", True)
    assert bits(mlmc.resume(s3.url)) == bits(with_a_table())
    assert [x for x in left_over(s3) if "elsewhere" not in str(x)] == []


def test_a_scheduler_that_cannot_reach_the_url_is_refused_with_the_cause(s3, start):
    start("scheduler", AWS_ACCESS_KEY_ID="nobody")
    for _ in range(2):
        with pytest.raises(mlmc.InputError, match=r"on the scheduler: .*Access Denied"):
            with_a_table(out=s3.url, **AWAY)
        assert (s3.files.find(s3.url), left_over(s3)) == ([], [])
    with pytest.raises(mlmc.InputError, match="working folder, which holds the kept paths"):
        mlmc.reference("disc", paths=100, step=0.1, keep_paths=True, out=s3.url, **AWAY)
