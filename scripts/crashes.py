"""Kills a run's whole process tree with SIGKILL at random moments, and checks what is left.

Every third kill is aimed at the final write. Every other run tightens an earlier archive, so that
there is an old one to damage.
"""

import argparse
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray as xr

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store
from mlmc_dask.archive.working import WorkingFolder

from common.studies import bits, table

TOL, LOOSE = 7e-5, 1e-3
FLAGS = [f"--tol={TOL}", "--control=none", "--quiet"]
"""With a control, the run would be over before most kills."""


def start(store, tightening):
    if tightening:
        mlmc.estimate("disc", tol=LOOSE, seed=1, out=store.path)
    words = (
        ["resume", store.path] if tightening else ["run", "disc", "--seed=1", "--out", store.path]
    )
    command = [sys.executable, "-m", "mlmc_dask", *words, *FLAGS]
    return subprocess.Popen(command, start_new_session=True, stdout=subprocess.DEVNULL)


def draft_of(store):
    return WorkingFolder(store.work).draft


def wait_for(path, process):
    while not path.exists() and process.poll() is None:
        time.sleep(0.001)
    return time.monotonic()


def trials(folder, count, chance):
    loose = bits(mlmc.estimate("disc", tol=LOOSE, seed=1))
    expected = {}
    for tightening in (False, True):
        store = Store(folder / f"undisturbed-{tightening}")
        process = start(store, tightening)
        begun, writing = (wait_for(path, process) for path in (store.checkpoint, draft_of(store)))
        while store.checkpoint.exists():
            time.sleep(0.001)
        spans = {False: time.monotonic() - begun, True: time.monotonic() - writing}
        assert process.wait() == 0
        expected[tightening] = bits(xr.open_zarr(store.path))

    for trial in range(count):
        store, tightening, at_write = Store(folder / str(trial)), trial % 2 == 1, trial % 3 == 0
        process, delay = start(store, tightening), chance.uniform(0, 1.05 * spans[at_write])
        wait_for(draft_of(store) if at_write else store.checkpoint, process)
        time.sleep(delay)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # the group that this trial started
        process.wait()
        phase = "writing" if draft_of(store).exists() else store.look().status
        found = bits(xr.open_zarr(store.path)) if store.path.exists() else None
        sound = found in (None, expected[tightening], loose)
        same = bits(mlmc.resume(store.path)) == expected[tightening]
        yield trial, "tightening" if tightening else "new", f"{delay:.2f} s", phase, sound, same


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = list(trials(Path(folder), options.kills, random.Random(options.seed)))
    table(["kill", "run", "delay", "found", "no wrong numbers", "same bits after resume"], rows)
    good = sum(sound and same for *_, sound, same in rows)
    writing = sum(row[3] == "writing" for row in rows)
    print(f"\n{good} of {len(rows)} hold; {writing} fell in the final write")
    return good == len(rows)


if __name__ == "__main__":
    sys.exit(not main())
