"""Counts what a problem holds from its text alone, and refuses one that is over a limit.

This comes before any algebra, which costs a hundred times more. It refuses nothing for being
wrong: what makes no sense counts as one number, and the parser then says what the fault is.

An expression is read as an outline. That is an array of the expression's shape, which holds the
sign that each entry would have if every declared number were positive, or NaN if that is not
plain. The signs only serve to show which entries of a matrix cannot be 0.
"""

import ast
import functools
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, at
from ..textfiles import shorten
from . import limits
from .declarations import in_order_of_use
from .equations import by_state, noise_lengths
from .limits import LimitError
from .operations import DECLARABLE, FUNCTIONS, LAWS
from .parser import operands_of, syntax_of
from .tokens import plain_name, resolve

Outline: TypeAlias = Any

POSITIVE = np.float64(1)
UNKNOWN = np.float64("nan")


def check_sizes(keys: Mapping[str, Any]) -> None:
    """Refuse a problem that is over a limit. The keys must be plain data, with checked names."""
    _at_most("[jumps]", len(keys.get("jumps", {})), limits.MAX_COUNTERS, "counters")
    reader = _Reader(keys.get("tables", {}))
    _count_declarations(keys, reader)
    for key in ("domain", "barriers"):
        entries = _as_list(keys.get(key, []))
        count = sum(_length(reader.read(x, f"{key}: '{shorten(x)}'")) for x in entries)
        _at_most(key, count, limits.MAX_CONDITIONS, "conditions")
    _count_noises(keys, reader)
    for place, entry in _other_expressions(keys):
        reader.read(entry, place)
    _count_quantities(keys, reader)


def _at_most(place: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{place}: more than the limit of {limit} {what}")


def _as_list(entries: Any) -> list[Any]:
    return entries if isinstance(entries, list) else [entries]


def _length(outline: Outline) -> int:
    """Count the components. A matrix counts as one, since the parser will refuse it here."""
    return len(outline) if outline.ndim == 1 else 1


def _in_order(entries: Mapping[str, Any]) -> list[str]:
    """Sort the names so that each follows those it uses, or as written if that is impossible."""
    others = {name: x for name, x in entries.items() if isinstance(x, str | list)}
    try:
        order = in_order_of_use(others, dict.fromkeys(others, ""))
    except InputError:
        order = list(others)
    return [*(name for name in entries if name not in others), *order]


def _count_declarations(keys: Mapping[str, Any], reader: "_Reader") -> None:
    titles = {name: x for x in ("parameters", "define", "start") for name in keys.get(x, {})}
    entries = {name: keys[title][name] for name, title in titles.items()}
    numbers = components = 0
    for name in _in_order(entries):
        place = f"[{titles[name]}] {name}"
        outline = reader.read(entries[name], place)
        if titles[name] == "define":
            reader.names[name] = outline
            continue
        # Each number becomes a symbol of its own, but for the zeros of a matrix.
        if outline.ndim == 2:
            reader.names[name] = abs(outline)
            numbers += int(np.count_nonzero(abs(outline) > 0))
        else:
            reader.names[name] = np.ones(outline.shape) if outline.ndim else POSITIVE
            numbers += outline.size
        if titles[name] == "start":
            components += _length(outline)
            _at_most("[start]", components, limits.MAX_DIMENSION, "components")
        if numbers > limits.MAX_PARAMETERS:
            raise InputError(f"{place}: {limits.TOO_MANY_NUMBERS}")


def _count_noises(keys: Mapping[str, Any], reader: "_Reader") -> None:
    for counter, table in keys.get("jumps", {}).items():
        entries = {plain_name(k): x for k, x in table.items()} if isinstance(table, dict) else {}
        for key in _in_order(entries):
            outline = reader.read(entries[key], f"[jumps.{shorten(counter)}]: {shorten(key)}")
            reader.names.setdefault(key, outline)
    states = {name: reader.names[name] for name in keys["start"]}
    vectors = {name: len(x) for name, x in states.items() if x.ndim == 1}
    try:
        equations = by_state(keys["sde"], states)
        noises = noise_lengths(equations, vectors, {})
    except InputError:  # its cause may be elsewhere, such as a setting below a table's header
        return
    reader.names |= {name: np.ones(length or ()) for name, length in noises.items()}
    for name, entry in equations.items():
        reader.read(entry, f"[sde] d{name}")  # a product may give a noise another length
    count = sum(reader.names[name].size for name in noises)
    _at_most("[sde]", count, limits.MAX_DIMENSION, "noises")


def _other_expressions(keys: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the entries that add to no count but may be too long or deep, with their places."""
    for key in ("horizon", "start_time", "monitoring", "correlation", "progress"):
        yield key, keys.get(key)
    for wall in _as_list(keys.get("walls", [])):
        for entry in wall.values() if isinstance(wall, dict) else [wall]:
            yield f"walls: '{shorten(entry)}'", entry


def _count_quantities(keys: Mapping[str, Any], reader: "_Reader") -> None:
    estimates = {k: reader.read(x, f"[estimate] {shorten(k)}") for k, x in keys["estimate"].items()}
    count = sum(map(_length, estimates.values()))
    _at_most("[estimate]", count, limits.MAX_QUANTITIES, "quantities")
    reader.names |= estimates
    derived = keys.get("derived", {})
    for name in _in_order(derived):
        reader.names[name] = reader.read(derived[name], f"[derived] {shorten(name)}")
    count = sum(_length(reader.names[name]) for name in derived)
    _at_most("[derived]", count, limits.MAX_QUANTITIES, "quantities")


class _Reader:
    """A reader gives each expression an outline, of the shape that `parser.py` gives it."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.names: dict[str, Outline] = {}
        self._tables = tables
        self._functions = {*tables, *FUNCTIONS, *DECLARABLE, *LAWS, "diff"}
        self._words: list[str] = []
        self._numbers: list[float] = []

    def read(self, entry: Any, place: str) -> Outline:
        if not isinstance(entry, str | list):
            return np.sign(np.float64(entry)) if isinstance(entry, int | float) else UNKNOWN
        with at(place):
            return self._entry(entry)

    def _entry(self, entry: Any) -> Outline:
        if isinstance(entry, list):
            if all(isinstance(x, int | float) for x in entry):
                return np.sign(np.array(entry, float))
            return _listed([self._entry(part) for part in entry])
        if not isinstance(entry, str):
            return self.read(entry, "")
        try:
            tree, self._words, self._numbers = syntax_of(entry, self._functions)
        except LimitError:
            raise
        except InputError:
            return UNKNOWN
        return self._outline(tree, 0)

    def _name(self, word: str) -> str:
        return resolve(self._words[int(word[1:])], self.names)

    def _outline(self, node: ast.AST, depth: int) -> Outline:
        limits.check_depth(depth)
        outline = functools.partial(self._outline, depth=depth + 1)
        match node:
            case ast.Name(id=word) if word[0] == "c":
                return np.sign(self._numbers[int(word[1:])])
            case ast.Name(id=word):
                return self.names.get(self._name(word), UNKNOWN)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = operands_of(node, ast.Add, ast.Sub)
                return _sum([-outline(x) if negated else outline(x) for x, negated in terms])
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                factors = [outline(x) for x, _ in operands_of(node, ast.Mult, ast.Div)]
                return functools.reduce(np.multiply, factors) if _agree(factors) else UNKNOWN
            case ast.BinOp(op=ast.MatMult()):
                return self._product(outline(node.left), outline(node.right), node.right)
            case ast.BinOp(op=ast.Pow()):
                base, exponent = outline(node.left), outline(node.right)
                if exponent.ndim:
                    return _like([base, exponent])
                return np.where(base > 0, POSITIVE, UNKNOWN)
            case ast.UnaryOp(op=ast.USub()):
                return -outline(node.operand)
            case ast.List():
                return _listed([outline(entry) for entry in node.elts])
            case ast.Subscript():
                indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
                return np.full(outline(node.value).shape[len(indices) :], UNKNOWN)
            case ast.Call(func=ast.Name(id=word)):
                name, args = self._words[int(word[1:])], [outline(arg) for arg in node.args]
                if name == "dot" and len(args) == 2 and name not in self._tables:
                    left, right = (1, 0) if args[1].ndim == 1 > args[0].ndim else (0, 1)
                    return self._product(args[left], args[right], node.args[right])
                if name in ("sum", "mean", "norm") or (name in ("min", "max") and len(args) == 1):
                    return UNKNOWN
                return _like(args)
        return _like([outline(x) for x in ast.iter_child_nodes(node) if isinstance(x, ast.expr)])

    def _product(self, left: Outline, right: Outline, written: ast.expr) -> Outline:
        """Return a product's outline. In B @ dW, the matrix sets the number of noises."""
        if not left.ndim:
            return UNKNOWN
        if right.shape[:1] == left.shape[-1:]:
            total = left @ right
            return np.where(abs(total) == abs(left) @ abs(right), np.sign(total), UNKNOWN)
        words = (x.id for x in ast.walk(written) if isinstance(x, ast.Name) and x.id[0] == "n")
        for name in map(self._name, words):
            if name.startswith("dW"):
                self.names[name] = np.ones(left.shape[-1])
        return np.full(left.shape[:-1], UNKNOWN)


def _agree(outlines: list[Outline]) -> bool:
    """Tell whether the outlines can be combined component by component."""
    return len({x.shape for x in outlines} - {()}) < 2


def _like(outlines: list[Outline]) -> Outline:
    """Return the outline of an unknown function that is applied component by component."""
    shape = max((x.shape for x in outlines), default=())
    return np.full(shape, UNKNOWN) if shape and _agree(outlines) else UNKNOWN


def _sum(terms: list[Outline]) -> Outline:
    if not _agree(terms):
        return UNKNOWN
    total = sum(terms)
    return np.where(abs(total) == sum(map(abs, terms)), np.sign(total), UNKNOWN)


def _listed(entries: list[Outline]) -> Outline:
    if len({x.shape for x in entries}) != 1 or entries[0].ndim > 1:
        return UNKNOWN
    return np.array(entries)
