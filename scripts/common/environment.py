"""The clone's own virtual environment, made on first use. Needs only the standard library."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT / ".venv"
PROGRAMS = FOLDER / ("Scripts" if os.name == "nt" else "bin")


def prepare(extra: str = "") -> None:
    """Install the package, unless that is done for this pyproject.toml."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("mlmc-dask needs Python 3.11 or later")
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = FOLDER / f"installed-{extra or 'plain'}"
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing into {FOLDER} ...", file=sys.stderr)
    if not (FOLDER / "pyvenv.cfg").exists():
        venv.create(FOLDER, with_pip=True)
    install = ["-m", "pip", "install", "--quiet", "--editable", f".[{extra}]" if extra else "."]
    if subprocess.call([PROGRAMS / "python", *install], cwd=ROOT, stdout=sys.stderr):
        sys.exit("the installation failed")
    stamp.write_text(digest)
