"""Applies a formula of lane values to whole arrays."""

from collections.abc import Callable

import numpy as np

from .emit import emit
from .kernel import WIDTH, Kernel
from .lanes import Value
from .machine import Machine
from .program import Program

BLOCKS = 1024


def formula_kernel(formula: Callable[..., Value], arguments: int = 1) -> Kernel:
    program = Program()
    inputs, output = [program.blank_row() for _ in range(arguments)], program.blank_row()
    output.value = formula(*(row.value for row in inputs))
    program.mark("inputs", inputs)
    program.mark("output", [output])
    program.seal("apply")
    return emit(program)


def apply(kernel: Kernel, *arrays: np.ndarray) -> np.ndarray:
    """Elementwise, on arrays of one shape."""
    size, machine = arrays[0].size, Machine(kernel, {}, BLOCKS)
    pieces = (-(-size // (BLOCKS * WIDTH)), BLOCKS, WIDTH)
    columns = [np.resize(array, pieces) for array in arrays]
    for piece in range(pieces[0]):
        for row, column in zip(kernel.marks["inputs"], columns):
            machine.lanes[:, row] = column[piece]
        machine.run("apply")
        columns[0][piece] = machine.lanes[:, kernel.marks["output"][0]]
    return columns[0].ravel()[:size].reshape(arrays[0].shape)
