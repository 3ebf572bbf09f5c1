"""A run's place on disk: the archive, and beside it a working folder while the run is unfinished.

The working folder holds the lock, the checkpoint and anything half-written. The checkpoint is one
file, replaced atomically, and outranks the archive for as long as it exists. The archive appears
by a rename, whole or not at all.
"""

import contextlib
import itertools
import json
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock

from ..errors import InputError, at
from ..plans import saved
from ..plans.run import Run
from . import kept_paths
from .durable import sync, write_whole
from .kept_tables import TABLES

if TYPE_CHECKING:
    import xarray as xr

# xarray is imported where it is used: checkpoints and `status` should not wait for it.


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        """As the user gave it."""
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        if not self.path.name or not self.name:
            raise InputError(f"'{self.name}' is not a name for an archive")
        self.work = self.path.with_name(self.path.name + ".work")
        self.checkpoint = self.work / "checkpoint.json"
        self.log, self.jobs, self.chunks = (self.work / x for x in ("log", "jobs", "chunks"))
        self.tables = self.work / TABLES
        self._cancel = self.work / "cancel"
        self._lock = filelock.FileLock(self.work / "lock", thread_local=False)

    @classmethod
    def unused(cls, problem_name: str) -> "Store":
        """runs/NAME-1.zarr, or the first free number after it."""
        stem = re.sub(r"[^\w.-]+", "_", problem_name)[:100]
        for number in itertools.count(1):
            store = cls(Path("runs", f"{stem}-{number}.zarr"))
            if not os.path.lexists(store.path):
                try:
                    store.work.mkdir(parents=True)  # so two runs cannot take one name
                except OSError:
                    if store.work.exists():
                        continue
                return store
        raise AssertionError("unreachable")

    def _attributes(self) -> dict[str, Any]:
        """The archive's, or none if the path is not one of our archives."""
        with contextlib.suppress(OSError, ValueError, RecursionError):
            attributes = json.loads((self.path / ".zattrs").read_bytes())
            if isinstance(attributes, dict) and attributes.get("generator") == "mlmc-dask":
                return attributes
        return {}

    def claim(self) -> None:
        """Become the one process that writes this run."""
        try:
            self.work.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=1.5)  # `status` holds the lock for an instant
        except filelock.Timeout:
            raise InputError(f"{self.name}: another process is running it; see 'status'") from None
        except OSError as error:
            raise InputError(f"{self.name}: cannot be written: {error.strerror}") from None

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        self.claim()
        try:
            yield
        finally:
            self.release()

    def check_free(self, *, overwrite: bool) -> None:
        """Refuse a place where a new run would destroy anything, unless told to replace a run."""
        with contextlib.suppress(OSError):
            if self.path.is_dir() and not any(self.path.iterdir()) and not self.checkpoint.exists():
                return
        if os.path.lexists(self.path) and not self._attributes():
            raise InputError(f"{self.name}: exists and is not an archive, so it is never replaced")
        if not overwrite and (os.path.exists(self.path) or os.path.exists(self.checkpoint)):
            raise InputError(
                f"{self.name}: holds a run; 'resume' it, or replace it with --overwrite"
            )

    def begin(self, run: Run, *, resumed: bool) -> None:
        """Save a claimed run before any computing, which also shows that the place is writable."""
        try:
            self._cancel.unlink(missing_ok=True)
            if run.plans[0].traits.kept_chunk:
                if not resumed:
                    self.checkpoint.unlink(missing_ok=True)
                    shutil.rmtree(self.chunks, ignore_errors=True)
                self.chunks.mkdir(exist_ok=True)
                if resumed and self._archived_id() == run.id:
                    kept_paths.restage(self.path, self.chunks)
            self.save(run)
        except OSError as error:
            raise InputError(f"{self.name}: cannot be written: {error.strerror}") from None

    def _archived_id(self) -> str:
        state = self._attributes().get("state")
        return saved.loads(state).id if state else ""

    def release(self) -> None:
        if self._lock.is_locked and not self.checkpoint.exists():
            shutil.rmtree(self.tables, ignore_errors=True)
            with contextlib.suppress(OSError):
                (self.work / "lock").unlink()
                self.work.rmdir()
        self._lock.release()

    def is_running(self) -> bool:
        if self._lock.is_locked:
            return True
        if not (self.work / "lock").exists():
            return False
        try:
            with filelock.FileLock(self.work / "lock", timeout=0.05):
                return False
        except filelock.Timeout:
            return True
        except OSError:  # not ours to lock, as in another user's folder: go by the checkpoints
            return self.checkpoint.exists() and time.time() - self.checkpoint.stat().st_mtime < 60

    def save(self, run: Run) -> None:
        write_whole(self.checkpoint, saved.dumps(run).encode())

    def read(self) -> Run:
        """The latest saved state."""
        with at(self.name):
            try:
                return saved.loads(self.checkpoint.read_text(errors="replace"))
            except (FileNotFoundError, NotADirectoryError):
                if state := self._attributes().get("state"):
                    return saved.loads(state)
            except OSError as error:
                raise InputError(f"cannot be read: {error.strerror}") from None
            if self._holds_paths():
                raise InputError("it holds paths and no run, so it is only for 'show' and 'plot'")
            exists = os.path.exists(self.path)
            raise InputError("not an archive of mlmc-dask" if exists else "no such run")

    def _holds_paths(self) -> bool:
        return self._attributes().get("command") == "paths" and not self.checkpoint.exists()

    def look(self) -> Run:
        """The same for an onlooker: a run that says it is running, and is not, was killed."""
        running = self.is_running()
        run = self.read()
        if not (running or self.is_running()):
            run.halt("interrupted", "its process ended without finishing")
        return run

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        from .dataset import to_dataset

        if self._holds_paths():
            return xr.open_zarr(self.path, chunks=None).load()
        run = self.look()
        if self.checkpoint.exists() or run.status == "running":
            return to_dataset(run)
        try:
            large = (self.path / kept_paths.VARIABLE).exists()
            dataset = xr.open_zarr(self.path) if large else xr.open_zarr(self.path, chunks=None)
            dataset.update(dataset.drop_vars(kept_paths.VARIABLE, errors="ignore").load())
        except Exception:  # the state, which is whole, says the same
            return to_dataset(run)
        return dataset

    def request_cancel(self) -> None:
        self._cancel.touch()

    def cancel_requested(self) -> bool:
        return self._cancel.exists()

    def publish(self, run: Run) -> None:
        """Write the archive. The checkpoint goes only once the archive is in place."""
        from .draft import write_draft

        self._move_in(lambda draft: write_draft(run, draft, self.chunks, self.tables))
        logs = [] if run.status == "failed" else [self.log]
        for file in (self._cancel, *logs, *self.work.glob("checkpoint.json.*.part")):
            file.unlink(missing_ok=True)

    def publish_paths(self, dataset: "xr.Dataset") -> None:
        from .draft import write_dataset

        self._move_in(lambda draft: write_dataset(dataset, draft))

    def _move_in(self, write: Callable[[Path], None]) -> None:
        from .draft import finish_draft

        draft, old = self.work / "draft", self.work / "old"
        if old.exists() and not self.path.exists():  # killed between the two renames below
            old.rename(self.path)
        for leftover in (draft, old):
            shutil.rmtree(leftover, ignore_errors=True)
        try:
            write(draft)
            finish_draft(draft, self.path)
        except BaseException:
            shutil.rmtree(draft, ignore_errors=True)
            raise
        if self.path.exists():
            self.path.rename(old)
        draft.rename(self.path)
        sync(self.path.parent)
        self.checkpoint.unlink(missing_ok=True)
        for folder in (old, self.chunks, self.tables):
            shutil.rmtree(folder, ignore_errors=True)
