"""Grid Engine."""

import re
from collections.abc import Collection

from ...errors import InputError
from .dialect import Dialect, Listed, Phase, ask, field, user


class Sge(Dialect):
    job_class = "SGEJob"
    submit_command = "qsub"
    cancel_command = "qdel"
    confirmation = r"Your job (\d+) \("
    passing_refusals = (
        r"jobs are allowed|unable to (contact|send message to) qmaster|commlib error"
        r"|failed receiving gdi|timed out|try again"
    )

    def directives(self, mark: str, shell: str) -> list[str]:
        # A queue may ignore the script's first line, and its own shell is often csh.
        return ["-o /dev/null", f"-S {shell}", f"-ac mlmc={mark}"]

    def walltime(self, text: str) -> str:
        if re.fullmatch(r"\d+:\d+", text):
            raise InputError(
                f"Grid Engine needs hours:minutes:seconds; write {text}:00 or 00:{text}"
            )
        return super().walltime(text)

    def listing(self, ids: Collection[str], *, search: bool) -> list[Listed]:
        """Only the table has states, and a user's .sge_qstat can hide jobs from it."""
        table = ask(["qstat", "-u", user(), "-s", "prs"])
        states = dict(re.findall(r"(?m)^\s*(\d+) +\S+ +\S+ +\S+ +([A-Za-z]+) ", table))
        if not (wanted := {*ids, *(states if search else ())}):
            return []
        records = ask(["qstat", "-j", ",".join(sorted(wanted))], excused="jobs do not exist")
        listed = []
        for record in re.split(r"(?m)^={10,}$", records):
            if job := field(record, "job_number:"):
                error = field(record, r"error reason +\d+:").rpartition("]: ")[2]
                state = states.get(job, "queued")
                broken = "E" in state or (error and job not in states)
                if broken:
                    reason = error
                else:
                    reason = field(record, "scheduling info:") if "q" in state else ""
                phase = Phase.BROKEN if broken else Phase.LIVE
                listed.append(Listed(job, phase, state, reason, record))
        return listed
