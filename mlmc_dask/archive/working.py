"""The working folder of an unfinished run, and which of the things in it are ours.

A user may have a folder of that name, or drop files into ours. So nothing is deleted or overwritten
because of an everyday name. The checkpoint, the log and a lease are known by how they begin, and
the jobs' folder by a mark in it. All else lies in a folder that has the package's name.
"""

import contextlib
import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from .durable import patiently, remove

SCRATCH = "mlmc-dask-scratch"
CHECKPOINT = re.compile(rb'\{\s*"format_version":\s*\d+,\s*"run":')
LOG_HEADING = "The log of a detached run of mlmc-dask"
_NOTICE = "mlmc-dask deletes this folder, with all that is in it, when the run is finished.\n"
_JOBS_MARK = "made-by-mlmc-dask"
_LEDGER = r"mlmc-[0-9a-f]{12}"
_OF_JOBS = rf"{_JOBS_MARK}|{_LEDGER}.*|keys\.pem|job-\d+\.(log|out)"
_PART = r"\.[0-9a-f]{32}\.part"
_OF_ZARR = r"\.zgroup|\.zarray|\.zattrs|\d+(\.\d+)*"


def beginning(file: Path) -> bytes | None:
    """Return the first bytes of a plain file, or None for a link, a folder or nothing."""
    if file.is_symlink() or not file.is_file():
        return None
    with contextlib.suppress(FileNotFoundError), patiently(lambda: file.open("rb")) as stream:
        return stream.read(1000)
    return None


def is_zarr_file(entry: Path) -> bool:
    return bool(re.fullmatch(_OF_ZARR, entry.name)) and not entry.is_dir()


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path) and not os.path.islink(path)


def _files(folder: Path, pattern: str) -> list[Path]:
    """Return the plain files in it whose names match. No link is followed."""
    named = (file for file in folder.glob("*") if re.fullmatch(pattern, file.name))
    return [file for file in named if file.is_file() and not file.is_symlink()]


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def make_jobs_folder(folder: Path) -> None:
    folder.mkdir(mode=0o700, exist_ok=True)
    (folder / _JOBS_MARK).touch()


def remove_jobs_folder(folder: Path) -> None:
    """Remove the keys, scripts and logs of jobs, and the folder if nothing else is in it."""
    for file in _files(folder, _OF_JOBS):
        with contextlib.suppress(OSError):
            remove(file)
    _remove_if_empty(folder)


class WorkingFolder:
    """Only the holder of the lease may change the folder, except by `request_cancel`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint = path / "checkpoint.json"
        self.scratch = path / SCRATCH
        self.tables = self.scratch / "tables"
        self.chunks = self.scratch / "chunks"
        self.draft = self.scratch / "draft"
        self.cancel = self.scratch / "cancel"
        self._notice = self.scratch / "README"
        self._lent = self.scratch / "lent"
        """This file exists if the working folder was there, empty, before us. It then stays."""

    @property
    def log(self) -> Path:
        return self._usual_or_spare("log", is_ours=self._is_log(self.path / "log"))

    @property
    def jobs(self) -> Path:
        usual = self.path / "jobs"
        marked = _is_folder(usual) and _files(usual, rf"{_JOBS_MARK}|{_LEDGER}\.json")
        return self._usual_or_spare("jobs", is_ours=bool(marked))

    def _usual_or_spare(self, name: str, *, is_ours: bool) -> Path:
        usual, spare = self.path / name, self.path / f"mlmc-dask-{name}"
        is_free = not (os.path.lexists(usual) or os.path.lexists(spare))
        return usual if is_ours or is_free else spare

    @staticmethod
    def _is_log(file: Path) -> bool:
        with contextlib.suppress(OSError):
            return (beginning(file) or b"").startswith(LOG_HEADING.encode())
        return False

    def open_log(self) -> BinaryIO:
        self.remove_log()
        stream = self.log.open("xb", buffering=0)
        stream.write(f"{LOG_HEADING}\n".encode())
        return stream

    def remove_log(self) -> None:
        for file in (self.path / "log", self.path / "mlmc-dask-log"):
            if self._is_log(file):
                remove(file)

    def _checkpoint_is_ours(self) -> bool:
        return bool(CHECKPOINT.match(beginning(self.checkpoint) or b""))

    def has_checkpoint(self) -> bool:
        """Tell whether there is a checkpoint. Beside our scratch folder, one that begins wrongly
        counts too: it is damaged, and the user must hear of that."""
        if not os.path.exists(self.checkpoint):
            return False
        return os.path.exists(self.scratch) or self._checkpoint_is_ours()

    def obstacle(self) -> Path | None:
        """Return what we would have to overwrite, and cannot show that we made."""
        if not self._checkpoint_is_ours() and os.path.lexists(self.checkpoint):
            return self.checkpoint
        if not _is_folder(self.scratch) and os.path.lexists(self.scratch):
            return self.scratch
        return None

    def is_furnished(self) -> bool:
        return self._notice.exists()

    def furnish(self, *, lent: bool) -> None:
        self.scratch.mkdir(exist_ok=True)
        if lent:
            self._lent.touch()
        if not self.is_furnished():
            self._notice.write_text(_NOTICE)

    def adopt(self, tables: Iterable[str], *, keeps_paths: bool) -> None:
        """Take over what an earlier release kept beside the checkpoint, as far as that shows it to
        be the run's. Those releases had no scratch folder and no marks."""
        old_tables = self.path / "tables"
        groups = [old_tables / name for name in tables if name.isidentifier()]
        if groups := [x for x in groups if _is_folder(old_tables) and _is_folder(x)]:
            arrays = [array for group in groups for array in group.iterdir()]
            for folder in (*arrays, *groups, old_tables):
                self._move_to_scratch(folder, _OF_ZARR)
        if keeps_paths:
            self._move_to_scratch(self.path / "chunks", rf"0\.\d+({_PART})?")
        for file in _files(self.path, "lock|log|cancel"):
            if not file.stat().st_size:
                remove(file)

    def _move_to_scratch(self, folder: Path, pattern: str) -> None:
        if _is_folder(folder):
            target = self.scratch / folder.relative_to(self.path)
            target.mkdir(parents=True, exist_ok=True)
            for file in _files(folder, pattern):
                file.replace(target / file.name)
            _remove_if_empty(folder)

    def request_cancel(self) -> None:
        # The process of an earlier release looks beside its checkpoint.
        earlier = self.has_checkpoint() and not self.scratch.exists()
        # It has ended, or was asked already.
        with contextlib.suppress(FileNotFoundError, FileExistsError):
            (self.path / "cancel" if earlier else self.cancel).touch(exist_ok=False)

    def forget_run(self) -> None:
        """Remove the checkpoint, and then what goes with it."""
        if self._checkpoint_is_ours():
            remove(self.checkpoint)
        for file in _files(self.path, rf"checkpoint\.json{_PART}"):
            remove(file)
        for folder in (self.chunks, self.tables):
            shutil.rmtree(folder, ignore_errors=True)

    def unfurnish(self) -> bool:
        """Remove the scratch folder, and tell whether the working folder may go too, once empty."""
        lent = self._lent.exists()
        shutil.rmtree(self.scratch, ignore_errors=True)
        return not lent
