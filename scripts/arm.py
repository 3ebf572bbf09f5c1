"""Runs examples on an emulated Arm processor and on this one, and compares them.

It needs Debian or Ubuntu on x86-64, whose own Python has the version of the one that runs this.
An arm64 Python and qemu are unpacked into a folder, and nothing is installed on the system.
The exit code is 1 if the processors disagree beyond their errors, or two Arm runs in any bit.
"""

import argparse
import hashlib
import json
import math
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from packaging.requirements import Requirement

import mlmc_dask as mlmc

from common.studies import bits, hardware, table

ROOT = Path(__file__).resolve().parents[1]
VERSION = sysconfig.get_python_version()
PROCESSOR = "neoverse-n1"
WHEELS = ("manylinux_2_28_aarch64", "manylinux_2_27_aarch64", "manylinux2014_aarch64")
MOST_ERRORS = 3
"""How far apart two values may be, in units of the RMS error of their difference."""

Results = dict[str, dict[str, Any]]


def tabulated_well() -> mlmc.Problem:
    x = np.arange(-20, 21) / 10
    energy = xr.DataArray(x * x * (x * x / 4 - 0.5), {"x": x}, "x", name="energy")
    return mlmc.Problem(
        domain=["-2 < x < 0"],
        start={"x": -1},
        tables={"U": energy},
        sde={"dx": "-diff(U(x), x)*dt + dW"},
        estimate={"time": "tau"},
    )


def runs() -> Iterator[tuple[str, xr.Dataset]]:
    """The tolerances are loose, because emulation is slow."""
    common = {"seed": 1, "workers": 0, "progress": False}
    yield "exit, `disc`", mlmc.estimate("disc", tol=3e-3, **common)
    yield "walls, `target_in_cell`", mlmc.estimate("target_in_cell", rtol=0.05, **common)
    yield "jumps, `merton`", mlmc.estimate("merton", rtol=0.02, **common)
    yield "dates, `monthly_barrier`", mlmc.estimate("monthly_barrier", rtol=0.02, **common)
    yield "a table of a well", mlmc.estimate(tabulated_well(), rtol=0.05, **common)
    yield "Sobol points, `heston`", mlmc.estimate("heston", rtol=0.01, sampling="sobol", **common)
    yield "rare, `upcrossing_1d`", mlmc.rare("upcrossing_1d", rtol=0.1, **common)


def compute(file: Path) -> None:
    """Writes the results of this interpreter."""
    results: Results = {}
    for name, run in runs():
        print(f"{platform.machine()}: {name}", file=sys.stderr, flush=True)
        errors = np.hypot(run["std_error"], run["bias"].fillna(0) if "bias" in run else 0)
        results[name] = {
            "status": run.attrs["status"],
            "quantities": run["quantity"].values.tolist(),
            "values": run["value"].values.tolist(),
            "errors": errors.values.tolist(),
            "bits": hashlib.sha256(repr(bits(run)).encode()).hexdigest(),
        }
    file.write_text(json.dumps(results))


def call(*words: object, **options: Any) -> None:
    command = [str(word) for word in words]
    if code := subprocess.call(command, stdout=sys.stderr, **options):
        sys.exit(f"failed with code {code}: {shlex.join(command)}")


def unpack(folder: Path, architecture: str, command: list[str]) -> None:
    """Has apt fetch packages with lists of its own, and unpacks them into the folder."""
    state = folder / "apt"
    for part in ("lists/partial", "archives/partial"):
        (state / part).mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    settings = {
        "Dir::State": state,
        "Dir::State::status": state / "status",
        "Dir::Cache": state,
        "Dir::Log": state,
        "APT::Architecture": architecture,
        "APT::Architectures": architecture,
    }
    lines = [f'{key} "{value}";' for key, value in settings.items()]
    # The system's hooks would clean or refresh its own caches after our update.
    hooks = ("Pre-Invoke", "Post-Invoke", "Post-Invoke-Success")
    lines += [f"#clear APT::Update::{hook};" for hook in hooks]
    (state / "apt.conf").write_text("\n".join(lines) + "\n")
    apt = ["apt-get", "-qq", "--config-file", str(state / "apt.conf")]
    call(*apt, "update")
    call(*apt, *command, cwd=state / "archives")
    for package in sorted((state / "archives").glob("*.deb")):
        call("dpkg-deb", "--extract", package, folder)


def compiled_dependencies() -> list[str]:
    """Those with machine code, pinned to the versions here. Both processors share the others."""
    waiting = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    seen, pins = set(), set()
    while waiting:
        wanted = Requirement(waiting.pop())
        if wanted.name in seen or (wanted.marker and not wanted.marker.evaluate({"extra": ""})):
            continue
        seen.add(wanted.name)
        installed = metadata.distribution(wanted.name)
        waiting += installed.requires or []
        if any(file.suffix == ".so" for file in installed.files or []):
            pins.add(f"{installed.name}=={installed.version}")
    return sorted(pins)


def set_up(folder: Path) -> Path:
    """Returns a program that starts the Arm Python. What an earlier call has fetched is kept."""
    pins = compiled_dependencies()
    home = folder / hashlib.sha256(repr((VERSION, pins)).encode()).hexdigest()[:12]
    system, site, qemu, python = (home / x for x in ("system", "site", "qemu", "python"))
    if not python.exists():
        print(f"Setting up {home} ...", file=sys.stderr)
        fetch = ["install", "--yes", "--download-only", "--no-install-recommends"]
        unpack(system, "arm64", [*fetch, f"python{VERSION}", "libstdc++6"])
        unpack(qemu, "amd64", ["download", "qemu-user-static"])
        call(
            *(sys.executable, "-m", "pip", "install", "--quiet", "--upgrade", "--no-deps"),
            *("--no-compile", "--only-binary=:all:", f"--target={site}"),
            *(f"--platform={name}" for name in WHEELS),
            *pins,
        )
        # Bytecode is the same on both processors, and far quicker to make on this one.
        library = system / f"usr/lib/python{VERSION}"
        unused = "/tests?/|/cuda/|lib2to3|matplotlib|fontTools|/PIL/"
        call(sys.executable, "-m", "compileall", "-q", "-x", unused, library, site)
    variables = [
        f"PYTHONHOME={system}/usr",
        f"PYTHONPATH={ROOT}:{site}:{sysconfig.get_path('purelib')}",
        f"NUMBA_CPU_NAME={PROCESSOR}",  # qemu shows the host's /proc/cpuinfo
    ]
    emulator = [f"{qemu}/usr/bin/qemu-aarch64-static", "-cpu", PROCESSOR, "-L", str(system)]
    line = ["env", *variables, *emulator, "-0", str(python), f"{system}/usr/bin/python{VERSION}"]
    python.write_text(f'#!/bin/sh\nexec {shlex.join(line)} "$@"\n')
    python.chmod(0o755)
    return python


def results_of(python: Path, scratch: Path) -> Results:
    file = scratch / "results.json"
    own = {"PYTHONPATH": ROOT, "MLMC_DASK_CACHE": scratch / "cache", "OPENBLAS_NUM_THREADS": "1"}
    call(python, __file__, "--compute", file, env=os.environ | own)
    return json.loads(file.read_text())


def compare(here: Results, arm: Results, again: Results) -> tuple[list[list[str]], list[str]]:
    """A row for each quantity, and what is wrong."""
    rows, faults = [], []
    for name, ours in here.items():
        theirs = arm[name]
        repeats = theirs["bits"] == again[name]["bits"]
        if not repeats:
            faults.append(f"{name}: two Arm runs differ in their bits")
        if not ours["status"] == theirs["status"] == "converged":
            faults.append(f"{name}: {ours['status']} on x86-64, and {theirs['status']} on Arm")
        for k, quantity in enumerate(ours["quantities"]):
            first, second = ours["values"][k], theirs["values"][k]
            error = math.hypot(ours["errors"][k], theirs["errors"][k])
            if not abs(first - second) <= MOST_ERRORS * error:
                faults.append(f"{name}: {quantity} is {first:g} on x86-64, and {second:g} on Arm")
            figures = [f"{first:.7g}", f"{second:.7g}", f"{second - first:.0e}", f"{error:.0e}"]
            rows.append([name, quantity, *figures, "same" if repeats else "DIFFERENT"])
    return rows, faults


def main() -> None:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--folder",
        type=Path,
        default=cache / "mlmc-dask-arm",
        help="where to keep the Arm Python, outside the clone (default: %(default)s)",
    )
    parser.add_argument("--compute", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.compute:
        compute(options.compute)
        return
    if (folder := options.folder.resolve()).is_relative_to(ROOT):
        parser.error("--folder must be outside the clone")
    if platform.machine() != "x86_64" or not shutil.which("apt-get"):
        parser.error("this needs Debian or Ubuntu on x86-64")
    python = set_up(folder)
    with tempfile.TemporaryDirectory() as scratch:
        # The first Arm run compiles its kernels, and the second finds them in the cache.
        here, arm, again = (
            results_of(each, Path(scratch)) for each in (Path(sys.executable), python, python)
        )
    rows, faults = compare(here, arm, again)
    print(f"{hardware()}; Arm is qemu's {PROCESSOR}")
    table(["run", "quantity", "x86-64", "Arm", "difference", "its error", "Arm's bits twice"], rows)
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
