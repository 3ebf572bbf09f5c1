"""The commands that look at problems, saved runs and examples."""

from json import dumps
from typing import Any

import click

from ..errors import InputError
from ..options import ExplainOptions
from ..textfiles import shorten, suggestion
from .flags import JSON, flags_of
from .imports import import_xarray_alone
from .outcome import report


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
@click.option("--out", metavar="FILE", help="A .png, .pdf or .svg file.", required=True)
@click.option("--quantity", metavar="NAME", help="Default: the first.")
def plot(archive: str, out: str, quantity: str | None) -> None:
    """Draw a saved run."""
    from ..archive.store import Store
    from ..report.plots import plot

    plot(Store(archive).dataset(), out, quantity)


@click.command()
@click.argument("problem")
@flags_of(ExplainOptions)
@JSON
def explain(json: bool, **given: Any) -> None:
    """Print a problem as it was read, and the method that 'run' would choose, with the reasons."""
    from ..runs.explain import explain

    explanation = explain(ExplainOptions(**given))
    click.echo(dumps(explanation.to_dict()) if json else explanation)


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
