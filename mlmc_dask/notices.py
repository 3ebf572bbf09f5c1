"""Warnings that a run keeps, so that they are in its archive and its JSON as well as on screen."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

_LISTENERS: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


def warn(message: str) -> None:
    """Give a Python warning, and note it for whoever is listening."""
    note([message])
    warnings.warn(message, stacklevel=2)


def note(messages: Iterable[str]) -> None:
    """Note warnings that the user has been shown already."""
    for message in messages:
        for heard in _LISTENERS.get():
            if message not in heard:
                heard.append(message)


@contextlib.contextmanager
def listening() -> Iterator[list[str]]:
    """Collect the warnings of this context, and of threads that are given a copy of it."""
    heard: list[str] = []
    token = _LISTENERS.set((*_LISTENERS.get(), heard))
    try:
        yield heard
    finally:
        _LISTENERS.reset(token)


def noted() -> list[str]:
    """Return the warnings that the innermost listener has collected so far."""
    listeners = _LISTENERS.get()
    return list(listeners[-1]) if listeners else []
