"""Writes a lane program as an LLVM module.

Lanes live in blocks of WIDTH, each block holding all its rows. Every pass becomes

    i32 pass(lanes, shared, masks, flags, blocks)

which updates each block whose mask is not zero, writes the block's flagged lanes as bits, and
returns the union of those. What is the same in all lanes is computed once, by `prepare`, into
`shared`, after the program's inputs.
"""

import sys
from collections.abc import Container

from .instructions import Body, Module, define, vector
from .kernel import WIDTH, Kernel
from .lanes import Value
from .program import Pass, Program
from .stages import drop_unread_rows, length, nodes_of, plan_stages

LARGE = 8000
"""In a longer pass, routines are called and not inlined, which keeps compiling quick."""

_HEAD = (
    "i32 @{name}(ptr noalias %lanes, ptr noalias %shared,"
    " ptr noalias %masks, ptr noalias %flags, i64 %blocks)"
)
_LOOP = """br label %enter.{s}
enter.{s}:
br label %test.{s}
test.{s}:
%index.{s} = phi i64 [0, %enter.{s}], [%following.{s}, %{s}]
%seen.{s} = phi i32 [0, %enter.{s}], [%union.{s}, %{s}]
%mask.at.{s} = getelementptr i32, ptr %masks, i64 %index.{s}
%flag.at = getelementptr i32, ptr %flags, i64 %index.{s}
%mask.{s} = load i32, ptr %mask.at.{s}
store i32 0, ptr %flag.at
%idle.{s} = icmp eq i32 %mask.{s}, 0
br i1 %idle.{s}, label %{s}, label %body.{s}
body.{s}:
%block.{s} = getelementptr %Block, ptr %lanes, i64 %index.{s}
%mask.bits.{s} = trunc i32 %mask.{s} to i{width}
%chosen.{s} = bitcast i{width} %mask.bits.{s} to <{width} x i1>
{body}
%flag.bits = bitcast {flag} to i{width}
%flag.wide = zext i{width} %flag.bits to i32
%flag.live = and i32 %flag.wide, %mask.{s}
store i32 %flag.live, ptr %flag.at
br label %{s}
{s}:
%flag.old = load i32, ptr %flag.at
%union.{s} = or i32 %seen.{s}, %flag.old
%following.{s} = add i64 %index.{s}, 1
%more.{s} = icmp ult i64 %following.{s}, %blocks
br i1 %more.{s}, label %test.{s}, label %done.{s}
done.{s}:"""
_UNFLAGGED_LOOP = "\n".join(
    line for line in _LOOP.splitlines() if "%flag" not in line and "%union" not in line
)


def _store(body: Body, operand: str, row: int) -> None:
    # The store is volatile, or LLVM would turn a choice between a row and a new value into a masked
    # store. On AMD's AVX2 processors that costs several times the blend and the store together.
    body.lines.append(f"store volatile {operand}, ptr {body.in_block(row)}, align 64")


def _update(body: Body, old: Value, value: Value, each: Pass, nodes: Container[Value]) -> None:
    operand = body.typed(value)
    if each.masked:
        choice = f"{vector('i1')} %chosen.{body.skip}, {operand}, {body.typed(old)}"
        operand = f"{vector(old.kind)} {body.write(f'select {choice}')}"
    elif old in nodes:
        body.typed(old)  # Later formulas need the value from before this store.
    _store(body, operand, old.detail)


def _pass_function(
    module: Module, program: Program, name: str, all_nodes: dict[str, dict[Value, int]]
) -> tuple[str, int]:
    """Return the text of a pass's function, and how many rows it needs."""
    each, nodes = program.passes[name], all_nodes[name]
    body = Body(module, large=length(nodes) > LARGE)
    stages = plan_stages(each, nodes, program.marks.get("random", ()), len(program.rows))
    loops = []
    for number, stage in enumerate(stages):
        body.skip, body.names, body_start = f"stage{number}", {}, len(body.lines)
        for value, row in stage.parks.items():
            if row not in stage.stores:
                _store(body, body.typed(value), row)
        flag, late = "", {}
        if stage is stages[-1] and each.flag.varying:
            # A path is finished only when it is flagged, so what no step or score reads can wait.
            read = nodes.keys() | all_nodes.get("score", {})
            late = {i: x for i, x in stage.stores.items() if program.rows[i].stored not in read}
        for index, value in stage.stores.items():
            if index not in late:
                _update(body, program.rows[index].stored, value, each, nodes)
        if stage is stages[-1]:
            flag = body.typed(each.flag)
        if late:
            body.only_if_any(flag, "late")
            for index, value in late.items():
                _store(body, body.typed(value), index)
            body.lines += ["br label %late.end", "late.end:"]
        loop, text = _LOOP if flag else _UNFLAGGED_LOOP, "\n".join(body.lines[body_start:])
        loops.append(loop.format(s=body.skip, width=WIDTH, body=text, flag=flag))
        body.parked |= stage.parks
    function = define(_HEAD.format(name=name), [*loops, f"ret i32 %union.{body.skip}"])
    return function, max([len(program.rows) - 1, *body.parked.values()]) + 1


def _prepare_function(module: Module) -> str:
    body = Body(module, scalar=True)
    for node, slot in list(module.slots.items()):
        if node.op != "input":
            body.lines.append(f"store {body.typed(node)}, ptr {body.address('%shared', slot)}")
    return define(_HEAD.format(name="prepare"), [*body.lines, "ret i32 0"])


def emit(program: Program) -> Kernel:
    drop_unread_rows(program)
    module = Module(program)
    nodes = {name: nodes_of(each) for name, each in program.passes.items()}
    functions, needs = zip(*(_pass_function(module, program, name, nodes) for name in nodes))
    read = {x.detail for name in nodes.keys() - {"begin"} for x in nodes[name] if x.op == "row"}
    own = {*program.marks["path"], *program.marks.get("random", ())}
    prepare, rows = _prepare_function(module), max(needs)
    source = "\n".join(
        [
            f"%Block = type [{rows * WIDTH} x double]",
            "@never = internal constant i1 false",
            *module.declarations.values(),
            *functions,
            prepare,
            'attributes #0 = { nounwind "prefer-vector-width"="512" }',
            '!0 = !{!"branch_weights", i32 1, i32 2000}',
        ]
    )
    return Kernel(
        source=sys.intern(source),  # The points of a sweep then share it.
        passes=(*program.passes, "prepare"),
        rows=rows,
        state_rows=len(program.rows),
        slots=len(module.slots),
        inputs={name: node.detail for name, node in program.inputs.items()},
        defaults=program.defaults,
        marks=program.marks | {"carried": sorted(read - own)},
        instructions={name: length(each) for name, each in nodes.items()},
    )
