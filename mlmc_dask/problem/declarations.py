"""Keeps the names that a problem declares, and the numbers behind them."""

import graphlib
import math
import numbers
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from ..errors import InputError, at
from ..tabulated.splines import Interpolator
from ..textfiles import shorten
from . import functions as f
from .evaluate import NUMPY, Evaluator
from .limits import MAX_LIST_LENGTH, MAX_PARAMETERS, TOO_MANY_NUMBERS
from .lookups import Lookup
from .operations import number
from .parser import RESERVED, Scope, no_matrix, parse
from .terms import Matrix, Term, by_component, components, listed
from .tokens import is_name, names_in, plain_name, resolve

TYPICAL = {"normal": np.float64(0.123), "uniform": np.float64(0.549)}
"""These values stand in for random variates. They are near the median but not on it, since a value
of exactly 0 or 1 would be taken for a special case."""
SOME_PATHS = 4096
"""Random parameters are drawn for this many paths, to see what values they take."""
LARGEST = 1.7e308
"""A number of greater magnitude is not taken as finite."""


def plain_data(value: Any, depth: int = 0) -> Any:
    """Convert a value to numbers, strings, lists and dicts alone, which an archive can hold."""
    if depth > 4:
        raise InputError("its lists or tables are nested too deeply")
    if type(value) in (int, float) and abs(value) <= LARGEST:  # spares most the slow tests below
        return value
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
        if not abs(value) <= LARGEST:  # type: ignore[operator]
            raise InputError(f"{shorten(value)} is not a finite number")
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    raise InputError(f"expected a number, an expression in quotes or a list, not {shorten(value)}")


def parse_entry(entry: Any, scope: Scope, *, matrices: bool = False) -> Term:
    """Parse a number, an expression, or a list of them."""
    if isinstance(entry, str):
        return parse(entry, scope, matrices=matrices)
    if isinstance(entry, dict) or entry == []:
        raise InputError("expected a number, an expression in quotes or a list of them")
    if not isinstance(entry, list):
        return number(entry) if entry else sympy.S.Zero
    term = listed([parse_entry(part, scope) for part in entry])
    return term if matrices else no_matrix(term)


def names_used(entry: Any, declared: Collection[str] = ()) -> list[str]:
    if isinstance(entry, list):
        return [name for part in entry for name in names_used(part, declared)]
    return [resolve(name, declared) for name in names_in(entry)] if isinstance(entry, str) else []


def checked_names(table: Mapping[str, Any], title: str) -> dict[str, Any]:
    """Return the table with its names normalised. Refuse invalid, reserved or repeated names."""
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
    """Sort the names so that each follows those that its entry uses.

    A circular definition is refused, and `places` says what to call each name in that message.
    """
    needs = {
        k: [x for x in names_used(entry, entries) if x in entries] for k, entry in entries.items()
    }
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise InputError(f"{places[circle[0]]}: defined by itself: {' → '.join(circle)}") from None


@dataclass(frozen=True, eq=False)
class Declarations:
    """Each declared number has a symbol of our own, so that users' names reach no code.

    A plain number is an input, which a compiled kernel takes at run time. Any other entry is
    defined in terms of earlier symbols, and perhaps of variates that each path draws for itself.
    """

    names: Mapping[str, Term]
    inputs: Mapping[Expr, float]
    definitions: Mapping[Expr, Expr]
    tables: tuple[Lookup, ...]
    draws: Mapping[Expr, str]
    """These are standard variates, each "normal" or "uniform"."""
    random: Set[Expr]
    """These symbols differ from path to path."""
    value: Evaluator
    """This evaluates constants, with typical values for the random ones."""

    def is_random(self, *expressions: Expr) -> bool:
        return bool(self.random) and any(x.free_symbols & self.random for x in expressions)

    def with_inputs(self, more: Mapping[Expr, float]) -> "Declarations":
        inputs = MappingProxyType({**self.inputs, **more})
        return replace(self, inputs=inputs, value=Evaluator({**self.value.values, **more}))

    def fixed(self, term: Term) -> Term:
        """Return the term of a setting that all paths must share, or refuse it if it is random."""
        if self.is_random(*components(term)):
            raise InputError("it cannot depend on a random parameter")
        return term

    def _worked_out(
        self, variates: Mapping[Expr, Any], perturbations: Mapping[Expr, float]
    ) -> Evaluator:
        value = _evaluator(self.tables, variates)
        for each, term in (*self.inputs.items(), *self.definitions.items()):
            usual = np.float64(term) if each in self.inputs else value(term)
            value.values[each] = usual + perturbations.get(each, 0)
        return value

    def perturbed(self, symbol: Expr, amount: float) -> Evaluator:
        """Return the values with one symbol increased by `amount`, and all that depends on it."""
        return self._worked_out(
            {x: TYPICAL[law] for x, law in self.draws.items()}, {symbol: amount}
        )

    def drawn(self) -> Evaluator:
        """Return the values for `SOME_PATHS` paths, drawn with a fixed seed."""
        random = np.random.default_rng(0)
        variates = {x: getattr(random, law)(size=SOME_PATHS) for x, law in self.draws.items()}
        return self._worked_out(variates, {})


def _evaluator(tables: Iterable[Lookup], variates: Mapping[Expr, Any]) -> Evaluator:
    splines = {x.symbol: Interpolator(x.spline, NUMPY, lambda _, y: y) for x in tables}
    return Evaluator({**splines, **variates})


class Declarer:
    """This adds to `declarations` while a problem is read. Nothing else can change them."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        lookups = tuple(Lookup.of(name, k, x) for k, (name, x) in enumerate(tables.items()))
        self._shorthands: dict[str, Term | Lookup] = {x.name: x for x in lookups}
        self.names: dict[str, Term] = {}
        self._inputs: dict[Expr, float] = {}
        self._definitions: dict[Expr, Expr] = {}
        self._draws: dict[Expr, str] = {}
        self._random: dict[Expr, None] = {}
        self.value = _evaluator(lookups, {})
        self.declarations = Declarations(
            MappingProxyType(self.names),
            MappingProxyType(self._inputs),
            MappingProxyType(self._definitions),
            lookups,
            MappingProxyType(self._draws),
            self._random.keys(),
            self.value,
        )

    def scope(self, states: Collection[str], *, may_draw: bool = False) -> Scope:
        """Return the scope of the names that are constant along a path."""
        names, draws = self._shorthands | self.names, self._draws if may_draw else None
        tables = tuple(x.name for x in self.declarations.tables)
        return Scope(names, frozenset(states), draws=draws, variate="q", tables=tables)

    def add(self, term: Term, symbol: Expr | None = None) -> Term:
        """Declare each number of a term, and return the term with symbols in their places."""
        if isinstance(term, Matrix):
            return by_component(lambda x: x if x is sympy.S.Zero else self.add(x), term)
        if isinstance(term, tuple):
            return tuple(self.add(part) for part in term)
        if (count := len(self._inputs) + len(self._definitions)) >= MAX_PARAMETERS:
            raise InputError(TOO_MANY_NUMBERS)  # only algebra shows some entries not to be 0
        symbol = sympy.Symbol(f"p{count:05}") if symbol is None else symbol
        if variates := term.free_symbols & self._draws.keys():
            self.value.values |= {x: TYPICAL[self._draws[x]] for x in variates}
        if variates or self.declarations.is_random(term):
            self._random[symbol] = None
        value = float(self.value(term))
        if not math.isfinite(value):
            raise InputError(f"its value is {value}, not a finite number")
        if term.is_Rational:
            self._inputs[symbol] = value
        else:
            self._definitions[symbol] = term
        self.value.values[symbol] = np.float64(value)
        return symbol

    def add_parameters(
        self,
        parameters: Mapping[str, Any],
        shorthands: Mapping[str, Any],
        horizon: Any,
        elsewhere: Collection[str],
        *,
        shifted: bool,
    ) -> None:
        """Declare the parameters, the constant definitions and the horizon.

        They may use one another in any order that is not circular. If time is `shifted` by a
        `start_time`, the horizon is not yet the length of a run, and need not be positive.
        """
        entries = {**parameters, **shorthands} | ({} if horizon is None else {"T": horizon})
        places = {name: f"[parameters] {name}" for name in parameters} | {"T": "horizon"}
        places |= {name: f"[define] {name}" for name in shorthands}
        so_far = ChainMap[str, Any](self.names, self._shorthands)
        certain = replace(self.scope({*elsewhere, *entries}), names=so_far)
        drawing = replace(certain, draws=self._draws)
        for name in in_order_of_use(entries, places):
            with at(places[name]):
                scope = drawing if name in parameters else certain
                term = parse_entry(entries[name], scope, matrices=name != "T")
                if name in shorthands:
                    self._shorthands[name] = term
                    continue
                if name == "T" and (
                    isinstance(self.declarations.fixed(term), tuple)
                    or not (shifted or self.value(term) > 0)
                ):
                    raise InputError("must be one positive number")
                self.names[name] = self.add(
                    term, f.HORIZON if name == "T" and not shifted else None
                )
