"""Which process may write a run, without file locks, which many shared file systems lack or keep
to one node.

The holder creates `lease.N` exclusively, names itself in it, and touches it every few seconds. On
its own machine, anyone can ask whether that process lives. From another, it counts as dead once the
touches have stopped for a minute. A dead holder is succeeded by creating `lease.N+1`, which only
one contender can do. A holder that was merely cut off finds that file, and writes no more.

filelock has such a lease, but an onlooker cannot ask it whether its holder lives.
"""

import contextlib
import itertools
import json
import os
import re
import socket
import tempfile
import threading
import time
import uuid
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from .durable import patiently, remove
from .working import beginning

TOUCH_SECONDS = 5.0
"""The holder touches its lease this often."""
SILENT_SECONDS = 60.0
"""A holder on another machine counts as dead after this long without a touch."""
ATTEMPTS = 5
_RECORD = re.compile(rb'\{"host": "[^"]*", "pid": \d+, "born": ')


@dataclass(frozen=True)
class Holder:
    host: str = "an unknown host"
    pid: int = 0
    born: float = 0
    """The creation time tells the process from a later one with the same id."""
    process_table: str = ""
    folder: str = ""
    inode: int = 0
    token: str = ""


def _process_table() -> str:
    """Return a text that is equal for two processes which see each other under the same ids."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):  # Linux has containers, and can hide other users' processes
        parts += [os.readlink("/proc/self/ns/pid"), str(os.getuid())]
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()]
    return " ".join(parts)


class Lease:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._own: tuple[int, Holder] | None = None
        self._released = threading.Event()

    @property
    def is_taken(self) -> bool:
        """Tell whether this object took the lease, though it may have lost it since."""
        return self._own is not None

    def is_lost(self) -> bool:
        return self._own is not None and self._latest()[:2] != self._own

    def was_left(self) -> bool:
        """Tell whether any holder, live or dead, has named itself here."""
        return any(beginning(self._file(number)) for number in self._numbers())

    def holder(self) -> Holder | None:
        """Return the holder, if there is a live one."""
        number, holder, touched = self._latest()
        return holder if number and self._lives(number, holder, touched) else None

    def take(self) -> Holder | None:
        """Take the lease and return None, or return the holder that is in the way."""
        for _ in range(ATTEMPTS):
            number, holder, touched = self._latest()
            if number and self._lives(number, holder, touched):
                return holder
            self._folder.mkdir(parents=True, exist_ok=True)
            following = next(x for x in itertools.count(number + 1) if not self._is_foreign(x))
            # Another contender was quicker.
            with contextlib.suppress(FileExistsError, FileNotFoundError):
                self._own = following, self._create(self._file(following))
                if not self.is_lost():
                    break
                self._own = None  # The number was free because a later holder had cleared it.
                remove(self._file(following))
        else:  # NFS can be slow to list the winner's file
            return Holder()
        for earlier in (self._file(x) for x in self._numbers() if x <= number):
            if beginning(earlier):  # An empty file could be anyone's.
                remove(earlier)
        self._released = threading.Event()
        arguments = self._file(following), self._released
        threading.Thread(target=_keep_touching, args=arguments, daemon=True).start()
        return None

    def release(self) -> None:
        self._released.set()
        with contextlib.suppress(OSError):
            if self._own and not self.is_lost():
                remove(self._file(self._own[0]))
        self._own = None

    def _file(self, number: int) -> Path:
        return self._folder / f"lease.{number}"

    def _numbers(self) -> list[int]:
        names = (
            re.fullmatch(r"lease\.([1-9][0-9]*)", x.name) for x in self._folder.glob("lease.*")
        )
        return [int(name[1]) for name in names if name and not self._is_foreign(int(name[1]))]

    def _is_foreign(self, number: int) -> bool:
        """Tell whether the file of this number is a user's. A lease is a plain file that holds a
        record, or is empty while that is being written."""
        file = self._file(number)
        if (text := beginning(file)) is None:
            return file.is_symlink() or (file.exists() and not file.is_file())
        return bool(text) and not _RECORD.match(text)

    def _create(self, file: Path) -> Holder:
        stream = file.open("xb")
        try:
            with stream:
                holder = Holder(
                    host=socket.gethostname(),
                    pid=os.getpid(),
                    born=psutil.Process().create_time(),
                    process_table=_process_table(),
                    folder=str(self._folder),
                    inode=os.fstat(stream.fileno()).st_ino,
                    token=uuid.uuid4().hex,
                )
                stream.write(json.dumps(asdict(holder)).encode())
        except OSError:
            remove(file)
            raise
        return holder

    def _latest(self) -> tuple[int, Holder, float]:
        """Return the latest lease's number (0 if there is none), its holder and its last touch."""
        if not (number := max(self._numbers(), default=0)):
            return 0, Holder(), 0
        try:
            # NFS gives a stale time for a name, and a fresh one for an open file.
            with patiently(lambda: self._file(number).open("rb")) as stream:
                text, touched = stream.read(), os.fstat(stream.fileno()).st_mtime
        except (FileNotFoundError, NotADirectoryError):
            return 0, Holder(), 0
        try:
            return number, Holder(**json.loads(text)), touched
        except (ValueError, TypeError):  # It is still being written.
            return number, Holder(), touched

    def _lives(self, number: int, holder: Holder, touched: float) -> bool:
        if holder.process_table == _process_table():
            try:
                process, inode = psutil.Process(holder.pid), self._file(number).stat().st_ino
                copied = holder.folder != str(self._folder) and holder.inode != inode
                if copied or process.status() == psutil.STATUS_ZOMBIE:
                    return False
                if process.create_time() == holder.born:  # A change of the clock can upset this.
                    return True
            except (psutil.NoSuchProcess, FileNotFoundError):
                return False
            except psutil.AccessDenied:
                pass
        return self._now() - touched < SILENT_SECONDS

    def _now(self) -> float:
        """Return the time by the file server's clock, which dates the touches."""
        try:
            with tempfile.TemporaryFile(dir=self._folder) as probe:
                return os.fstat(probe.fileno()).st_mtime
        except OSError:
            return time.time()


def _keep_touching(file: Path, released: threading.Event) -> None:
    while not released.wait(TOUCH_SECONDS):
        with contextlib.suppress(OSError):
            os.utime(file)
