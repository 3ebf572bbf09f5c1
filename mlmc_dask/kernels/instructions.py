"""Lane values as LLVM instructions on explicit vectors."""

import struct
from collections.abc import Callable

from .kernel import WIDTH
from .lanes import COMPARISONS, Kind, Value, in_order
from .program import Program

BLOCK_LENGTH = 100
"""A large program's basic blocks are cut at this length, since LLVM's time grows faster than a
block's length."""
_ROW_PRODUCT = """br label %term
term:
%k = phi i64 [0, %entry], [%next, %term]
%sum = phi {wide} [zeroinitializer, %entry], [%more, %term]
%slot.at = getelementptr [2 x i32], ptr %places, i64 %k, i64 0
%row.at = getelementptr [2 x i32], ptr %places, i64 %k, i64 1
%slot = load i32, ptr %slot.at
%row = load i32, ptr %row.at
%factor.at = getelementptr double, ptr %shared, i32 %slot
%value.at = getelementptr double, ptr %block, i32 %row
%factor = load double, ptr %factor.at
%first = insertelement {wide} poison, double %factor, i32 0
%factors = shufflevector {wide} %first, {wide} poison, {order} zeroinitializer
%value = load {wide}, ptr %value.at, align 64
%product = fmul contract {wide} %factors, %value
%more = fadd contract {wide} %sum, %product
%next = add i64 %k, 1
%again = icmp ult i64 %next, %count
br i1 %again, label %term, label %done
done:
ret {wide} %more"""
_SUFFIX = {"double": "f64", "float": "f32"}


def vector(kind: Kind) -> str:
    return f"<{WIDTH} x {kind}>"


def _literal(node: Value) -> str:
    if node.kind not in _SUFFIX:
        return str(node.detail % 2 ** int(node.kind[1:]))
    number = node.detail
    if node.kind == "float":
        (number,) = struct.unpack("f", struct.pack("f", number))
    return "0x" + struct.pack(">d", number).hex()


class Module:
    def __init__(self, program: Program) -> None:
        self.slots = {node: node.detail for node in program.inputs.values()}
        self.declarations: dict[str, str] = {}

    def slot(self, node: Value) -> int:
        """Return the slot where `prepare` leaves a value that is the same in all lanes."""
        return self.slots.setdefault(node, len(self.slots))


class Body:
    """A body collects the instructions of one function."""

    def __init__(self, module: Module, *, large: bool = False, scalar: bool = False) -> None:
        self.module, self.large, self.scalar = module, large, scalar
        self.lines: list[str] = []
        self.parked: dict[Value, int] = {}
        """Earlier stages have left these values in these rows."""
        self.skip = "next"
        """This label ends the present loop's body."""
        self.names: dict[Value, str] = {}

    def type(self, kind: Kind) -> str:
        return kind if self.scalar else vector(kind)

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
        self.lines += [f"br i1 {never}, label %{self.skip}, label %{label}", f"{label}:"]

    def _from_shared(self, node: Value) -> bool:
        return node.op == "input" or not (self.scalar or node.varying or node.op == "constant")

    def _inputs(self, node: Value) -> tuple[Value, ...]:
        if self._from_shared(node) or node in self.parked or node.op == "row product":
            return ()
        return (node.detail(*node.args),) if node.op == "call" and not self.large else node.args

    def address(self, base: str, offset: int) -> str:
        return self.write(f"getelementptr double, ptr {base}, i64 {offset}")

    def in_block(self, row: int) -> str:
        return self.address(f"%block.{self.skip}", row * WIDTH)

    def _broadcast(self, kind: Kind, scalar: str) -> str:
        if self.scalar:
            return scalar
        wide = vector(kind)
        first = self.write(f"insertelement {wide} poison, {kind} {scalar}, i32 0")
        order = f"{vector('i32')} zeroinitializer"
        return self.write(f"shufflevector {wide} {first}, {wide} poison, {order}")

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
            place = self.address("%shared", self.module.slot(node))
            scalar = self.write(f"load {node.kind}, ptr {place}")
            return self._broadcast(node.kind, scalar)
        if node.op == "row" or node in self.parked:
            place = self.in_block(self.parked.get(node, node.detail))
            return self.write(f"load {kind}, ptr {place}, align 64")
        if node.op == "row product":
            return self._row_product(node)
        if node.op == "staged":
            return self.names[node.args[0]]
        if node.op == "call" and not self.large:
            return self.names[node.detail(*node.args)]
        operands = [f"{self.type(arg.kind)} {self.names[arg]}" for arg in node.args]
        match node.op:
            case "select":
                return self.write(f"select {', '.join(operands)}")
            case "cast":
                return self.write(f"{node.detail} {operands[0]} to {kind}")
            case "sqrt" | "fabs" | "floor":
                return self._intrinsic(node.op, node.args[0])
            case "call":
                name = self._define(node.detail, node.args[0].kind)
                return self.write(f"call fastcc {kind} {name}({operands[0]})")
            case "lookup":
                return self._lookup(operands[0], operands[1], *node.detail)
            case "guarded":
                return self._guarded(node, operands[0])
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
            body, argument = Body(self.module), Value("row", kind, detail=-1)
            body.names[argument] = "%argument"
            result = function(argument)
            body.lines.append(f"ret {body.typed(result)}")
            head = f"internal fastcc {vector(result.kind)} {name}({vector(kind)} %argument)"
            self.module.declarations[name] = define(head, body.lines)
        return name

    def _row_product(self, node: Value) -> str:
        """Emit a loop over a list of the places of each parameter and each parked value."""
        wide, declarations = vector("double"), self.module.declarations
        head = f"fastcc {wide} @row.product(ptr %block, ptr %shared, ptr %places, i64 %count)"
        loop = _ROW_PRODUCT.format(wide=wide, order=vector("i32"))
        declarations["@row.product"] = define(f"internal {head}", [loop])
        pairs = zip(node.args[::2], node.args[1::2])
        places = [f"i32 {self.module.slot(a)}, i32 {self.parked[x] * WIDTH}" for a, x in pairs]
        name = f"@places{len(declarations)}"
        declarations[name] = (
            f"{name} = internal constant [{len(node.args)} x i32] [{', '.join(places)}]"
        )
        arguments = f"ptr %block.{self.skip}, ptr %shared, ptr {name}, i64 {len(places)}"
        return self.write(f"call fastcc {wide} @row.product({arguments})")

    def _lookup(self, array: str, index: str, shift: int, same_in_all_lanes: bool) -> str:
        address = self.write(f"extractelement {array}, i32 0")
        table = self.address(self.write(f"inttoptr i64 {address} to ptr"), shift)
        if not self.large or same_in_all_lanes:
            return self._gather(table, index, same_in_all_lanes=same_in_all_lanes)
        wide, body = vector("double"), Body(self.module)
        body.lines.append(f"ret {wide} {body._gather('%table', vector('i32') + ' %index')}")
        head = f"internal fastcc {wide} @gather(ptr %table, {vector('i32')} %index)"
        self.module.declarations["@gather"] = define(head, body.lines)
        return self.write(f"call fastcc {wide} @gather(ptr {table}, {index})")

    def _gather(self, table: str, index: str, *, same_in_all_lanes: bool = False) -> str:
        def load(lane: int) -> str:
            offset = self.write(f"extractelement {index}, i32 {lane}")
            place = self.write(f"getelementptr double, ptr {table}, i32 {offset}")
            return self.write(f"load double, ptr {place}")

        if same_in_all_lanes:
            return self._broadcast("double", load(0))
        result = "poison"
        for lane in range(WIDTH):
            entry = f"double {load(lane)}, i32 {lane}"
            result = self.write(f"insertelement {vector('double')} {result}, {entry}")
        return result

    def only_if_any(self, condition: str, label: str, *, rarely: bool = True) -> None:
        """Skip to `label`.end, which the caller writes, unless the condition holds in some lane."""
        bits = self.write(f"bitcast {condition} to i{WIDTH}")
        needed = self.write(f"icmp ne i{WIDTH} {bits}, 0")
        branch = f"br i1 {needed}, label %{label}, label %{label}.end"
        if rarely:
            branch += ", !prof !0"
        self.lines += [branch, f"{label}:"]

    def _guarded(self, node: Value, condition: str) -> str:
        test, needed = f"test{len(self.lines)}", f"needed{len(self.lines)}"
        self.lines += [f"br label %{test}", f"{test}:"]
        self.only_if_any(condition, needed, rarely=False)
        outside = dict(self.names)  # What is computed in the branch is not known beyond it.
        value = self.typed(Value("call", node.kind, node.args[1:], node.detail))
        zeros = f"{vector(node.kind)} zeroinitializer"
        chosen = self.write(f"select {condition}, {value}, {zeros}")
        self.names.clear()
        self.names.update(outside)
        self.lines += [f"br label %{needed}.last", f"{needed}.last:", f"br label %{needed}.end"]
        self.lines.append(f"{needed}.end:")
        sources = f"[zeroinitializer, %{test}], [{chosen}, %{needed}.last]"
        return self.write(f"phi {vector(node.kind)} {sources}")

    def _libm(self, node: Value, operands: list[str]) -> str:
        condition, _, otherwise = operands
        if self.scalar:
            return self._intrinsic(node.detail, node.args[1])
        test, slow = f"test{len(self.lines)}", f"slow{len(self.lines)}"
        self.lines += [f"br label %{test}", f"{test}:"]
        self.only_if_any(condition, slow)
        exact = self._intrinsic(node.detail, node.args[1])
        mixed = self.write(f"select {condition}, {vector('double')} {exact}, {otherwise}")
        self.lines += [f"br label %{slow}.end", f"{slow}.end:"]
        fast = self.names[node.args[2]]
        return self.write(f"phi {vector('double')} [{fast}, %{test}], [{mixed}, %{slow}]")


def define(head: str, lines: list[str]) -> str:
    return "\n".join([f"define {head} #0 {{", "entry:", *lines, "}"])
