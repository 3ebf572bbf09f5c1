"""Cluster files, and the scripts that are made of them. No queue is needed."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import dask
import pytest

import mlmc_dask as mlmc
from mlmc_dask.cluster.jobs import job_script
from mlmc_dask.cluster.ledger import Ledger
from mlmc_dask.cluster.queue_file import read_queue_file

from helpers import ROOT
from sites import SMALL, cluster_file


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
    assert shlex.split(script_of(SMALL).splitlines()[-1])[:2] == ["/my env/python", "-m"]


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
    for words in ("\n/py -m", "--lifetime $LIFE", "--nworkers 2", "--death-timeout 7", "exec >>"):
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
