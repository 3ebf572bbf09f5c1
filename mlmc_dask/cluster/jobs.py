"""Job scripts, which dask-jobqueue writes from the cluster file and the user's jobqueue.yaml."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path, PurePosixPath
from typing import Any

from dask.utils import parse_bytes

from ..errors import InputError, at
from .address import scheduler_address
from .ledger import KEYS, Ledger
from .local import WORKER_ENVIRONMENT
from .queue_file import QueueFile, configured
from .servers import Worker
from .systems import SYSTEMS

LEAST_BYTES_A_PROCESS = 250e6
"""A worker process needs this much memory. An idle one takes half of it, and Dask stops one that
nears its share."""
_FORMER_NAMES = {
    "job_script_prologue": "env_extra",
    "job_extra_directives": "job_extra",
    "worker_extra_args": "extra",
}


def submit_command(file: QueueFile) -> list[str]:
    return list(file.submit_command) or [SYSTEMS[file.system].submit_command]


def check_usable(file: QueueFile) -> None:
    if not shutil.which(program := submit_command(file)[0]):
        key = "submit_command: this" if file.submit_command else f"system: {file.system}"
        raise InputError(f"{file.path}: {key} needs '{program}', which is not on PATH")
    job_script(file, "tls://127.0.0.1:0", Ledger(Path(), file.system), 1)
    scheduler_address(file).warn()  # Warn here, since a detached run's warnings go to its log.


def is_piped(file: QueueFile) -> bool:
    """Tell whether the submit command reads the script from its input."""
    return file.system == "lsf" and bool(_setting(file, "use_stdin"))


def log_of(folder: Path, number: int) -> Path:
    return folder / f"job-{number}.log"


def job_script(
    file: QueueFile, address: str, ledger: Ledger, number: int, *, threads_help: bool = True
) -> str:
    """Write the script of the job with this number, whose workers connect to `address`.

    `threads_help` is true for a problem file, whose kernels release the interpreter's lock. It is
    false for a user's own sampler, which holds the lock, and may read files in the client's folder.
    """
    import dask_jobqueue

    system, mark, options = SYSTEMS[file.system], ledger.mark(number), dict(file.job)
    if configured(file.system, "name") == "dask-worker":
        options.setdefault("job_name", "mlmc-dask")
    if not configured(file.system, "python"):
        options.setdefault("python", sys.executable)
    if walltime := _setting(file, "walltime"):
        with at(file.path), at("walltime" if "walltime" in options else "jobqueue.yaml: walltime"):
            options["walltime"] = system.walltime(str(walltime))
    # dask-jobqueue joins the worker's command with spaces, and quotes nothing.
    for key in options.keys() & {"python", "local_directory"}:
        options[key] = shlex.quote(os.path.expanduser(options[key]))
    # Without -P, modules in the job's folder would outrank the standard library's. Python hands
    # the flag to the nanny's children. Unlike PYTHONSAFEPATH, it survives a wrapper that clears the
    # environment, and does not reach the programs that a user's sampler starts.
    options["python"] = f"{options.get('python') or configured(file.system, 'python')} -P"
    if "worker_extra_args" in options:
        options["worker_extra_args"] = [shlex.join(_words(x)) for x in options["worker_extra_args"]]
    settings = " ".join(f"{name}={value}" for name, value in WORKER_ENVIRONMENT.items())
    prologue = [
        f"exec >> {shlex.quote(str(log_of(ledger.folder, number)))} 2>&1",
        f"export {settings}",
    ]
    if not threads_help:
        # A node may lack the folder.
        prologue.append(f"cd {shlex.quote(os.getcwd())} 2>/dev/null || true")
    ours = {
        "job_extra_directives": system.directives(mark, _shell(_setting(file, "shebang"))),
        "job_script_prologue": prologue,
        "worker_extra_args": [shlex.quote(word) for word in _worker_arguments(file, ledger.folder)],
    }
    for key, lines in ours.items():  # A keyword hides the configuration's list from dask-jobqueue.
        theirs = options[key] if key in options else _configured_lines(file.system, key)
        options[key] = [*lines, *theirs]
    options.setdefault("processes", 1 if threads_help else _most_processes(file))
    job_class = getattr(getattr(dask_jobqueue, file.system), system.job_class)
    if file.interface:
        options["interface"] = shlex.quote(file.interface)
    try:
        return str(job_class(address, name=mark, **options).job_script())
    except (TypeError, ValueError, KeyError, OSError) as error:
        raise InputError(f"{file.path}: with your jobqueue.yaml it makes no job: {error}") from None


def _setting(file: QueueFile, key: str) -> Any:
    return file.job.get(key, configured(file.system, key))


def _configured_lines(system: str, key: str) -> list[str]:
    """Return the lines that jobqueue.yaml has for the key. They are shell code already."""
    lines = configured(system, key) or configured(system, _FORMER_NAMES[key]) or []
    return [str(line) for line in (lines if isinstance(lines, list) else [lines]) if line]


def _words(argument: str) -> list[str]:
    """Split a flag from its value, if it comes with one, as in '--lifetime 55m'."""
    found = re.fullmatch(r"""(--[\w-]+) +(['"]?)(.*)\2""", argument)
    return [found[1], found[3]] if found else [argument]


def _shell(shebang: str) -> str:
    words = str(shebang).removeprefix("#!").split() or ["/bin/bash"]
    names = [word for word in words if PurePosixPath(word).name != "env" and word[0] != "-"]
    return str(PurePosixPath("/bin", *names[:1]))


def _most_processes(file: QueueFile) -> int:
    """Return the most processes that share the job's cores evenly and fit in its memory."""
    cores, room = file.job["cores"], parse_bytes(file.job["memory"]) / LEAST_BYTES_A_PROCESS
    return max(n for n in range(1, cores + 1) if cores % n == 0 and n <= max(room, 1))


def _worker_arguments(file: QueueFile, folder: Path) -> list[str]:
    arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    arguments += ["--worker-class", f"{Worker.__module__}.{Worker.__name__}"]
    if file.tls:
        arguments += ["--protocol", "tls"]
        for flag in ("--tls-ca-file", "--tls-cert", "--tls-key"):
            arguments += [flag, str(folder / KEYS)]
    return arguments
