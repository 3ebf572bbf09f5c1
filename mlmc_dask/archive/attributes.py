"""An archive's attributes, which hold its state, and a spare copy of them.

Adding a variable with xarray's `to_zarr(mode="a")` replaces the attributes by the newcomer's. It
leaves other groups alone, so the copy is the attributes of an empty one.
"""

import contextlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

SPARE = "mlmc-dask"


def read_attributes(read: Callable[[str], bytes]) -> dict[str, Any]:
    """Return an archive's attributes, or none if it is not ours. `read` reads one of its files."""
    absent = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
    for name in (".zattrs", f"{SPARE}/.zattrs"):
        with contextlib.suppress(*absent, ValueError, RecursionError):
            attributes = json.loads(read(name))
            if isinstance(attributes, dict) and attributes.get("generator") == "mlmc-dask":
                return attributes
    return {}


def write_spare(draft: Path) -> None:
    (draft / SPARE).mkdir()
    for name in (".zgroup", ".zattrs"):
        (draft / SPARE / name).write_bytes((draft / name).read_bytes())
