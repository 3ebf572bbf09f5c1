"""A run's jobs, kept at their number.

dask-jobqueue's cluster classes are not used: they take the first number that the submit command
prints for the job's id, never replace a job that dies before its worker connects, and hide a
refusal.

Only two things end a run. One is a refusal of its very first job that will not pass, which is a
mistake in the cluster file. The other is jobs that keep ending before their workers connect. A
queue that is full, drained or silent is asked again, for as long as it takes.
"""

import contextlib
import re
import threading
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from ..notices import warn
from ..textfiles import shorten
from .jobs import is_piped, log_of, submit_command
from .ledger import UNANSWERED, Entry, Ledger
from .queue_file import QueueFile
from .systems import SYSTEMS
from .systems.dialect import Listed, Phase, QueueError, gist
from .systems.processes import DeadlinePassed

MOST_FAILURES = 3
"""The run fails once this many jobs in a row end while no worker connects."""
MOST_ABSENCES = 2
"""A job counts as ended once this many listings in a row lack it. Some queues are slow to list."""


class Fleet:
    def __init__(self, file: QueueFile, ledger: Ledger, script: Callable[[int], str]) -> None:
        """`script` returns the script of the job with a given number."""
        self._file, self._system = file, SYSTEMS[file.system]
        self.ledger, self._script = ledger, script
        self._attempts = self._failures = 0
        self._ever_accepted = False
        self._in_doubt = False
        """The queue may hold a job of ours whose id we lack."""
        self._wants_output = False
        """The queue's own output is asked for once a job has left no log. It is not from the start,
        because some queues send mail about each output whose folder has gone."""
        self._working: set[int] = set()
        self._worked: set[int] = set()
        self._with_output: set[int] = set()
        self._absences: Counter[int] = Counter()
        self._answers: dict[int, str] = {}
        self.trouble = ""
        """This says why no workers will come, once that is known."""
        self.answered = threading.Event()
        """It is set once the queue has taken or refused the first job."""

    @property
    def is_short(self) -> bool:
        return len(self._working) < self._file.jobs

    def notice(self, workers: Iterable[str]) -> bool:
        """Take the names of the connected workers, and tell whether their jobs have changed."""
        numbers = {n for name in workers if (n := self.ledger.number_in(name)) is not None}
        if numbers == self._working:
            return False
        if numbers - self._worked:
            self._failures = 0
        self._working, self._worked = numbers, self._worked | numbers
        for number in numbers:
            entry = self.ledger.jobs.setdefault(number, Entry())
            entry.state, entry.reason = "working", ""
        if not self.is_short:
            self.ledger.hindrance = ""
        self._save()
        return True

    def tend(self, stopped: Callable[[], bool] = lambda: False) -> None:
        """Ask the queue after the jobs, and submit those that are lacking."""
        if self._attempts:
            self.review()
        while len(self.ledger.jobs) < self._file.jobs and not (self.trouble or stopped()):
            accepted = self._submit()
            self.answered.set()
            if not accepted:
                break
        self._save()

    def cancel(self) -> None:
        self.ledger.close()

    def _save(self) -> None:
        with contextlib.suppress(OSError):  # The old file has the mark, which is enough.
            if self.ledger.file.exists():  # If not, another process has cleared this fleet away.
                self.ledger.save()

    def _submit(self) -> bool:
        self._attempts = number = self._attempts + 1
        script = self.ledger.folder / f"{self.ledger.mark(number)}.sh"
        command, output = submit_command(self._file), self._output(number)
        # Queues read these characters as patterns.
        if self._wants_output and not re.search(r"[%$:,\\]", str(output)):
            command += ["-o", str(output)]
        if self._wants_output:
            self._with_output.add(number)
        try:
            script.write_bytes(self._script(number).encode(errors="surrogateescape"))
            script.chmod(0o700)
            job, answer = self._system.submit(command, script, piped=is_piped(self._file))
            if not job and self._system.will_pass(answer):  # A wrapper has lost the exit code.
                raise QueueError(answer)
        except DeadlinePassed:
            self.ledger.jobs[number] = Entry(state=UNANSWERED)
            self._save()
            raise
        except (QueueError, OSError) as error:
            script.unlink(missing_ok=True)
            self._in_doubt = True  # A submission that times out may have gone through.
            self.ledger.hindrance = f"the queue refused a job: {gist(error)}"
            if not (self._ever_accepted or self._system.will_pass(str(error))):
                self.trouble = f"{self._file.path}: {self.ledger.hindrance}"
            return False
        self.ledger.jobs[number], self.ledger.hindrance = Entry(job), ""
        self._ever_accepted, self._answers[number] = True, answer
        self._save()
        return True

    def review(self) -> None:
        jobs = self.ledger.jobs
        search = self._in_doubt or not all(entry.id for entry in jobs.values())
        try:
            listing = self._system.listing(self.ledger.ids, search=search)
        except QueueError as error:
            self.ledger.hindrance = f"the queue does not answer: {gist(error)}"
            return
        self._in_doubt, self.ledger.hindrance = False, ""
        marked, by_id = self.ledger.marked(listing), {job.id: job for job in listing}
        for number, job in marked.items():
            if number in jobs or job.phase != Phase.ENDED:
                jobs.setdefault(number, Entry()).id = job.id
        for number in jobs.keys() - self._working:
            self._follow(number, by_id.get(jobs[number].id))

    def _follow(self, number: int, job: Listed | None) -> None:
        self._absences[number] = 0 if job else self._absences[number] + 1
        if not job:
            if self._absences[number] >= MOST_ABSENCES:
                self._bury(number, None)
            return
        entry = self.ledger.jobs[number]
        if job.phase == Phase.STUCK and (job.state, job.reason) != (entry.state, entry.reason):
            cause = shorten(job.reason or job.state, 200)
            warn(f"{self._file.path}: its jobs cannot start as they are: {cause}")
        entry.state, entry.reason = job.state, job.reason
        with contextlib.suppress(QueueError):  # It is tried again at the next review.
            if job.phase == Phase.BROKEN:
                self._system.cancel([job.id])
            if job.phase in (Phase.BROKEN, Phase.ENDED):
                self._bury(number, job)

    def _bury(self, number: int, job: Listed | None) -> None:
        entry, answer = self.ledger.jobs.pop(number), self._answers.pop(number, "")
        if number in self._worked:
            return
        self._failures += 1
        log = log_of(self.ledger.folder, number)
        logged = _last_words(log) or _last_words(self._output(number))
        said = f"{job.state} ({shorten(job.reason, 200)})".removesuffix(" ()") if job else ""
        self._wants_output |= not logged
        exhausted = logged or number in self._with_output
        if self._failures < MOST_FAILURES or self._working or not exhausted:
            return
        if logged:
            cause = logged
        elif entry.id:
            cause = f"they leave no log in {self.ledger.folder}, which the nodes must see"
            if said:
                cause += f"; the queue says {said}"
        else:
            cause = f"the queue never listed them, and answered: {gist(answer) or 'nothing'}"
        self.trouble = f"{self._file.path}: jobs end before their workers connect: {cause}"

    def _output(self, number: int) -> Path:
        return log_of(self.ledger.folder, number).with_suffix(".out")


def _last_words(log: Path) -> str:
    """Return the log's last line that tells of an error, or else its last line of all."""
    try:
        lines = log.read_bytes().decode(errors="replace").strip().splitlines()
    except OSError:
        return ""
    if "Unknown option: -P" in lines:
        return f"their Python is older than 3.11, and they need the client's (see {log})"
    errors = [line for line in lines if re.search("(?i)error|no such|not found|timed out", line)]
    return f"{shorten((errors or lines)[-1].strip(), 200)} (see {log})" if lines else ""
