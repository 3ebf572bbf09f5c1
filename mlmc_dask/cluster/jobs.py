"""Job scripts for each batch system, through dask-jobqueue, and which jobs are in the queue."""

import getpass
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from ..errors import InputError
from .local import WORKER_ENVIRONMENT
from .queue_file import QueueFile

# The job class, the command that lists live jobs, and directives that leave the logs to us.
SYSTEMS = {
    "slurm": ("SLURMJob", "squeue -h -o %i -u {user}", ["-o /dev/null"]),
    "pbs": ("PBSJob", "qstat -u {user}", ["-o /dev/null", "-j oe"]),
    "sge": ("SGEJob", "qstat -u {user}", ["-o /dev/null"]),
    "lsf": ("LSFJob", "bjobs -u {user}", ["-o /dev/null"]),
}


def job_class(file: QueueFile) -> Any:
    try:
        import cryptography  # noqa: F401
        import dask_jobqueue
    except ImportError:
        raise InputError(
            f"{file.path}: job queues need the extra: pip install '.[jobqueue]'"
        ) from None
    return getattr(getattr(dask_jobqueue, file.system), SYSTEMS[file.system][0])


def check_usable(file: QueueFile) -> None:
    if not shutil.which(command := job_class(file).submit_command):
        raise InputError(
            f"{file.path}: system: {file.system} needs '{command}', which is not on PATH"
        )


def make_job(file: QueueFile, address: str, folder: Path, name: str) -> Any:
    """One process with a thread for each core; the kernels release the interpreter's lock."""
    options = {"job_name": "mlmc-dask", "python": sys.executable, "death_timeout": 60, **file.job}
    # dask-jobqueue joins the worker's command with spaces, and quotes nothing.
    for key in options.keys() & {"python", "local_directory"}:
        options[key] = shlex.quote(os.path.expanduser(options[key]))
    arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if file.interface:
        arguments += ["--interface", file.interface]
    if file.tls:
        keys = str(folder / "keys.pem")
        arguments += [
            "--protocol",
            "tls",
            "--tls-ca-file",
            keys,
            "--tls-cert",
            keys,
            "--tls-key",
            keys,
        ]
    directives = [*SYSTEMS[file.system][2], *options.get("job_extra_directives", [])]
    settings = " ".join(f"{name}={value}" for name, value in WORKER_ENVIRONMENT.items())
    log = f"exec >> {shlex.quote(str(folder / f'{name}.log'))} 2>&1"
    options |= {
        "worker_extra_args": [shlex.quote(argument) for argument in arguments],
        "job_extra_directives": directives,
        "job_script_prologue": [log, f"export {settings}", *options.get("job_script_prologue", [])],
    }
    return job_class(file)(address, name=name, processes=1, **options)


def listed_jobs(file: QueueFile) -> set[str] | None:
    """The ids of the user's waiting and running jobs; None if the queue does not answer."""
    command = SYSTEMS[file.system][1].format(user=getpass.getuser()).split()
    try:
        listing = subprocess.check_output(command, text=True, timeout=60, stderr=subprocess.DEVNULL)
    except (OSError, subprocess.SubprocessError):
        return None
    return set(re.findall(r"(?m)^\s*(\d+)", listing))
