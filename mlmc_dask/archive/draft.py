"""Writes a complete zarr store, to be moved into place."""

import shutil
from pathlib import Path

import xarray as xr

from ..plans.run import Run
from . import kept_paths, kept_tables
from .dataset import to_dataset
from .durable import link_or_copy, sync


def write_dataset(dataset: xr.Dataset, draft: Path) -> None:
    # Format 3 warns of consolidated metadata, without which opening warns.
    dataset.to_zarr(draft, mode="w-", zarr_format=2, consolidated=True)


def write_draft(run: Run, draft: Path, chunks: Path, tables: Path) -> None:
    write_dataset(to_dataset(run), draft)
    if tables.exists():
        kept_tables.attach(draft, tables)
    plan = run.plans[0]
    if chunk := plan.traits.kept_chunk:
        paths = plan.at(plan.levels[0]).count
        kept_paths.attach(draft, chunks, plan.traits.columns.named, paths, chunk)


def finish_draft(draft: Path, replaced: Path) -> None:
    if replaced.exists():
        _carry_over_users_files(replaced, draft)
    for file in (*draft.rglob("*"), draft):
        sync(file)


def _carry_over_users_files(archive: Path, draft: Path) -> None:
    """A plot or a note saved inside an archive survives its replacement."""
    for entry in archive.iterdir():
        target = draft / entry.name
        if target.exists() or (entry / ".zarray").exists() or kept_tables.is_ours(entry):
            continue
        if entry.is_dir():
            shutil.copytree(entry, target, symlinks=True, copy_function=link_or_copy)
        else:
            link_or_copy(entry, target)
