"""Plans a program's passes: which rows matter, and what each of a pass's loops computes."""

import itertools
from collections.abc import Container, Iterable
from dataclasses import dataclass, field

from .lanes import Value, in_order
from .program import Pass, Program


@dataclass
class Stage:
    """A stage is one loop over the blocks."""

    parks: dict[Value, int] = field(default_factory=dict)
    """These values are left for later stages, each in its row."""
    stores: dict[int, Value] = field(default_factory=dict)


def _inputs(node: Value) -> tuple[Value, ...]:
    return node.args if node.varying else ()


def nodes_of(each: Pass) -> dict[Value, int]:
    """Map a pass's nodes, each after its inputs, to the earliest stage that can use them."""
    ready: dict[Value, int] = {}
    for value in (*each.stores.values(), each.flag):
        for node in in_order(value, ready, _inputs):
            ready[node] = max((ready[x] for x in _inputs(node)), default=0) + (node.op == "staged")
    return ready


def length(nodes: Iterable[Value]) -> int:
    """Return a rough count of instructions, as a measure of the time that the nodes take."""
    costs = {"call": 30, "guarded": 30, "lookup": 8}
    return sum(
        len(node.args) // 2 if node.op == "row product" else costs.get(node.op, node.varying)
        for node in nodes
    )


def plan_stages(
    each: Pass, ready: dict[Value, int], eager_rows: Container[int], first_spare_row: int
) -> list[Stage]:
    """Everything is computed as late as its users allow, so that little has to be parked, but the
    `eager_rows` are stored as soon as they can be. The last stage also computes the flag."""
    last = max(ready.values())
    computed = {each.flag: last}
    for index, value in each.stores.items():
        computed[value] = min(
            ready[value] if index in eager_rows else last, computed.get(value, last)
        )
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
    crossing = [
        x for x in ready if x.varying and x.op != "row" and last_use.get(x, 0) > computed[x]
    ]
    busy_until: dict[int, int] = {}  # Spare rows are reused, to keep the lanes in the cache.
    for node in sorted(crossing, key=computed.__getitem__):
        stage = stages[computed[node]]
        row = next((row for row, x in stage.stores.items() if x is node and not each.masked), None)
        if row is None:
            spares = itertools.count(first_spare_row)
            row = next(x for x in spares if busy_until.get(x, -1) < computed[node])
            busy_until[row] = last_use[node]
        stage.parks[node] = row
    return stages


def drop_unread_rows(program: Program) -> None:
    """Drop the stores to rows that nothing reads. Tracing keeps whatever any method may want."""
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
