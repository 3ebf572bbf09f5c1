"""The commands that look at runs and examples."""

import time

import click

from ..errors import InputError, RunError
from ..textfiles import shorten, suggestion
from .flags import JSON
from .imports import import_xarray_alone
from .outcome import advise, report

CANCEL_SECONDS = 120


@click.command()
@click.argument("archive")
@JSON
def show(archive: str, json: bool) -> None:
    """Print a saved run."""
    from ..archive.store import Store

    import_xarray_alone()
    report(Store(archive).dataset(), archive, as_json=json)


@click.command()
@click.argument("archive")
@click.option(
    "--follow", is_flag=True, help="Show progress until the run ends, and exit with its code."
)
@JSON
def status(archive: str, follow: bool, json: bool) -> int:
    """Say how far a run has come."""
    from ..archive.store import Store
    from ..report.progress import describe, progress_display

    import_xarray_alone()
    store = Store(archive)
    with progress_display(follow) as draw:
        run = store.look()
        while follow and store.is_running():
            draw(run := store.look())
            time.sleep(0.5)
    dataset = store.dataset()
    code = report(dataset, archive, as_json=json, brief=True)
    if dataset.attrs["status"] == "running":
        click.echo("About {:.0%} done: {}".format(*describe(run)), err=True)
    else:
        advise(dataset, archive)
    return code if follow else 0


@click.command()
@click.argument("archive")
def cancel(archive: str) -> None:
    """Stop a run, keeping its samples for resume."""
    from ..archive.store import Store

    store = Store(archive)
    if (state := store.look().status) != "running":
        click.echo(f"{archive}: not running; its status is {state}")
        return
    store.request_cancel()
    deadline = time.monotonic() + CANCEL_SECONDS
    while store.is_running():
        if time.monotonic() > deadline:
            raise RunError(f"{archive}: asked to stop, but it has not done so yet")
        time.sleep(0.1)
    click.echo(f"{archive}: {store.look().status}")


@click.command()
@click.argument("archive")
@click.option("--out", metavar="FILE", help="A .png, .pdf or .svg file.", required=True)
@click.option("--quantity", metavar="NAME", help="Default: the first.")
def plot(archive: str, out: str, quantity: str | None) -> None:
    """Draw a saved run."""
    from ..archive.store import Store
    from ..report.plots import plot

    plot(Store(archive).dataset(), out, quantity)


@click.command()
@click.argument("name", required=False)
def examples(name: str | None) -> None:
    """List the example problems by field, or print one with its exact value."""
    from ..problem.catalogue import examples

    texts = {key: path.read_text(encoding="utf-8") for key, path in examples().items()}
    if name is None:
        for key, text in texts.items():
            field, title = examples()[key].parent.name, text.splitlines()[0].lstrip("# ")
            click.echo(f"{key:20} {field:13} {title}")
    elif name in texts:
        click.echo(texts[name], nl=False)
    else:
        raise InputError(f"no example is called '{shorten(name)}'{suggestion(name, texts)}")
