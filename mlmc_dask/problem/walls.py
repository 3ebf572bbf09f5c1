"""Reads `walls`, the reflecting (Neumann) boundaries, and where they absorb a path instead."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sympy import Expr, S

from ..errors import InputError, at
from ..textfiles import match_keys, shorten, suggestion
from . import functions as f
from .boundaries import Boundary, BoundaryFinder, Wall, clauses
from .declarations import parse_entry
from .limits import MAX_WALLS
from .parser import Scope, parse
from .probing import Probe
from .system import System
from .terms import by_component, components

REFLECTIONS = ("conormal", "normal")
ROUNDING = 1e-12
"""A start may be beyond a wall by this relative error, so (cos 1, sin 1) is on the unit circle."""


def is_conormal(keys: Mapping[str, Any]) -> bool:
    with at("reflection"):
        written = keys.get("reflection", REFLECTIONS[0])
        if (kind := str(written).strip().lower()) not in REFLECTIONS:
            hint = suggestion(kind, REFLECTIONS)
            raise InputError(f'expected "conormal" or "normal", not {shorten(written)}{hint}')
        if "reflection" in keys and not keys.get("walls"):
            raise InputError("there are no walls to reflect from")
    return kind == "conormal"


class _KnownLevels:
    """This collects levels, to find one on which another level is 0, however the two were typed.

    Only levels in the same components can be alike. Points are found on each of them once, and a
    level is tried at the points of all of them together.
    """

    def __init__(self, system: System) -> None:
        self._probe = Probe(system)
        self._count = 0
        self._levels: dict[frozenset[Expr], list[tuple[int, Expr]]] = {}
        self._points: dict[Expr, np.ndarray] = {}

    def add(self, level: Expr) -> None:
        self._levels.setdefault(self._probe.states_in(level), []).append((self._count, level))
        self._count += 1

    def index_under(self, level: Expr) -> int | None:
        """Return the index of the first known level on which this one is 0, if there is one."""
        alike = self._levels.get(self._probe.states_in(level))
        if not alike or alike[0][1] == level:
            return alike[0][0] if alike else None
        for _, other in alike:
            if other not in self._points:
                self._points[other] = self._probe.points_on(other)
        places = np.hstack([self._points[other] for _, other in alike])
        vanishes = self._probe.vanishes(level, places)
        return next((k for (k, x), zero in zip(alike, vanishes) if zero or x == level), None)


def read_walls(entries: Any, scope: Scope, system: System) -> tuple[tuple[Wall, ...], list[Wall]]:
    """Return the distinct walls, and for `check_walls` all the walls as they were written.

    Several entries for one wall, each with its own window, are merged.
    """
    walls: list[Wall] = []
    written: list[Wall] = []
    random, one_start = system.declarations.random, not system.declarations.is_random(*system.start)
    finder = BoundaryFinder(system.states, random, system.at_start, confining=one_start)
    known = _KnownLevels(system)
    for entry in entries if isinstance(entries, list) else [entries]:
        with at("walls"):
            given = _in_full(entry)
        with at(f"walls: '{shorten(given['inside'])}'"):
            for wall in _walls_of(given, scope, finder):
                written.append(wall)
                if (k := known.index_under(wall.boundary.level)) is None:
                    walls.append(wall)
                    known.add(wall.boundary.level)
                else:
                    absorbs = f.Either(walls[k].absorbs, wall.absorbs)
                    reactivity = walls[k].reactivity + wall.reactivity
                    walls[k] = replace(walls[k], absorbs=absorbs, reactivity=reactivity)
                if len(walls) > MAX_WALLS:
                    raise InputError(f"more than the limit of {MAX_WALLS} walls")
    return tuple(walls), written


def _in_full(entry: Any) -> dict[str, Any]:
    keys = ("inside", "absorbs", "reactivity")
    given = match_keys(entry, keys) if isinstance(entry, dict) else {"inside": entry}
    if not isinstance(given.get("inside"), str):
        raise InputError('expected an inequality in quotes, or { inside = "x > 0", ... }')
    return given


def _walls_of(given: dict[str, Any], scope: Scope, finder: BoundaryFinder) -> Iterator[Wall]:
    terms = [parse(given["inside"], scope)]
    for key in ("absorbs", "reactivity"):
        with at(key):
            terms.append(parse_entry(given.get(key, 0), scope))
            if isinstance(terms[-1], tuple) and not isinstance(terms[0], tuple):
                raise InputError("must be one value, as the wall is one")
    for inside, absorbs, reactivity in components(by_component(sympy.Tuple, *terms)):
        if not (absorbs in (0, 1) or isinstance(absorbs, f.Condition)):
            raise InputError("absorbs: expected a condition; for a rate, write reactivity")
        for boundary in finder.boundaries(inside):
            if boundary.level.free_symbols.isdisjoint(finder.states):
                raise InputError("it must be an inequality in the state, such as x > 0")
            yield Wall(boundary, absorbs, reactivity, shorten(given["inside"]))


def check_walls(written: list[Wall], system: System) -> None:
    """Refuse a wall that does not fit the start, the noise or the domain."""
    pieces, owners = _KnownLevels(system), []
    for wall in written:
        with at(f"walls: '{wall.name}'"):
            _check(wall, system)
        for piece in _pieces(wall, system):
            pieces.add(piece.level)
            owners.append(wall)
    if not system.is_confined:
        return
    for boundary in system.absorbing:
        for clause in clauses([boundary]):
            if (k := pieces.index_under(clause.level)) is not None:
                raise InputError(
                    f"walls: '{owners[k].name}': the domain's '{system.boundary_names[boundary]}'"
                    " lies on it, and would absorb every path that it reflects; leave one out, or"
                    " give the wall the key 'absorbs'"
                )


def _pieces(wall: Wall, system: System) -> list[Boundary]:
    return [x for x in clauses([wall.boundary]) if _states_in(x.level, system)]


def _check(wall: Wall, system: System) -> None:
    level, value = wall.boundary.level, system.at_start
    slopes = f.gradient(level, _states_in(level, system).keys())
    size = sum(abs(value(x * slope)) for x, slope in slopes.items())
    if not np.any(system.at_starts(level) >= -ROUNDING * np.nan_to_num(size)):
        raise InputError(f"the start ({system.start_of(level)}) is beyond it")
    if not wall.reactivity.has(f.TIME, *system.states) and not 0 <= value(wall.reactivity) < np.inf:
        raise InputError(f"reactivity: it is {value(wall.reactivity):g}, and must be 0 or more")
    for piece in _pieces(wall, system):
        if system.conormal and not _has_noise_across(piece, system):
            raise InputError(
                'no noise acts across it, so it has no conormal; set reflection = "normal",'
                " and paths slide along it"
            )


def _states_in(level: Expr, system: System) -> dict[Expr, int]:
    present = level.free_symbols
    return {x: i for i, x in enumerate(system.states) if x in present}


def _has_noise_across(boundary: Boundary, system: System) -> bool:
    loadings: dict[int, Expr] = {}
    states = _states_in(boundary.level, system)
    slopes = f.gradient(boundary.level, states.keys())
    for x, i in states.items():
        for k, b in system.equations.diffusion[i].items():
            loadings[k] = loadings.get(k, S.Zero) + slopes[x] * b
    return not all(map(f.is_zero, loadings.values()))


def lies_on(level: Expr, boundary: Boundary, system: System) -> bool:
    """Tell whether `level` is 0 all over the boundary, however the two were typed."""
    known = _KnownLevels(system)
    known.add(boundary.level)
    return known.index_under(level) is not None


def unexpected_pushes(system: System) -> Iterator[str]:
    """Yield a warning for each wall whose conormal pushes a component that it does not name.

    People keep a free copy of a reflected component, to see how much that was pushed.
    """
    rows = system.equations.diffusion
    for wall in system.walls:
        named = _states_in(wall.boundary.level, system).values()
        noises = {k for i in named for k in rows[i]}
        if shared := [i for i, row in enumerate(rows) if i not in named and noises & row.keys()]:
            name = shorten(system.state_names[shared[0]])
            yield (
                f"walls: '{wall.name}' also pushes {name}, which has the same noise;"
                ' write reflection = "normal" if it should not, or else "conormal"'
            )
