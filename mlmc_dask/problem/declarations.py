"""The names that a problem declares, and the numbers behind them."""

import graphlib
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from ..errors import InputError, at
from ..textfiles import shorten
from . import functions as f
from .evaluate import Evaluator
from .limits import MAX_LIST_LENGTH
from .operations import Term, components, number
from .parser import RESERVED, Scope, names_in, parse
from .tokens import is_name, plain_name


def plain_data(value: Any, depth: int = 0) -> Any:
    """The same in numbers, strings, lists and dicts alone, as an archive can hold it."""
    if depth > 4:
        raise InputError("its lists or tables are nested too deeply")
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        table = {}
        for key, entry in value.items():
            with at(shorten(key)):
                table[str(key)] = plain_data(entry, depth + 1)
        return table
    if isinstance(value, list | tuple):
        if len(value) > MAX_LIST_LENGTH:
            raise InputError(f"more than the limit of {MAX_LIST_LENGTH} components")
        return [plain_data(entry, depth + 1) for entry in value]
    if isinstance(value, str):
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if not abs(value) <= 1.7e308:  # type: ignore[operator]
            raise InputError(f"{shorten(value)} is not a finite number")
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    raise InputError(f"expected a number, an expression in quotes or a list, not {shorten(value)}")


def parse_entry(entry: Any, scope: Scope) -> Term:
    """A number, an expression, or a list of scalar ones."""
    if isinstance(entry, str):
        return parse(entry, scope)
    if isinstance(entry, dict) or entry == []:
        raise InputError("expected a number, an expression in quotes or a list of them")
    if not isinstance(entry, list):
        return number(entry)
    entries = tuple(parse_entry(part, scope) for part in entry)
    if any(isinstance(part, tuple) for part in entries):
        raise InputError("a list holds scalars, not vectors")
    return entries


def checked_names(table: Mapping[str, Any], title: str) -> dict[str, Any]:
    checked = {}
    for written, entry in table.items():
        name = plain_name(written)
        with at(f"[{title}] {shorten(written)}"):
            if not is_name(name):
                raise InputError("a name has letters, digits and _, and begins with a letter")
            if name in RESERVED or name.startswith("dW"):
                meaning = RESERVED.get(name, "a noise")
                raise InputError(f"the name is reserved for {meaning}; rename it, say to _{name}")
            if name in checked:
                raise InputError("declared twice")
        checked[name] = entry
    return checked


def in_order_of_use(entries: Mapping[str, Any], places: Mapping[str, str]) -> list[str]:
    """Each name after those that its entry uses. `places` are what to call them in a refusal."""
    needs = {}
    for name, entry in entries.items():
        with at(places[name]):
            texts = entry if isinstance(entry, list) else [entry]
            used = [used for x in texts if isinstance(x, str) for used in names_in(x)]
            needs[name] = [other for other in used if other in entries]
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise InputError(f"{places[circle[0]]}: defined by itself: {' → '.join(circle)}") from None


class Declarations:
    """Gives each declared number a symbol of our own, so that users' names reach no code.

    A plain number is an input, which a compiled kernel takes at run time. Any other entry is
    defined in terms of earlier symbols.
    """

    def __init__(self) -> None:
        self.names: dict[str, Term] = {}
        self.inputs: dict[Expr, float] = {}
        self.definitions: dict[Expr, Expr] = {}
        self.value = Evaluator({})

    def add(self, term: Term, symbol: Expr | None = None) -> Term:
        if isinstance(term, tuple):
            return tuple(self.add(part) for part in term)
        if symbol is None:
            symbol = sympy.Symbol(f"p{len(self.inputs) + len(self.definitions):05}")
        value = float(self.value(term))
        if not math.isfinite(value):
            raise InputError(f"its value is {value}, not a finite number")
        if term.is_Rational:
            self.inputs[symbol] = value
        else:
            self.definitions[symbol] = term
        self.value.values[symbol] = np.float64(value)
        return symbol

    def nudged(self, symbol: Expr, amount: float) -> Evaluator:
        """The values if one of them were larger by `amount`, with all that is defined by it."""
        value = Evaluator({})
        for each, term in (*self.inputs.items(), *self.definitions.items()):
            usual = np.float64(term) if each in self.inputs else value(term)
            value.values[each] = usual + amount * (each == symbol)
        return value

    def add_parameters(
        self, parameters: Mapping[str, Any], horizon: Any, states: set[str], *, shifted: bool
    ) -> None:
        """Parameters and the horizon may use one another, in any order that has no circle.

        If time is `shifted`, the horizon is not yet the length of a run, and need not be positive.
        """
        entries = {**parameters} | ({} if horizon is None else {"T": horizon})
        places = {name: f"[parameters] {name}" for name in parameters} | {"T": "horizon"}
        for name in in_order_of_use(entries, places):
            with at(places[name]):
                term = parse_entry(entries[name], Scope(self.names, frozenset(states)))
                if name == "T" and (
                    isinstance(term, tuple) or not (shifted or self.value(term) > 0)
                ):
                    raise InputError("must be one positive number")
                self.names[name] = self.add(
                    term, f.HORIZON if name == "T" and not shifted else None
                )


def labelled(name: str, term: Term) -> dict[str, Expr]:
    """A scalar under its name, or a vector's components under NAME[i]."""
    if not isinstance(term, tuple):
        return {name: term}
    return {f"{name}[{index}]": part for index, part in enumerate(components(term))}
