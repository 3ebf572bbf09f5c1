"""An unfinished run that is kept at its URL, because a client and a scheduler share nothing else.

The client moves the checkpoint and the tables into a folder beside the archive's variables. The
scheduler saves its checkpoints there, says every few seconds that it lives, and looks for a request
to cancel. Whoever resumes the run moves it out again, so there is only ever one checkpoint.
"""

import contextlib
import json
import math
import socket
import threading
import time
import uuid
from pathlib import Path

from . import lease
from .homes import Url
from .working import CHECKPOINT

SAVE_SECONDS = 10.0
"""Checkpoints are this far apart. Each is a request, and a bucket may keep every version."""
_CHECKPOINT = f"{Url.RELAY}/checkpoint.json"
_HOLDER = f"{Url.RELAY}/holder.json"
_CANCEL = f"{Url.RELAY}/cancel"
_TABLES = f"{Url.RELAY}/tables"


class Relay:
    def __init__(self, url: Url) -> None:
        self._url = url
        self._token = ""
        self._saved = -math.inf
        self._released = threading.Event()
        self._beating: threading.Thread | None = None
        self.cancel_requested = False

    @property
    def is_held(self) -> bool:
        """Tell whether this object took the relay, though it may have lost it since."""
        return bool(self._token)

    def _read(self, name: str) -> bytes:
        with contextlib.suppress(FileNotFoundError):
            return self._url.read(name)
        return b""

    def checkpoint(self) -> str | None:
        content = self._read(_CHECKPOINT)
        return content.decode(errors="replace") if CHECKPOINT.match(content) else None

    def _last_heard(self) -> tuple[lease.Holder, float]:
        with contextlib.suppress(ValueError, KeyError, TypeError):
            record = json.loads(self._read(_HOLDER))
            return lease.Holder(str(record["host"]), token=record["token"]), float(record["heard"])
        return lease.Holder(), -math.inf

    def holder(self) -> lease.Holder | None:
        """Return the live holder. Its clock is compared with ours, as they share no other."""
        holder, heard = self._last_heard()
        return holder if time.time() - heard < lease.SILENT_SECONDS else None

    def has_fallen_silent(self) -> bool:
        return lease.SILENT_SECONDS <= time.time() - self._last_heard()[1] < math.inf

    def is_lost(self) -> bool:
        return self.is_held and self._last_heard()[0].token != self._token

    def send(self, checkpoint: bytes, tables: Path) -> None:
        """Upload a run. The checkpoint goes last, since it says that the rest is whole."""
        self.clear()
        for file in filter(Path.is_file, tables.rglob("*")):
            self._url.write(f"{_TABLES}/{file.relative_to(tables).as_posix()}", file.read_bytes())
        self._url.write(_CHECKPOINT, checkpoint)

    def fetch_tables(self, folder: Path) -> None:
        for name in self._url.names_in(_TABLES):
            file = folder / name.removeprefix(f"{_TABLES}/")
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(self._url.read(name))

    def hold(self) -> None:
        token = uuid.uuid4().hex
        self._announce(token)
        self._token, self._released = token, threading.Event()
        self._beating = threading.Thread(target=self._keep_announcing, daemon=True)
        self._beating.start()

    def _announce(self, token: str) -> None:
        record = {"host": socket.gethostname(), "token": token, "heard": time.time()}
        self._url.write(_HOLDER, json.dumps(record).encode())

    def _keep_announcing(self) -> None:
        while not self._released.wait(lease.TOUCH_SECONDS):
            with contextlib.suppress(OSError):
                if self.is_lost():
                    return
                self._announce(self._token)
                self.cancel_requested = bool(self._read(_CANCEL))

    def is_due(self) -> bool:
        return time.monotonic() - self._saved >= SAVE_SECONDS

    def save(self, checkpoint: bytes) -> None:
        self._url.write(_CHECKPOINT, checkpoint)
        self._saved = time.monotonic()

    def request_cancel(self) -> None:
        self._url.write(_CANCEL, b"cancel")

    def forget_run(self) -> None:
        """Remove the checkpoint, and then the tables."""
        self._url.delete({_CHECKPOINT})
        self._url.delete(set(self._url.names_in(_TABLES)))

    def release(self) -> None:
        if self._beating:
            self._released.set()
            self._beating.join()  # Otherwise it could announce itself once more.
            with contextlib.suppress(OSError):
                if not self.is_lost():
                    self._url.delete({_CANCEL})
                    self._url.delete({_HOLDER})
        self._token, self._beating = "", None

    def clear(self) -> None:
        """Empty the relay. A holder that was merely cut off notices, and writes no more."""
        if names := set(self._url.names_in(Url.RELAY)):
            self._url.delete(names & {_CHECKPOINT, _HOLDER})
            self._url.delete(names - {_CHECKPOINT, _HOLDER})
