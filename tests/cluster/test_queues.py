import os
import shlex
import stat
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.cluster.jobs import make_job
from mlmc_dask.cluster.queue_file import read_queue_file

from helpers import ROOT, bits, saved_steps, shell, wait_until

needs_slurm = pytest.mark.skipif(
    "LOCAL_SLURM" not in os.environ, reason="needs the throw-away Slurm of deploy/local-slurm.sh"
)
SMALL = "system: slurm\ncores: 1\nmemory: 1GB\nwalltime: 10:00\nhost: 127.0.0.1\n"


def queue(name):
    command = ["squeue", "-h", "-o", "%i", "-n", name]
    return subprocess.check_output(command, text=True).split()


def cluster_file(text, encoding="utf-8"):
    Path("cluster.yaml").write_text(text, encoding)
    return Path("cluster.yaml")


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
    script = make_job(file, "tls://127.0.0.1:1", folder, "job-1").job_script()
    assert set(directives) <= set(script.splitlines())
    subprocess.run(["bash"], input=script, text=True, check=True)
    assert f"--tls-key {folder}/keys.pem" in (folder / "job-1.log").read_text()
    assert not Path("marker").exists()
    words = shlex.split(script.splitlines()[-1])
    assert words[words.index("--nthreads") + 1] == "8"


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
        ("jobs: [", "line 7: not YAML"),
        ("python: !!python/object/apply:os.mkdir [marker]", "python: expected one line"),
    ],
)
def test_mistakes_name_the_file_and_the_key(line, message):
    with pytest.raises(mlmc.InputError, match=f"^cluster.yaml: .*{message}"):
        read_queue_file(cluster_file(f"{SMALL}{line}\n"))
    assert not Path("marker").exists()


@needs_slurm
def test_a_detached_run_loses_a_job_and_ends_in_the_same_bits(cli):
    file, out = cluster_file(SMALL + "jobs: 1\njob_name: loses\n"), "my run é.zarr"
    goal = ("--tol", 2e-5, "--seed", 1, "--control", "none")
    assert shell("run", "disc", *goal, "--cluster", file, "--detach", "--out", out).returncode == 0
    try:
        (first,) = queue("loses")
        keys = Store(out).jobs / "keys.pem"
        assert stat.S_IMODE(keys.stat().st_mode) == 0o600
        wait_until(lambda: saved_steps(out) > 0)
        assert "Registered to:" in (log := (keys.parent / "job-1.log").read_text())
        assert "tls://127.0.0.1" in log
        subprocess.run(["scancel", first], check=True)
        wait_until(lambda: set(queue("loses")) - {first})
        assert cli("status", out, "--follow")[0] == 0
    finally:
        cli("cancel", out)
    assert bits(xr.open_zarr(out)) == bits(mlmc.estimate("disc", tol=2e-5, seed=1, control="none"))
    wait_until(lambda: not queue("loses"), 30)
    assert sorted(os.listdir()) == ["cluster.yaml", out]


@needs_slurm
def test_cancelling_releases_running_and_waiting_jobs(cli):
    file = cluster_file(SMALL.replace("1GB", "9GB") + "jobs: 2\njob_name: cancels\n")
    assert (
        cli(
            "run",
            "disc",
            "--tol",
            1e-6,
            "--control",
            "none",
            "--cluster",
            file,
            "--detach",
            "--out",
            "run",
        )[0]
        == 0
    )
    try:
        assert len(queue("cancels")) == 2
    finally:
        assert cli("cancel", "run")[1] == "run: cancelled\n"
    wait_until(lambda: not queue("cancels"), 30)


@needs_slurm
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("queue: nowhere", "the queue refused a job: .*nowhere"),
        ("python: /no/python", "before their workers connect: .*/no/python"),
    ],
)
def test_jobs_that_never_work_fail_the_run_with_the_cause(line, message):
    with pytest.raises(mlmc.RunError, match=message):
        mlmc.estimate(
            "disc", cluster=cluster_file(f"{SMALL}job_name: fails\njobs: 2\n{line}\n"), out="run"
        )
    wait_until(lambda: not queue("fails"), 30)


@needs_slurm
def test_a_detached_run_that_the_queue_refuses_gives_the_cause():
    file = cluster_file(SMALL + "queue: nowhere\n")
    refused = shell("run", "disc", "--tol", 1e-2, "--cluster", file, "--detach", "--out", "run")
    assert "nowhere" in refused.stderr
    assert mlmc.resume("run", workers=0).attrs["status"] == "converged"


@needs_slurm
def test_a_whole_run_in_one_allocation():
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    request = ["sbatch", "--wait", "--nodes=1", "--cpus-per-task=2", "--mem=1G", "--output=log"]
    words = ["run", "disc", "--tol", "1e-3", "--seed", "1", "--out", "run", "--json"]
    done = subprocess.run([*request, ROOT / "deploy/one-allocation.sbatch", *words], env=env)
    assert done.returncode == 0, Path("log").read_text()
    assert bits(xr.open_zarr("run")) == bits(mlmc.estimate("disc", tol=1e-3, seed=1))
    assert sorted(os.listdir()) == ["log", "run"]
