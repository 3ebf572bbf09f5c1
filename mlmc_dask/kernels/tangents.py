"""Forward-mode differentiation of a whole lane program, for pathwise sensitivities.

If a payoff F is continuous in a parameter θ, then d/dθ E[F] = E[dF/dθ] with the noise held fixed.
So each row gets a twin for its derivative, which the chain rule updates beside it.
"""

import functools
import math
from collections.abc import Callable, Iterable
from types import SimpleNamespace

from ..function_table import FUNCTION_TABLE
from . import elementary
from .elementary import exp
from .lanes import ROUNDER, Value, in_order, lift, staged, total, where
from .program import Program, Row

ZERO = lift(0)
_ON_LANES = SimpleNamespace(**vars(elementary), number=float)
_SLOPES: dict[str, Callable[[Value, Value], Value]] = {
    **{x.name: functools.partial(x.slope, _ON_LANES) for x in FUNCTION_TABLE},
    "decay": lambda x, y: where(x < 200, -y, 0),
    "normal_cdf": lambda x, y: exp(-0.5 * x * x) / math.sqrt(2 * math.pi),
}


def _chain_rule(node: Value, known: dict[Value, Value]) -> Value:
    slopes = [known[arg] for arg in node.args]
    if node.kind != "double" or all(slope is ZERO for slope in slopes):
        return ZERO
    args = node.args
    match node.op:
        case "staged":
            return staged(slopes[0])
        case "add":
            return slopes[0] + slopes[1]
        case "row product":
            pairs = zip(args[::2], slopes[::2], args[1::2], slopes[1::2])
            return total(term for a, da, x, dx in pairs for term in (a * dx, da * x))
        case "floor":
            return ZERO
        case "sub" if args[1].equals(ROUNDER):  # This has made a whole number.
            return ZERO
        case "sub":
            return slopes[0] - slopes[1]
        case "mul":
            return slopes[0] * args[1] + args[0] * slopes[1]
        case "div":
            return (slopes[0] - node * slopes[1]) / args[1]
        case "select":
            return where(args[0], slopes[1], slopes[2])
        case "fabs":
            return where(args[0] < 0, -slopes[0], slopes[0])
        case "sqrt":
            return where(node > 0, 0.5 * slopes[0] / node, 0)
        case "guarded":
            called = Value("call", node.kind, args[1:], node.detail)
            return where(args[0], _chain_rule(called, known), 0)
        case "call":
            slope = _SLOPES[node.detail.__name__](args[0], node)
            # A function that has levelled off ignores its argument, even an infinite one.
            return where(abs(slope) <= 0, 0, slope * slopes[0])
    raise AssertionError(f"no derivative of {node.op}")


def differentiate(program: Program, input_names: Iterable[str]) -> list[dict[int, Row]]:
    """Carry each row's derivatives beside it. For each input, return a map from the index of a row
    to the row of its derivative."""
    originals = {name: dict(each.stores) for name, each in program.passes.items()}
    return [_add_tangents(program, originals, name) for name in input_names]


def _add_tangents(
    program: Program, originals: dict[str, dict[int, Value]], input_name: str
) -> dict[int, Row]:
    tangents: dict[int, Row] = {}
    while True:
        known = {program.rows[index].stored: row.stored for index, row in tangents.items()}
        known[program.inputs[input_name]] = lift(1)
        reached = set()
        for stores in originals.values():
            for index, value in stores.items():
                for node in in_order(value, known, lambda node: node.args):
                    known[node] = _chain_rule(node, known)
                if known[value] is not ZERO:
                    reached.add(index)
        if reached <= tangents.keys():
            break
        tangents |= {index: program.blank_row() for index in sorted(reached - tangents.keys())}
    for name, stores in originals.items():
        program.passes[name].stores |= {
            tangents[index].index: known[value]
            for index, value in stores.items()
            if index in tangents
        }
    return tangents
