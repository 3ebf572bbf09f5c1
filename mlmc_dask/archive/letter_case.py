"""Names that differ only in letter case, which the disks of macOS and Windows take for one.

In a zarr store each variable is a folder. On such a disk, the second of two such names gives way:
it is stored with a trailing underscore. Elsewhere both keep their names, and a later copy to such a
disk merges their folders. So their chunks get different sizes, and zarr refuses one for the other.
"""

import os
import tempfile
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

TRUE_NAME = "mlmc_name"
"""A variable that gave way keeps its true name in this attribute."""


def folded(name: str) -> str:
    """Return one spelling for all that some disk takes for this name. macOS ignores how an accent
    is encoded, too."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


def twins(names: Iterable[str]) -> list[list[str]]:
    """Return the sets of names that some disk takes for one."""
    alike = defaultdict(set)
    for name in names:
        alike[folded(name)].add(name)
    return [sorted(each) for each in alike.values() if len(each) > 1]


def make_folders(parent: Path, names: Collection[str]) -> dict[str, str]:
    """Make a folder for each name, and return what they are called. The disk itself decides which
    names are taken, and the earlier ones are served first."""
    parent.mkdir(parents=True, exist_ok=True)
    stored, wanted = {}, set(map(folded, names))
    for name in names:
        free = name
        while os.path.lexists(parent / free) or (free != name and folded(free) in wanted):
            free += "_"
        (parent / free).mkdir()
        stored[name] = free
    return stored


def takes_for_one(folder: Path, names: Collection[str]) -> bool:
    """Find out whether this folder's disk confuses any of these names."""
    with tempfile.TemporaryDirectory(dir=folder) as trial:
        return any(x != y for x, y in make_folders(Path(trial), names).items())


def is_stored_as(name: str, stored: str) -> bool:
    return stored.startswith(name) and not stored.removeprefix(name).strip("_")


def true_name(stored: str, attributes: Mapping[Any, Any]) -> str:
    """Return a variable's name. A user's copy of one has its attributes, and another name."""
    name = attributes.get(TRUE_NAME)
    return name if isinstance(name, str) and name and is_stored_as(name, stored) else stored


def merged_in(folder: Path, names: Iterable[str]) -> list[str]:
    """Return those of its variables that a copy has left without a folder each."""
    return [name for each in twins(names) if set(each) - set(os.listdir(folder)) for name in each]


class ChunkSizes:
    """This gives a variable a larger chunk than any earlier one that a copy could merge it with."""

    def __init__(self) -> None:
        self._largest: dict[str, int] = {}

    def encoding(self, path: str, shape: tuple[int, ...], size: int) -> dict[str, Any]:
        """Return what to add to xarray's encoding, for a variable of `size` bytes."""
        earlier = self._largest.get(folded(path))
        if earlier is None or not (shape and size):
            self._largest[folded(path)] = max(size, earlier or 0)
            return {}
        row = size // shape[0]
        rows = max(shape[0], earlier // row + 1)
        self._largest[folded(path)] = rows * row
        return {"chunks": (rows, *shape[1:])}
