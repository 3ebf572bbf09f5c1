"""Reads `dX = a*dt + b*dW` into drifts and a sparse diffusion matrix, and `c*dN` into jumps."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Expr

from ..errors import InputError, at
from ..textfiles import shorten, suggestion
from . import functions as f
from .counters import Counter, JumpTables
from .declarations import parse_entry
from .limits import MAX_DIMENSION
from .operations import Term, components
from .parser import Scope, names_in
from .tokens import plain_name, resolve

_DT = sympy.Symbol("dt")


@dataclass(frozen=True)
class Equations:
    drift: tuple[Expr, ...]
    diffusion: tuple[dict[int, Expr], ...]
    """For each component of the state, the coefficient of each noise that drives it."""
    noises: tuple[str, ...]
    counters: tuple[Counter, ...]


def read_equations(
    table: Mapping[str, Any], states: Mapping[str, Term], scope: Scope, jumps: JumpTables
) -> Equations:
    entries = _by_state(table, states)
    noises = _noises(entries, states)
    symbols = [symbol for term in noises.values() for symbol in components(term)]
    if len(symbols) > MAX_DIMENSION:
        raise InputError(f"[sde]: more than the limit of {MAX_DIMENSION} noises")
    index = {symbol: position for position, symbol in enumerate(symbols)}
    scope = Scope({**scope.names, **noises, **jumps.names, "dt": _DT})
    drift: list[Expr] = []
    diffusion = []
    for name, state in states.items():
        with at(f"[sde] d{name}"):
            for side in _sides(parse_entry(entries[name], scope), state):
                coefficients = _linear_parts(side, {_DT, *index, *jumps.differentials})
                jumps.take_moves(len(drift), coefficients)
                drift.append(coefficients.pop(_DT, sympy.S.Zero))
                diffusion.append(dict(sorted((index[w], b) for w, b in coefficients.items())))
    labels = [
        f"{name}[{i}]" if isinstance(term, tuple) else name
        for name, term in noises.items()
        for i in range(len(components(term)))
    ]
    return Equations(tuple(drift), tuple(diffusion), tuple(labels), jumps.counters())


def _by_state(table: Mapping[str, Any], states: Mapping[str, Term]) -> dict[str, Any]:
    entries = {}
    for key, entry in table.items():
        written = plain_name(key)
        name = resolve(written[1:], states)
        with at(f"[sde] {shorten(key)}"):
            if written[:1] not in ("d", "D") or name not in states:
                hint = suggestion(
                    written, (f"d{state}" for state in states if state not in entries)
                )
                raise InputError(f"a key here is d and a name from [start]{hint}")
            if name in entries:
                raise InputError(f"'{name}' has two equations")
        entries[name] = entry
    for name in states.keys() - entries.keys():
        raise InputError(f"[sde]: '{name}' is in [start] but has no equation d{name}")
    return entries


def _noises(entries: Mapping[str, Any], states: Mapping[str, Term]) -> dict[str, Term]:
    """The noises in order of name, each with the length of the vector equations that use it."""
    lengths: dict[str, int] = {}
    for state, entry in entries.items():
        whole_vector = isinstance(states[state], tuple) and isinstance(entry, str)
        length = len(components(states[state])) if whole_vector else 0
        with at(f"[sde] d{state}"):
            texts = [
                x for x in (entry if isinstance(entry, list) else [entry]) if isinstance(x, str)
            ]
            for name in (resolve(x, ()) for text in texts for x in names_in(text)):
                if name.startswith("dW"):
                    if length and lengths.get(name, 0) not in (0, length):
                        raise InputError(f"{name} already drives a vector of another length")
                    lengths[name] = length or lengths.get(name, 0)

    def natural(name: str) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]

    return {
        name: tuple(sympy.Symbol(f"w{n}_{i}") for i in range(lengths[name]))
        or sympy.Symbol(f"w{n}")
        for n, name in enumerate(sorted(lengths, key=natural))
    }


def _sides(side: Term, state: Term) -> tuple[Expr, ...]:
    if not isinstance(side, tuple):
        return (side,) * len(components(state))
    if len(side) != len(components(state)):
        raise InputError(
            f"the right side has {len(side)} components and the state {len(components(state))};"
            " index a vector, or a noise that drives one, as in dW[0]"
        )
    return side


def _linear_parts(side: Expr, differentials: set[Expr]) -> dict[Expr, Expr]:
    present = side.free_symbols & differentials
    parts = {symbol: f.derivative(side, symbol) for symbol in present}
    inside = (part.args[0] for part in side.atoms(f.Where)), side.atoms(f.Condition), parts.values()
    if any(not x.free_symbols.isdisjoint(present) for group in inside for x in group):
        raise InputError("it must be linear in dt, the noises and the counters")
    if not f.is_zero(side.xreplace(dict.fromkeys(present, sympy.S.Zero))):
        raise InputError("a term has neither dt nor a noise (dW, dW1, ...) as a factor")
    return {symbol: part for symbol, part in parts.items() if part != 0}
