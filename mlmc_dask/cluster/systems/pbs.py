"""PBS Professional, OpenPBS and Torque."""

import re
from collections.abc import Collection

from .dialect import Dialect, Listed, Phase, ask, field, user

_ID = r"\d+\.[A-Za-z][\w.-]*"


class Pbs(Dialect):
    job_class = "PBSJob"
    submit_command = "qsub"
    cancel_command = "qdel"
    confirmation = rf"({_ID})\s*$"
    passing_refusals = (
        r"would exceed|maximum number of jobs|cannot connect|connection refused|not enabled"
        r"|timed out|try again"
    )

    def directives(self, mark: str, shell: str) -> list[str]:
        return ["-o /dev/null", "-j oe"]  # The mark is in the script's name, which PBS records.

    def listing(self, ids: Collection[str], *, search: bool) -> list[Listed]:
        found = re.findall(r"(?m)^(\d+\S*)$", ask(["qselect", "-u", user()])) if search else []
        if not (wanted := {*ids, *found}):
            return []
        records = ask(["qstat", "-f", *sorted(wanted)], excused="Unknown Job Id|Job has finished")
        listed = []
        # qstat folds long lines.
        for record in re.split(r"(?m)^(?=Job Id:)", records.replace("\n\t", "")):
            if job := field(record, "Job Id:"):
                state = field(record, "job_state =")
                reason = "" if state == "R" else field(record, "comment =")
                listed.append(Listed(job, _phase(state, reason), state, reason, record))
        return listed


def _phase(state: str, reason: str) -> Phase:
    if state in ("C", "F"):
        return Phase.ENDED
    if "too many failed attempts" in reason:
        return Phase.BROKEN
    return Phase.STUCK if reason.startswith("Can Never Run") else Phase.LIVE
