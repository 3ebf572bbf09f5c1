"""Gives a kernel memory to run in."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import native
from .kernel import WIDTH, Kernel
from .primitives import run_pass


class Machine:
    """A machine is a loaded kernel with its inputs and blocks of lanes. Use it from one thread."""

    def __init__(self, kernel: Kernel, inputs: Mapping[str, Any], blocks: int) -> None:
        self.kernel = kernel
        self._code = native.load(kernel.source, lambda: kernel.source)
        self.addresses = {name: self._code.address(name) for name in kernel.passes}
        size = blocks * kernel.rows * WIDTH
        memory = np.zeros(size + 8)
        aligned = -memory.ctypes.data % 64 // 8
        self.lanes = memory[aligned : aligned + size].reshape(blocks, kernel.rows, WIDTH)
        # Arrays are kept alive here while the kernel has their addresses.
        self._arrays: dict[str, np.ndarray] = {}
        self.shared = np.zeros(kernel.slots + 1)
        # The first row chooses every lane, and the second takes their flags.
        self._masks = np.full((2, blocks), 2**WIDTH - 1, np.uint32)
        self.memory = self.lanes.ctypes.data, self.shared.ctypes.data
        self.set({**kernel.defaults, **inputs})

    def set(self, inputs: Mapping[str, Any]) -> None:
        """Give values to inputs: `np.uint64` for the integer ones. Unknown names are ignored."""
        for name, number in inputs.items():
            if isinstance(number, np.ndarray):
                self._arrays[name] = np.ascontiguousarray(number, float)
                number = np.uint64(self._arrays[name].ctypes.data)
            if name in self.kernel.inputs:
                memory = self.shared.view(np.uint64) if type(number) is np.uint64 else self.shared
                memory[self.kernel.inputs[name]] = number
        self.run("prepare")

    def run(self, name: str) -> None:
        """Run one pass over every lane."""
        run_pass(self.addresses[name], self.memory, *self._masks)

    def begin(self, paths: np.ndarray) -> None:
        """Start the path with the given index in each lane."""
        self.lanes.view(np.int64)[:, self.kernel.marks["path"][0]] = paths.reshape(-1, WIDTH)
        self.run("begin")

    def rows(self, mark: str) -> np.ndarray:
        """Return a copy of the marked rows, with one column for each lane."""
        rows = self.lanes[:, self.kernel.marks[mark]]
        return rows.transpose(1, 0, 2).reshape(rows.shape[1], len(self.lanes) * WIDTH)
