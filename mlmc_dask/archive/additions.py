"""What a user has added to an archive survives its replacement: files, groups, variables and
attributes.

A variable along `level` or `round` may not fit the new archive, and xarray would then refuse to
open any of it. Such a one moves to a group `earlier-N`, with the coordinates that it had.
"""

import contextlib
import itertools
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from ..errors import InputError
from ..plans import saved
from ..tabulated.vetted import open_vetted
from . import kept_paths
from .attributes import SPARE, read_attributes
from .dataset import to_dataset
from .durable import link_or_copy
from .kept_tables import TABLES, groups_of
from .letter_case import merged_in, true_name
from .variables import VARIABLES
from .working import is_zarr_file

_FORMAT_3 = "zarr.json"
"""zarr puts this file beside a group that is added in format 3, and then sees nothing else."""
_OWN_FILES = {".zgroup", ".zattrs", ".zmetadata", _FORMAT_3, SPARE}
_OF_PATHS = {
    *("path", "time", "component", "trajectory", "exit_time", "exited", "exit_place"),
    *("map_x", "map_y", "domain_level", "walls_level", "window_level"),
}
_OCCASIONAL_ATTRIBUTES = {"tol", "rtol", "method", "options", "versions", "state", "consistent"}


def carry_over(archive: Path, draft: Path) -> list[str]:
    """Copy a user's additions into the draft, and return a warning if any had to move."""
    attributes = read_attributes(lambda name: (archive / name).read_bytes())
    former = _as_written(attributes, gave_way(archive))
    own = _own_entries(attributes, former)
    added = [entry for entry in sorted(archive.iterdir()) if entry.name not in own]
    misfits = [entry for entry in added if not _fits(entry, former, draft)]
    same_problem = attributes.get("problem") == _json(draft / ".zattrs")["problem"]
    _keep_attributes(archive, draft, _OCCASIONAL_ATTRIBUTES)
    if same_problem:
        for name in own - _OWN_FILES - {TABLES}:
            _keep_attributes(archive / name, draft / name, set())
    for entry in added:
        if entry not in misfits:
            _copy(entry, archive, draft)
    for entry in _added_within(archive, own, attributes):
        target = draft / entry.relative_to(archive)
        belongs = target.parent.is_dir() and (same_problem or not _sizes(entry))
        if belongs and not os.path.lexists(target):
            _copy(entry, archive, draft)
        elif not (belongs and same_problem):  # Otherwise it has come along with the tables.
            misfits.append(entry)
    if not misfits:
        return []
    names = ", ".join(entry.relative_to(archive).as_posix() for entry in misfits)
    group = _set_aside(misfits, archive, draft, merged_in(archive, own))
    return [f"what you added as {names} no longer fits, and is in '{group}'"]


def _added_within(archive: Path, own: set[str], attributes: dict[str, Any]) -> Iterator[Path]:
    """Yield what a user has put into the folders of our own variables and tables."""
    folders = _folders(archive, own)
    if (tables := archive / TABLES) in folders:
        names = (json.loads(attributes.get("problem", "null")) or {}).get("tables", ())
        for group in _folders(tables, {x.name for name in names for x in groups_of(name, tables)}):
            folders += [group, *_folders(group, {group.name, *_sizes(group / group.name)})]
    for folder in folders:
        for entry in sorted(folder.iterdir()):
            if not (entry in folders or is_zarr_file(entry) or entry.name == _FORMAT_3):
                yield entry


def _folders(parent: Path, names: set[str]) -> list[Path]:
    entries = sorted(parent.iterdir())
    return [x for x in entries if x.name in names and x.is_dir() and not x.is_symlink()]


def _json(file: Path) -> dict[str, Any]:
    with contextlib.suppress(FileNotFoundError, NotADirectoryError, ValueError):
        if isinstance(content := json.loads(file.read_bytes()), dict):
            return content
    return {}


def gave_way(group: Path) -> dict[str, str]:
    """Return the stored name of each variable that could not keep its own, by its true name."""
    found = {true_name(x.name, _json(x / ".zattrs")): x.name for x in sorted(group.glob("*_"))}
    return {name: stored for name, stored in found.items() if name != stored}


def _as_written(attributes: dict[str, Any], stored: dict[str, str]) -> xr.Dataset | None:
    """Rebuild the replaced archive as it was before any additions, if its state can be read."""
    with contextlib.suppress(InputError):
        dataset = to_dataset(saved.loads(attributes.get("state", "")))
        names = dataset.variables
        return dataset.rename({x: y for x, y in stored.items() if x in names and y not in names})
    return None


def _own_entries(attributes: dict[str, Any], former: xr.Dataset | None) -> set[str]:
    if former is None:
        of_paths = attributes.get("command") == "paths"
        return _OWN_FILES | (_OF_PATHS if of_paths else {*VARIABLES, TABLES})
    own = _OWN_FILES | {*map(str, former.variables)}
    if (json.loads(former.attrs["problem"]) or {}).get("tables"):
        own.add(TABLES)
    if json.loads(former.attrs["options"]).get("keep_paths"):
        own.add(kept_paths.VARIABLE)
    return own


def _sizes(entry: Path) -> dict[str, int]:
    """Return the size of each of the entry's dimensions. Only a variable has any."""
    dimensions = _json(entry / ".zattrs").get("_ARRAY_DIMENSIONS", ())
    return dict(zip(dimensions, _json(entry / ".zarray").get("shape", ())))


def _fits(entry: Path, former: xr.Dataset | None, draft: Path) -> bool:
    if (draft / entry.name).exists():
        return False
    if not (sizes := _sizes(entry)):
        return True
    with open_vetted(draft, consolidated=False, chunks=None, zarr_format=2) as new:
        for name, size in sizes.items():
            labels = former.indexes.get(name) if former is not None else None
            relabelled = labels is not None and not labels.equals(new.indexes.get(name))
            if relabelled or new.sizes.get(name, size) != size:
                return False
    return True


def _keep_attributes(old: Path, new: Path, own: set[str]) -> None:
    ours = _json(new / ".zattrs")
    found = _json(old / ".zattrs") | _json(old / _FORMAT_3).get("attributes", {})
    theirs = {key: value for key, value in found.items() if key not in own and key not in ours}
    if ours and theirs:
        (new / ".zattrs").write_bytes(json.dumps(ours | theirs).encode())


def _copy(entry: Path, archive: Path, new: Path) -> None:
    """Copy the entry to the same place in `new` as it has in the archive."""
    target = new / entry.relative_to(archive)
    target.parent.mkdir(parents=True, exist_ok=True)
    if entry.is_symlink():
        target.symlink_to(entry.readlink())
    elif entry.is_dir():
        shutil.copytree(entry, target, symlinks=True, copy_function=link_or_copy)
    else:
        link_or_copy(entry, target)


def _set_aside(entries: list[Path], archive: Path, draft: Path, merged: list[str]) -> str:
    """Copy the entries and their coordinates into a new group, and return its name. A `merged`
    coordinate is left out, since it may hold wrong values."""
    groups = (draft / f"earlier-{number}" for number in itertools.count(1))
    group = next(x for x in groups if not x.exists())
    group.mkdir()
    shutil.copy(draft / ".zgroup", group)
    # Go by the listing, since some disks would find our `level` for a user's dimension `Level`.
    beside = (y for x in entries for y in x.parent.iterdir() if y.name in _sizes(x))
    for entry in {*entries, *(x for x in beside if x.name not in merged)}:
        _copy(entry, archive, group)
    return group.name
