"""The step of `disc`, compiled for AVX2 alone, in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks import peers, steps
from common.studies import sampler_for

TARGET = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2"}


def report():
    command, scripts = [sys.executable, "-m", __name__], Path(__file__).parents[1]
    subprocess.run(command, env=os.environ | TARGET, cwd=scripts, check=True)


if __name__ == "__main__":
    contenders = {
        "mlmc-dask": steps.ours(sampler_for("disc", "simple", coarsest_steps=10_000), 30_000),
        "NumPy loop": steps.peer(peers.disc_in_numpy, 10_000, 10_000),
    }
    steps.show("`disc`, with AVX2 alone", *steps.race(contenders, steps.DISC_AT_THIS_STEP, 2e-4))
