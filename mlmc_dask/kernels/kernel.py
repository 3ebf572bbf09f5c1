"""An emitted program, as plain data that travels to workers."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

WIDTH = 16
"""Lanes in a block: one 512-bit register of single-precision numbers."""

# Why a lane asks for the walk's attention.
OBSERVED, ENDED, SPLIT, FAILED = 0, 1, 2, 3


@dataclass(frozen=True)
class Kernel:
    source: str
    """LLVM IR, for no processor in particular."""
    passes: tuple[str, ...]
    rows: int
    state_rows: int
    """The first rows, which a path carries; the rest hold values between a pass's stages."""
    slots: int
    inputs: dict[str, int]
    defaults: dict[str, float | np.ndarray]
    marks: dict[str, list[int]]
    """Rows by name. The "carried" ones are all that a path needs to go on, but its generator."""
    instructions: dict[str, int]
    """A rough length of each pass, from which batches are sized without a clock."""


def digest_of(kernels: Iterable[Kernel], dates: Mapping[str, Any]) -> str:
    """Return a text that changes when the kernels' code does, or the dates that they are given.

    Their other inputs are the user's own numbers, or are tuned by pilots, whose results differ
    between kinds of processor.
    """
    digest = hashlib.sha256("".join(kernel.source for kernel in kernels).encode())
    for name in sorted(dates):
        digest.update(np.asarray(dates[name], "<f4").tobytes())
    return digest.hexdigest()[:16]
