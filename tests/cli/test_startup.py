"""What a process imports and starts, and the surroundings that it copes with."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mlmc_dask as mlmc
from mlmc_dask.kernels import cache
from mlmc_dask.problem.catalogue import examples

from support.commands import shell


def imported(*words):
    done = shell(*words, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    assert not imported("--help") & {"numpy", "sympy", "dask", "rich"}


def test_a_short_run_starts_no_workers_and_needs_no_compiler():
    mlmc.estimate("disc", tol=1e-2)
    run = imported("run", "disc", "--tol", 1e-2, "--out", "run")
    assert run & {"numba", "dask", "distributed", "scipy", "sympy"} == {"sympy"}
    assert imported("show", "run") & {"sympy", "dask", "xarray"} == {"xarray"}


@pytest.mark.long
def test_a_home_that_cannot_be_written_and_an_ascii_pipe():
    Path("home").touch()  # nothing can be made under a file, even by root
    # Numba's loops are slow to compile, so they are there already. This problem's kernels are not.
    mlmc.estimate("disc", tol=1e-2)
    spare = Path("tmp", f"mlmc-dask-{os.getuid()}", cache.folder().name)
    spare.mkdir(parents=True)
    for file in (compiled := list(cache.folder().glob("*.o"))):
        (spare / file.name).symlink_to(file)
    text = examples()["disc"].read_text().replace("exit_time", "τ")
    Path("größe σ.toml").write_text(text.replace("dW1", "0.00123*x*dt + dW1"), "utf-8")
    settings = {
        "HOME": os.path.abspath("home"),
        "TMPDIR": os.path.abspath("tmp"),
        "PYTHONIOENCODING": "ascii",
    }
    env = {k: v for k, v in os.environ.items() if k not in ("XDG_CACHE_HOME", "MLMC_DASK_CACHE")}
    done = shell("run", "größe σ.toml", "--tol", 1e-2, "--workers", 1, env=env | settings)
    assert (done.returncode, "0.4" in done.stdout) == (0, True), done.stderr
    assert len(list(spare.glob("*.o"))) > len(compiled)
    shutil.rmtree("tmp")


def test_a_script_without_a_main_guard_gets_one_line():
    Path("script.py").write_text("import mlmc_dask\nmlmc_dask.estimate('disc', workers=2)\n")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, 'if __name__ == "__main__"' in line) == (1, True)
