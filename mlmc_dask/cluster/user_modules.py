"""Lets a queue's workers import the modules that the user's script can import.

The folders go to each worker when it connects, and not into the job's script. So they reach it
through any wrapper around Python, and Dask has been imported before they are on the path.
"""

import os
import site
import sys
import sysconfig
from typing import Any

from distributed import WorkerPlugin

_EXTEND_PATH = """
import site, sys

before, between, after = ([x for x in group if x not in sys.path] for group in groups)
installed = {*site.getsitepackages(), site.getusersitepackages()}
cut = min((sys.path.index(x) for x in sys.path if x in installed), default=len(sys.path))
sys.path[:] = [*before, *sys.path[:cut], *between, *sys.path[cut:], *after]
"""


class UserModules(WorkerPlugin):
    """A worker that unpickles this plugin adds the user's folders to its own path."""

    name = "mlmc-dask-user-modules"

    def __reduce__(self) -> tuple[Any, ...]:
        # It travels as source text, because the worker's versions have not been checked yet.
        source = "exec(code, names) or __import__('distributed').WorkerPlugin()"
        return eval, (source, {"code": _EXTEND_PATH, "names": {"groups": _user_folders()}})


def _user_folders() -> tuple[list[str], list[str], list[str]]:
    """Find the folders on this process's path that are no part of its Python, which a job has too.

    They keep their rank, so that a name means the same module on both sides. The three lists are
    those before the standard library, those between it and the installed packages, and the rest.
    """
    library = os.path.realpath(sysconfig.get_path("stdlib"))
    installed = {os.path.realpath(x) for x in (*site.getsitepackages(), site.getusersitepackages())}
    groups: tuple[list[str], list[str], list[str]] = ([], [], [])
    rank = 0
    for entry in sys.path:
        real = os.path.realpath(entry)
        if real in installed:
            rank = 2
        elif real == library or os.path.basename(real) == "lib-dynload":
            rank = max(rank, 1)
        elif os.path.basename(real) != "python{}{}.zip".format(*sys.version_info):
            groups[rank].append(os.path.abspath(entry))
    return groups
