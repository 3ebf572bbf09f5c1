"""Applies a formula of lane values to whole arrays."""

from collections.abc import Callable

import numpy as np

from .emit import emit
from .kernel import WIDTH, Kernel
from .lanes import Value
from .machine import Machine
from .program import Program

BLOCKS = 512


def formula_kernel(formula: Callable[..., Value], arguments: int = 1) -> Kernel:
    program = Program()
    inputs = [program.blank_row() for _ in range(arguments)]
    program.mark("inputs", inputs)
    program.mark("output", [program.output(formula(*(row.value for row in inputs)))])
    program.seal("apply")
    return emit(program)


def apply(kernel: Kernel, *arrays: np.ndarray) -> np.ndarray:
    """Apply the kernel elementwise to arrays of one shape."""
    columns, machine = [array.ravel() for array in arrays], Machine(kernel, {}, BLOCKS)
    size, piece = arrays[0].size, BLOCKS * WIDTH
    result = np.empty((-(-size // piece), BLOCKS, WIDTH))
    for start, part in zip(range(0, size, piece), result):
        for row, column in zip(kernel.marks["inputs"], columns):
            values = column[start : start + piece]
            values = values if len(values) == piece else np.resize(values, piece)
            machine.lanes[:, row] = values.reshape(BLOCKS, WIDTH)
        machine.run("apply")
        part[:] = machine.lanes[:, kernel.marks["output"][0]]
    return result.ravel()[:size].reshape(arrays[0].shape)
