"""The commands that compute."""

from typing import Any

import click

from .options import LEVELS, PATHS, PROBLEM, TOLERANCE, WHERE, flag, option
from .outcome import advise, report


def _compute(command: str, source: str, options: dict[str, Any]) -> int:
    from ..runs import commands, start

    if all(options[place] is None for place in ("workers", "scheduler", "cluster")):
        options["workers"] = "all"
    if options.get("out") is None:
        options["out"] = start.AUTOMATIC_NAME
    dataset = getattr(commands, command)(source, options | {"progress": not options["quiet"]})
    code = report(dataset, dataset.encoding["source"], as_json=options["json"])
    advise(dataset, dataset.encoding["source"])
    return code


@click.command()
@TOLERANCE
@PROBLEM
@PATHS
@LEVELS
@option("--survival", "N", "Also estimate the survival curve at the times kT/N.")
@WHERE
def run(problem: str, **options: Any) -> int:
    """Estimate to a tolerance, by multilevel Monte Carlo.

    PROBLEM is a TOML file or the name of an example. The default tolerance is --rtol 1e-3. Whatever
    part of the method is left out is chosen for the problem.
    """
    return _compute("run", problem, options)


@click.command()
@option("--paths", "N", "How many paths, such as 5e7.")
@option("--step", "H", "The time step. With a tolerance, the default follows from it.")
@TOLERANCE
@flag("--keep-paths", "Also store every path's values.")
@PROBLEM
@PATHS
@WHERE
def reference(problem: str, **options: Any) -> int:
    """Plain Monte Carlo at one time step.

    The defaults are --boundary simple and --scheme euler. The error bar leaves out the step's bias.
    """
    return _compute("reference", problem, options)


@click.command()
@option("--levels", "L", "Sample levels 0 to L. Default: 6.")
@option("--paths", "N", "Samples on each level. Default: 32768.")
@option("--tolerances", "A,B,...", "Forecast the cost of runs to these.")
@PROBLEM
@PATHS
@LEVELS
@WHERE
def diagnose(problem: str, tolerances: str | None, **options: Any) -> int:
    """The convergence table, with rates and checks."""
    return _compute(
        "diagnose", problem, options | {"tolerances": tolerances and tolerances.split(",")}
    )


@click.command()
@TOLERANCE
@option("--method", "NAME", "importance, particles or plain. Default: by a pilot.")
@option("--monitoring", "N", "Watch the barriers on N dates only.")
@option("--drift", "A", "For importance: one drift of A towards every barrier.")
@option("--strength", "A", "For particles: the potential's strength. Default: by a pilot.")
@option("--potential", "NAME", "For particles: progress, or extrema.")
@PROBLEM
@WHERE
def rare(problem: str, **options: Any) -> int:
    """Probabilities of rare barrier crossings.

    The default tolerance is --rtol 0.05.
    """
    return _compute("rare", problem, options)


@click.command()
@click.argument("archive")
@TOLERANCE
@WHERE
def resume(archive: str, **options: Any) -> int:
    """Go on with a run, or tighten its tolerance."""
    return _compute("resume", archive, options)
