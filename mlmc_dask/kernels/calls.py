"""What hand-written Numba loops need to drive a kernel's passes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def run_pass(_: Any, address: Any, memory: Any, masks: Any, flags: Any) -> Any:
    """Call the pass at `address` on `memory`, the addresses of the lanes and of what they share."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, word = ir.PointerType(ir.IntType(8)), ir.IntType(64)
        chosen, flagged = (
            context.make_array(signature.args[i])(context, builder, args[i]) for i in (2, 3)
        )
        pointers = [builder.inttoptr(builder.extract_value(args[1], i), pointer) for i in range(2)]
        pointers += [builder.bitcast(array.data, pointer) for array in (chosen, flagged)]
        function = ir.PointerType(ir.FunctionType(ir.IntType(32), [pointer] * 4 + [word]))
        return builder.call(builder.inttoptr(args[0], function), [*pointers, chosen.nitems])

    return types.int32(address, memory, masks, flags), generate


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.Constant(ir.IntType(1), 1))

    return mask(mask), generate
