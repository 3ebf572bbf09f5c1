"""Command-line flags, made from the fields of an options record."""

import inspect
import json
from collections.abc import Callable
from typing import Any

import click

from ..errors import InputError
from ..options import Options, specs
from ..textfiles import shorten

Decorator = Callable[[Any], Any]

JSON = click.option("--json", is_flag=True, help="Print one JSON object in place of the tables.")
DRY_RUN = click.option(
    "--dry-run", is_flag=True, help="With --cluster: print the job script, and submit nothing."
)
QUIET = click.option("--quiet", is_flag=True, help="Show no progress.")


def _number_or_expression(text: str) -> Any:
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        return text
    return parsed if isinstance(parsed, int | float | list) else text


_ASSIGNED: dict[str | None, Callable[[str], Any]] = {
    "NAME=VALUE": _number_or_expression,
    "NAME=A,B,...": lambda text: text.split(","),
}
"""This maps the metavar of a flag that assigns to names to the reader of its right side."""


def _assignments(context: object, flag: click.Option, texts: tuple[str, ...]) -> Any:
    assigned = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise InputError(f"--{flag.name} {shorten(text)}: expected NAME=VALUE")
        if key in assigned:
            raise InputError(f"--{flag.name} {shorten(key)}: given twice")
        assigned[key] = _ASSIGNED[flag.metavar](value)
    return assigned or None


def flags_of(record: type[Options]) -> Decorator:
    """Return a decorator that gives a command a flag for each option of the record.

    Values stay text, for the record to check. A command's own options are listed first.
    """
    owners = [each for each in reversed(record.__mro__) if issubclass(each, Options)]

    def add(command: Any) -> Any:
        for owner in owners:  # Click lists first the flag that was added last.
            for field, spec in reversed(specs(owner)):
                if field.name in inspect.get_annotations(owner) and not spec.python_only:
                    assigns = spec.metavar in _ASSIGNED
                    command = click.option(
                        f"--{field.name.replace('_', '-')}",
                        metavar=spec.metavar,
                        help=spec.help,
                        is_flag=True if spec.metavar is None else None,
                        multiple=assigns or (field.default == () and spec.metavar == "NAME"),
                        callback=_assignments if assigns else None,
                    )(command)
        return command

    return add
