"""A lane program: the rows that a path carries, and the passes that update them."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from .lanes import Kind, Operand, Value, lift, where


class Row:
    """A row is a variable of a path. Assign to `value` to update it in the pass being traced."""

    def __init__(self, index: int, kind: Kind) -> None:
        self.index = index
        self.stored = self.value = Value("row", kind, detail=index)


@dataclass
class Pass:
    """A pass gives some rows new values, and flags the lanes that need the walk's attention."""

    stores: dict[int, Value]
    flag: Value = field(default_factory=lambda: lift(False, "i1"))
    masked: bool = False
    """Lanes outside the caller's mask must keep their values."""


class Program:
    """A program traces its passes in turn. The first is `begin`, which starts a path in a lane."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.inputs: dict[str, Value] = {}
        self.defaults: dict[str, float | np.ndarray] = {}
        self.passes: dict[str, Pass] = {}
        self.marks: dict[str, list[int]] = {}
        self.when_sealed: list[Callable[[], None]] = []
        self.path = self.blank_row("i64")  # The walk writes the path's index here.
        self.mark("path", [self.path])

    def blank_row(self, kind: Kind = "double") -> Row:
        """Add a row that is written before it is read."""
        self.rows.append(Row(len(self.rows), kind))
        return self.rows[-1]

    def row(self, start: Operand) -> Row:
        """Add a row that has the value `start` when a path begins. Do so before sealing `begin`."""
        row = self.blank_row(lift(start).kind)
        row.value = lift(start)
        return row

    def output(self, value: Value) -> Row:
        """Add a row in which the pass being traced leaves a result."""
        row = self.blank_row()
        row.value = value
        return row

    def input(self, name: str, kind: Kind = "double") -> Value:
        """Return a number that is the same in all lanes, and is given when the program runs."""
        return self.inputs.setdefault(name, Value("input", kind, detail=len(self.inputs)))

    def setting(self, number: float, name: str = "") -> Value:
        """Return an input with a known value, which can change without compiling again."""
        name = name or f"setting{len(self.inputs)}"
        self.defaults[name] = float(number)
        return self.input(name)

    def array(self, name: str, values: np.ndarray | None = None) -> Value:
        """Return an input for `lookup`. Without `values`, they are given at run time."""
        if values is not None:
            self.defaults[name] = np.ascontiguousarray(values, float)
        return self.input(name, "i64")

    @contextlib.contextmanager
    def only_where(self, condition: Value, rows: Iterable[Row]) -> Iterator[None]:
        """What is assigned to these rows inside takes effect only where the condition holds."""
        before = [(row, row.value) for row in rows]
        yield
        for row, value in before:
            row.value = where(condition, row.value, value)

    def mark(self, name: str, rows: Iterable[Row]) -> None:
        """Name rows that the walk, or whoever calls it, must find."""
        self.marks[name] = [row.index for row in rows]

    def seal(self, name: str, flag: Value | None = None) -> None:
        """End the pass `name` with the assignments made since the last one."""
        # The generator's rows come first and go last, so each draw is made where it is needed.
        stores = {row.index: row.value for row in self.rows[::-1] if row.value is not row.stored}
        self.passes[name] = Pass(stores, masked=name == "begin")
        if flag is not None:
            self.passes[name].flag = flag
        for row in self.rows:
            row.value = row.stored
        for reset in self.when_sealed:
            reset()
