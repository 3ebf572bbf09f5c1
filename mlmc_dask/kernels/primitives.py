"""What a compiled loop may call. `numba_code.py` gives Numba its own form of each."""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

ENTRY = "entry"
HELPERS: list[Callable[..., Any]] = []
_PASS = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 4, ctypes.c_int64)


def run_pass(address: int, memory: tuple[int, int], masks: np.ndarray, flags: np.ndarray) -> int:
    """Call the pass at `address` on `memory`, the addresses of the lanes and of what they share."""
    return int(_PASS(address)(*memory, masks.ctypes.data, flags.ctypes.data, len(masks)))


def lowest_bit(mask: Any) -> int:
    return int(mask & -mask).bit_length() - 1


def helper(function: Function) -> Function:
    """Mark a function as one that compiled loops may call."""
    HELPERS.append(function)
    return function
