"""Values that stand for one number in each vector lane.

Arithmetic on a `Value` computes nothing: it records a graph, which `emit` writes as vector
instructions. Formulas therefore read as ordinary Python, and cannot fail to vectorise. Equal
subexpressions are one node, and arithmetic on constants folds away.
"""

from __future__ import annotations

import functools
import math
import operator
import threading
from collections.abc import Callable, Container, Iterable, Iterator
from typing import Any, Literal, TypeAlias
from weakref import WeakValueDictionary

Kind: TypeAlias = Literal["double", "float", "i64", "i32", "i1"]
Operand: TypeAlias = "Value | float"

LONG_SUM = 16
"""From this many products of a parameter and a lane value, a sum becomes a loop."""

_NODES: WeakValueDictionary[tuple[Any, ...], Value] = WeakValueDictionary()
_INTERNING = threading.Lock()  # Runs may be built from several threads.


class Value:
    """A value is a node of the graph. It is `varying` if it can differ between lanes or steps."""

    __slots__ = ("__weakref__", "args", "detail", "kind", "op", "varying")
    op: str
    kind: Kind
    args: tuple[Value, ...]
    detail: Any
    varying: bool

    def __new__(
        cls, op: str, kind: Kind, args: tuple[Value, ...] = (), detail: Any = None
    ) -> Value:
        key = (op, kind, tuple(map(id, args)), detail)
        with _INTERNING:
            node = _NODES.get(key)
            if node is None:
                node = _NODES[key] = super().__new__(cls)
                node.op, node.kind, node.args, node.detail = op, kind, args, detail
                node.varying = op in ("row", "lookup") or any(arg.varying for arg in args)
        return node

    def equals(self, number: float) -> bool:
        """Tell whether this is known to be `number` before anything runs."""
        return self.op == "constant" and self.detail == number

    def __bool__(self) -> bool:
        raise TypeError("lanes cannot branch: use where()")

    def __add__(self, other: Operand) -> Value:
        return _binary("add", self, other)

    def __sub__(self, other: Operand) -> Value:
        return _binary("sub", self, other)

    def __rsub__(self, other: Operand) -> Value:
        return _binary("sub", other, self)

    def __mul__(self, other: Operand) -> Value:
        return _binary("mul", self, other)

    def __truediv__(self, other: Operand) -> Value:
        divisor = lift(other, self.kind)
        if self.varying and not divisor.varying:
            return self * (1 / divisor)
        return _binary("div", self, divisor)

    def __rtruediv__(self, other: Operand) -> Value:
        return _binary("div", other, self)

    def __neg__(self) -> Value:
        return self * -1

    def __abs__(self) -> Value:
        return Value("fabs", self.kind, (self,))

    def __and__(self, other: Operand) -> Value:
        return _binary("and", self, other)

    def __or__(self, other: Operand) -> Value:
        return _binary("or", self, other)

    def __xor__(self, other: Operand) -> Value:
        return _binary("xor", self, other)

    def __invert__(self) -> Value:
        return self ^ True

    def __lshift__(self, bits: int) -> Value:
        return _binary("shl", self, bits)

    def __rshift__(self, bits: int) -> Value:
        return _binary("lshr", self, bits)

    def __lt__(self, other: Operand) -> Value:
        return _binary("olt", self, other)

    def __le__(self, other: Operand) -> Value:
        return _binary("ole", self, other)

    def __gt__(self, other: Operand) -> Value:
        return _binary("olt", other, self)

    def __ge__(self, other: Operand) -> Value:
        return _binary("ole", other, self)

    __radd__, __rmul__ = __add__, __mul__


def lift(operand: Operand, kind: Kind = "double") -> Value:
    if isinstance(operand, Value):
        return operand
    number = float(operand) if kind in ("double", "float") else int(operand)
    return Value("constant", kind, detail=number)


COMPARISONS = {"olt": operator.lt, "ole": operator.le, "oeq": operator.eq}
_FOLDS: dict[str, Callable[[Any, Any], Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": lambda a, b: a / b if b else a * math.inf,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    **COMPARISONS,
}
_NEUTRAL = {"add": 0, "sub": 0, "mul": 1, "div": 1, "or": 0, "xor": 0}


def _binary(op: str, first: Operand, second: Operand) -> Value:
    kind = first.kind if isinstance(first, Value) else lift(second).kind
    left, right = lift(first, kind), lift(second, kind)
    result: Kind = "i1" if op in COMPARISONS else kind
    if left.op == right.op == "constant" and op in _FOLDS:
        return lift(_FOLDS[op](left.detail, right.detail), result)
    if op in _FOLDS and (folded := _through_choice(op, left, right)) is not None:
        return folded
    if left.op == "constant" and op in ("add", "mul", "and", "or"):
        left, right = right, left
    if right.equals(_NEUTRAL.get(op, math.nan)) or (
        op == "and" and kind == "i1" and right.equals(1)
    ):
        return left
    if op in ("mul", "and") and right.equals(0):
        return right
    if op == "div" and left.equals(0):
        return left
    return Value(op, result, (left, right))


def _through_choice(op: str, left: Value, right: Value) -> Value | None:
    """Arithmetic on an indicator, or any choice between two constants, is another choice."""
    for choice, other in ((left, right), (right, left)):
        if choice.op == "select" and choice.args[1].op == choice.args[2].op == "constant":
            condition, *options = choice.args
            indicator = {option.detail for option in options} == {0, 1}
            if other.op == "constant" or (op == "mul" and indicator and other.kind == "double"):
                pairs = ((x, other) if choice is left else (other, x) for x in options)
                return where(condition, *(_binary(op, *pair) for pair in pairs))
    return None


def equal(left: Operand, right: Operand) -> Value:
    return _binary("oeq", left, right)


def where(condition: Value, yes: Operand, no: Operand) -> Value:
    kind = yes.kind if isinstance(yes, Value) else lift(no).kind
    chosen, other = lift(yes, kind), lift(no, kind)
    if condition.op == "constant" or chosen is other:
        return other if condition.equals(0) else chosen
    if kind == "i1" and chosen.op == other.op == "constant":
        return condition if chosen.equals(1) else ~condition
    if condition.op == "xor" and condition.args[1].equals(1):
        return where(condition.args[0], other, chosen)
    if chosen.op == "select" and chosen.args[0] is condition:
        return where(condition, chosen.args[1], other)
    if other.op == "select" and other.args[0] is condition:
        return where(condition, chosen, other.args[2])
    return Value("select", kind, (condition, chosen, other))


def maximum(value: Value, floor: Operand) -> Value:
    """Return the larger one. A NaN in `value` is kept."""
    return where(value < floor, floor, value)


def minimum(value: Value, ceiling: Operand) -> Value:
    """Return the smaller one. A NaN in `value` is kept."""
    return where(value > ceiling, ceiling, value)


def sqrt(value: Value) -> Value:
    if value.op == "constant" and value.detail >= 0:
        return lift(math.sqrt(value.detail), value.kind)
    return Value("sqrt", value.kind, (value,))


def total(terms: Iterable[Operand]) -> Value:
    """Return the sum. Many products of a parameter and a lane value, as in a matrix's row, become
    one loop. Written out, a large matrix would take minutes to compile."""
    parts = [lift(term) for term in terms]
    scaled = [x for x in parts if x.op == "mul" and x.args[0].varying != x.args[1].varying]
    if len(scaled) >= LONG_SUM:
        pairs = (sorted(term.args, key=lambda x: x.varying) for term in scaled)
        row = Value("row product", "double", tuple(x for a, b in pairs for x in (a, staged(b))))
        looped = set(scaled)
        parts = [*(term for term in parts if term not in looped), row]
    return functools.reduce(operator.add, parts, lift(0))


def product(factors: Iterable[Operand]) -> Value:
    return functools.reduce(operator.mul, factors, lift(1))


def every(conditions: Iterable[Value]) -> Value:
    return functools.reduce(operator.and_, conditions, lift(True, "i1"))


def some(conditions: Iterable[Value]) -> Value:
    return functools.reduce(operator.or_, conditions, lift(False, "i1"))


def cast(instruction: str, value: Value, kind: Kind) -> Value:
    """Convert with an LLVM instruction, such as bitcast, trunc, sitofp or fpext."""
    return Value("cast", kind, (value,), instruction)


ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a double to a whole number, which then sits in its low bits."""


def nearest(value: Value) -> Value:
    """Round to a whole number, for magnitudes below 2^51, on any processor."""
    return value + ROUNDER - ROUNDER


def floor(value: Value) -> Value:
    return Value("floor", value.kind, (value,))


_EXPONENT_BITS = 0x7FF0000000000000


def power_of_two_below(value: Value) -> Value:
    """Return the largest power of two that is at most this positive number."""
    return cast("bitcast", cast("bitcast", value, "i64") & _EXPONENT_BITS, "double")


def over_power_of_two(value: Value, power: Value) -> Value:
    """Divide by a power of two, exactly and without the cost of a division."""
    inverse_bits = (_EXPONENT_BITS - 2**52) - cast("bitcast", power, "i64")
    return value * cast("bitcast", inverse_bits, "double")


def lookup(array: Value, index: Value, shift: int = 0, *, same_in_all_lanes: bool = False) -> Value:
    """Return the entry at `index + shift` in one of the program's arrays. Nothing checks the
    bounds, and idle lanes read it too."""
    position = cast("fptosi", index, "i32")
    return Value("lookup", "double", (array, position), (shift, same_in_all_lanes))


def libm_where(condition: Value, name: str, argument: Value, otherwise: Value) -> Value:
    """Call the C library's function where a rare condition holds. Otherwise it costs one test."""
    return Value("libm", "double", (condition, argument, otherwise), name)


def zero_unless(condition: Value, function: Callable[[Value], Value], argument: Value) -> Value:
    """Return a routine's value where the condition holds, and 0 elsewhere. A block of lanes skips
    the routine if the condition holds in none of them."""
    called = function(argument)
    if not (condition.varying and argument.varying):
        return where(condition, called, 0)
    return Value("guarded", called.kind, (condition, argument), called.detail)


def staged(value: Value) -> Value:
    """Return the same value, but finished for all blocks of lanes before anything uses it.

    A step is a long chain of dependent instructions, of which a processor can overlap only a few.
    Cut into short loops, it runs at the processor's throughput and not at the chain's latency.
    """
    return Value("staged", value.kind, (value,)) if value.varying else value


def routine(function: Callable[[Value], Value]) -> Callable[[Value], Value]:
    """Mark a long formula, which a large program calls instead of repeating."""

    @functools.cache
    def result_of(kind: Kind) -> Kind:
        return function(Value("row", kind, detail=-1)).kind

    @functools.wraps(function)
    def call(argument: Value) -> Value:
        return Value("call", result_of(argument.kind), (argument,), function)

    return call


def in_order(
    root: Value, done: Container[Value], inputs: Callable[[Value], Iterable[Value]]
) -> Iterator[Value]:
    """Yield the nodes that `root` needs, each after its inputs. The caller adds each to `done`.

    This is iterative, because a sum over many components is deeper than Python's stack.
    """
    stack = [root]
    while stack:
        missing = [] if stack[-1] in done else [x for x in inputs(stack[-1]) if x not in done]
        if missing:
            stack.extend(reversed(missing))
        elif (node := stack.pop()) not in done:
            yield node
