"""Reads `dX = a*dt + b*dW` into drifts and a sparse diffusion matrix, and `c*dN` into jumps."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy
from sympy import Expr

from ..errors import InputError, at
from ..textfiles import shorten, suggestion
from . import functions as f
from .counters import Counter, JumpTables
from .declarations import names_used, parse_entry
from .matrices import WrongLengthError
from .parser import Scope
from .terms import Term, components
from .tokens import SIGNS, plain_name, resolve

CALCULI = ("ito", "stratonovich")
_DT = sympy.Symbol("dt")


@dataclass(frozen=True)
class Equations:
    drift: tuple[Expr, ...] = ()
    diffusion: tuple[Mapping[int, Expr], ...] = ()
    """For each component of the state, this has the coefficient of each noise that drives it."""
    noises: tuple[str, ...] = ()
    counters: tuple[Counter, ...] = ()
    stratonovich: tuple[Mapping[int, Expr], ...] = ()
    """This is the part of `diffusion` that is meant in Stratonovich's sense, if any is."""


def is_stratonovich(keys: Mapping[str, Any]) -> bool:
    """Tell whether the key `calculus` puts all of the noise in Stratonovich's sense."""
    written = keys.get("calculus", CALCULI[0])
    kind = str(written).strip().lower().replace("ô", "o").replace("ō", "o")
    if kind not in CALCULI:
        hint = suggestion(kind, CALCULI)
        raise InputError(
            f'calculus: expected "ito" or "stratonovich", not {shorten(written)}{hint}'
        )
    return kind == "stratonovich"


def read_equations(
    table: Mapping[str, Any],
    states: Mapping[str, Term],
    scope: Scope,
    jumps: JumpTables,
    *,
    stratonovich: bool,
) -> Equations:
    entries, by_products = by_state(table, states), dict[str, int]()
    noises, sides = _noises(entries, states, by_products), dict[str, Term]()
    known = {**scope.names, **noises, **jumps.names, "dt": _DT, "∘": f.CIRCLE}
    order = list(states)
    while len(sides) < len(order):
        with at(f"[sde] d{(name := order[len(sides)])}"):
            try:
                sides[name] = parse_entry(entries[name], replace(scope, names=known))
            except WrongLengthError as error:
                # In B @ dW, the matrix says how many noises there are.
                meant = {name for name, x in noises.items() if error.symbols & {*components(x)}}
                if not meant - by_products.keys():
                    raise
                by_products |= dict.fromkeys(meant - by_products.keys(), error.wanted)
                noises, sides = _noises(entries, states, by_products), {}
                known |= noises | jumps.names
    symbols = [symbol for term in noises.values() for symbol in components(term)]
    index = {symbol: position for position, symbol in enumerate(symbols)}
    differentials = {_DT, *index, *jumps.differentials}
    drift: list[Expr] = []
    diffusion = []
    for name, state in states.items():
        with at(f"[sde] d{name}"):
            for side in _sides(sides[name], state):
                coefficients = _linear_parts(side, differentials)
                jumps.take_moves(len(drift), coefficients)
                drift.append(coefficients.pop(_DT, sympy.S.Zero))
                diffusion.append(dict(sorted((index[w], b) for w, b in coefficients.items())))
    labels = [
        f"{name}[{i}]" if isinstance(term, tuple) else name
        for name, term in noises.items()
        for i in range(len(components(term)))
    ]
    equations = Equations(tuple(drift), tuple(diffusion), tuple(labels), jumps.counters())
    if stratonovich or "∘" in str(table).translate(SIGNS):
        return _with_stratonovich_part(equations, throughout=stratonovich)
    return equations


def _with_stratonovich_part(written: Equations, *, throughout: bool) -> Equations:
    """Record which noise is Stratonovich's, and remove the factor that the parser made of ∘."""
    plain = {f.CIRCLE: sympy.S.One}
    rows = tuple({k: b.xreplace(plain) for k, b in row.items()} for row in written.diffusion)
    marked = tuple({k: f.derivative(b, f.CIRCLE) for k, b in x.items()} for x in written.diffusion)
    drift = tuple(a.xreplace(plain) for a in written.drift)
    return replace(
        written, drift=drift, diffusion=rows, stratonovich=rows if throughout else marked
    )


def by_state(table: Mapping[str, Any], states: Mapping[str, object]) -> dict[str, Any]:
    """Return the entries of [sde] under the names of their states."""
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


def noise_lengths(
    entries: Mapping[str, Any], vectors: Mapping[str, int], by_products: Mapping[str, int]
) -> dict[str, int]:
    """Return the length of each noise, which is 0 for a scalar.

    A noise has the length that a matrix product needs, as given in `by_products`, or else that of
    the vector equations that use it. `vectors` has the lengths of the states that are vectors.
    """
    lengths: dict[str, int] = {}
    for state, entry in entries.items():
        length = vectors.get(state, 0) if isinstance(entry, str) else 0
        for name in (x for x in names_used(entry) if x.startswith("dW")):
            if length and lengths.get(name, 0) not in (0, length) and "@" not in str(entries):
                raise InputError(
                    f"[sde] d{state}: {name} already drives a vector of another length"
                )
            lengths[name] = by_products.get(name) or length or lengths.get(name, 0)
    return lengths


def _noises(
    entries: Mapping[str, Any], states: Mapping[str, Term], by_products: Mapping[str, int]
) -> dict[str, Term]:
    """Return the symbols of the noises, sorted by name so that dW2 comes before dW10."""
    vectors = {name: len(x) for name, x in states.items() if isinstance(x, tuple)}
    lengths = noise_lengths(entries, vectors, by_products)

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


def _slopes(side: Expr, differentials: set[Expr]) -> dict[Expr, Expr]:
    """Return the coefficient of each differential, and under the key 1 the part that has none.

    This takes one pass through the expression, since a row may have hundreds of differentials.
    """
    if side in differentials:
        return {side: sympy.S.One}
    if side.is_Add:
        terms = defaultdict(list)
        for term in side.args:
            for symbol, slope in _slopes(term, differentials).items():
                terms[symbol].append(slope)
        return {symbol: sympy.Add(*slopes) for symbol, slopes in terms.items()}
    carriers = [x for x in side.args if not x.free_symbols.isdisjoint(differentials)]
    if side.is_Mul and len(carriers) == 1:
        rest = sympy.Mul(*(x for x in side.args if x is not carriers[0]))
        inner = _slopes(carriers[0], differentials).items()
        return {symbol: rest if x is sympy.S.One else rest * x for symbol, x in inner}
    present = side.free_symbols & differentials
    slopes = {symbol: f.derivative(side, symbol) for symbol in present}
    inside = (x.args[0] for x in side.atoms(f.Where)), side.atoms(f.Condition), slopes.values()
    if any(not x.free_symbols.isdisjoint(present) for group in inside for x in group):
        raise InputError("it must be linear in dt, the noises and the counters")
    return slopes | {sympy.S.One: side.xreplace(dict.fromkeys(present, sympy.S.Zero))}


def _linear_parts(side: Expr, differentials: set[Expr]) -> dict[Expr, Expr]:
    parts = _slopes(side, differentials)
    if not f.is_zero(parts.pop(sympy.S.One, sympy.S.Zero)):
        raise InputError("a term has neither dt nor a noise (dW, dW1, ...) as a factor")
    return {symbol: part for symbol, part in parts.items() if part != 0}
