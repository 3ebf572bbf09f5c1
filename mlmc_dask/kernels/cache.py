"""A cache of compiled code on disk, with a folder for each kind of processor."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm


@functools.cache
def processor() -> tuple[str, str]:
    """Return the CPU name and features to compile for: this machine's, unless Numba has others."""
    name, features = map(os.environ.get, ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"))
    if features is None:
        features = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), features


def _candidates() -> list[Path]:
    """List the cache's places, best first. Code is loaded from it, so it must be the user's."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    places = [Path(os.environ.get("MLMC_DASK_CACHE") or Path(home, "mlmc-dask"))]
    if hasattr(os, "getuid"):
        spare = Path(tempfile.gettempdir(), f"mlmc-dask-{os.getuid()}")
        with contextlib.suppress(OSError):
            if not spare.exists() or spare.lstat().st_uid == os.getuid():
                places.append(spare)
    return places


@functools.cache
def folder() -> Path:
    target = repr((processor(), llvm.get_process_triple(), llvmlite.__version__))
    name = hashlib.sha256(target.encode()).hexdigest()[:16]
    for place in _candidates():
        with contextlib.suppress(OSError):
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            (place / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=place / name).close()
            return place / name
    scratch = tempfile.mkdtemp(prefix="mlmc-dask-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    return Path(scratch)


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """Return what `build` gives, from disk if a whole copy is there. Processes may race safely."""
    file = folder() / f"{hashlib.sha256(key.encode()).hexdigest()}.o"
    with contextlib.suppress(OSError):
        stored = file.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    code = build()
    with contextlib.suppress(OSError):  # A full disk costs only the next compilation.
        with tempfile.NamedTemporaryFile(dir=folder(), delete=False) as draft:
            draft.write(hashlib.sha256(code).digest() + code)
        os.replace(draft.name, file)
    return code
