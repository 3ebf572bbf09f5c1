"""Peak memory of the coordinator's process and of a worker, for small and large runs."""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time

import psutil

from common.studies import hardware, table

PAIRS = (
    ("reference disc --step 0.02 --paths", "5e6", "5e7"),
    ("reference disc --step 0.02 --keep-paths --paths", "5e6", "5e7"),
    ("run disc --control none --tol", "2e-4", "2e-5"),
)
FLAGS = ("--quiet", "--seed=1", "--workers=2")  # left to itself, a short run starts none


def peaks(words):
    """In megabytes: of the process that holds the scheduler, and of the largest other one."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mlmc_dask", *words.split(), *FLAGS]
        process, highest = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL), [0, 0]
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                for each in (process, *process.children(recursive=True)):
                    role = each is not process
                    highest[role] = max(highest[role], each.memory_info().rss / 1e6)
            time.sleep(0.05)
        assert process.returncode == 0
    return highest


def rows():
    peaks(f"{PAIRS[0][0]} 1000")  # compiling takes memory of its own
    for words, small, large in PAIRS:
        pairs = zip(peaks(f"{words} {small}"), peaks(f"{words} {large}"))
        yield f"`{words}` {small}, {large}", *(f"{a:.0f}, {b:.0f} ({b / a:.2f})" for a, b in pairs)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(hardware())
    table(["command", "coordinator, MB (ratio)", "worker, MB (ratio)"], rows())
