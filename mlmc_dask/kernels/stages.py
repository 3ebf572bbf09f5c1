"""Plans a program's passes: which rows matter, and what each of a pass's loops computes."""

from dataclasses import dataclass, field

from .lanes import Value, in_order
from .program import Pass, Program


@dataclass
class Stage:
    """One loop over the blocks."""

    parks: list[Value] = field(default_factory=list)
    """Values to leave for later stages."""
    stores: dict[int, Value] = field(default_factory=dict)


def _inputs(node: Value) -> tuple[Value, ...]:
    return node.args if node.varying else ()


def nodes_of(each: Pass) -> dict[Value, int]:
    """A pass's nodes, each after its inputs, with the earliest stage that can use it."""
    ready: dict[Value, int] = {}
    for value in (*each.stores.values(), each.flag):
        for node in in_order(value, ready, _inputs):
            ready[node] = max((ready[x] for x in _inputs(node)), default=0) + (node.op == "staged")
    return ready


def length(each: Pass) -> int:
    """In instructions, roughly, counting a routine as thirty."""
    return sum(30 if node.op == "call" else node.varying for node in nodes_of(each))


def plan_stages(each: Pass) -> list[Stage]:
    """The last stage also computes the flag."""
    ready = nodes_of(each)
    last = max(ready.values())
    # Everything is computed as late as its users allow, so that little has to be parked.
    computed = {each.flag: last}
    for value in each.stores.values():
        computed[value] = min(ready[value], computed.get(value, last))
    last_use = {each.flag: last} | {x: last for x in each.stores.values() if x.op == "row"}
    for node in reversed(ready):
        if node.op == "staged":
            computed[node] = ready[node] - 1
        for arg in _inputs(node):
            computed[arg] = min(computed.get(arg, last), computed[node])
            last_use[arg] = max(last_use.get(arg, 0), computed[node])
    stages = [Stage() for _ in range(last + 1)]
    last_read = {node.detail: last_use[node] for node in ready if node.op == "row"}
    for index, value in each.stores.items():
        when = last if value.op == "row" else max(computed[value], last_read.get(index, 0))
        stages[when].stores[index] = value
        last_use[value] = max(last_use.get(value, 0), when)
    for node in ready:
        if node.varying and node.op != "row" and last_use.get(node, 0) > computed[node]:
            stages[computed[node]].parks.append(node)
    return stages


def drop_unread_rows(program: Program) -> None:
    """Tracing keeps whatever some method may want; here only what this one reads survives."""
    needed = {index for rows in program.marks.values() for index in rows}
    passes = program.passes.values()
    roots = [each.flag for each in passes]
    roots += [value for each in passes for index, value in each.stores.items() if index in needed]
    seen: set[Value] = set()
    while roots:
        for node in in_order(roots.pop(), seen, _inputs):
            seen.add(node)
            if node.op == "row" and node.detail not in needed:
                needed.add(node.detail)
                roots += [each.stores[node.detail] for each in passes if node.detail in each.stores]
    for each in passes:
        each.stores = {index: value for index, value in each.stores.items() if index in needed}
