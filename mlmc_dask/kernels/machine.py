"""Turns a kernel into machine code, and gives it memory to run in."""

import ctypes
import functools
from collections.abc import Mapping
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from .cache import cached, processor
from .kernel import WIDTH, Kernel

_PASS = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 4, ctypes.c_int64)


def _target() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def _module(source: str) -> llvm.ModuleRef:
    module = llvm.parse_assembly(source)
    module.triple = llvm.get_process_triple()
    return module


def assembly(kernel: Kernel) -> str:
    """The kernel's instructions for this processor, to read."""
    with global_compiler_lock:
        return str(_target().emit_assembly(_module(kernel.source)))


@functools.lru_cache(maxsize=64)
def _load(source: str) -> llvm.ExecutionEngine:
    code = cached(source, lambda source: _target().emit_object(_module(source)))
    engine = llvm.create_mcjit_compiler(_module(""), _target())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


class Machine:
    """A loaded kernel with its inputs and its blocks of lanes. Use it from one thread."""

    def __init__(self, kernel: Kernel, inputs: Mapping[str, Any], blocks: int) -> None:
        self.kernel = kernel
        with global_compiler_lock:  # LLVM's context is shared with Numba, and not thread-safe
            self._engine = _load(kernel.source)
            self.addresses = {p: self._engine.get_function_address(p) for p in kernel.passes}
        size = blocks * kernel.rows * WIDTH
        memory = np.zeros(size + 8)
        aligned = -memory.ctypes.data % 64 // 8
        self.lanes = memory[aligned : aligned + size].reshape(blocks, kernel.rows, WIDTH)
        self._arrays: dict[str, np.ndarray] = {}  # kept alive while the kernel has their addresses
        self.shared = np.zeros(kernel.slots + 1)
        self._masks = np.full((2, blocks), 2**WIDTH - 1, np.uint32)  # every lane, and their flags
        self._arguments = [x.ctypes.data for x in (self.lanes, self.shared, *self._masks)]
        self.set({**kernel.defaults, **inputs})

    def set(self, inputs: Mapping[str, Any]) -> None:
        """Give values to inputs: `np.uint64` for the integer ones. Unknown names are not needed."""
        for name, number in inputs.items():
            if isinstance(number, np.ndarray):
                self._arrays[name] = np.ascontiguousarray(number, float)
                number = np.uint64(self._arrays[name].ctypes.data)
            if name in self.kernel.inputs:
                memory = self.shared.view(np.uint64) if type(number) is np.uint64 else self.shared
                memory[self.kernel.inputs[name]] = number
        self.run("prepare")

    def run(self, name: str) -> None:
        """One pass over every lane."""
        _PASS(self.addresses[name])(*self._arguments, len(self.lanes))

    def begin(self, paths: np.ndarray) -> None:
        """Start the path with the given index in each lane."""
        self.lanes.view(np.int64)[:, self.kernel.marks["path"][0]] = paths.reshape(-1, WIDTH)
        self.run("begin")

    def rows(self, mark: str) -> np.ndarray:
        """A copy of the marked rows, with one column for each lane."""
        rows = self.lanes[:, self.kernel.marks[mark]]
        return rows.transpose(1, 0, 2).reshape(rows.shape[1], len(self.lanes) * WIDTH)
