"""Reads the tables [jumps.N]: counters with their rates, and what each jump draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy
from sympy import Expr

from ..errors import InputError, at
from ..textfiles import shorten, suggestion
from . import functions as f
from .declarations import checked_names, in_order_of_use, parse_entry
from .parser import Scope
from .terms import Term, components
from .tokens import is_name, plain_name


@dataclass(frozen=True)
class Counter:
    """A counter is a point process N, whose jumps enter the equations through dN."""

    name: str
    rate: Expr
    moves: dict[int, Expr]
    """A jump adds these to the components, as functions of the state before it and the draws."""
    draws: dict[Expr, str]
    """Each jump draws these standard variates, each "normal" or "uniform"."""


class JumpTables:
    """This gives the equations a name for each counter and its keys, and collects the moves."""

    def __init__(self, tables: Mapping[str, Any], scope: Scope) -> None:
        self.names: dict[str, Term] = {}
        self.differentials: dict[Expr, Counter] = {}
        self._meanings: dict[Expr, dict[Expr, Expr]] = {}
        self._keys: dict[Expr, str] = {}
        for written, table in tables.items():
            with at(f"[jumps.{shorten(written)}]"):
                self._read(plain_name(written), table, scope)

    def _read(self, name: str, table: Any, scope: Scope) -> None:
        if not isinstance(table, dict):
            raise InputError("each counter has its own table, such as [jumps.N], with a rate in it")
        if not is_name(name) or name == "t" or name.startswith("W"):
            raise InputError(f"d{shorten(name)} cannot name a counter; call it N, say")
        if name in scope.states or f"d{name}" in {*scope.names, *self.names}:
            raise InputError(f"d{name} already has a meaning; rename the counter")
        rates = [key for key in table if key.strip().lower() == "rate"]
        if len(rates) != 1:
            hint = suggestion("rate", table).replace("did you mean", "is it")
            raise InputError(f"it needs one key 'rate'{hint}")
        with at("rate"):
            rate = parse_entry(table[rates[0]], scope)
            if isinstance(rate, tuple):
                raise InputError("must be one number; give each counter its own table")
        differential, draws = sympy.Symbol(f"n{len(self.differentials):04}"), dict[Expr, str]()
        self.names[f"d{name}"], self._meanings[differential] = differential, {}
        self.differentials[differential] = Counter(name, rate, {}, draws)
        entries = checked_names({k: x for k, x in table.items() if k != rates[0]}, f"jumps.{name}")
        known = dict(scope.names)
        for key in in_order_of_use(entries, {key: key for key in entries}):
            with at(key):
                if key in scope.names:
                    raise InputError("also declared in [parameters] or [start]")
                known[key] = parse_entry(entries[key], replace(scope, names=known, draws=draws))
                stand_ins = components(self._stand_in(key, known[key]))
                self._meanings[differential] |= dict(zip(stand_ins, components(known[key])))

    def _stand_in(self, key: str, term: Term) -> Term:
        """Return the symbols that stand for a key until it is known which counter it belongs to.

        Counters may share a key's name. In an equation it means the key of the counter beside it.
        """
        if key not in self.names:
            size, first = len(components(term)), len(self._keys)
            symbols = tuple(sympy.Symbol(f"k{first + i:04}") for i in range(size))
            self.names[key] = symbols if isinstance(term, tuple) else symbols[0]
            self._keys |= dict.fromkeys(symbols, key)
        if len(components(self.names[key])) != len(components(term)):
            raise InputError("another counter has a key of this name, of another length")
        return self.names[key]

    def take_moves(self, component: int, coefficients: dict[Expr, Expr]) -> None:
        """Move the counters' terms out of one component's coefficients, and into the counters."""
        for differential, coefficient in list(coefficients.items()):
            coefficient = coefficient.xreplace(self._meanings.get(differential, {}))
            for symbol in coefficient.free_symbols & self._keys.keys():
                raise InputError(
                    f"'{self._keys[symbol]}' is drawn at a jump, so it can only multiply the"
                    " counter in whose table it is"
                )
            if differential in self.differentials:
                if coefficient.has(f.CIRCLE):
                    raise InputError("∘ stands only before a noise, and not before a counter")
                self.differentials[differential].moves[component] = coefficient
                del coefficients[differential]

    def counters(self) -> tuple[Counter, ...]:
        for counter in self.differentials.values():
            if not counter.moves:
                raise InputError(f"[jumps.{counter.name}]: no equation has d{counter.name}")
        return tuple(self.differentials.values())
