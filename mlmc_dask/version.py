"""Which release this is, and which source exactly."""

import functools
import hashlib
from pathlib import Path

__version__ = "0.3.0"


@functools.cache
def digest() -> str:
    """Return a hash that tells apart two copies of one version, such as two commits.

    It covers the source files, whatever their line ends and wherever they are installed.
    """
    root, whole = Path(__file__).parent, hashlib.sha256()
    names = (file.relative_to(root) for file in root.rglob("*.py"))
    modules = (x.as_posix() for x in names if all(map(str.isidentifier, x.with_suffix("").parts)))
    for name in sorted(modules):  # This leaves out editors' backup files.
        text = (root / name).read_bytes().replace(b"\r\n", b"\n")
        whole.update(name.encode() + hashlib.sha256(text).digest())
    return whole.hexdigest()[:12]
