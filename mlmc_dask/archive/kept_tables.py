"""A problem's tables, as the zarr groups tables/NAME, so that `resume` needs no other file.

They wait in the run's working folder, and are linked into the archive when it is published.
"""

import shutil
import warnings
from pathlib import Path

from ..errors import InputError
from ..notices import warn
from ..request import Request
from ..tabulated.data import Tabulated, known
from ..tabulated.labelled import read_labelled, to_array
from ..textfiles import shorten
from .durable import link_or_copy, sync
from .encoding import write_plainly
from .homes import Home
from .letter_case import ChunkSizes, is_stored_as, make_folders, merged_in

TABLES = "tables"


def digests(request: Request) -> dict[str, str]:
    """Return the digest of each of the run's tables, by its name."""
    entries = request.recipe.keys.get("tables", {}) if request.recipe else {}
    return {name: entry["digest"] for name, entry in entries.items()}


def of(request: Request) -> dict[str, Tabulated]:
    """Return the run's tables by name. Its problem must still be in memory."""
    return {name: x for name, digest in digests(request).items() if (x := known(digest))}


def stage(tables: dict[str, Tabulated], folder: Path) -> None:
    try:
        shutil.rmtree(folder, ignore_errors=True)
        groups, sizes = make_folders(folder, tables) if tables else {}, ChunkSizes()
        for name, group in groups.items():
            write_plainly(to_array(tables[name], group).to_dataset(), folder, group, sizes)
        for file in folder.rglob("*"):
            sync(file)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    for name, group in groups.items():
        if group != name:
            message = f"this disk ignores letter case, so the table {name} is kept as {group}"
            warn(message)


def restage(request: Request, home: Home, folder: Path) -> list[Tabulated]:
    """Bring back a run's tables before it goes on. They can be found by their digests for as long
    as the caller holds the result."""
    if digests(request) and not folder.exists():
        home.fetch(TABLES)
        if (home.path / TABLES).exists():
            shutil.copytree(home.path / TABLES, folder, copy_function=link_or_copy)
    if folder.exists():
        _check_group(folder)
    return [_find(folder, name, digests(request)) for name in digests(request)]


def groups_of(name: str, folder: Path) -> list[Path]:
    """Return the groups that may hold a table, whose name may have given way to another."""
    return [x for x in sorted(folder.glob("*")) if is_stored_as(name, x.name) and x.is_dir()]


def _find(folder: Path, name: str, wanted: dict[str, str]) -> Tabulated:
    try:
        for group in groups_of(name, folder):
            if (table := read_labelled(group, group.name)).digest == wanted[name]:
                return table
        raise InputError(f"its copy of the table {name} is missing or damaged")
    except InputError:
        if folder.exists() and name in (merged := merged_in(folder, wanted)):
            raise InputError(
                f"a disk that ignores letter case has merged its tables {' and '.join(merged)};"
                " resume the original, on a disk that tells them apart"
            ) from None
        raise


def _check_group(folder: Path) -> None:
    """Refuse a damaged group before computing, since it goes into the next archive as it is."""
    from ..tabulated.vetted import open_vetted

    try:
        with warnings.catch_warnings():
            # These are a user's notes.
            warnings.filterwarnings("ignore", "Object at .* is not recognized")
            open_vetted(folder, consolidated=False, chunks=None, zarr_format=2).close()
    except Exception as error:  # zarr raises many kinds.
        raise InputError(f"its copy of the tables is damaged: {shorten(error, 80)}") from None


def attach(draft: Path, folder: Path) -> None:
    shutil.copytree(folder, draft / TABLES, copy_function=link_or_copy)
