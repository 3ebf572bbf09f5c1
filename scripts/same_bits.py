"""Compares this clone's results with another's, bit for bit: for changes that should alter none.

    python scripts/same_bits.py OTHER_CLONE [--cases FILE.json] [NAME ...]

Every example is run by each command that suits it, with one seed and a budget of steps. `--cases`
adds a list of {"command", "file", "args", "tol" or "rtol"}, whose files lie beside it. The other
clone's results are remembered in its own folder. Kernels are compared too, but may differ.
"""

import argparse
import contextlib
import hashlib
import io
import json
import os
import signal
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
BUDGET = ["--max-steps=1e8", "--workers=0"]
PATIENCE = 60
"""A command is given up after so many seconds."""
VARIANTS = [
    "run disc --tol 3e-5",
    "run neurons --rtol 1e-4",
    "run disc --tol 2e-3 --survival 8 --sensitivity R",
    "run disc --tol 2e-3 --sweep R=0.5,1 --boundary splitting --scheme euler",
    "run decision --rtol 1e-2 --survival 6",
    "run options --tol 1e-4 --sampling sobol",
    "run options --tol 1e-3 --scheme midpoint --refine 4",
    "run merton --tol 1e-3 --scheme milstein",
    "run heston --tol 1e-3 --scheme antithetic",
    "run autocall --tol 2e-3 --scheme euler --sampling sobol",
    "diagnose disc --levels 3 --boundary minimum",
    "diagnose neurons --levels 3 --boundary shift",
    "diagnose disc --levels 3 --boundary simple",
    "reference disc --paths 1e4 --step 0.01 --keep-paths",
    "reference extinction --paths 1e3 --step 0.05",
    "reference narrow_escape --paths 1e3 --step 0.01 --boundary probability",
    "rare upcrossing_1d --method particles",
    "rare upcrossing_1d --method ensemble",
    "rare upcrossing_2d --potential extrema --monitoring 20",
    "rare upcrossing_4d --drift 3",
    *(f"rare upcrossing_{d}d" for d in (1, 2, 4)),
    *(f"rare {name}" for name in ("credit_portfolio", "deep_well", "fixation", "remote_ruin")),
    "paths disc",
    "paths extinction",
    "paths narrow_escape",
]


def command_lines(cases: Path | None) -> list[list[str]]:
    lines = [line.split() for line in VARIANTS]
    for file in sorted((ROOT / "mlmc_dask" / "examples").rglob("*.toml")):
        lines.append(["run", file.stem, "--rtol=5e-3"])
    for case in json.loads(cases.read_text()) if cases else []:
        goal = [f"--{kind}={case[kind]}" for kind in ("tol", "rtol") if kind in case]
        lines.append([case["command"], str(cases.parent / case["file"]), *goal, *case["args"]])
    return lines


def short(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def bits_of(values: np.ndarray) -> bytes:
    """The sign of a NaN means nothing."""
    return (
        np.where(np.isnan(values), np.nan, values) if values.dtype.kind == "f" else values
    ).tobytes()


def record(lines: list[list[str]], file: Path) -> None:
    """Run what is not in the file yet, with the mlmc_dask that this process imports."""
    import xarray as xr

    from mlmc_dask.cli.main import exit_code
    from mlmc_dask.kernels.kernel import Kernel

    def noting(self, *arguments, **fields):
        make(self, *arguments, **fields)
        kernels.append(short(self.source.encode()))

    make, kernels = Kernel.__init__, []
    Kernel.__init__ = noting
    warnings.simplefilter("ignore")
    found = json.loads(file.read_text()) if file.exists() else {}
    for words in (x for x in lines if " ".join(x) not in found):
        kernels.clear()
        found[" ".join(words)] = {"code": None, "said": "it did not end", "kernels": []}
        file.write_text(json.dumps(found))
        signal.alarm(PATIENCE)  # This ends the process, and the next one takes the next line.
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
            errors = stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
            budget = [] if words[0] == "paths" else BUDGET
            sys.argv = ["mlmc-dask", *words, *budget, "--seed=1", "--quiet", f"--out={folder}/run"]
            result = {"code": exit_code(), "said": errors.getvalue()[-300:]}
            if Path(folder, "run").exists():
                run = xr.open_zarr(f"{folder}/run")
                method = json.loads(run.attrs.get("method", "{}"))
                result["bits"] = {k: short(bits_of(x.values)) for k, x in run.data_vars.items()}
                result["bits"]["steps"] = run.attrs["steps"]
                result["method"] = {k: x for k, x in method.items() if k != "reasons"}
                result["reasons"] = method.get("reasons")
        found[" ".join(words)] = result | {"kernels": sorted(set(kernels))}
        file.write_text(json.dumps(found))


def results_of(clone: Path, lines: list[list[str]], file: Path) -> dict:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(clone), str(ROOT / "scripts")])}
    code = "import json, pathlib, sys, same_bits as s"
    code += "; s.record(json.load(sys.stdin), pathlib.Path(sys.argv[1]))"
    command = [sys.executable, "-P", "-c", code, file]
    while True:
        ended = subprocess.run(command, input=json.dumps(lines), text=True, env=environment)
        if ended.returncode != -signal.SIGALRM:
            break
    ended.check_returncode()
    return json.loads(file.read_text())


def differences(old: dict, new: dict) -> list[str]:
    """Keys that only the new method has are no difference."""
    if old["code"] is None:
        return []
    found = [f"exit code {new['code']}: {new['said']}"] if old["code"] != new["code"] else []
    for part in ("bits", "method"):
        before, after = old.get(part, {}), new.get(part, {})
        found += [name for name, value in before.items() if after.get(name) != value]
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--cases", type=Path)
    options = parser.parse_intermixed_args()
    lines = command_lines(options.cases and options.cases.resolve())
    lines = [x for x in lines if not options.names or {x[0], Path(x[1]).stem} & {*options.names}]
    old = results_of(options.other.resolve(), lines, options.other / "same_bits.json")
    with tempfile.TemporaryDirectory() as folder:
        new = results_of(ROOT, lines, Path(folder, "same_bits.json"))
    unlike = {line: found for line in new if (found := differences(old[line], new[line]))}
    for line, found in unlike.items():
        print(f"{line}: {', '.join(found)}")
    ran = sum("bits" in result for result in new.values())
    other_kernels = sum(old[line]["kernels"] != new[line]["kernels"] for line in new)
    print(f"{len(new) - len(unlike)} of {len(new)} agree; {ran} ran, and the rest are refused")
    print(f"{other_kernels} have other kernels")
    return bool(unlike)


if __name__ == "__main__":
    sys.exit(main())
