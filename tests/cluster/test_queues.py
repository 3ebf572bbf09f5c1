"""Whole runs on a real Slurm."""

import json
import os
import signal
import socket
import stat
import subprocess
import sys
import time
from pathlib import Path

import dask
import psutil
import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.cluster import queue as keeper
from mlmc_dask.cluster.queue_file import read_queue_file
from mlmc_dask.report import progress
from mlmc_dask.runs.oversee import whereabouts

from support.commands import COMMAND, RUN, saved_steps, wait_until
from support.ports import answers_without_keys, listening_ports
from support.repository import ROOT
from support.results import bits
from support.sites import (
    SMALL,
    cluster_file,
    lay_traps,
    needs_slurm,
    partition,
    queue,
    sprung_traps,
    wrap,
)

pytestmark = [pytest.mark.long, needs_slurm]


@pytest.fixture(autouse=True)
def asking_often(monkeypatch):
    monkeypatch.setattr(keeper, "SHORTEST_PAUSE", 0.1)
    monkeypatch.setattr(keeper, "LONGEST_PAUSE", 0.2)


def ports_of_job(job):
    listing = subprocess.check_output(["scontrol", "listpids", job], text=True)
    pids = [int(line.split()[0]) for line in listing.splitlines()[1:]]
    processes = map(psutil.Process, filter(psutil.pid_exists, pids))
    return set().union(*map(listening_ports, processes))


def test_a_detached_run_loses_a_job_and_ends_in_the_same_bits(cli, paced, undisturbed):
    file, out = cluster_file(SMALL + "job_name: loses\ninterface: lo\n"), "my run é.zarr"
    assert cli(*RUN, "--cluster", file, "--detach", "--out", out)[0] == 0
    try:
        (first,) = queue("loses")
        keys = Store(out).jobs / "keys.pem"
        assert stat.S_IMODE(keys.stat().st_mode) == 0o600
        wait_until(lambda: saved_steps(out) > 0)
        assert "Registered to:" in (log := (keys.parent / "job-1.log").read_text())
        assert "tls://127.0.0.1" in log
        ports = listening_ports(psutil.Process(Store(out).holder().pid)) | ports_of_job(first)
        assert [answers_without_keys(port) for port in ports] == [False] * 3
        wait_until(lambda: f"Job {first} working" in cli("status", out)[1])
        subprocess.run(["scancel", first], check=True)
        wait_until(lambda: set(queue("loses")) - {first})
        paced()
        assert cli("status", out, "--follow")[0] == 0
    finally:
        cli("cancel", out)
    assert bits(xr.open_zarr(out)) == undisturbed
    wait_until(lambda: not queue("loses"), 30)
    assert sorted(os.listdir()) == ["cluster.yaml", out]


def test_an_own_sampler_gets_processes_at_a_site_with_a_banner_a_limit_and_a_prologue():
    def sampler(level, n, rng):
        if "FROM_PROLOGUE" in os.environ:  # each waits until it has seen the other
            Path(seen, str(os.getpid())).touch()
            while len(os.listdir(seen)) < 2:
                time.sleep(0.05)
        values = rng.random(n)
        return values * (1 + 2.0**-level), values * (1 + 2.0 ** (1 - level))

    os.mkdir(seen := os.path.abspath("seen"))
    submit = wrap(
        "submit",
        """echo "balance: 5000 SU"; echo >> tries
        [ $(wc -l < tries) -gt 4 ] && exec sbatch "$@"
        echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1""",
    )
    lines = f"job_name: own\nsubmit_command: {submit} --nice=1\n"
    file = cluster_file(SMALL.replace("cores: 1", "cores: 2") + lines)
    with dask.config.set({"jobqueue.slurm.job-script-prologue": ["export FROM_PROLOGUE=1"]}):
        run = mlmc.estimate(sampler, tol=1e-2, seed=1, cluster=file, max_time=60)
    assert bits(run) == bits(mlmc.estimate(sampler, tol=1e-2, seed=1, workers=0))
    assert (len(os.listdir(seen)), Path("tries").read_text().count("\n")) == (2, 5)
    wait_until(lambda: not queue("own"), 30)


def test_progress_and_a_warning_tell_of_jobs_that_cannot_start(cli, monkeypatch):
    monkeypatch.setattr(progress, "LINE_SECONDS", 0)
    warned = pytest.warns(UserWarning, match="cannot start as they are: PartitionTimeLimit")
    with partition("brief", "MaxTime=1"), warned:
        file = cluster_file(SMALL + "queue: brief\njob_name: waits\njobs: 2\n")

        def cancel_once_told(run):
            if "PartitionTimeLimit" in whereabouts(Store("run")):
                Store("run").request_cancel()
            return describe(run)

        describe = progress.describe
        monkeypatch.setattr(progress, "describe", cancel_once_told)
        code, _, err = cli(*RUN, "--cluster", file, "--out", "run", "--max-time", 60)
        assert (code, queue("waits")) == (3, [])
    assert "PartitionTimeLimit" in xr.open_zarr("run").attrs["warnings"]
    assert f"PENDING (PartitionTimeLimit); coordinator on {socket.gethostname()}" in err


@pytest.mark.parametrize("words", [("cancel",), ("resume", "--tol=1e-2", "--workers=0")], ids=min)
def test_what_a_killed_coordinator_leaves_is_cleared(cli, paced, words):
    name = f"killed-{words[0]}"
    file = cluster_file(f"{SMALL}job_name: {name}\njobs: 2\njob_extra_directives: [--hold]\n")
    assert cli(*RUN, "--cluster", file, "--detach", "--out", "run")[0] == 0
    try:
        wait_until(lambda: "PENDING (JobHeld" in cli("status", "run")[1], 30)
        printed = json.loads(cli("status", "run", "--json")[1])
    finally:
        os.kill(Store("run").holder().pid, signal.SIGKILL)
    assert sorted(job["id"] for job in printed["jobs"]) == sorted(queue(name))
    assert (len(printed["jobs"]), printed["host"]) == (2, socket.gethostname())
    wait_until(lambda: "which 'cancel' clears" in cli("status", "run")[1], 30)
    assert (Store("run").jobs / "keys.pem").exists()
    assert cli(*words, "run")[0] == 0
    assert (queue(name), Store("run").jobs.exists()) == ([], False)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("queue: nowhere", "the queue refused a job: .*nowhere"),
        ("python: /no/python", "before their workers connect: .*/no/python"),
    ],
)
def test_jobs_that_never_work_fail_the_run_with_the_cause(line, message):
    file = cluster_file(f"{SMALL}job_name: fails\njobs: 3\n{line}\n")
    with pytest.raises(mlmc.RunError, match=message):
        mlmc.estimate("disc", cluster=file, out="run")
    wait_until(lambda: not queue("fails"), 30)


def test_an_archive_that_the_nodes_cannot_see(paced):
    os.mkdir("private")
    file = cluster_file(SMALL + "jobs: 3\npython: /bin/false\n")
    hidden = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none private && exec "$@"', "-"]
    words = [*hidden, *COMMAND, *RUN, "--cluster", file, "--out", "private/run"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert "private/run.work/jobs, which the nodes must see; the queue says FAILED" in done.stderr


def test_a_detached_run_that_the_queue_refuses_gives_the_cause_and_leaves_nothing(cli):
    file = cluster_file(SMALL + "queue: nowhere\n")
    code, _, err = cli(*RUN, "--cluster", file, "--detach", "--out", "run")
    assert (code, "nowhere" in err, os.listdir()) == (1, True, ["cluster.yaml"])


def test_a_whole_run_in_one_allocation():
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    request = ["sbatch", "--parsable", "--nodes=1", "--cpus-per-task=2", "--mem=1G", "--output=log"]
    words = ["run", "disc", "--tol", "1e-3", "--seed", "1", "--out", "run", "--json"]
    command = [*request, ROOT / "deploy/one-allocation.sbatch", *words]
    lay_traps()
    job = subprocess.check_output(command, env=env, text=True).strip()
    wait_until(lambda: job not in queue("mlmc-dask"))  # sbatch --wait looks too seldom
    record = subprocess.check_output(["scontrol", "show", "job", job], text=True)
    assert "JobState=COMPLETED" in record, Path("log").read_text()
    assert bits(xr.open_zarr("run")) == bits(mlmc.estimate("disc", tol=1e-3, seed=1))
    assert (sorted(x for x in os.listdir() if x[-3:] != ".py"), sprung_traps()) == (
        ["log", "run"],
        [],
    )


def test_a_refusal_that_comes_after_the_start_fails_the_run_with_the_cause(monkeypatch):
    monkeypatch.setattr(keeper, "FIRST_ANSWER_SECONDS", 0)
    submit = wrap("submit", 'until [ -e begun ]; do sleep 0.05; done; sbatch "$@"')
    file = read_queue_file(cluster_file(f"{SMALL}queue: nowhere\nsubmit_command: {submit}\n"))
    with keeper.queue_cluster(file, None, threads_help=True) as (_, fleet):
        Path("begun").touch()
        assert "refused a job" in wait_until(lambda: fleet.trouble)


def test_a_problem_s_jobs_run_no_module_of_their_folder_even_through_a_wrapper():
    lay_traps()
    python = wrap("clean", f'unset PYTHONSAFEPATH; exec {sys.executable} "$@"')
    file = cluster_file(f"{SMALL}python: {python}\n")
    run = mlmc.estimate("disc", tol=1e-2, seed=1, cluster=file, max_time=120)
    assert (run.attrs["status"], sprung_traps()) == ("converged", [])


MODEL = """
def sampler(level, n, rng):
    import appended

    values = rng.random(n) * float(open("scale.txt").read())
    return values * (1 + 2.0**-level), values * (1 + 2.0 ** (1 - level))
"""
SCRIPT = """
import sys
import mlmc_dask as mlmc
from model import sampler

if __name__ == "__main__":
    sys.path += ["../more", ""]
    run = mlmc.estimate(sampler, tol=0.05, cluster="cluster.yaml", max_time=120)
    assert run.attrs["status"] == "converged"
"""


def test_an_own_sampler_s_jobs_find_what_its_script_finds_wherever_they_start():
    for folder in ("home", "code: 'a'", "more", "work"):
        os.mkdir(folder)
    Path("code: 'a'/model.py").write_text(MODEL)
    Path("code: 'a'/script.py").write_text(SCRIPT)
    Path("more/appended.py").touch()
    Path("work/scale.txt").write_text("1")
    lay_traps("home")
    lay_traps("work")  # which is on the script's path, but after the standard library
    text = f"{SMALL}job_extra_directives: [--chdir={os.path.abspath('home')}]\n"  # as PBS does
    Path("work/cluster.yaml").write_text(text)
    command = [sys.executable, "../code: 'a'/script.py"]
    done = subprocess.run(command, cwd="work", capture_output=True, text=True, timeout=200)
    assert (done.returncode, sprung_traps()) == (0, []), done.stderr
