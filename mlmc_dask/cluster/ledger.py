"""The record of a fleet's jobs, in a file beside their logs.

`status` reads it, and `cancel` and `resume` clear by it what a killed coordinator left. It names no
command, and a job is cancelled by it only if the queue lists that job with the fleet's mark: ids
are used again.
"""

import contextlib
import json
import re
import uuid
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ..archive.durable import remove, write_whole
from ..archive.working import remove_jobs_folder
from ..errors import RunError
from ..textfiles import shorten
from .systems import SYSTEMS
from .systems.dialect import Listed, Phase, QueueError, gist

KEYS = "keys.pem"
MOST_IDS_SHOWN = 4
UNANSWERED = "unanswered"
"""This is the state of a job whose submission was cut short, so that it may yet appear."""


@dataclass
class Entry:
    id: str = ""
    """This is the queue's id for the job, or empty while that is not known."""
    state: str = "submitted"
    reason: str = ""


@dataclass
class Ledger:
    folder: Path
    system: str
    token: str = field(default_factory=lambda: f"mlmc-{uuid.uuid4().hex[:12]}")
    jobs: dict[int, Entry] = field(default_factory=dict)
    """The jobs are listed by their numbers in the fleet."""
    hindrance: str = ""
    """This is what the queue last said, if it refuses jobs or does not answer."""

    @property
    def file(self) -> Path:
        return self.folder / f"{self.token}.json"

    @property
    def ids(self) -> set[str]:
        return {entry.id for entry in self.jobs.values() if entry.id}

    def mark(self, number: int) -> str:
        return f"{self.token}-{number}"

    def number_in(self, text: str) -> int | None:
        """Return the number of the job whose mark is in the text, if any."""
        found = re.search(rf"{self.token}-(\d+)", text)
        return int(found[1]) if found else None

    def marked(self, listing: list[Listed]) -> dict[int, Listed]:
        return {n: job for job in listing if (n := self.number_in(job.record)) is not None}

    def save(self) -> None:
        jobs = {number: asdict(entry) for number, entry in self.jobs.items()}
        record = {"system": self.system, "jobs": jobs, "hindrance": self.hindrance}
        write_whole(self.file, json.dumps(record).encode())

    def in_words(self) -> str:
        groups = defaultdict(list)
        for entry in list(self.jobs.values()):  # Another thread changes them.
            state = f"{entry.state} ({entry.reason})" if entry.reason else entry.state
            groups[state].append(entry.id or "?")
        parts = []
        for state, ids in groups.items():
            if len(ids) > MOST_IDS_SHOWN:
                parts.append(f"{len(ids)} jobs {state}")
            else:
                parts.append(f"{'jobs' if len(ids) > 1 else 'job'} {', '.join(ids)} {state}")
        return "; ".join(shorten(part, 400) for part in [*parts, self.hindrance] if part)

    def cancel_jobs(self, confirmed: frozenset[str] = frozenset()) -> int:
        """Cancel the marked jobs, and those that the queue has `confirmed` to this very run."""
        system, cancelled = SYSTEMS[self.system], set[str]()

        def left() -> set[str]:
            listing = system.listing(self.ids, search=True)
            for number, job in self.marked(listing).items():
                self.jobs[number] = Entry(job.id, job.state, job.reason)
            ours = [x for x in listing if x.id in confirmed or self.token in x.record]
            return {job.id for job in ours if job.phase != Phase.ENDED} - cancelled

        # These go first, since a queue may be slow to list them, or unable to.
        with contextlib.suppress(QueueError):  # If they are still there, the listing has them.
            if confirmed:
                system.cancel(confirmed)
                cancelled |= confirmed
        ids = left()
        try:
            if ids:
                system.cancel(ids)
        except QueueError:  # This happens if one of them has just ended.
            if still := left():
                system.cancel(still)
        return len(cancelled | ids)

    def close(self) -> None:
        """Cancel the jobs of a run that is ending, and delete the file once none can be left."""
        self.cancel_jobs(frozenset(self.ids))
        if any(entry.state == UNANSWERED for entry in self.jobs.values()):
            raise QueueError("a submission was not answered before the run ended")
        remove(self.file)


def ledgers_in(folder: Path) -> Iterator[Ledger]:
    for file in sorted(folder.glob("mlmc-" + "[0-9a-f]" * 12 + ".json")):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            record = json.loads(file.read_bytes())
            jobs = {int(number): Entry(**entry) for number, entry in record["jobs"].items()}
            plain = all(re.fullmatch(r"(\d[\w.@-]*)?", entry.id) for entry in jobs.values())
            if plain and record["system"] in SYSTEMS:
                yield Ledger(folder, record["system"], file.stem, jobs, record["hindrance"])


def has_leftovers(folder: Path) -> bool:
    return any(ledgers_in(folder)) or (folder / KEYS).exists()


def clear_leftovers(folder: Path) -> int:
    """Cancel the jobs that a killed coordinator left, and return how many there were. The caller
    must hold the run's lease."""
    remove(folder / KEYS)
    try:
        cancelled = sum(ledger.cancel_jobs() for ledger in ledgers_in(folder))
    except QueueError as error:
        raise RunError(left_behind(error)) from None
    remove_jobs_folder(folder)
    return cancelled


def left_behind(error: QueueError) -> str:
    return f"jobs may be left in the queue; run 'cancel' where and when it answers: {gist(error)}"
