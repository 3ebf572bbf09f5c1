"""Options that several commands share. Their values are checked where the Python ones are."""

import json
from collections.abc import Callable
from typing import Any

import click

from ..errors import InputError
from ..textfiles import shorten

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def option(flag: str, metavar: str, text: str, **more: Any) -> Decorator:
    return click.option(flag, metavar=metavar, help=text, **more)


def flag(name: str, text: str) -> Decorator:
    return click.option(name, is_flag=True, help=text)


def _assignments(texts: tuple[str, ...], name: str) -> dict[str, str]:
    assigned = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise InputError(f"--{name} {shorten(text)}: expected NAME=VALUE")
        if key in assigned:
            raise InputError(f"--{name} {shorten(key)}: given twice")
        assigned[key] = value
    return assigned


def _read_set(context: object, parameter: object, texts: tuple[str, ...]) -> dict[str, Any] | None:
    def value(text: str) -> Any:
        """Numbers and lists of them as such; anything else is an expression."""
        try:
            parsed = json.loads(text)
        except (ValueError, RecursionError):
            return text
        return parsed if isinstance(parsed, int | float | list) else text

    return {key: value(text) for key, text in _assignments(texts, "set").items()} or None


def _read_sweep(
    context: object, parameter: object, texts: tuple[str, ...]
) -> dict[str, Any] | None:
    return {key: text.split(",") for key, text in _assignments(texts, "sweep").items()} or None


JSON = flag("--json", "Print one JSON object in place of the tables.")
TOLERANCE = together(
    option("--tol", "E", "The root-mean-square error to reach."),
    option("--rtol", "E", "The same, relative to each value."),
)
PROBLEM = together(
    click.argument("problem"),
    option(
        "--set",
        "NAME=VALUE",
        "Change a parameter, a start value or the horizon.",
        multiple=True,
        callback=_read_set,
    ),
    option(
        "--sweep",
        "NAME=A,B,...",
        "Run each value; several make a grid.",
        multiple=True,
        callback=_read_sweep,
    ),
    option("--seed", "N", "The same seed gives the same bits. Default: a fresh one."),
    option("--out", "ARCHIVE", "Where to save. Default: runs/NAME-N.zarr."),
    flag("--overwrite", "Replace the run that is at --out."),
    option("--scheme", "NAME", "euler, milstein or antithetic."),
)
PATHS = together(
    option("--boundary", "NAME", "simple, shift, minimum, probability or splitting."),
    option("--sampling", "NAME", "random or sobol."),
)
LEVELS = together(
    option("--refine", "2|4", "Fine steps in a coarse one.", type=int),
    option("--coarsest-step", "H", "Fix the step of level 0. Default: from the data."),
    option("--sensitivity", "NAME", "Also estimate derivatives in this number.", multiple=True),
)
WHERE = together(
    option("--max-steps", "N", "Stop before taking more steps than this."),
    option("--max-time", "SECONDS", "Stop after this long."),
    option("--workers", "N", "Local processes; 0 for this one alone. Default: all cores."),
    option("--scheduler", "ADDRESS|FILE", "Use a running Dask scheduler."),
    option("--tls-ca-file", "FILE", "For a scheduler with TLS."),
    option("--tls-cert", "FILE", "For a scheduler with TLS."),
    option("--tls-key", "FILE", "For a scheduler with TLS."),
    option("--cluster", "FILE.yaml", "Submit workers to Slurm, PBS, SGE or LSF."),
    flag("--detach", "Return once the run is under way."),
    flag("--quiet", "Show no progress."),
    JSON,
)
