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
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..stopping.abandon import abandoned_flag
from ..stopping.stop import Stopped
from . import native

Arguments = ParamSpec("Arguments")
Function = TypeVar("Function", bound=Callable[..., Any])

ENTRY = "entry"
HELPERS: list[Callable[..., Any]] = []
_PASS = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 4, ctypes.c_int64)
_LOOP = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 3)


def run_pass(address: int, memory: tuple[int, int], masks: np.ndarray, flags: np.ndarray) -> int:
    """Call the pass at `address` on `memory`, the addresses of the lanes and of what they share."""
    return int(_PASS(address)(*memory, masks.ctypes.data, flags.ctypes.data, len(masks)))


def lowest_bit(mask: Any) -> int:
    return int(mask & -mask).bit_length() - 1


def abandoned() -> np.ndarray:
    """For a loop that can last long. Its one entry becomes 1 when nobody waits for the loop any
    more, and the loop should then return at once, with any number."""
    return np.frombuffer(memoryview(abandoned_flag()), np.int32)


def helper(function: Function) -> Function:
    """One that compiled loops may call."""
    HELPERS.append(function)
    return function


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
def _edition() -> str:
    """Of this folder, which has the loops and their constants."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def compiled(**options: Any) -> Callable[[Callable[Arguments, int]], Callable[Arguments, int]]:
    """The options are Numba's."""

    def decorate(function: Callable[Arguments, int]) -> Callable[Arguments, int]:
        @functools.wraps(function)
        def call(*arguments: Arguments.args, **_: Arguments.kwargs) -> int:
            def source() -> str:
                from .lowering import lower

                return lower(function, arguments, **options)

            code = native.load(f"{_edition()} {function.__name__} {_kind(arguments)}", source)
            frame = np.array([0, 0, *words(arguments)], np.int64)  # after the result and an error
            places = (frame.ctypes.data + 8 * k for k in range(3))
            if _LOOP(code.address(ENTRY))(*places):
                raise AssertionError(f"{function.__name__} raised an exception")
            if abandoned_flag().value:
                raise Stopped
            return int(frame[0])

        return call

    return decorate
