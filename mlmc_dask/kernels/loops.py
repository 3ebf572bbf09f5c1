"""Loops over arrays, written in Python and compiled by Numba once for each kind of processor.

Importing Numba and waking its compiler take half a second, in every process. So a loop's machine
code is cached and loaded like a kernel's, and Numba is imported only if it is missing. The price: a
loop takes numbers, tuples and contiguous arrays, allocates nothing, and returns a whole number.
"""

import ctypes
import functools
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np

from ..stopping.abandon import abandoned_flag
from ..stopping.stop import Stopped
from . import native
from .primitives import ENTRY

Arguments = ParamSpec("Arguments")


_LOOP = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 3)


def abandoned() -> np.ndarray:
    """Return the flag that a long loop should watch. Its one entry becomes 1 when nobody waits for
    the loop any more, and the loop should then return at once, with any number."""
    return np.frombuffer(memoryview(abandoned_flag()), np.int32)


def words(argument: Any) -> Iterator[int]:
    if isinstance(argument, tuple):
        for each in argument:
            yield from words(each)
    elif isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        yield from (argument.ctypes.data, *argument.shape)
    else:
        yield int(np.float64(argument).view(np.int64)) if isinstance(argument, float) else argument


def _kind(argument: Any) -> str:
    if isinstance(argument, tuple):
        return f"({' '.join(map(_kind, argument))})"
    if isinstance(argument, np.ndarray):
        return f"{argument.dtype.char}{argument.ndim}"
    return "real" if isinstance(argument, float) else "whole"


@functools.cache
def _folder_digest() -> str:
    """Hash this folder, which has the loops and their constants, to tell stale cached code."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _CannotLowerError(Exception):
    pass


class _Loop:
    def __init__(self, function: Callable[..., int], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._by_numba: Callable[..., int] | None = None

    def __call__(self, *arguments: Any) -> int:
        if self._by_numba is None:
            try:
                return self._from_the_cache(arguments)
            except _CannotLowerError:
                from .numba_code import in_the_public_way

                self._by_numba = in_the_public_way(self._function, **self._options)
        return int(self._by_numba(*arguments))

    def _from_the_cache(self, arguments: tuple[Any, ...]) -> int:
        def source() -> str:
            from . import numba_code

            if not numba_code.can_lower():
                raise _CannotLowerError
            return numba_code.lower(self._function, arguments, **self._options)

        name = self._function.__name__
        code = native.load(f"{_folder_digest()} {name} {_kind(arguments)}", source)
        # The first two words receive the result and an error.
        frame = np.array([0, 0, *words(arguments)], np.int64)
        if _LOOP(code.address(ENTRY))(*(frame.ctypes.data + 8 * k for k in range(3))):
            raise AssertionError(f"{name} raised an exception")
        return int(frame[0])


def compiled(**options: Any) -> Callable[[Callable[Arguments, int]], Callable[Arguments, int]]:
    """Return a decorator that compiles a loop, with these options for Numba."""

    def decorate(function: Callable[Arguments, int]) -> Callable[Arguments, int]:
        loop = _Loop(function, options)

        @functools.wraps(function)
        def call(*arguments: Arguments.args, **_: Arguments.kwargs) -> int:
            result = loop(*arguments)
            if abandoned_flag().value:
                raise Stopped
            return result

        return call

    return decorate
