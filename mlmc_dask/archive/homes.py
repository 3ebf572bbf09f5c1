"""Where an archive lives: in a folder, or at a URL that fsspec can reach.

Either way a run has a working folder on disk, where its archive is drafted.
"""

import contextlib
import hashlib
import os
import re
import shutil
import uuid
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Protocol

from ..errors import InputError
from ..textfiles import shorten
from .durable import patiently, sync
from .letter_case import takes_for_one, twins
from .working import SCRATCH

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

# fsspec is imported where it is used: most archives are folders.

WORK_SUFFIX = ".work"


class Home(Protocol):
    address: str
    """Another process finds the archive by this name."""
    place: Path | str
    """This is where zarr finds the archive: a folder, or a URL as text."""
    work: Path
    path: Path
    """This folder holds the archive's files, once they are fetched."""

    def read(self, name: str) -> bytes: ...

    def exists(self) -> bool: ...

    def is_vacant(self) -> bool:
        """Tell whether there is nothing at the place, or only an empty folder."""

    def check_writable(self) -> None: ...

    def confused_by_fetch(self) -> list[list[str]]:
        """Return the sets of its paths that the working folder's disk would take for one."""

    def recover(self) -> None:
        """Put back an archive whose replacement was cut short. The caller must hold the lease."""

    def fetch(self, part: str = "") -> None:
        """Bring the archive, or one entry of it, to `path`. The caller must hold the lease."""

    def replace_with(self, draft: Path) -> None:
        """Replace the archive by the draft. The whole archive must have been fetched first."""


def home_of(name: str) -> Home:
    if re.match(r"[A-Za-z][\w+.-]+(::.*)?://", name):
        return _at_url(name)
    if scheme := re.match(r"([a-z]\w+):[/\\]", name):
        import fsspec

        if scheme[1] in fsspec.available_protocols():
            raise InputError(f"{name}: a URL begins {scheme[1]}:// and is text, not a pathlib.Path")
    return Folder(name)


def _at_url(url: str) -> Home:
    from fsspec.core import url_to_fs
    from fsspec.implementations.local import LocalFileSystem

    try:
        files, root = url_to_fs(url)
    except Exception as error:  # The protocol may be unknown, or its package missing.
        raise InputError(f"{url}: {shorten(error, 200)}") from None
    return Folder(root) if isinstance(files, LocalFileSystem) else Url(url, files, root)


class Folder:
    """The archive appears by a rename, whole or not at all."""

    def __init__(self, name: str) -> None:
        self.path = Path(os.path.realpath(os.path.expanduser(name)))
        if not self.path.name or not name:
            raise InputError(f"'{name}' is not a name for an archive")
        self.address = str(self.path)
        self.place: Path | str = self.path
        self.work = self.path.with_name(self.path.name + WORK_SUFFIX)
        self._old = self.work / SCRATCH / "old"

    def read(self, name: str) -> bytes:
        return (self.path / name).read_bytes()

    def exists(self) -> bool:
        return os.path.lexists(self.path)

    def is_vacant(self) -> bool:
        try:
            return not (self.exists() and any(self.path.iterdir()))
        except OSError:
            return False

    def check_writable(self) -> None:
        """Do nothing: making the working folder beside it has shown the place to be writable."""

    def confused_by_fetch(self) -> list[list[str]]:
        return []

    def recover(self) -> None:
        # It was killed between the renames below.
        if self._old.exists() and not self.path.exists():
            self._old.rename(self.path)

    def fetch(self, part: str = "") -> None:
        self.recover()

    def replace_with(self, draft: Path) -> None:
        shutil.rmtree(self._old, ignore_errors=True)
        if self.path.exists():
            patiently(lambda: self.path.rename(self._old))
        patiently(lambda: draft.rename(self.path))
        sync(self.path.parent)
        shutil.rmtree(self._old, ignore_errors=True)


class Url:
    """An object store has no rename. So the files that make the archive a zarr group go first and
    come back last, and in between xarray finds no archive, rather than half of one."""

    SEALS = (".zgroup", ".zmetadata")
    PROBE = ".mlmc-dask-probe-"
    RELAY = "mlmc-dask-relay"
    """A scheduler keeps the unfinished run in this folder, which is no part of the archive."""

    def __init__(self, url: str, files: "AbstractFileSystem", root: str) -> None:
        self.address, self._files, self._root = url.rstrip("/"), files, root.rstrip("/")
        if not self._root:
            raise InputError(f"'{url}' is not a name for an archive")
        self.place: Path | str = self.address
        state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
        stem = re.sub(r"[^\w.-]+", "_", PurePosixPath(self._root).name)[:100]
        digest = hashlib.sha256(self.address.encode(errors="replace")).hexdigest()[:12]
        self.work = Path(state, "mlmc-dask", f"{stem}-{digest}{WORK_SUFFIX}").absolute()
        self.path = self.work / SCRATCH / "fetched"
        self._fetched: set[str] = set()
        """These are the names at the URL, some of which this disk may have merged."""

    @contextlib.contextmanager
    def _reaching(self) -> Iterator[None]:
        """Drop cached listings, and turn each file system's own errors into OSErrors."""
        try:
            self._files.invalidate_cache()
            yield
        except (FileNotFoundError, NotADirectoryError) as error:
            raise FileNotFoundError(0, f"not found: {shorten(error, 200)}") from None
        except PermissionError as error:
            raise PermissionError(0, shorten(str(error) or "access is denied", 200)) from None
        except Exception as error:
            raise ConnectionError(0, shorten(str(error) or type(error).__name__, 200)) from None

    def _keys(self, names: list[str]) -> list[str]:
        return [f"{self._root}/{name}" for name in names]

    def names_in(self, folder: str) -> list[str]:
        """Return the files below a folder of it, by their paths from the archive's root."""
        start = f"{self._root}/{folder}".rstrip("/")
        with self._reaching():
            try:
                keys = self._files.find(start)
            except PermissionError:
                # Finding nothing below it, s3fs asks for an object of the folder's own name, which
                # rights on PREFIX/* do not cover. With a prefix it only lists.
                if keys := self._files.find(start, prefix="."):
                    raise
        names = (key.removeprefix(self._root).lstrip("/") for key in keys if not key.endswith("/"))
        return [name for name in names if ".." not in Path(name).parts]

    def _names(self) -> list[str]:
        passing = (self.PROBE, f"{self.RELAY}/")
        return [name for name in self.names_in("") if not name.startswith(passing)]

    def read(self, name: str) -> bytes:
        try:
            with self._reaching():
                return bytes(self._files.cat_file(f"{self._root}/{name}"))
        except PermissionError:
            # S3 says this of a missing key too, to one who may not list the whole bucket.
            if name in self.names_in(name.rpartition("/")[0]):
                raise
            raise FileNotFoundError(0, f"not found: {name}") from None

    def write(self, name: str, content: bytes) -> None:
        key = f"{self._root}/{name}"
        with self._reaching():
            try:
                self._files.pipe_file(key, content)
            except FileNotFoundError:  # This file system has real folders, as SFTP does.
                self._make_folders_above(key)
                self._files.pipe_file(key, content)

    def _make_folders_above(self, key: str) -> None:
        """Make the folders above the key, except the topmost. That may be a bucket, which
        `makedirs` would create."""
        for folder in reversed(PurePosixPath(key).parents[:-2]):
            with contextlib.suppress(OSError):
                self._files.mkdir(str(folder), create_parents=False)

    def exists(self) -> bool:
        return bool(self._names())

    def is_vacant(self) -> bool:
        return not self.exists()

    def check_writable(self) -> None:
        probe = f"{self.PROBE}{uuid.uuid4().hex}"
        self.write(probe, b"")
        self.delete({probe})

    def confused_by_fetch(self) -> list[list[str]]:
        names = set(self._names())
        within = defaultdict(list)
        for path in map(PurePosixPath, names | _folders_of(names)):
            within[path.parent].append(path.name)
        return [
            [str(folder / name) for name in alike]
            for folder, entries in within.items()
            for alike in twins(entries)
            if takes_for_one(self.path.parent, alike)
        ]

    def recover(self) -> None:
        """Do nothing: an upload moves nothing away, and it is repeated from the checkpoint."""

    def fetch(self, part: str = "") -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        names = [name for name in self._names() if not part or name.startswith(f"{part}/")]
        self._fetched = set(names)
        for name in names:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        if names:
            with self._reaching():
                self._files.get(self._keys(names), [str(self.path / name) for name in names])

    def replace_with(self, draft: Path) -> None:
        old, new = self._fetched, _files_in(draft)
        kept = {name for name in old & new if (draft / name).samefile(self.path / name)}
        self.delete(old & {*self.SEALS})
        with self._reaching():
            self._upload(draft, {".zattrs"})  # This marks a half-written archive as ours.
            self._upload(draft, new - kept - {".zattrs", *self.SEALS})
        self.delete(old - new)
        with self._reaching():
            for folder in sorted(_folders_of(old) - _folders_of(new), reverse=True):
                with contextlib.suppress(OSError):  # Most object stores have no folders.
                    self._files.rmdir(f"{self._root}/{folder}")
            for name in self.SEALS:
                self._upload(draft, {name})

    def _upload(self, draft: Path, names: set[str]) -> None:
        self._files.put([str(draft / name) for name in sorted(names)], self._keys(sorted(names)))

    def delete(self, names: set[str]) -> None:
        for key in self._keys(sorted(names)):
            with contextlib.suppress(FileNotFoundError), self._reaching():
                self._files.rm_file(key)


def _files_in(folder: Path) -> set[str]:
    return {file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()}


def _folders_of(names: set[str]) -> set[str]:
    return {str(folder) for name in names for folder in PurePosixPath(name).parents}
