"""File systems without locks, seen from several machines, and with Windows's rules."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive import durable, lease
from mlmc_dask.archive.store import Store

from support.commands import wait_until
from support.results import bits

HOLDER = """
import sys
from pathlib import Path
from mlmc_dask.archive.lease import Lease
Lease(Path("run.work").resolve()).take()
print(flush=True)
sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def no_locks(monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    for name in ("flock", "lockf"):
        monkeypatch.setattr(fcntl, name, refuse)


@pytest.fixture
def unfinished():
    """A checkpoint that says it is running."""
    with pytest.warns(mlmc.ToleranceWarning):
        mlmc.estimate("disc", tol=1e-2, seed=1, max_steps=1, out="source")
    run, store = Store("source").read(), Store("run")
    run.halted = None
    with store.claimed():
        store.save(run)
    return run


@pytest.fixture
def elsewhere(monkeypatch):
    """A store that a process on another machine has claimed."""
    store = Store("run")
    with monkeypatch.context() as patch:
        patch.setattr(lease.socket, "gethostname", lambda: "login2")
        store.claim()
    yield store
    store.release()


def age(seconds):
    (file,) = Path("run.work").glob("lease.*")
    os.utime(file, (time.time() - seconds,) * 2)


def test_on_its_own_machine_a_run_lives_exactly_as_long_as_its_process(unfinished):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER], **pipes) as holder:
        holder.stdout.readline()
        age(3600)  # as if it were suspended
        assert Store("run").look().status == "running"
        shutil.copytree("run.work", "copy.work")
        assert Store("copy").look().status == "interrupted"
        holder.kill()
        wait_until(lambda: psutil.Process(holder.pid).status() == psutil.STATUS_ZOMBIE)
        age(0)
        assert Store("run").look().status == "interrupted"
    assert mlmc.resume("run").attrs["status"] == "converged"
    assert not Path("run.work").exists()


def test_from_another_machine_it_lives_while_it_is_heard(cli, unfinished, elsewhere, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda now=time.time: now() + 3600)  # our clock is wrong
        assert "Coordinator on login2" in cli("status", "run")[1]
        assert "another process is running it, on login2" in cli("resume", "run")[2]
    age(lease.SILENT_SECONDS + 1)
    assert Store("run").look().status == "interrupted"
    finished = mlmc.resume("run")
    for write in (elsewhere.save, elsewhere.publish):  # it had only been cut off
        with pytest.raises(mlmc.RunError, match="taken it over"):
            write(unfinished)
    assert bits(Store("run").dataset()) == bits(finished)


def test_a_holder_makes_itself_heard_without_saving(monkeypatch, request):
    monkeypatch.setattr(lease, "TOUCH_SECONDS", 0.01)
    request.getfixturevalue("elsewhere")
    age(3600)
    assert wait_until(Store("run").holder, 10).host == "login2"


def test_one_of_many_contenders_succeeds_a_dead_holder(elsewhere):
    age(3600)
    contenders = [lease.Lease(elsewhere.work) for _ in range(8)]
    with ThreadPoolExecutor(len(contenders)) as pool:
        assert list(pool.map(lease.Lease.take, contenders)).count(None) == 1
    for contender in contenders:
        contender.release()


def test_a_contender_that_looked_too_early_gives_way(elsewhere, monkeypatch):
    age(3600)
    slow, quick = lease.Lease(elsewhere.work), Store("run")
    listings = [slow._numbers()]  # which names a file that the quick one then clears away
    with quick.claimed():
        monkeypatch.setattr(slow, "_numbers", lambda now=slow._numbers: (listings or [now()]).pop())
        assert (slow.take(), slow.is_taken) == (quick.holder(), False)
        assert [file.name for file in quick.work.glob("lease.*")] == ["lease.2"]


@pytest.fixture
def windows_rules(monkeypatch):
    """A flush needs a writable file; a folder cannot be opened; what is open cannot be moved or
    deleted; and on FAT nothing can be linked."""

    def forbid(name, forbidden, number=errno.EACCES):
        def call(*arguments, real=getattr(os, name), **options):  # noqa: B008
            if "dir_fd" not in options and forbidden(*arguments):
                raise OSError(number, os.strerror(number))
            return real(*arguments, **options)

        monkeypatch.setattr(os, name, call)

    def in_use(*paths):
        files = [Path(file.path) for file in psutil.Process().open_files()]
        return any(file.is_relative_to(Path(path).resolve()) for file in files for path in paths)

    def is_read_only(descriptor):
        return fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY

    forbid("fsync", is_read_only, errno.EBADF)
    forbid("open", lambda path, *_: os.path.isdir(path))
    forbid("link", lambda *_: True, errno.EINVAL)
    forbid("rename", lambda source, target: os.path.exists(target) or in_use(source))
    forbid("replace", in_use)
    forbid("unlink", in_use)
    monkeypatch.setattr(durable, "BUSY_SECONDS", 10)


@pytest.mark.long
def test_runs_are_saved_and_replaced_by_windows_s_rules(unfinished, windows_rules, monkeypatch):
    store = Store("run")
    with store.checkpoint.open() as onlooker, store.open_log(), monkeypatch.context() as patch:
        patch.setattr(durable.time, "sleep", lambda seconds: onlooker.close())
        assert mlmc.resume("run").attrs["status"] == "converged"
    Path("run/notes.txt").write_text("mine")
    mlmc.reference("disc", paths=100, step=0.1, keep_paths=True, out="run", overwrite=True)
    assert xr.open_zarr("run")["path_values"].notnull().all()
    assert (Path("run/notes.txt").read_text(), store.work.exists()) == ("mine", False)
