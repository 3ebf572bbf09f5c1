"""A problem's symbolic form: equations, faces and quantities."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import sympy
from sympy import Expr

from ..errors import InputError, at
from ..textfiles import shorten
from . import functions as f
from .correlation import read_correlation
from .counters import JumpTables
from .declarations import Declarations, parse_entry
from .definitions import reaching, read_derived, with_definitions
from .equations import read_equations
from .evaluate import Evaluator
from .faces import Face, FaceFinder, clauses
from .operations import FUNCTIONALS
from .outset import check_integrals, checked_at_the_start
from .parser import Scope, parse
from .probing import jumps_in
from .stratonovich import is_stratonovich, to_ito
from .terms import Term, components, labelled
from .times import Times
from .tokens import SIGNS
from .walls import check_walls, is_conormal, read_walls

AT_THE_STOP = ("tau", "exited", "crossed", *FUNCTIONALS)

Written: TypeAlias = list[tuple[str, tuple[Expr, ...]]]
"""The entries of `domain` or `barriers`: each one's text, with its conditions."""


class Model:
    """The symbolic form, in symbols of our own. With a `swept_start`, that may be outside.

    The keys are those that `checked_keys` returns, so most limits on input have been checked.
    """

    def __init__(self, keys: Mapping[str, Any], *, swept_start: bool = False) -> None:
        self.declarations = declared = Declarations(keys.get("tables", {}))
        defined, own = (
            keys.get("define", {}),
            {*keys.get("parameters", {}), *keys.get("tables", {})},
        )
        late = reaching(defined, {*AT_THE_STOP} - own - {*defined, *keys["start"]}, "define")
        varying = [x for x in reaching(defined, {*keys["start"], "t"}, "define") if x not in late]
        elsewhere = {*keys["start"], *varying, *late}
        declared.add_parameters(
            keys.get("parameters", {}),
            {name: entry for name, entry in defined.items() if name not in elsewhere},
            keys.get("horizon"),
            elsewhere,
            shifted="start_time" in keys,
        )
        constants = declared.scope(elsewhere)
        self.times = Times(keys, declared, constants)
        self.horizon = self.times.length
        """From the start, and infinite if there is none."""
        states = self._read_start(keys["start"], declared.scope(elsewhere, may_draw=True))
        self.at_start = self.evaluator([declared.value(x) for x in self.start], np.float64(0))
        """With typical values for whatever is random."""
        names = {**constants.names, **states, "t": f.TIME + self.times.origin}
        jumps = functools.partial(jumps_in, model=self)
        running = Scope(
            names,
            frozenset(late),
            states=frozenset(states),
            jumps_in=jumps,
            tables=constants.tables,
        )
        running = with_definitions(running, defined, varying)

        # Whatever can break a limit comes first: parsing, and counting the walls.
        regions = {key: _parse_regions(keys, key, running) for key in ("domain", "barriers")}
        with at("progress"):
            self.progress = self._read_progress(keys.get("progress"), running)
        """The user's measure of how far a path is on its way to a rare event."""
        stop = {"tau": f.TAU + self.times.origin, "exited": f.EXITED, "crossed": f.CROSSED}
        final = replace(running, names={**running.names, **stop}, functionals=True)
        terms = _parse_quantities(keys["estimate"], with_definitions(final, defined, late))
        self.derived = read_derived(keys.get("derived", {}), terms, constants, declared.random)
        """Functions of the quantities' means."""
        self.walls, written_walls = read_walls(keys.get("walls", []), running, self)
        self._read_equations(keys, states, running, constants)

        self._read_regions(regions, swept_start=swept_start)
        self.conormal = is_conormal(keys)
        """Whether walls push along σσᵀn, and not along their normal n."""
        check_walls(written_walls, self)
        self._check_coefficients()
        self.quantities = self._checked_quantities(terms)
        for name in self.derived.keys() & self.quantities.keys():
            raise InputError(f"[derived] {shorten(name)}: another quantity has this name")

    def _read_equations(
        self, keys: Mapping[str, Any], states: dict[str, Term], running: Scope, constants: Scope
    ) -> None:
        jumps = JumpTables(keys.get("jumps", {}), running)
        written = read_equations(keys["sde"], states, running, jumps)
        with at("correlation"):
            self.correlation = read_correlation(
                keys.get("correlation", 0), written.noises, constants, self.declarations
            )
        self.equations, self.counters = written, written.counters
        if (throughout := is_stratonovich(keys)) or "∘" in str(keys["sde"]).translate(SIGNS):
            assert running.jumps_in
            named = dict(zip(self.state_names, self.states))
            self.equations = to_ito(
                written, named, self.correlation, running.jumps_in, throughout=throughout
            )
        rows = zip(self.states, self.equations.drift, self.equations.diffusion)
        self.moving = tuple(
            x for x, drift, noises in rows if drift != 0 or noises or not self.counters
        )
        """The components that change between jumps."""

    def _read_regions(self, regions: Mapping[str, Written], *, swept_start: bool) -> None:
        declared, self._swept_start = self.declarations, swept_start
        still = ({*self.states} - {*self.moving}) | declared.random
        confining = self.is_confined and not declared.is_random(*self.start)
        self._finder = FaceFinder(self.moving, still, self.at_start, confining=confining)
        self.conditions: dict[str, list[Expr]] = {"domain": [], "barriers": []}
        """As written: each holds inside the domain, or where a barrier is not crossed."""
        self.face_names: dict[Face, str] = {}
        """The text from which each face comes."""
        self.starts_outside = False
        """Whether every path does, as one at the end of a sweep may."""
        domain = self._regions("domain", regions["domain"])
        self.faces = tuple(dict.fromkeys(face for region in domain for face in region))
        self.barriers = tuple(self._regions("barriers", regions["barriers"]))
        """For each barrier, the faces of the region where it is not crossed."""
        by_chance = any(self._begins_by_chance(face.level) for face in self.faces)
        self.may_start_outside = (self.starts_outside or by_chance) and not self.times.monitored
        self.has_clauses = self._finder.has_clauses

    def _read_progress(self, entry: Any, running: Scope) -> Expr | None:
        if entry is None:
            return None
        term = parse_entry(entry, running)
        if not isinstance(term, Expr) or not term.has(*self.states):
            raise InputError('expected one number that depends on the state, such as "x + y"')
        return term

    @functools.cached_property
    def at_starts(self) -> Evaluator:
        """Those of some paths, if anything is random."""
        if not self.declarations.random:
            return self.at_start
        return self.started(self.declarations.drawn())

    def started(self, value: Evaluator) -> Evaluator:
        """These values of the parameters, with the start that they give."""
        value.values |= {x: value(start) for x, start in zip(self.states, self.start)}
        value.values[f.TIME] = np.float64(0)
        return value

    def _begins_by_chance(self, expression: Expr) -> bool:
        present = expression.free_symbols
        used = (start for x, start in zip(self.states, self.start) if x in present)
        return bool(self.declarations.random) and self.declarations.is_random(expression, *used)

    def evaluator(self, state: Any, time: Any) -> Evaluator:
        """Evaluates with NumPy at a state, given by component, and a time."""
        values = {**self.declarations.value.values, **dict(zip(self.states, state))}
        return Evaluator({**values, f.TIME: time})

    @functools.cached_property
    def watched(self) -> tuple[Face, ...]:
        """The faces of the domain and of all barriers that a path can cross within a step."""
        every = (*self.faces, *(face for region in self.barriers for face in region))
        passable = (face for face in every if face.level.has(f.TIME, *self.moving))
        return () if self.times.monitored else tuple(passable)

    @property
    def exits(self) -> dict[Face, str]:
        """The domain's faces and the walls that absorb, each with the text that it comes from."""
        walls = {wall.face: wall.name for wall in self.walls if wall.is_an_exit}
        return {face: self.face_names[face] for face in self.faces} | walls

    @property
    def gaps(self) -> list[Expr]:
        """Each is 0 on a face, a barrier or a wall that absorbs; also for what only jumps."""
        conditions = [*self.conditions["domain"], *self.conditions["barriers"]]
        found = [x.args[0] for each in conditions for x in sympy.ordered(each.atoms(f.Comparison))]
        return found + [x.level for x in clauses(x.face for x in self.walls if x.is_an_exit)]

    @property
    def has_exits(self) -> bool:
        return bool(self.exits)

    @property
    def stops_early(self) -> bool:
        """Whether a path can end before a horizon."""
        return self.has_exits or self.times.endless

    @property
    def is_confined(self) -> bool:
        """Whether a path can get beyond a face only by stopping on it."""
        return not (self.counters or self.times.monitored)

    def start_of(self, expression: Expr) -> str:
        """The start values that it uses, in words."""
        used = ((n, x) for n, x in zip(self.state_names, self.states) if expression.has(x))
        return shorten(", ".join(f"{name} = {self.at_start(x):g}" for name, x in used))

    def _read_start(self, table: Mapping[str, Any], constants: Scope) -> dict[str, Term]:
        states: dict[str, Term] = {}
        starts: dict[str, Expr] = {}
        for name, entry in table.items():
            with at(f"[start] {name}"):
                start = self.declarations.add(parse_entry(entry, constants))
            own = [sympy.Symbol(f"x{len(starts) + i:04}") for i in range(len(components(start)))]
            states[name] = tuple(own) if isinstance(start, tuple) else own[0]
            starts |= labelled(name, start)
            self.declarations.names[name] = start
        self.state_names, self.start = tuple(starts), tuple(starts.values())
        self.states = tuple(symbol for term in states.values() for symbol in components(term))
        return states

    def _check_coefficients(self) -> None:
        """A path that starts outside has no use for them."""
        if not self.may_start_outside or all(self.at_start(x.level) > 0 for x in self.faces):
            self.equations = checked_at_the_start(self)

    def _regions(self, key: str, written: Written) -> list[tuple[Face, ...]]:
        regions = []
        for text, conditions in written:
            with at(f"{key}: '{shorten(text)}'"):
                for condition in conditions:
                    region = condition if key == "domain" else f.negate(condition)
                    regions.append(tuple(self._finder.faces(region)))
                    self.face_names |= dict.fromkeys(regions[-1], shorten(text))
                    self.conditions[key].append(region)
                    if key == "domain" and not self._may_start(condition, regions[-1]):
                        self.starts_outside |= not self._begins_by_chance(condition)
                        if self._swept_start:
                            continue
                        raise InputError(
                            f"the start ({self.start_of(condition)}) is outside the domain"
                            " or on its boundary"
                        )
        return regions

    def _may_start(self, condition: Expr, faces: tuple[Face, ...]) -> bool:
        """On dates, the start is not looked at. A count may start on a face that includes it."""
        inside = self.at_starts.holds(condition)
        for face in () if self.counters else faces:
            inside = inside & (self.at_starts(face.level) > 0)
        return self.times.monitored or bool(np.any(inside))

    def _checked_quantities(self, terms: Mapping[str, Term]) -> dict[str, Expr]:
        quantities: dict[str, Expr] = {}
        has_exits = self.has_exits
        for name, term in terms.items():
            with at(f"[estimate] {shorten(name)}"):
                used = set().union(*(part.free_symbols for part in components(term)))
                if used & {f.TAU, f.EXITED} and not has_exits:
                    cause = ", or a wall that absorbs: these only reflect" * bool(self.walls)
                    raise InputError(
                        f'tau and exited need a domain, such as domain = ["x < 1"]{cause}'
                    )
                if f.CROSSED in used and not self.barriers:
                    raise InputError('crossed needs barriers, such as barriers = ["x > 5"]')
                self._check_times(components(term))
                check_integrals(components(term), self)
                if quantities.keys() & labelled(name, term).keys():
                    raise InputError("another quantity has this name")
            quantities |= labelled(name, term)
        return quantities

    def _check_times(self, quantities: tuple[Expr, ...]) -> None:
        for quantity in quantities:
            for value in quantity.atoms(f.PathValue):
                if self.declarations.is_random(value.args[1]):
                    raise InputError("at(): its time cannot depend on a random parameter")
                if not (time := self.at_start(value.args[1])) >= self.times.start:
                    raise InputError(f"at(): {time:g} is before the start, {self.times.start:g}")
            if not self.times.endless or self.has_exits:
                continue
            final = quantity.xreplace({x: sympy.Dummy() for x in quantity.atoms(f.Functional)})
            if final.has(f.TIME, *self.states):
                raise InputError("horizon is missing, and with no domain a path never stops")


def _parse_regions(keys: Mapping[str, Any], key: str, scope: Scope) -> Written:
    entries, written = keys.get(key, []), []
    for text in entries if isinstance(entries, list) else [entries]:
        with at(f"{key}: '{shorten(text)}'"):
            if not isinstance(text, str):
                raise InputError("expected an inequality in quotes")
            written.append((text, components(parse(text, scope))))
    return written


def _parse_quantities(table: Mapping[str, Any], scope: Scope) -> dict[str, Term]:
    terms = {}
    for name, entry in table.items():
        with at(f"[estimate] {shorten(name)}"):
            if not name.strip() or not name.isprintable():
                raise InputError("a quantity needs a printable name")
            terms[name] = parse_entry(entry, scope)
    return terms
