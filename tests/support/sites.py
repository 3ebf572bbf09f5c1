"""What the tests of clusters and job queues share."""

import contextlib
import os
import subprocess
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster

needs_slurm = pytest.mark.skipif(
    "LOCAL_SLURM" not in os.environ, reason="needs the throw-away Slurm of deploy/local-slurm.sh"
)
SMALL = "system: slurm\ncores: 1\nmemory: 1GB\nwalltime: 10:00\nhost: 127.0.0.1\n"


def on_loopback(workers, threads=2):
    """A user's own cluster."""
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=60,
    )


def cluster_file(text, encoding="utf-8"):
    Path("cluster.yaml").write_text(text, encoding)
    return Path("cluster.yaml")


def queue(name):
    """The ids of the jobs with this name."""
    return subprocess.check_output(["squeue", "-h", "-o", "%i", "-n", name], text=True).split()


def wrap(name, code):
    """A site's own script, in the folder bin. In it, `real` is the command that it stands for."""
    script = Path("bin", name).resolve()
    script.parent.mkdir(exist_ok=True)
    script.write_text(f'#!/bin/bash\nreal() {{ PATH=${{PATH#*:}} {name} "$@"; }}\n{code}\n')
    script.chmod(0o755)
    return script


@contextlib.contextmanager
def partition(name, *settings):
    """One of the test's own, since tests share the Slurm."""
    own = f"PartitionName={name}"
    subprocess.run(["scontrol", "create", own, "Nodes=ALL", *settings], check=True)
    try:
        yield lambda *changes: subprocess.run(["scontrol", "update", own, *changes], check=True)
    finally:
        subprocess.run(["scancel", "--partition", name])
        subprocess.run(["scontrol", "delete", own])


def hanging(name, then=""):
    """A command that notes its process in the file NAME.waits, and hangs until `go` exists."""
    waits, go = os.path.abspath(f"{name}.waits"), os.path.abspath("go")
    return wrap(name, f"echo $$ >> {waits}; until [ -e {go} ]; do sleep 0.05; done; {then}")


def waiting(name):
    """The processes of a `hanging` command that are still there."""
    file, alive = Path(f"{name}.waits"), []
    for pid in map(int, file.read_text().split() if file.exists() else []):
        with contextlib.suppress(psutil.NoSuchProcess):
            if psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                alive.append(pid)
    return alive


def lay_traps(folder="."):
    """Modules with the standard library's names, which leave a file *.py.ran if they are run."""
    for name in ("colorsys", "random", "signal"):
        Path(folder, f"{name}.py").write_text("open(__file__ + '.ran', 'w')\nraise SystemExit(1)\n")


def sprung_traps():
    return list(Path().rglob("*.py.ran"))
