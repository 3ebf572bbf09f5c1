"""The commands that compute."""

import json
from typing import Any

import click

from ..options import RECORDS, ResumeOptions, Subject, Where
from .flags import DRY_RUN, JSON, QUIET, flags_of
from .imports import import_xarray_alone
from .outcome import advise, report


def _command(name: str, help: str) -> click.Command:
    record = RECORDS[name]
    subject = "problem" if issubclass(record, Subject) else "archive"

    @click.command(name, help=help)
    @click.argument(subject)
    @flags_of(record)
    @(DRY_RUN if issubclass(record, Where) else lambda command: command)
    @QUIET
    @JSON
    def compute(quiet: bool, json: bool, dry_run: bool = False, **given: Any) -> int:
        if dry_run:
            _print_job_script(record(**given), as_json=json)
            return 0
        if issubclass(record, Where):
            placed = any(given[x] is not None for x in ("workers", "scheduler", "cluster"))
            given |= {"progress": not quiet, "workers": given["workers"] if placed else "auto"}
        options = record(**given)

        from ..runs.commands import carry_out

        dataset = carry_out(options, always_save=True, before_saving=import_xarray_alone)
        code = report(dataset, dataset.encoding["source"], as_json=json)
        advise(dataset, dataset.encoding["source"])
        return code

    return compute


def _print_job_script(options: Any, *, as_json: bool) -> None:
    from ..archive.store import Store
    from ..runs.open import problem_of
    from ..runs.place import dry_run

    if isinstance(options, ResumeOptions):
        store = Store(options.archive)
        store.read()
    else:
        name = problem_of(options).name
        store = Store.next_free(name) if options.out is None else Store(options.out)
    script = dry_run(options, store)
    click.echo(json.dumps({"script": script}) if as_json else script.rstrip("\n"))


COMMANDS = (
    _command(
        "run",
        """Estimate to a tolerance, by multilevel Monte Carlo.

        PROBLEM is a TOML file or the name of an example. The default tolerance is --rtol 1e-3.
        Whatever part of the method is left out is chosen for the problem.
        """,
    ),
    _command(
        "reference",
        """Plain Monte Carlo at one time step.

        The defaults are --boundary simple and --scheme euler. The error bar leaves out the step's
        bias.
        """,
    ),
    _command("diagnose", "The convergence table, rates and checks."),
    _command(
        "rare",
        """Rare crossings, exits and tails, and long waits in wells.

        The default tolerance is --rtol 0.05.
        """,
    ),
    _command(
        "verify",
        """Estimate, and compare with every second opinion that there is.

        The exit code is 3 if any disagrees. The default tolerance suits the checks.
        """,
    ),
    _command("paths", "Whole trajectories, for 'plot' to draw."),
    _command("resume", "Go on with a run, or tighten its tolerance."),
)
