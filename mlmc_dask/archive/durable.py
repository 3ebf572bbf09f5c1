"""Writes that a crash leaves either whole or undone, by the rules of POSIX and of Windows."""

import contextlib
import os
import shutil
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

BUSY_SECONDS = 2.0 if os.name == "nt" else 0.0
"""Windows refuses to move or delete what another process has open, as `status` has for a moment."""


def patiently(action: Callable[[], Result]) -> Result:
    deadline = time.monotonic() + BUSY_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(PermissionError):
            return action()
        time.sleep(0.02)
    return action()


def sync(path: Path) -> None:
    """Flush a file or a folder."""
    # Windows flushes only what is open for writing, and a read-only file was not written by us.
    # Some file systems cannot flush a folder, and need not.
    mode, excused = (os.O_RDONLY, OSError) if path.is_dir() else (os.O_RDWR, PermissionError)
    with contextlib.suppress(excused):
        descriptor = os.open(path, mode)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_whole(path: Path, data: bytes) -> None:
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}.part")
    try:
        draft.write_bytes(data)
        sync(draft)
        patiently(lambda: draft.replace(path))
    finally:
        draft.unlink(missing_ok=True)
    sync(path.parent)


def remove(file: Path) -> None:
    patiently(lambda: file.unlink(missing_ok=True))


def link_or_copy(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)
