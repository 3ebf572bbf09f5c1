"""A problem's tables, as the zarr groups tables/NAME, so that `resume` needs no other file.

They wait in the run's working folder, and are linked into the archive when it is published.
"""

import shutil
from pathlib import Path

from ..errors import InputError
from ..request import Request
from ..tabulated.data import Tabulated, known
from ..tabulated.labelled import read_labelled, to_array
from .durable import link_or_copy, sync

TABLES = "tables"


def _digests(request: Request) -> dict[str, str]:
    entries = request.recipe.keys.get("tables", {}) if request.recipe else {}
    return {name: entry["digest"] for name, entry in entries.items()}


def of(request: Request) -> dict[str, Tabulated]:
    """While its problem is still in memory."""
    return {name: x for name, digest in _digests(request).items() if (x := known(digest))}


def stage(tables: dict[str, Tabulated], folder: Path) -> None:
    try:
        shutil.rmtree(folder, ignore_errors=True)
        for name, table in tables.items():
            array = to_array(table, name)
            array.to_zarr(folder, group=name, mode="a", zarr_format=2, consolidated=False)
        for file in folder.rglob("*"):
            sync(file)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None


def restage(request: Request, archive: Path, folder: Path) -> list[Tabulated]:
    """Before a run goes on. They can be found by their digests for as long as they are held."""
    tables = []
    if _digests(request) and not folder.exists() and (archive / TABLES).exists():
        shutil.copytree(archive / TABLES, folder, copy_function=link_or_copy)
    for name, digest in _digests(request).items():
        whole = name.isidentifier() and (folder / name).is_dir()
        tables += [read_labelled(folder / name, name)] if whole else []
        if not whole or tables[-1].digest != digest:
            raise InputError(f"its copy of the table {name} is missing or damaged")
    return tables


def attach(draft: Path, folder: Path) -> None:
    import zarr

    shutil.copytree(folder, draft / TABLES, copy_function=link_or_copy)
    zarr.consolidate_metadata(draft, zarr_format=2)


def is_ours(entry: Path) -> bool:
    return entry.name == TABLES and (entry / ".zgroup").exists()
