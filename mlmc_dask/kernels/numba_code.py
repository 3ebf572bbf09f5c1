"""Has Numba write one of our loops as LLVM IR that needs nothing of Numba to run.

That takes two private parts of Numba. If a release of it lacks them, loops are compiled in the
public way, which gives the same results and costs each process some seconds.
"""

from collections.abc import Callable, Mapping
from typing import Any, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from . import primitives

WORD = ir.IntType(64)
PUBLIC_OPTIONS = {"error_model": "numpy"}
"""A division by zero raises nothing."""
OPTIONS = {"_nrt": False, **PUBLIC_OPTIONS}
"""With no runtime, nothing can be allocated."""


@intrinsic
def _run_pass(_: Any, address: Any, memory: Any, masks: Any, flags: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.PointerType(ir.IntType(8))
        chosen, flagged = (
            context.make_array(signature.args[i])(context, builder, args[i]) for i in (2, 3)
        )
        pointers = [builder.inttoptr(builder.extract_value(args[1], i), pointer) for i in range(2)]
        pointers += [builder.bitcast(array.data, pointer) for array in (chosen, flagged)]
        function = ir.PointerType(ir.FunctionType(ir.IntType(32), [pointer] * 4 + [WORD]))
        return builder.call(builder.inttoptr(args[0], function), [*pointers, chosen.nitems])

    return types.int32(address, memory, masks, flags), generate


@intrinsic
def _lowest_bit(_: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.Constant(ir.IntType(1), 1))

    return mask(mask), generate


overload(primitives.lowest_bit, inline="always")(lambda mask: lambda mask: _lowest_bit(mask))
overload(primitives.run_pass, inline="always")(
    lambda address, memory, masks, flags: (
        lambda address, memory, masks, flags: _run_pass(address, memory, masks, flags)
    )
)


def _reader(examples: tuple[Any, ...]) -> Any:
    """Return an intrinsic that reads arguments like these from the address of their `words`, which
    `loops.py` writes."""
    kinds = types.Tuple([numba.typeof(x) for x in examples])

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        frame = builder.inttoptr(args[0], WORD.as_pointer())
        words = (builder.load(builder.gep(frame, [WORD(i)])) for i in range(2**16))

        def read(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(each) for each in kind])
            if not isinstance(kind, types.Array):
                return builder.bitcast(next(words), context.get_value_type(kind))
            array = context.make_array(kind)(context, builder)
            data = builder.inttoptr(next(words), array.data.type)
            shape = [next(words) for _ in range(kind.ndim)]
            strides = [WORD(np.dtype(kind.dtype.name).itemsize)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            layout = {"shape": shape, "strides": strides, "itemsize": strides[-1]}
            context.populate_array(array, data=data, meminfo=None, **layout)
            return array._getvalue()

        return read(kinds)

    return intrinsic(lambda _, address: (kinds(address), generate))


def can_lower() -> bool:
    try:
        from numba.core.compiler import CompileResult
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, "_nrt") and hasattr(CompileResult, "fndesc")


def _register_helpers(options: Mapping[str, Any]) -> None:
    while primitives.HELPERS:
        register_jitable(**options)(primitives.HELPERS.pop())


def in_the_public_way(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    _register_helpers(PUBLIC_OPTIONS)
    return cast(Callable[..., Any], numba.njit(function, nogil=True, **PUBLIC_OPTIONS, **options))


def lower(function: Callable[..., Any], examples: tuple[Any, ...], **options: Any) -> str:
    """Return the loop as LLVM IR, whose `primitives.ENTRY` has Numba's calling convention."""
    _register_helpers(OPTIONS)
    read, loop = _reader(examples), numba.njit(function, **OPTIONS, **options)
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    entry = numba.njit("i8(i8)", **OPTIONS, **bare)(lambda address: loop(*read(address)))
    (signature,) = entry.signatures
    module = llvm.parse_assembly(entry.inspect_llvm(signature))
    module.get_function(entry.overloads[signature].fndesc.mangled_name).name = primitives.ENTRY
    lacking = [x.name for x in module.functions if x.is_declaration]
    assert all(name.startswith("llvm.") or name in ("exp", "log") for name in lacking), lacking
    return str(module)
