"""Prints a run, and turns its status into an exit code."""

import json
import shlex
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import xarray as xr

FAILED = 1
BAD_INPUT = 2
STOPPED_SHORT = 3
INTERRUPTED = 130
"""Shells report this code for a process that Ctrl-C ended."""
EXIT_CODES = {
    "failed": FAILED,
    "stopped": STOPPED_SHORT,
    "cancelled": STOPPED_SHORT,
    "interrupted": INTERRUPTED,
}


def report(dataset: "xr.Dataset", archive: str, *, as_json: bool, brief: bool = False) -> int:
    from ..report import tables

    status = dataset.attrs["status"]
    if as_json:
        click.echo(json.dumps(as_data(dataset, archive)))
    else:
        tables.print_report(dataset, archive, brief=brief or status in ("running", "failed"))
    return EXIT_CODES.get(status, 0)


def as_data(dataset: "xr.Dataset", archive: str) -> dict[str, Any]:
    from ..archive.store import Store
    from ..report.summary import as_json
    from ..runs.oversee import whereabouts_as_data

    running = dataset.attrs["status"] == "running"
    where = whereabouts_as_data(Store(archive)) if running else {}
    return {**json.loads(as_json(dataset, archive)), **where}


def advise(dataset: "xr.Dataset", archive: str) -> None:
    """Print to standard error what went wrong, and what to type next."""
    status, message, name = dataset.attrs["status"], dataset.attrs["message"], shlex.quote(archive)
    if status == "running":
        click.echo(f"Follow it with: mlmc-dask status --follow {name}", err=True)
    elif status == "failed":
        click.echo(f"error: {message}", err=True)
    elif status in EXIT_CODES:
        click.echo(f"Stopped short: {message}.", err=True)
        if status != "stopped" or "budget" in message:
            click.echo(f"Go on with: mlmc-dask resume {name}", err=True)
