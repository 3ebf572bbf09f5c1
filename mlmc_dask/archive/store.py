"""A run's place: the archive, and a working folder while the run is unfinished.

The working folder holds the lease, the checkpoint and anything half-written. The checkpoint is one
file, replaced atomically, and outranks the archive for as long as it exists. A run at a URL that is
left with a scheduler has its checkpoint in the relay instead.
"""

import contextlib
import itertools
import os
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from ..errors import InputError, RunError, at
from ..notices import warn
from ..plans import saved
from ..plans.run import Run
from . import kept_paths, kept_tables
from .attributes import read_attributes
from .durable import patiently, remove, write_whole
from .encoding import open_plainly, write_plainly
from .homes import WORK_SUFFIX, Url, home_of
from .kept_tables import TABLES
from .lease import Holder, Lease
from .relay import Relay
from .variables import VARIABLES
from .working import WorkingFolder

if TYPE_CHECKING:
    import xarray as xr

# xarray is imported where it is used: checkpoints and `status` should not wait for it.

USUAL_FOLDER = Path("runs")


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        """This is the path or URL as the user gave it."""
        self.home = home_of(self.name)
        self.path, self.work = self.home.path, self.home.work
        self._working = working = WorkingFolder(self.work)
        self.checkpoint, self.tables = working.checkpoint, working.tables
        self.chunks = working.chunks
        self._lease = Lease(self.work)
        self._relay = Relay(self.home) if isinstance(self.home, Url) else None
        self._reserved = False
        """This is true if this object made the working folder before claiming it."""

    @property
    def log(self) -> Path:
        return self._working.log

    @property
    def jobs(self) -> Path:
        return self._working.jobs

    def open_log(self) -> BinaryIO:
        """Start a new log. One that is written in any other way is taken for a user's file."""
        with self._refusing("written"):
            return self._working.open_log()

    @classmethod
    def next_free(cls, problem_name: str) -> "Store":
        """Return the store runs/NAME-N.zarr with the first N that is free."""
        stem = re.sub(r"[^\w.-]+", "_", problem_name)[:100]
        stores = (cls(USUAL_FOLDER / f"{stem}-{number}.zarr") for number in itertools.count(1))
        return next(x for x in stores if not (x.home.exists() or os.path.lexists(x.work)))

    @classmethod
    def unused(cls, problem_name: str) -> "Store":
        """Reserve the next free store, so that two runs cannot take one name."""
        while True:
            store = cls.next_free(problem_name)
            try:
                store.work.mkdir(parents=True)
                store._reserved = True
            except OSError:  # `claim` will say why, unless another run was quicker
                if os.path.lexists(store.work):
                    continue
            return store

    @classmethod
    def all_in(cls, folder: Path) -> Iterator["Store"]:
        """Yield the runs in the folder, finished or not."""
        folders = (entry for entry in folder.glob("*") if os.path.isdir(entry))
        for name in sorted({str(entry).removesuffix(WORK_SUFFIX) for entry in folders}):
            with contextlib.suppress(InputError):
                store = cls(name)
                if store.has_checkpoint() or store.attributes():
                    yield store

    @contextlib.contextmanager
    def _refusing(self, what: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self.name}: cannot be {what}: {error.strerror}") from None

    def attributes(self) -> dict[str, Any]:
        """Return the archive's attributes, or none if the path is not one of our archives."""
        with self._refusing("read"):
            return read_attributes(self.home.read)

    def has_checkpoint(self) -> bool:
        with self._refusing("read"):
            return self._working.has_checkpoint() or self._relayed() is not None

    def _relayed(self) -> str | None:
        """Return the checkpoint at the URL. One who may read only the archive sees none."""
        with contextlib.suppress(PermissionError):
            return self._relay.checkpoint() if self._relay else None
        return None

    def _relay_holder(self) -> Holder | None:
        with contextlib.suppress(PermissionError):
            return self._relay.holder() if self._relay else None
        return None

    def claim(self) -> None:
        """Become the one process that writes this run."""
        with self._claiming():
            if self._relay and (state := self._relayed()):
                if not self._working.has_checkpoint():
                    self._fetch_tables(self._relay, state)
                    write_whole(self.checkpoint, state.encode())
                self._relay.clear()

    def hand_over(self, run: Run) -> None:
        """Release a saved run, so that a scheduler can `take_over`. If that fails, `claim` it."""
        if relay := self._relay_for(run):
            with self._refusing("written"):
                relay.send(self.checkpoint.read_bytes(), self.tables)
                self._working.forget_run()
        self.release()

    def take_over(self, run: Run) -> None:
        """Claim, on the scheduler, a run that its client has handed over."""
        relay = self._relay_for(run)
        with self._refusing("read"):
            state = relay.checkpoint() if relay else self._checkpointed()
        if state is None or saved.loads(state).id != run.id:
            unseen = "the run"
            if self._relay and not relay:
                unseen = "the client's working folder, which holds the kept paths"
            raise InputError(f"it cannot see {unseen}, and a detached run is saved from there")
        with self._claiming():
            if relay:
                if self._working.has_checkpoint() and self.read().id != run.id:
                    raise InputError(f"{self.work} holds another unfinished run for this URL")
                self._working.forget_run()
                self._fetch_tables(relay, state)
                relay.hold()

    def _relay_for(self, run: Run) -> Relay | None:
        """Workers write kept paths into the client's folder, so such a run has to stay in it."""
        return None if run.plans[0].traits.kept_chunk else self._relay

    def _fetch_tables(self, relay: Relay, state: str) -> None:
        relay.fetch_tables(self.tables)
        with at(self.name):  # Restaging checks that this disk has the tables whole.
            kept_tables.restage(saved.loads(state).request, self.home, self.tables)

    @contextlib.contextmanager
    def _claiming(self) -> Iterator[None]:
        """Take the lease, and give it up again if what follows fails."""
        with self._refusing("written"):
            self._check_unobstructed()
            lent = not self._reserved and self.work.is_dir() and not any(self.work.iterdir())
            was_left = self._lease.was_left()
            if other := self._relay_holder() or self._lease.take():
                raise InputError(
                    f"{self.name}: another process is running it, on {other.host}; see 'status'"
                )
            try:
                self._settle_in(lent=lent, was_left=was_left)
                yield
            except BaseException:
                self.release()
                raise

    def _check_unobstructed(self) -> None:
        if obstacle := self._working.obstacle():
            raise InputError(
                f"{self.name}: {obstacle} is in the way, and mlmc-dask did not write it; move it,"
                " or choose another name"
            )

    def _settle_in(self, *, lent: bool, was_left: bool) -> None:
        """Make the working folder ready, whatever a process that was killed has left in it."""
        working = self._working
        if not working.is_furnished() and (was_left or working.has_checkpoint()):
            self._adopt()
        working.furnish(lent=lent)
        self.home.recover()
        if not working.has_checkpoint():
            working.forget_run()

    def _adopt(self) -> None:
        """Go on from the working folder of an earlier release."""
        old = self.work / "old"  # Those put the archive here while replacing it.
        is_archive = not old.is_symlink() and read_attributes(lambda x: (old / x).read_bytes())
        if is_archive and self.home.place == self.path and not self.home.exists():
            old.rename(self.path)
        if self._working.has_checkpoint():
            with contextlib.suppress(InputError):  # A damaged checkpoint shows nothing to be ours.
                run = self.read()
                keeps_paths = bool(run.plans[0].traits.kept_chunk)
                self._working.adopt(kept_tables.digests(run.request), keeps_paths=keeps_paths)

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        self.claim()
        try:
            yield
        finally:
            self.release()

    def check_free(self, *, overwrite: bool) -> None:
        """Refuse a place where a new run would destroy anything, unless told to replace a run."""
        with self._refusing("read"):
            self._check_unobstructed()
            vacant = self.home.is_vacant()
        if not vacant and not self.attributes():
            raise InputError(f"{self.name}: exists and is not an archive, so it is never replaced")
        if not overwrite and (not vacant or self.has_checkpoint()):
            raise InputError(
                f"{self.name}: holds a run; 'resume' it, or replace it with --overwrite"
            )

    def begin(self, run: Run, *, resumed: bool) -> None:
        """Save a claimed run before any computing, which also shows that the place is writable."""
        with self._refusing("written"):
            self.home.check_writable()
            self._check_letter_case()
            remove(self._working.cancel)
            if run.plans[0].traits.kept_chunk:
                if not resumed:
                    remove(self.checkpoint)
                    shutil.rmtree(self.chunks, ignore_errors=True)
                self.chunks.mkdir(exist_ok=True)
                if resumed and self._archived_id() == run.id:
                    kept_paths.restage(self.home, self.chunks)
            self.save(run)

    def _check_letter_case(self) -> None:
        """Refuse to pass a user's additions through a disk that would merge them. Our own variables
        come to no harm, since they are written anew."""
        if confused := self.home.confused_by_fetch():
            state = self.attributes().get("state")
            ours = {*VARIABLES, TABLES, *(saved.loads(state).request.sweep if state else ())}
            for paths in (x for x in confused if not ours.issuperset(x)):
                raise InputError(
                    f"{self.name}: it holds {' and '.join(paths)}, which the disk of {self.work}"
                    " takes for one name; rename one, or set XDG_STATE_HOME to another disk"
                )

    def discard(self) -> None:
        """Undo `begin` for a run that never ran, so that its name is free to try again."""
        if self._lease.is_taken or not self._lease.take():  # The hand-over may have failed.
            self._working.forget_run()
            self._working.remove_log()

    def _archived_id(self) -> str:
        state = self.attributes().get("state")
        return saved.loads(state).id if state else ""

    def release(self) -> None:
        may_go = False
        with contextlib.suppress(OSError):
            if self._lease.is_taken and not self._lease.is_lost():
                if self.path.parent == self._working.scratch:  # This is a copy of what is at a URL.
                    shutil.rmtree(self.path, ignore_errors=True)
                if not self._working.has_checkpoint():
                    self.home.recover()
                    may_go = self._working.unfurnish()
        self._lease.release()
        if may_go:
            with contextlib.suppress(OSError):
                self.work.rmdir()
        if self._relay:
            self._relay.release()

    def holder(self) -> Holder | None:
        """Return the process that is running this run, if any."""
        with self._refusing("read"):
            if (holder := self._lease.holder()) or self._working.has_checkpoint():
                return holder
            return self._relay_holder()

    def is_running(self) -> bool:
        return self.holder() is not None

    def _require_lease(self) -> None:
        if self._lease.is_lost() or (self._relay and self._relay.is_lost()):
            raise RunError(
                f"{self.name}: another process has taken it over, or its working folder is gone"
            )

    def save(self, run: Run) -> None:
        if not (self._relay and self._relay.is_held):
            self._require_lease()
            write_whole(self.checkpoint, saved.dumps(run).encode())
        elif self._relay.is_due() or run.status != "running":
            self._require_lease()
            self._relay.save(saved.dumps(run).encode())

    def read(self) -> Run:
        """Return the run as it was last saved."""
        with self._refusing("read"):
            state = self._checkpointed()
            if state is None:
                state = self._relayed()
            if state is None:
                state = self.attributes().get("state")
            exists = state is not None or self.home.exists()
        with at(self.name):
            if state is not None:
                return saved.loads(state)
            if self.holds_paths():
                raise InputError("it holds paths and no run, so it is only for 'show' and 'plot'")
            if os.path.exists(self.path / "zarr.json"):
                raise InputError("not an archive of mlmc-dask; a copy of one needs zarr_format=2")
            raise InputError("not an archive of mlmc-dask" if exists else "no such run")

    def _checkpointed(self) -> str | None:
        with contextlib.suppress(FileNotFoundError):
            if self._working.has_checkpoint():
                return patiently(self.checkpoint.read_bytes).decode(errors="replace")
        return None

    def holds_paths(self) -> bool:
        return not self.has_checkpoint() and self.attributes().get("command") == "paths"

    def look(self) -> Run:
        """Read the run as an onlooker. If it says that it is running, and is not, it was killed."""
        running = self.is_running()
        run = self.read()
        if run.status == "running" and not (running or self.is_running()):
            run.halt("interrupted", self._why_not_running())
        return run

    def _why_not_running(self) -> str:
        with contextlib.suppress(OSError):
            if self._relay and self._relay.has_fallen_silent():
                return "its scheduler has fallen silent: it has ended, or cannot reach the URL"
        return "its process ended without finishing"

    def dataset(self) -> "xr.Dataset":
        from .dataset import to_dataset

        run = None if self.holds_paths() else self.look()
        if run and (self.has_checkpoint() or run.status == "running"):
            return to_dataset(run)
        try:
            dataset = open_plainly(self.home, kept_paths.VARIABLE)
        except Exception as error:
            if run:  # The saved state is whole, and says the same.
                return to_dataset(run)
            raise InputError(f"{self.name}: cannot be read: {error}") from None
        dataset.attrs = self.attributes() | dataset.attrs
        return dataset

    def request_cancel(self) -> None:
        with self._refusing("written"):
            if self._relay and not self._lease.holder() and self._relay_holder():
                self._relay.request_cancel()
            else:
                self._working.request_cancel()

    def cancel_requested(self) -> bool:
        return self._working.cancel.exists() or bool(self._relay and self._relay.cancel_requested)

    def publish(self, run: Run) -> "xr.Dataset":
        """Write the archive, and return its dataset without any kept paths. The checkpoint goes
        only once the archive is in place."""
        from .dataset import attributes_of, to_dataset
        from .draft import write_draft

        def write(draft: Path) -> list[str]:
            write_draft(run, dataset, draft, self.chunks, self.tables)
            notes = self._finish(draft)
            if {*notes} <= {*run.warnings}:
                return notes
            # Only writing shows what there is to warn of, and the archive keeps that too.
            run.note(notes)
            dataset.attrs |= attributes_of(run)
            shutil.rmtree(draft)
            return write(draft)

        dataset = to_dataset(run)
        self._move_in(write)
        remove(self._working.cancel)
        if run.status != "failed":
            with contextlib.suppress(PermissionError):  # On Windows the log may still be open.
                self._working.remove_log()
        return dataset

    def publish_paths(self, dataset: "xr.Dataset") -> None:
        def write(draft: Path) -> list[str]:
            write_plainly(dataset, draft)
            return self._finish(draft)

        with self._refusing("written"):
            self.home.check_writable()
            self._move_in(write)

    def _finish(self, draft: Path) -> list[str]:
        from .draft import finish_draft

        return [f"{self.name}: {note}" for note in finish_draft(draft, self.path)]

    def _move_in(self, write: Callable[[Path], list[str]]) -> None:
        """Replace the archive by a draft. `write` makes the draft, and returns the warnings to give
        once it is in place."""
        self._require_lease()
        draft = self._working.draft
        shutil.rmtree(draft, ignore_errors=True)
        try:
            self._check_letter_case()
            self.home.fetch()
            notes = write(draft)
            self.home.replace_with(draft)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        self._working.forget_run()
        if self._relay and self._relay.is_held:
            self._relay.forget_run()
        for note in notes:
            warn(note)
