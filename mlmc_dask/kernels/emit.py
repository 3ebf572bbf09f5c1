"""Writes a lane program as LLVM IR with explicit vectors.

Lanes live in blocks of WIDTH, each block holding all its rows. Every pass becomes

    i32 pass(lanes, shared, table, masks, flags, blocks)

which updates each block whose mask is not zero, writes the block's flagged lanes as bits, and
returns the union of those. What is the same in all lanes is computed once, by `prepare`, into
`shared`, after the program's inputs.
"""

import struct
import sys
from collections.abc import Callable

from .kernel import WIDTH, Kernel
from .lanes import COMPARISONS, Kind, Value, in_order
from .program import Pass, Program

# Above this many nodes, routines are called and not inlined, and code is cut into short blocks:
# LLVM's time grows faster than the length of a block.
LARGE = 1500
BLOCK_LENGTH = 100
_SUFFIX = {"double": "f64", "float": "f32"}


def _vector(kind: Kind) -> str:
    return f"<{WIDTH} x {kind}>"


def _literal(node: Value) -> str:
    if node.kind not in _SUFFIX:
        return str(node.detail % 2 ** int(node.kind[1:]))
    number = node.detail
    if node.kind == "float":
        (number,) = struct.unpack("f", struct.pack("f", number))
    return "0x" + struct.pack(">d", number).hex()


class _Module:
    def __init__(self, program: Program) -> None:
        self.slots = {node: node.detail for node in program.inputs.values()}
        self.declarations: dict[str, str] = {}


class _Body:
    """The instructions of one function."""

    def __init__(self, module: _Module, *, large: bool = False, scalar: bool = False) -> None:
        self.module, self.large, self.scalar = module, large, scalar
        self.lines: list[str] = []
        self.names: dict[Value, str] = {}

    def type(self, kind: Kind) -> str:
        return kind if self.scalar else _vector(kind)

    def write(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def typed(self, value: Value) -> str:
        """Emit whatever `value` needs, and return it as an operand with its type."""
        for node in in_order(value, self.names, self._inputs):
            self.names[node] = self._emit(node)
            if self.large and len(self.names) % BLOCK_LENGTH == 0:
                self._cut()
        return f"{self.type(value.kind)} {self.names[value]}"

    def _cut(self) -> None:
        """End the block with a branch that is never taken, and that LLVM cannot remove."""
        label = f"cut{len(self.lines)}"
        never = self.write("load volatile i1, ptr @never")
        self.lines += [f"br i1 {never}, label %next, label %{label}", f"{label}:"]

    def _from_shared(self, node: Value) -> bool:
        return node.op == "input" or not (self.scalar or node.varying or node.op == "constant")

    def _inputs(self, node: Value) -> tuple[Value, ...]:
        if self._from_shared(node):
            return ()
        return (node.detail(*node.args),) if node.op == "call" and not self.large else node.args

    def address(self, base: str, offset: int) -> str:
        return self.write(f"getelementptr double, ptr {base}, i64 {offset}")

    def _broadcast(self, kind: Kind, scalar: str) -> str:
        if self.scalar:
            return scalar
        vector = _vector(kind)
        first = self.write(f"insertelement {vector} poison, {kind} {scalar}, i32 0")
        order = f"{_vector('i32')} zeroinitializer"
        return self.write(f"shufflevector {vector} {first}, {vector} poison, {order}")

    def _intrinsic(self, name: str, argument: Value) -> str:
        kind = self.type(argument.kind)
        name = f"@llvm.{name}.{'' if self.scalar else f'v{WIDTH}'}{_SUFFIX[argument.kind]}"
        self.module.declarations[name] = f"declare {kind} {name}({kind})"
        return self.write(f"call {kind} {name}({kind} {self.names[argument]})")

    def _emit(self, node: Value) -> str:
        kind = self.type(node.kind)
        if node.op == "constant":
            return _literal(node) if self.scalar else f"splat ({node.kind} {_literal(node)})"
        if self._from_shared(node):
            slot = self.module.slots.setdefault(node, len(self.module.slots))
            scalar = self.write(f"load {node.kind}, ptr {self.address('%shared', slot)}")
            return self._broadcast(node.kind, scalar)
        if node.op == "call" and not self.large:
            return self.names[node.detail(*node.args)]
        operands = [f"{self.type(arg.kind)} {self.names[arg]}" for arg in node.args]
        match node.op:
            case "row":
                place = self.address("%block", node.detail * WIDTH)
                return self.write(f"load {kind}, ptr {place}, align 64")
            case "select":
                return self.write(f"select {', '.join(operands)}")
            case "cast":
                return self.write(f"{node.detail} {operands[0]} to {kind}")
            case "sqrt" | "fabs":
                return self._intrinsic(node.op, node.args[0])
            case "call":
                name = self._define(node.detail, node.args[0].kind)
                return self.write(f"call fastcc {kind} {name}({operands[0]})")
            case "lookup":
                return self._lookup(operands[0], same_in_all_lanes=node.detail)
            case "libm":
                return self._libm(node, operands)
        if node.op in COMPARISONS:
            instruction = f"fcmp {node.op}"
        else:
            instruction = f"f{node.op} contract" if node.kind in _SUFFIX else node.op
        return self.write(f"{instruction} {operands[0]}, {self.names[node.args[1]]}")

    def _define(self, function: Callable[[Value], Value], kind: Kind) -> str:
        name = f"@routine.{function.__name__}"
        if name not in self.module.declarations:
            body, argument = _Body(self.module), Value("row", kind, detail=-1)
            body.names[argument] = "%argument"
            result = function(argument)
            body.lines.append(f"ret {body.typed(result)}")
            head = f"internal fastcc {_vector(result.kind)} {name}({_vector(kind)} %argument)"
            self.module.declarations[name] = _function(head, body.lines)
        return name

    def _lookup(self, index: str, *, same_in_all_lanes: bool) -> str:
        def load(lane: int) -> str:
            offset = self.write(f"extractelement {index}, i32 {lane}")
            place = self.write(f"getelementptr double, ptr %table, i32 {offset}")
            return self.write(f"load double, ptr {place}")

        if same_in_all_lanes:
            return self._broadcast("double", load(0))
        result = "poison"
        for lane in range(WIDTH):
            entry = f"double {load(lane)}, i32 {lane}"
            result = self.write(f"insertelement {_vector('double')} {result}, {entry}")
        return result

    def _libm(self, node: Value, operands: list[str]) -> str:
        condition, _, otherwise = operands
        if self.scalar:
            return self._intrinsic(node.detail, node.args[1])
        test, slow, join = (f"{label}{len(self.lines)}" for label in ("test", "slow", "join"))
        self.lines += [f"br label %{test}", f"{test}:"]
        bits = self.write(f"bitcast {condition} to i{WIDTH}")
        needed = self.write(f"icmp ne i{WIDTH} {bits}, 0")
        self.lines += [f"br i1 {needed}, label %{slow}, label %{join}, !prof !0", f"{slow}:"]
        exact = self._intrinsic(node.detail, node.args[1])
        mixed = self.write(f"select {condition}, {_vector('double')} {exact}, {otherwise}")
        self.lines += [f"br label %{join}", f"{join}:"]
        fast = self.names[node.args[2]]
        return self.write(f"phi {_vector('double')} [{fast}, %{test}], [{mixed}, %{slow}]")


def _function(head: str, lines: list[str]) -> str:
    return "\n".join([f"define {head} #0 {{", "entry:", *lines, "}"])


_PASS_HEAD = (
    "i32 @{name}(ptr noalias %lanes, ptr noalias %shared, ptr noalias %table,"
    " ptr noalias %masks, ptr noalias %flags, i64 %blocks)"
)
_PASS_LOOP = """br label %test
test:
%index = phi i64 [0, %entry], [%following, %next]
%seen = phi i32 [0, %entry], [%union, %next]
%mask.at = getelementptr i32, ptr %masks, i64 %index
%flag.at = getelementptr i32, ptr %flags, i64 %index
%mask = load i32, ptr %mask.at
store i32 0, ptr %flag.at
%idle = icmp eq i32 %mask, 0
br i1 %idle, label %next, label %body
body:
%block = getelementptr [{block_size} x double], ptr %lanes, i64 %index
%mask.bits = trunc i32 %mask to i{width}
%chosen = bitcast i{width} %mask.bits to <{width} x i1>
{body}
%flag.bits = bitcast {flag} to i{width}
%flag.wide = zext i{width} %flag.bits to i32
%flag.live = and i32 %flag.wide, %mask
store i32 %flag.live, ptr %flag.at
br label %next
next:
%flagged = load i32, ptr %flag.at
%union = or i32 %seen, %flagged
%following = add i64 %index, 1
%more = icmp ult i64 %following, %blocks
br i1 %more, label %test, label %done
done:
ret i32 %union"""


def _varying_nodes(each: Pass) -> set[Value]:
    nodes: set[Value] = set()
    for value in (*each.stores.values(), each.flag):
        for node in in_order(value, nodes, lambda node: node.args if node.varying else ()):
            nodes.add(node)
    return nodes


def _drop_unread_rows(program: Program) -> None:
    """Tracing keeps whatever some method may want; here only what this one reads survives."""
    needed = {index for rows in program.marks.values() for index in rows}
    passes = program.passes.values()
    roots = [each.flag for each in passes]
    roots += [value for each in passes for index, value in each.stores.items() if index in needed]
    seen: set[Value] = set()
    while roots:
        for node in in_order(roots.pop(), seen, lambda node: node.args):
            seen.add(node)
            if node.op == "row" and node.detail not in needed:
                needed.add(node.detail)
                roots += [each.stores[node.detail] for each in passes if node.detail in each.stores]
    for each in passes:
        each.stores = {index: value for index, value in each.stores.items() if index in needed}


def _weight(nodes: set[Value]) -> int:
    """Instructions, roughly, counting a routine as thirty."""
    return sum(30 if node.op == "call" else node.varying for node in nodes)


def _pass_function(module: _Module, program: Program, name: str) -> str:
    each = program.passes[name]
    nodes = _varying_nodes(each)
    body = _Body(module, large=_weight(nodes) > LARGE)
    for index, value in each.stores.items():
        old = program.rows[index].stored
        operand = body.typed(value)
        if each.masked:
            kept = body.write(f"select {_vector('i1')} %chosen, {operand}, {body.typed(old)}")
            operand = f"{_vector(old.kind)} {kept}"
        elif old in nodes:
            body.typed(old)  # later formulas need the value from before this store
        body.lines.append(f"store {operand}, ptr {body.address('%block', index * WIDTH)}, align 64")
    flag = body.typed(each.flag)
    loop = _PASS_LOOP.format(
        block_size=len(program.rows) * WIDTH, width=WIDTH, body="\n".join(body.lines), flag=flag
    )
    return _function(_PASS_HEAD.format(name=name), [loop])


def _prepare_function(module: _Module) -> str:
    body = _Body(module, scalar=True)
    for node, slot in list(module.slots.items()):
        if node.op != "input":
            body.lines.append(f"store {body.typed(node)}, ptr {body.address('%shared', slot)}")
    return _function(_PASS_HEAD.format(name="prepare"), [*body.lines, "ret i32 0"])


def emit(program: Program) -> Kernel:
    _drop_unread_rows(program)
    module = _Module(program)
    functions = [_pass_function(module, program, name) for name in program.passes]
    functions.append(_prepare_function(module))
    source = "\n".join(
        [
            "@never = internal constant i1 false",
            *module.declarations.values(),
            *functions,
            'attributes #0 = { nounwind "prefer-vector-width"="512" }',
            '!0 = !{!"branch_weights", i32 1, i32 2000}',
        ]
    )
    return Kernel(
        source=sys.intern(source),  # so that the points of a sweep pickle it once
        passes=(*program.passes, "prepare"),
        rows=len(program.rows),
        slots=len(module.slots),
        inputs={name: node.detail for name, node in program.inputs.items()},
        defaults=program.defaults,
        marks=program.marks,
        instructions={name: _weight(_varying_nodes(each)) for name, each in program.passes.items()},
    )
