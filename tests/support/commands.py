"""The command line in a process of its own."""

import json
import subprocess
import sys
import time

from mlmc_dask.archive.store import Store

COMMAND = [sys.executable, "-m", "mlmc_dask"]
GOAL = {"tol": 1.5e-4, "seed": 1, "control": "none"}
RUN = ("run", "disc", *(f"--{name}={value}" for name, value in GOAL.items()))
"""A run of some dozens of batches, whose bits the fixture `undisturbed` has."""


def shell(*words, **options):
    command = [*COMMAND, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def launch(*words, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, words)], **pipes, **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def saved_steps(archive):
    try:
        return json.loads(Store(archive).checkpoint.read_text())["run"]["steps"]
    except FileNotFoundError:
        return 0
