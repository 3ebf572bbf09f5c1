"""Writes a complete zarr store, to be moved into place."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from ..plans.run import Run
from . import kept_paths, kept_tables
from .additions import carry_over, gave_way
from .attributes import write_spare
from .durable import sync
from .encoding import write_plainly


def write_draft(run: Run, dataset: xr.Dataset, draft: Path, chunks: Path, tables: Path) -> None:
    if tables.exists():  # They go first, so that a swept name gives way to them.
        kept_tables.attach(draft, tables)
    write_plainly(dataset, draft)
    plan = run.plans[0]
    if chunk := plan.traits.kept_chunk:
        paths = plan.at(plan.levels[0]).count
        kept_paths.attach(draft, chunks, plan.traits.columns.named, paths, chunk)


def finish_draft(draft: Path, replaced: Path) -> list[str]:
    """Complete the draft, and return warnings about renamed variables and moved additions."""
    write_spare(draft)
    notes = [
        f"this disk takes {name} for another name in the archive, so xarray finds it as {stored}"
        for name, stored in gave_way(draft).items()
    ]
    if replaced.exists():
        notes += carry_over(replaced, draft)
    metadata = {"metadata": dict(_metadata(draft, draft)), "zarr_consolidated_format": 1}
    (draft / ".zmetadata").write_bytes(json.dumps(metadata).encode())
    for file in (*draft.rglob("*"), draft):
        if not file.is_symlink():
            sync(file)
    return notes


def _metadata(node: Path, root: Path) -> Iterator[tuple[str, Any]]:
    """Yield the entries of the consolidated metadata. zarr's own consolidation would warn of each
    note or plot in the store, and load every codec."""
    for file in (node / name for name in (".zgroup", ".zarray", ".zattrs")):
        with contextlib.suppress(FileNotFoundError, ValueError):
            yield file.relative_to(root).as_posix(), json.loads(file.read_bytes())
    if (node / ".zgroup").exists():
        for child in sorted(node.iterdir()):
            if (child / ".zgroup").exists() or (child / ".zarray").exists():
                yield from _metadata(child, root)
