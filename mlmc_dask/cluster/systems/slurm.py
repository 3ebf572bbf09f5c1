"""Slurm. A job that went to another of a site's clusters has the id NUMBER@CLUSTER."""

import re
from collections.abc import Collection, Iterator

from .dialect import Dialect, Listed, Phase, ask, user

_ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
}
_HELD = {"REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT"}
"""A job in one of these states waits until someone releases it."""
_BROKEN = r"requeued.held|JobHoldMaxRequeue"
"""For these reasons Slurm has given up launching a job, and holds it. A new job may well start."""
_STUCK = (
    r"Partition(TimeLimit|NodeLimit|Config)|BadConstraints|DependencyNeverSatisfied"
    r"|Invalid(Account|QOS)|(Account|QOS)NotAllowed|Reservation(Deleted|Invalid)"
    r"|(QOS|Assoc)(Max\w+Per(Job|Node)|Min)|MaxMemPerLimit|JobHeldAdmin|BurstBufferOperation"
    r"|(QOS|Assoc)Grp(Wall|\w+(?<!Run)Minutes)"  # An allowance of time is used up.
)
"""These reasons do not pass when other jobs end, as limits on a user or an account do."""


class Slurm(Dialect):
    job_class = "SLURMJob"
    submit_command = "sbatch"
    cancel_command = "scancel"
    confirmation = r"Submitted batch job (\d+)(?: on cluster (\S+))?"
    # The sentence with "job submit limit" also answers a job that is too large, after its reason.
    passing_refusals = (
        r"Submit\w*Limit|MaxSubmit|\A(?!.*(PerJob|PerNode|QOSMin)).*job submit limit|drain"
        r"|unable to contact|timed out|temporarily|try again|zero bytes|standby mode"
        r"|connection (refused|failure)"
    )

    def directives(self, mark: str, shell: str) -> list[str]:
        # The user may have a comment of their own. The script's name has the mark too.
        return ["-o /dev/null", f"--comment={mark}"]

    def walltime(self, text: str) -> str:
        return text  # Slurm takes every form that a cluster file may have.

    def listing(self, ids: Collection[str], *, search: bool) -> list[Listed]:
        clusters = {job.partition("@")[2] for job in ids} or {""}
        return [job for cluster in sorted(clusters) for job in _listing(cluster)]

    def cancel(self, ids: Collection[str]) -> None:
        jobs = [job.partition("@") for job in sorted(ids)]
        for cluster in {cluster for _, _, cluster in jobs}:
            ask(["scancel", *_on(cluster), *(number for number, _, x in jobs if x == cluster)])


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _listing(cluster: str) -> list[Listed]:
    jobs = list(_squeue(cluster, _on(cluster)))
    if revoked := {job.id for job in jobs if job.state == "REVOKED"}:
        # In a federation, this copy of a job has ended, but another cluster may be running its own.
        copies = _squeue(cluster, ["--federation"])
        live = {x.id: x for x in copies if x.id in revoked and x.phase != Phase.ENDED}
        jobs = [live.get(job.id, job) for job in jobs]
    return jobs


def _squeue(cluster: str, scope: list[str]) -> Iterator[Listed]:
    command = ["squeue", "--noheader", "--all", "--states=all", f"--user={user()}", *scope]
    answer = ask([*command, "--format=%i|%T|%r|%k %o"])
    for number, state, reason, record in re.findall(r"(?m)^(\d+)\|(\w+)\|(.*?)\|(.*)", answer):
        job, reason = f"{number}@{cluster}".rstrip("@"), "" if reason == "None" else reason
        yield Listed(job, _phase(state, reason), state, reason, record)


def _phase(state: str, reason: str) -> Phase:
    if state in _ENDED:
        return Phase.ENDED
    if re.search(_BROKEN, reason):
        return Phase.BROKEN
    if state in _HELD or (state == "PENDING" and re.match(_STUCK, reason)):
        return Phase.STUCK
    return Phase.LIVE
