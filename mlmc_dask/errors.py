"""The errors that users see as a message, without a traceback."""

import contextlib
from collections.abc import Iterator


class MlmcError(Exception):
    """This is the base class of the package's errors."""


class InputError(MlmcError, ValueError):
    """A problem, an option or a file cannot be used as given."""


class RunError(MlmcError, RuntimeError):
    """A run began and could not go on."""


class ToleranceWarning(UserWarning):
    """A run ended short of what was asked."""


@contextlib.contextmanager
def at(place: object) -> Iterator[None]:
    """Put the file or key at fault before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
