"""IBM Spectrum LSF, from version 10."""

import math
import re
from collections.abc import Collection

from .dialect import Dialect, Listed, Phase, ask, seconds_in, user

_STATES = "PEND|PROV|PSUSP|RUN|USUSP|SSUSP|WAIT|UNKWN|DONE|EXIT|ZOMBI"


class Lsf(Dialect):
    job_class = "LSFJob"
    submit_command = "bsub"
    cancel_command = "bkill"
    confirmation = r"Job <(\d+)> is submitted"
    passing_refusals = (
        r"threshold reached|job limit|is down|not responding|cannot connect|has been closed"
        r"|timed out|try again"
    )

    def directives(self, mark: str, shell: str) -> list[str]:
        return ["-o /dev/null", f"-Jd {mark}"]

    def walltime(self, text: str) -> str:
        """LSF takes [hours:]minutes, so seconds are rounded up."""
        if (seconds := seconds_in(text)) is None:
            return text
        hours, minutes = divmod(math.ceil(seconds / 60), 60)
        return f"{hours:02}:{minutes:02}"

    def listing(self, ids: Collection[str], *, search: bool) -> list[Listed]:
        columns = "jobid job_description stat pend_reason"
        command = ["bjobs", "-a", "-noheader", "-u", user(), "-o", columns]
        answer = ask(command, excused=r"No \w* ?job found")
        listed = []
        for job, record, state, reason in re.findall(
            rf"(?m)^(\d+) (.*?)\b({_STATES})\b(.*)", answer
        ):
            phase = Phase.ENDED if state in ("DONE", "EXIT", "ZOMBI") else Phase.LIVE
            listed.append(Listed(job, phase, state, reason.strip(" -;"), record))
        return listed
