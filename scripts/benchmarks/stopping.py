"""How long a run takes to end and be saved, once it is told to."""

import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from distributed import Client, LocalCluster

from common.studies import table

PROGRAM = str(Path(sys.executable).with_name("mlmc-dask"))
LONG_PATHS = [PROGRAM, "reference", "disc", "--step=1e-10", "--paths=100", "--out=run"]
LARGE = f"""
horizon = 1
domain = ["norm(X) < 3"]
start = {{ X = {[0.01] * 100} }}
sde = {{ dX = "-X*sum(X^2)*dt + (1 + 0.1*sin(X))*dW" }}
estimate = {{ time = "tau" }}
"""
HANGING = """
import time, mlmc_dask as mlmc

def sampler(level, n, rng):
    {hang}

if __name__ == "__main__":
    mlmc.estimate(sampler, quantities=["q"], out="run", workers={workers})
"""
ASLEEP, DEAF = "time.sleep(1e6)", "__import__('re').match('(a+)+b', 'a' * 99)"


def hanging(hang, workers):
    return [sys.executable, "script.py"], HANGING.format(hang=hang, workers=workers)


def seconds_to_end(command, script="", *, after=8.0, afterwards=lambda: None):
    """From SIGTERM until the process has gone, and `afterwards` has returned."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "large.toml").write_text(LARGE)
        Path(folder, "script.py").write_text(script)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen(command, cwd=folder, **quiet)
        time.sleep(after)
        began = time.perf_counter()
        process.send_signal(signal.SIGTERM)
        process.wait()
        afterwards()
        seconds = time.perf_counter() - began
        assert any(Path(folder).glob("run*/.zmetadata")), "the run was not saved"
    return seconds


def on_a_shared_scheduler():
    def until_free():
        while any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()):
            time.sleep(0.02)

    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with LocalCluster(n_workers=1, threads_per_worker=2, **where) as cluster:
        client = Client(cluster)
        command = [*LONG_PATHS, "--scheduler", cluster.scheduler_address]
        return seconds_to_end(command, afterwards=until_free)


def timings():
    short = [PROGRAM, "run", "disc", "--tol=1e-7", "--control=none", "--max-time=1e3", "--out=run"]
    yield "short batches, in this process", seconds_to_end([*short, "--workers=0"], after=4)
    yield "very long paths, in this process", seconds_to_end([*LONG_PATHS, "--workers=0"], after=4)
    yield "the same on two local workers", seconds_to_end([*LONG_PATHS, "--workers=2"])
    yield "while those start", seconds_to_end([*LONG_PATHS, "--workers=2"], after=2.5)
    yield "on a shared scheduler, until its threads are free", on_a_shared_scheduler()
    large = [PROGRAM, "run", "large.toml", "--out=run"]
    yield "while a mean field of 100 components is set up", seconds_to_end(large, after=3)
    yield "your own sampler, asleep", seconds_to_end(*hanging(ASLEEP, 0), after=4)
    yield "one that holds the GIL, on a local worker", seconds_to_end(*hanging(DEAF, 1))


def report():
    rows = list(timings())
    table(
        ["SIGTERM comes during", "seconds", "ratio to the first"],
        ((name, f"{seconds:.2f}", f"{seconds / rows[0][1]:.2f}") for name, seconds in rows),
    )
