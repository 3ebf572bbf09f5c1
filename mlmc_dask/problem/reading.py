"""This is the first pass, from a problem's keys to the system as it was typed.

Names are declared first, since every expression may use them. Then all is parsed and the walls are
counted, so that whatever breaks a limit is refused before any costly algebra. The checks that need
the whole system come last.
"""

import functools
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import sympy
from sympy import Expr

from ..errors import InputError, at
from ..textfiles import shorten
from . import functions as f
from .correlation import read_correlation
from .counters import JumpTables
from .declarations import Declarer, parse_entry
from .definitions import reaching, read_derived, with_definitions
from .equations import is_stratonovich, read_equations
from .operations import FUNCTIONALS
from .parser import Scope
from .probing import jumps_in
from .quantities import checked_quantities, parse_quantities
from .regions import parse_regions, with_regions
from .system import System
from .terms import Term, components, labelled
from .times import read_times
from .walls import check_walls, is_conormal, read_walls

AT_THE_STOP = ("tau", "exited", "crossed", *FUNCTIONALS)


class _Names(NamedTuple):
    """The names that an expression may use depend on when it is evaluated."""

    states: dict[str, Term]
    constant: Scope
    running: Scope
    late_definitions: list[str]
    """These entries of [define] use something that is known only at a path's stop."""


def read_system(keys: Mapping[str, Any], *, swept_start: bool = False) -> System:
    """Read keys that `checked_keys` has passed. A `swept_start` may be outside the domain."""
    system, names = _declare(keys)

    regions = {key: parse_regions(keys, key, names.running) for key in ("domain", "barriers")}
    with at("progress"):
        progress = _read_progress(keys.get("progress"), names.running, system)
    terms = parse_quantities(keys["estimate"], _final_scope(keys, names, system))
    derived = read_derived(
        keys.get("derived", {}), terms, names.constant, system.declarations.random
    )
    walls, written_walls = read_walls(keys.get("walls", []), names.running, system)
    jumps = JumpTables(keys.get("jumps", {}), names.running)
    equations = read_equations(
        keys["sde"], names.states, names.running, jumps, stratonovich=is_stratonovich(keys)
    )
    with at("correlation"):
        correlation = read_correlation(
            keys.get("correlation", 0), equations.noises, names.constant, system.declarations
        )

    system = replace(system, equations=equations, correlation=correlation, progress=progress)
    system = with_regions(system, regions, swept_start=swept_start)
    system = replace(system, walls=walls, conormal=is_conormal(keys))
    check_walls(written_walls, system)
    quantities = checked_quantities(terms, system)
    for name in derived.keys() & quantities.keys():
        raise InputError(f"[derived] {shorten(name)}: another quantity has this name")
    return replace(
        system, quantities=MappingProxyType(quantities), derived=MappingProxyType(derived)
    )


def _declare(keys: Mapping[str, Any]) -> tuple[System, _Names]:
    """Read the parameters, the times and the start, into a system that has nothing else yet."""
    declarer, defined = Declarer(keys.get("tables", {})), keys.get("define", {})
    own = {*keys.get("parameters", {}), *keys.get("tables", {}), *defined, *keys["start"]}
    late = reaching(defined, {*AT_THE_STOP} - own, "define")
    varying = [x for x in reaching(defined, {*keys["start"], "t"}, "define") if x not in late]
    not_constant = {*keys["start"], *varying, *late}
    declarer.add_parameters(
        keys.get("parameters", {}),
        {name: entry for name, entry in defined.items() if name not in not_constant},
        keys.get("horizon"),
        not_constant,
        shifted="start_time" in keys,
    )
    constant = declarer.scope(not_constant)
    times = read_times(keys, declarer, constant)
    states, starts = _read_start(
        keys["start"], declarer, declarer.scope(not_constant, may_draw=True)
    )
    symbols = tuple(symbol for term in states.values() for symbol in components(term))
    system = System(declarer.declarations, times, tuple(starts), symbols, tuple(starts.values()))
    running = Scope(
        {**constant.names, **states, "t": f.TIME + times.origin},
        frozenset(late),
        states=frozenset(states),
        jumps_in=functools.partial(jumps_in, system=system),
        tables=constant.tables,
    )
    return system, _Names(states, constant, with_definitions(running, defined, varying), late)


def _read_start(
    table: Mapping[str, Any], declarer: Declarer, scope: Scope
) -> tuple[dict[str, Term], dict[str, Expr]]:
    """Return the symbols of each state, and the start value of each component by its name."""
    states: dict[str, Term] = {}
    starts: dict[str, Expr] = {}
    for name, entry in table.items():
        with at(f"[start] {name}"):
            start = declarer.add(parse_entry(entry, scope))
        own = [sympy.Symbol(f"x{len(starts) + i:04}") for i in range(len(components(start)))]
        states[name] = tuple(own) if isinstance(start, tuple) else own[0]
        starts |= labelled(name, start)
        declarer.names[name] = start
    return states, starts


def _final_scope(keys: Mapping[str, Any], names: _Names, system: System) -> Scope:
    """Return the scope of the quantities, which may also use what is known only at the stop."""
    stop = {"tau": f.TAU + system.times.origin, "exited": f.EXITED, "crossed": f.CROSSED}
    final = replace(names.running, names={**names.running.names, **stop}, functionals=True)
    return with_definitions(final, keys.get("define", {}), names.late_definitions)


def _read_progress(entry: Any, running: Scope, system: System) -> Expr | None:
    if entry is None:
        return None
    term = parse_entry(entry, running)
    if not isinstance(term, Expr) or not term.has(*system.states):
        raise InputError('expected one number that depends on the state, such as "x + y"')
    return term
