"""An emitted program, as plain data that travels to workers."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

WIDTH = 16
"""A block has this many lanes, which fill a 512-bit register in single precision."""

# A lane's signal says why it asks for the walk's attention.
OBSERVED = 0
"""The path has reached a date at which it is observed, and goes on."""
ENDED = 1
"""The path has ended, and its results are ready."""
SPLIT = 2
"""One path of a pair has exited, and the other goes on in copies."""
FAILED = 3
"""The path has met a fault, and has no results."""


@dataclass(frozen=True)
class Kernel:
    source: str
    """This is LLVM IR, for no processor in particular."""
    passes: tuple[str, ...]
    rows: int
    state_rows: int
    """A path carries this many first rows. The rest hold values between a pass's stages."""
    slots: int
    inputs: dict[str, int]
    defaults: dict[str, float | np.ndarray]
    marks: dict[str, list[int]]
    """These name rows. The "carried" ones and the generator are all that a path needs."""
    instructions: dict[str, int]
    """This is the rough length of each pass, from which batches are sized without a clock."""


def digest_of(kernels: Iterable[Kernel], dates: Mapping[str, Any]) -> str:
    """Return a text that changes when the kernels' code does, or the dates that they are given.

    Their other inputs are the user's own numbers, or are tuned by pilots, whose results differ
    between kinds of processor.
    """
    digest = hashlib.sha256("".join(kernel.source for kernel in kernels).encode())
    for name in sorted(dates):
        digest.update(np.asarray(dates[name], "<f4").tobytes())
    return digest.hexdigest()[:16]
