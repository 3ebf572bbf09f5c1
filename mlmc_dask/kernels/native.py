"""Turns LLVM IR into machine code for this processor, and loads it."""

import atexit
import collections
import functools
import threading
import time
from collections.abc import Callable

import llvmlite.binding as llvm

from .cache import cached, processor

MOST_LOADED = 64

_LOCK = threading.RLock()
_LOADED: collections.OrderedDict[str, "Code"] = collections.OrderedDict()
_SPENT = threading.local()

# An abandoned thread may still be compiling, and LLVM crashes if the process exits under it.
atexit.register(_LOCK.acquire)


def _target() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


@functools.cache
def _context() -> llvm.ContextRef:
    """Return an LLVM context that is separate from Numba's. It is kept for good: after an interrupt
    the garbage collector could free it before one of its modules, which crashes the process."""
    return llvm.create_context()


def _module(source: str) -> llvm.ModuleRef:
    module = llvm.parse_assembly(source, _context())
    module.triple = llvm.get_process_triple()
    return module


def assembly(source: str) -> str:
    """Return the assembly code for this processor, for a person to read."""
    return str(_target().emit_assembly(_module(source)))


class Code:
    """This is loaded machine code. Its addresses hold for as long as the object is kept."""

    def __init__(self, object_file: bytes) -> None:
        self._engine = llvm.create_mcjit_compiler(_module(""), _target())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
        self._engine.finalize_object()
        self._addresses: dict[str, int] = {}

    def address(self, name: str) -> int:
        if name not in self._addresses:
            self._addresses[name] = self._engine.get_function_address(name)
        return self._addresses[name]


def load(key: str, source: Callable[[], str]) -> Code:
    """Return the code for the key. `source` is called only if it is not in memory or on disk."""
    with _LOCK:
        if key not in _LOADED:
            began = time.thread_time()
            _LOADED[key] = Code(cached(key, lambda: _target().emit_object(_module(source()))))
            _SPENT.seconds = getattr(_SPENT, "seconds", 0) + time.thread_time() - began
        _LOADED.move_to_end(key)
        if len(_LOADED) > MOST_LOADED:
            _LOADED.popitem(last=False)
        return _LOADED[key]


def computing_time() -> float:
    """Return this thread's CPU seconds, less those spent compiling and loading."""
    return time.thread_time() - getattr(_SPENT, "seconds", 0.0)
