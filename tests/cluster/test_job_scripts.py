"""Cluster files, and the scripts that are made of them. No queue is needed."""

import json
import os
import shlex
import socket
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import dask
import psutil
import pytest

import mlmc_dask as mlmc
from mlmc_dask.cluster.jobs import check_usable, job_script
from mlmc_dask.cluster.ledger import Ledger
from mlmc_dask.cluster.queue import preview, queue_cluster
from mlmc_dask.cluster.queue_file import read_queue_file

from support.commands import wait_until
from support.repository import ROOT
from support.sites import SMALL, cluster_file, wrap


def script_of(text, **options):
    file = read_queue_file(cluster_file(text))
    return job_script(file, "tls://127.0.0.1:1", Ledger(Path(), file.system), 1, **options)


@pytest.mark.parametrize(
    ("system", "directives"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=8", "#SBATCH --mem=4G", "#SBATCH -t 01:00:00"]),
        ("pbs", ["#PBS -l select=1:ncpus=8:mem=3815MB", "#PBS -l walltime=01:00:00"]),
        ("sge", ["#$ -pe smp 8", "#$ -l mem_free=512M", "#$ -l h_rt=01:00:00"]),
        ("lsf", ["#BSUB -n 8", "#BSUB -M 4000", "#BSUB -W 01:00"]),
    ],
)
def test_shipped_files_render_job_scripts_in_which_paths_stay_text(system, directives):
    folder = Path("a b'c; $(touch marker) é").resolve()
    folder.mkdir()
    file = read_queue_file(ROOT / "deploy" / f"{system}.yaml")
    file.job["python"] = "echo"
    file.job["worker_extra_args"] = ["--lifetime 55m", "--preload", "a b; $(touch marker)"]
    script = job_script(file, "tls://127.0.0.1:1", Ledger(folder, system), 1)
    assert set(directives) <= set(script.splitlines())
    subprocess.run(["bash"], input=script, text=True, check=True)
    assert f"--tls-key {folder}/keys.pem" in (folder / "job-1.log").read_text()
    assert not Path("marker").exists()
    words = shlex.split(script.splitlines()[-1])
    assert words[words.index("--nthreads") + 1] == "8"
    assert words[-4:] == ["--lifetime", "55m", "--preload", "a b; $(touch marker)"]


def test_this_python_s_path_stays_one_word(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/my env/python")
    assert shlex.split(script_of(SMALL).splitlines()[-1])[:3] == ["/my env/python", "-P", "-m"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_other_spellings_mean_the_same(encoding):
    text = "# é\nSYSTEM: Slurm\nCores: '1'\nmemory: 1GB\nwalltime: '10:00'\nhost: 127.0.0.1\n"
    text = text.replace("\n", "\r\n")
    assert read_queue_file(cluster_file(text, encoding)) == read_queue_file(cluster_file(SMALL))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("jbos: 2", "did you mean 'jobs'"),
        ("jobs: 0", "jobs: expected a whole number"),
        ("cores: 2", "'cores' is given twice"),
        ("project: a", "slurm has no such option"),
        ('queue: "a\\nrm b"', "queue: expected one line"),
        ("account: a;b", "misread"),
        ("processes: 3", "processes: 3 cannot share 1 cores"),
        ("submit_command: sbatch 'a", "submit_command: not a command"),
        ("jobs: [", "line 7: not YAML"),
        ("python: !!python/object/apply:os.mkdir [marker]", "python: expected one line"),
    ],
)
def test_mistakes_name_the_file_and_the_key(line, message):
    with pytest.raises(mlmc.InputError, match=f"^cluster.yaml: .*{message}"):
        read_queue_file(cluster_file(f"{SMALL}{line}\n"))
    assert not Path("marker").exists()


@pytest.mark.parametrize(
    ("lines", "threads_help", "processes", "threads"),
    [
        ("memory: 4GB", True, 1, 8),
        ("memory: 4GB", False, 8, 1),
        ("memory: 800MB", False, 2, 4),
        ("memory: 4GB\nprocesses: 2", True, 2, 4),
        ("memory: 4GB\nprocesses: 1", False, 1, 8),
    ],
)
def test_a_job_s_cores_are_threads_or_processes(lines, threads_help, processes, threads):
    script = script_of(f"system: slurm\ncores: 8\n{lines}", threads_help=threads_help)
    assert f"--nthreads {threads} " in script
    assert f"--nworkers {processes} " in script if processes > 1 else "--nworkers" not in script


@pytest.mark.filterwarnings("ignore:.* has been renamed")
@pytest.mark.parametrize(
    "keys",
    [
        ("job-script-prologue", "job-extra-directives", "worker-extra-args"),
        ("env-extra", "job-extra", "extra"),
    ],
)
def test_the_user_s_jobqueue_yaml_gives_what_the_file_leaves_out(keys):
    theirs = dict(zip(keys, (["module load x"], ["--qos=long"], ["--lifetime", "$LIFE"])))
    theirs |= {"cores": 4, "memory": "2 GB", "processes": 2, "name": "mine", "python": "/py"}
    theirs |= {"interface": "lo", "scheduler-options": {"port": 4321}, "death-timeout": 7}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in theirs.items()}):
        script = script_of("system: slurm")
        file = read_queue_file(Path("cluster.yaml"))
        outranked = script_of("system: slurm\njob_script_prologue: [own]").splitlines()
    lines = {"module load x", "#SBATCH --qos=long", "#SBATCH -J mine", "#SBATCH --cpus-per-task=4"}
    assert lines <= set(script.splitlines())
    for words in (
        "\n/py -P -m",
        "--lifetime $LIFE",
        "--nworkers 2",
        "--death-timeout 7",
        "exec >>",
    ):
        assert words in script
    assert (file.interface, file.port, script.count("--interface lo")) == ("lo", 4321, 1)
    assert ("own" in outranked, "module load x" in outranked) == (True, False)


def test_a_dry_run_prints_the_script_and_needs_no_queue(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    file = ROOT / "deploy" / "lsf.yaml"
    code, out, _ = cli("run", "disc", "--cluster", file, "--dry-run", "--detach")
    assert (code, out.splitlines()[0], os.listdir()) == (0, "#!/usr/bin/env bash", [])
    assert ("#BSUB -n 8" in out, "runs/disc-1.zarr.work/jobs/keys.pem" in out) == (True, True)
    assert "did you mean 'disc'" in cli("run", "dsic", "--cluster", file, "--dry-run")[2]
    mlmc.estimate("disc", tol=1e-2, out="run")
    printed = json.loads(cli("resume", "run", "--cluster", file, "--dry-run", "--json")[1])
    assert ("run.work/jobs" in printed["script"], os.listdir()) == (True, ["run"])


@pytest.mark.parametrize("system", ["slurm", "pbs", "sge", "lsf"])
def test_an_own_sampler_s_job_starts_in_the_client_s_folder_if_the_node_has_it(system, monkeypatch):
    home, folder = Path.cwd(), Path("a b'c; $(touch marker)").resolve()
    folder.mkdir()
    monkeypatch.chdir(folder)
    text = f"system: {system}\ncores: 1\nmemory: 1GB\npython: 'true'\n"
    script = script_of(f"{text}job_script_prologue: [pwd -P > {home}/began]", threads_help=False)
    monkeypatch.chdir(home)
    subprocess.run(["bash", "-e"], input=script, text=True, check=True)
    assert Path("began").read_text() == f"{folder}\n"
    folder.rename("elsewhere")
    subprocess.run(["bash", "-e"], input=script, text=True, check=True)
    assert (Path("began").read_text(), Path("marker").exists()) == (f"{home}\n", False)


@pytest.mark.parametrize(
    ("system", "directive", "spellings"),
    [
        ("slurm", "#SBATCH -t ", {"90": "90", "10:30": "10:30", "1-2": "1-2"}),
        ("pbs", "#PBS -l walltime=", {"90": "90", "10:30": "10:30", "1-2:30": "26:30:00"}),
        ("sge", "#$ -l h_rt=", {"90": "90", "1:30:00": "1:30:00", "1-2:03:04": "26:03:04"}),
        ("lsf", "#BSUB -W ", {"90": "90", "10:30": "10:30", "01:30:00": "01:30", "2-0": "48:00"}),
        ("lsf", "#BSUB -W ", {"00:00:20": "00:01", "1:59:01": "02:00"}),
    ],
)
def test_a_wall_time_is_spelt_as_the_system_takes_it(system, directive, spellings):
    text = f"system: {system}\ncores: 1\nmemory: 1GB\n"
    for given, spelt in spellings.items():
        assert directive + spelt in script_of(f"{text}walltime: {given}").splitlines()
        with dask.config.set({f"jobqueue.{system}.walltime": given}):
            assert directive + spelt in script_of(text).splitlines()


def test_grid_engine_takes_no_wall_time_of_two_numbers():
    with pytest.raises(mlmc.InputError, match=r"^cluster.yaml: walltime: .*10:00:00 or 00:10:00"):
        script_of(SMALL.replace("slurm", "sge"))


@pytest.fixture
def debian(monkeypatch):
    """A machine whose name resolves to loopback. Returns its networks, for the test to fill."""
    networks, resolve = {"lo": "127.0.0.1"}, socket.getaddrinfo
    names = {"login": "127.0.1.1", "outward": "192.0.2.9", "nowhere": ""}

    def look_up(name, *words, **options):
        if not (host := names.get(name, name)):
            raise socket.gaierror
        return resolve(host, *words, **options)

    def addresses():
        return {k: [SimpleNamespace(family=socket.AF_INET, address=v)] for k, v in networks.items()}

    monkeypatch.setattr(socket, "gethostname", lambda: "login")
    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(psutil, "net_if_addrs", addresses)
    monkeypatch.setattr(
        psutil, "net_if_stats", lambda: {x: SimpleNamespace(isup=x != "down") for x in networks}
    )
    return networks


@pytest.mark.parametrize(
    ("line", "networks", "address", "warning"),
    [
        ("", ["eth0", "down"], "tls://192.0.2.1:PORT", ""),
        ("", [], "tls://127.0.1.1:PORT", "'login' resolves to 127.0.1.1, so only jobs on this"),
        ("", ["eth0", "ib0"], "tls://127.0.1.1:PORT", "192.0.2.1 (eth0), 192.0.2.2 (ib0)"),
        ("tls: false", ["eth0"], "tcp://127.0.1.1:PORT", "192.0.2.1 (eth0)"),
        ("host: login", ["eth0"], "tls://127.0.1.1:PORT", "host: 'login' resolves to 127.0.1.1"),
        ("host: outward\nport: 99", [], "tls://192.0.2.9:99", ""),
        ("host: 127.0.0.1", ["eth0"], "tls://127.0.0.1:PORT", ""),
        ("host: localhost", ["eth0"], "tls://127.0.0.1:PORT", ""),
        ("interface: ib0", ["eth0", "ib0"], "tls://192.0.2.2:PORT", ""),
        ("interface: ib0", [], "tls://HOST:PORT", "interface: 'ib0' is not"),
        ("host: nowhere", [], "tls://HOST:PORT", "host: 'nowhere' has no address"),
    ],
)
def test_a_dry_run_shows_the_address_that_jobs_get(debian, line, networks, address, warning):
    debian |= {name: f"192.0.2.{n}" for n, name in enumerate(networks, 1)}
    file = read_queue_file(cluster_file(f"system: slurm\ncores: 1\nmemory: 1GB\n{line}"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert f" {address} " in preview(file, Path())
    said = " ".join(str(x.message) for x in caught)
    assert (warning in said, said.startswith("cluster.yaml: ")) == (True, bool(warning))


def test_a_run_warns_of_loopback_before_it_starts_and_uses_what_was_shown(debian, monkeypatch):
    monkeypatch.setenv("PATH", os.path.abspath("bin"), prepend=os.pathsep)
    wrap("sbatch", 'cp "$1" copy; mv copy script; echo Submitted batch job 1')
    wrap("squeue", "")
    wrap("scancel", "")
    file = read_queue_file(cluster_file("system: slurm\ncores: 1\nmemory: 1GB"))
    with pytest.warns(UserWarning, match="only jobs on this machine can connect"):
        check_usable(file)
    with queue_cluster(file, Path("jobs"), threads_help=True):
        wait_until(Path("script").exists)
    assert " tls://127.0.1.1:" in Path("script").read_text()
