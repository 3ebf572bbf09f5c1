"""What is asked of a batch system, and how its commands are run.

Sites wrap these commands in scripts that print banners, so no output is trusted for its position.
An id is taken only from the system's own sentence, and every job carries a mark that the queue
gives back in its listing.
"""

import enum
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from ...errors import RunError
from ...textfiles import shorten
from .processes import run_command

COMMAND_SECONDS = 60
_USERS_FILTERS = ("SQUEUE_", "SCANCEL_", "PBS_QSTAT_", "LSB_BJOBS_")
"""Variables with these prefixes can make a listing hide jobs, or make cancelling spare them."""


class QueueError(RunError):
    """One of the queue's commands failed, in these words."""


class Phase(enum.Enum):
    LIVE = enum.auto()
    STUCK = enum.auto()
    """The job waits for someone to change it, or to change the queue's limits."""
    BROKEN = enum.auto()
    """The job could not be started, and stays in the queue."""
    ENDED = enum.auto()


@dataclass(frozen=True)
class Listed:
    id: str
    phase: Phase
    state: str
    reason: str
    record: str
    """This is what the queue says of the job, which includes its mark."""


class Dialect(ABC):
    job_class: str
    """This names the class in dask-jobqueue that writes the scripts."""
    submit_command: str
    cancel_command: str
    confirmation: str
    """This matches a submission's confirmation. Its groups, joined by @, are the job's id."""
    passing_refusals: str
    """This matches the refusals that may pass, since they say nothing against the job itself."""

    @abstractmethod
    def directives(self, mark: str, shell: str) -> list[str]:
        """Return the directives that mark the job, and that leave its log to its script."""

    @abstractmethod
    def listing(self, ids: Collection[str], *, search: bool) -> list[Listed]:
        """List those of these jobs that the queue knows, and with `search` all the user's."""

    def walltime(self, text: str) -> str:
        """Spell a wall time as the system takes it. Most take H:M:S, and no days."""
        seconds = seconds_in(text)
        if seconds is None or "-" not in text:
            return text
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"

    def submit(self, command: Sequence[str], script: Path, *, piped: bool) -> tuple[str, str]:
        """Submit a script. Return the job's id ("" if in doubt) and the queue's answer."""
        words, given = (command, script) if piped else ([*command, str(script)], None)
        answer = ask(words, given=given)
        found = {x.groups() for x in re.finditer(rf"(?m)^{self.confirmation}", answer)}
        return "@".join(filter(None, found.pop())) if len(found) == 1 else "", answer

    def will_pass(self, refusal: str) -> bool:
        return bool(re.search(self.passing_refusals, refusal, re.I | re.S))

    def cancel(self, ids: Collection[str]) -> None:
        ask([self.cancel_command, *sorted(ids)])


def ask(words: Sequence[str], *, given: Path | None = None, excused: str = "") -> str:
    """Return the command's output and errors. A failure that matches `excused` is no error, as when
    there are no jobs."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_USERS_FILTERS)}
    try:
        code, answer = run_command(words, given, environment, COMMAND_SECONDS)
    except TimeoutError:
        raise QueueError(f"{words[0]} timed out after {COMMAND_SECONDS} seconds") from None
    except OSError as error:
        raise QueueError(f"{words[0]}: {error.strerror}") from None
    if code and not (excused and re.search(excused, answer)):
        raise QueueError(answer.strip() or f"{words[0]} exited with {code}")
    return answer


def seconds_in(walltime: str) -> int | None:
    """Read H:M:S or D-H[:M[:S]]. One or two bare numbers mean other things to each system."""
    found = re.fullmatch(r"(?:(\d+)-|(?=.*:.*:))(\d+)(?::(\d+))?(?::(\d+))?", walltime)
    if not found:
        return None
    days, hours, minutes, seconds = map(int, found.groups("0"))
    return ((24 * days + hours) * 60 + minutes) * 60 + seconds


def gist(answer: object) -> str:
    """Return the end of an answer in one line, since a banner comes before the news."""
    line = " ".join(str(answer).split())
    return shorten(line if len(line) <= 300 else "…" + line[-299:], 300)


def user() -> str:
    """Return the name of the process's owner. $USER would be wrong after `su`."""
    return str(psutil.Process().username())


def field(record: str, name: str) -> str:
    """Return the rest of the line that begins with the pattern `name`."""
    found = re.search(rf"(?m)^[ \t]*{name}[ \t]*(.*)", record)
    return found[1].strip() if found else ""
