"""The commands that watch and stop runs."""

import json
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from ..textfiles import shorten
from .flags import JSON
from .imports import import_xarray_alone
from .outcome import BAD_INPUT, advise, as_data, report

if TYPE_CHECKING:
    from ..archive.store import Store

FOLLOW_SECONDS = 0.5


@click.command()
@click.argument("archives", nargs=-1, metavar="[ARCHIVE]...")
@click.option(
    "--follow", is_flag=True, help="Show progress until the run ends, and exit with its code."
)
@JSON
def status(archives: tuple[str, ...], follow: bool, json: bool) -> int:
    """Say how far a run has come.

    Several get a line each. With none, those in this folder and in runs/ do.
    """
    stores = _stores(archives)
    if archives and len(stores) == 1 and (follow or len(archives) == 1):
        return _status_of_one(stores[0], follow=follow, as_json=json)
    if follow:
        raise InputError("--follow takes one archive")
    return _print_data(stores) if json else _print_lines(stores)


@click.command()
@click.argument("archive")
def cancel(archive: str) -> None:
    """Stop a run, keeping its samples for resume, and clear any jobs that it left."""
    from ..archive.store import Store
    from ..runs import oversee

    click.echo(f"{archive}: {oversee.cancel(Store(archive))}")


def _stores(archives: Sequence[str]) -> list["Store"]:
    from ..archive.homes import WORK_SUFFIX
    from ..archive.store import USUAL_FOLDER, Store

    def run_of(name: str) -> str:
        """Return the archive that a working folder belongs to, or else the name as given. The
        shell's * finds working folders too, and an unfinished run has nothing else."""
        folder = name.rstrip("/")
        is_work = os.path.isdir(folder) and not os.path.exists(Path(folder, ".zgroup"))
        return (
            folder.removesuffix(WORK_SUFFIX) if is_work and folder.endswith(WORK_SUFFIX) else name
        )

    if not archives:
        return [*Store.all_in(Path()), *Store.all_in(USUAL_FOLDER)]
    return list({store.work: store for store in map(Store, map(run_of, archives))}.values())


def _status_of_one(store: "Store", *, follow: bool, as_json: bool) -> int:
    from ..report.progress import describe, progress_display
    from ..runs.oversee import whereabouts

    import_xarray_alone()
    with progress_display(follow, lambda: whereabouts(store)) as draw:
        run = store.look()
        while follow and store.is_running():
            draw(run := store.look())
            time.sleep(FOLLOW_SECONDS)
    dataset = store.dataset()
    code = report(dataset, store.name, as_json=as_json, brief=True)
    if (where := whereabouts(store)) and not as_json:
        click.echo(where[0].upper() + where[1:])
    if dataset.attrs["status"] == "running":
        click.echo("About {:.0%} done: {}".format(*describe(run)), err=True)
    else:
        advise(dataset, store.name)
    return code if follow else 0


def _print_lines(stores: Sequence["Store"]) -> int:
    from ..runs.oversee import standing

    if not stores:
        click.echo("No runs here, or in runs/.", err=True)
    code, width = 0, max((len(store.name) for store in stores), default=0)
    for store in stores:
        try:
            state, share, line = standing(store)
        except InputError as error:
            click.echo(f"error: {error}", err=True)
            code = BAD_INPUT
        else:
            click.echo(f"{store.name:{width}}  {state:11} {share:4.0%}  {shorten(line, 600)}")
    return code


def _print_data(stores: Sequence["Store"]) -> int:
    import_xarray_alone()
    code, runs = 0, list[dict[str, Any]]()
    for store in stores:
        try:
            runs.append(as_data(store.dataset(), store.name))
        except InputError as error:
            click.echo(f"error: {error}", err=True)
            code = BAD_INPUT
    click.echo(json.dumps({"runs": runs}))
    return code
