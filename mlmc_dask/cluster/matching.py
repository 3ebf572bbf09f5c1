"""Whether a scheduler or a worker has the client's Python and mlmc-dask.

A function that travels by value is bytecode, which crashes another version of Python. So Python's
version is compared first, from what Dask reports, and our own check travels as source text. That
can also speak where the package is missing, and it guards a worker that joins between two looks.
"""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import RunError
from ..version import __version__, digest

_OTHER_PYTHON = "{role} has Python {found} and the client {wanted}; they need the same"

CHECK = f"""
import sys
found = "%d.%d" % sys.version_info[:2]
if found != python:
    raise ImportError({_OTHER_PYTHON!r}.format(role=role, found=found, wanted=python))
try:
    from mlmc_dask.version import __version__ as found
except ImportError:
    found = ""
if found != version:
    has = f"has mlmc-dask {{found}}" if found else "does not have mlmc-dask installed"
    raise ImportError(f"{{role}} {{has}}; install version {{version}} there, as on the client")
from mlmc_dask.version import digest as digest_here
if digest_here() != digest:
    raise ImportError(
        f"{{role}} has another build of mlmc-dask {{version}} (digest {{digest_here()}}, and the"
        f" client {{digest}}); install the client's there, and start it again"
    )
"""
"""This source is for `exec`, with the names that `expected_of` gives."""


def expected_of(role: str) -> dict[str, str]:
    python = "{}.{}".format(*sys.version_info)
    return {"role": role, "python": python, "version": __version__, "digest": digest()}


def require_same_python(role: str, versions: Mapping[str, Any]) -> None:
    """Refuse another Python. `versions` are as a scheduler or a worker reports them to Dask."""
    wanted = expected_of(role)["python"]
    found = ".".join(versions.get("packages", {}).get("python", wanted).split(".")[:2])
    if found != wanted:
        raise RunError(_OTHER_PYTHON.format(role=role, found=found, wanted=wanted))


def check_workers(workers: Iterable[Any]) -> None:
    """Refuse workers that have another Python, going by the scheduler's records of them."""
    for worker in workers:
        require_same_python(f"the worker at {worker.address}", worker.versions)
