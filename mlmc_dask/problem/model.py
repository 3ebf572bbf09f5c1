"""A problem's symbolic form: equations, faces and quantities."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from ..errors import InputError, at
from ..textfiles import shorten
from . import functions as f
from .correlation import read_correlation
from .counters import JumpTables
from .declarations import Declarations, labelled, parse_entry
from .equations import read_equations
from .evaluate import Evaluator
from .faces import Face, FaceFinder
from .limits import MAX_DIMENSION, MAX_QUANTITIES
from .operations import Term, components
from .parser import Scope, parse
from .times import Times
from .walls import is_conormal, read_walls


class Model:
    """The symbolic form, in symbols of our own."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.declarations = declared = Declarations()
        declared.add_parameters(
            keys.get("parameters", {}),
            keys.get("horizon"),
            set(keys["start"]),
            shifted="start_time" in keys,
        )
        constants = Scope(dict(declared.names), frozenset(keys["start"]))
        self.times = Times(keys, declared, constants)
        self.horizon = self.times.length
        """From the start, and infinite if there is none."""
        states = self._read_start(keys["start"], constants)
        time = f.TIME + self.times.origin
        running = Scope({**constants.names, **states, "t": time}, states=frozenset(states))
        jumps = JumpTables(keys.get("jumps", {}), running)
        self.equations = read_equations(keys["sde"], states, running, jumps)
        self.counters = self.equations.counters
        with at("correlation"):
            self.correlation = read_correlation(
                keys.get("correlation", 0), self.equations.noises, constants, declared.value
            )
        self.at_start = self.evaluator([declared.value(x) for x in self.start], np.float64(0))
        self._check_coefficients()
        rows = zip(self.states, self.equations.drift, self.equations.diffusion)
        self.moving = tuple(
            x for x, drift, noises in rows if drift != 0 or noises or not self.counters
        )
        """The components that change between jumps."""
        still = {*self.states} - {*self.moving}
        self._finder = FaceFinder(self.moving, still, self.at_start, confining=self.is_confined)
        self.conditions: dict[str, list[Expr]] = {"domain": [], "barriers": []}
        """As written: each holds inside the domain, or where a barrier is not crossed."""
        self.face_names: dict[Face, str] = {}
        """The text from which each face comes."""
        self.faces = tuple(dict.fromkeys(sum(self._regions(keys, "domain", running), ())))
        self.barriers = tuple(self._regions(keys, "barriers", running))
        """For each barrier, the faces of the region where it is not crossed."""
        self.conormal = is_conormal(keys)
        """Whether walls push along σσᵀn, and not along their normal n."""
        self.walls = read_walls(keys.get("walls", []), running, self)
        self.has_clauses = self._finder.has_clauses
        self.quantities = self._read_quantities(keys["estimate"], running)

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
    def has_exits(self) -> bool:
        return bool(self.faces) or any(wall.is_an_exit for wall in self.walls)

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
            if len(starts) > MAX_DIMENSION:
                raise InputError(f"[start]: more than the limit of {MAX_DIMENSION} components")
        self.state_names, self.start = tuple(starts), tuple(starts.values())
        self.states = tuple(symbol for term in states.values() for symbol in components(term))
        return states

    def _check_coefficients(self) -> None:
        rows = zip(self.state_names, self.equations.drift, self.equations.diffusion)
        for name, drift, diffusion in rows:
            if not all(np.isfinite(self.at_start(x)) for x in (drift, *diffusion.values())):
                raise InputError(f"[sde] d{name}: not a finite number at the start")
        for counter in self.counters:
            if not 0 <= (rate := self.at_start(counter.rate)) < np.inf:
                raise InputError(f"[jumps.{counter.name}] rate: it is {rate:g} at the start")

    def _regions(self, keys: Mapping[str, Any], key: str, scope: Scope) -> list[tuple[Face, ...]]:
        entries = keys.get(key, [])
        regions = []
        for text in entries if isinstance(entries, list) else [entries]:
            with at(f"{key}: '{shorten(text)}'"):
                if not isinstance(text, str):
                    raise InputError("expected an inequality in quotes")
                for condition in components(parse(text, scope)):
                    region = condition if key == "domain" else f.negate(condition)
                    regions.append(tuple(self._finder.faces(region)))
                    self.face_names |= dict.fromkeys(regions[-1], shorten(text))
                    self.conditions[key].append(region)
                    if key == "domain" and not self._may_start(condition, regions[-1]):
                        raise InputError(
                            f"the start ({self.start_of(condition)}) is outside the domain"
                            " or on its boundary"
                        )
            if len(regions) > 2 * MAX_DIMENSION:
                raise InputError(f"{key}: more than the limit of {2 * MAX_DIMENSION} conditions")
        return regions

    def _may_start(self, condition: Expr, faces: tuple[Face, ...]) -> bool:
        """On dates, the start is not looked at. A count may start on a face that includes it."""
        inside = bool(self.counters) or all(self.at_start(face.level) > 0 for face in faces)
        return self.times.monitored or (inside and bool(self.at_start.holds(condition)))

    def _read_quantities(self, table: Mapping[str, Any], running: Scope) -> dict[str, Expr]:
        stop = {"tau": f.TAU + self.times.origin, "exited": f.EXITED, "crossed": f.CROSSED}
        scope = replace(running, names={**running.names, **stop}, functionals=True)
        quantities: dict[str, Expr] = {}
        for name, entry in table.items():
            with at(f"[estimate] {shorten(name)}"):
                if not name.strip() or not name.isprintable():
                    raise InputError("a quantity needs a printable name")
                term = parse_entry(entry, scope)
                used = set().union(*(part.free_symbols for part in components(term)))
                if used & {f.TAU, f.EXITED} and not self.has_exits:
                    cause = ", or a wall that absorbs: these only reflect" * bool(self.walls)
                    raise InputError(
                        f'tau and exited need a domain, such as domain = ["x < 1"]{cause}'
                    )
                if f.CROSSED in used and not self.barriers:
                    raise InputError('crossed needs barriers, such as barriers = ["x > 5"]')
                self._check_times(components(term))
                if quantities.keys() & labelled(name, term).keys():
                    raise InputError("another quantity has this name")
            quantities |= labelled(name, term)
            if len(quantities) > MAX_QUANTITIES:
                raise InputError(f"[estimate]: more than the limit of {MAX_QUANTITIES} quantities")
        return quantities

    def _check_times(self, quantities: tuple[Expr, ...]) -> None:
        for quantity in quantities:
            for value in quantity.atoms(f.PathValue):
                if not (time := self.at_start(value.args[1])) >= self.times.start:
                    raise InputError(f"at(): {time:g} is before the start, {self.times.start:g}")
            if self.has_exits or not self.times.endless:
                continue
            final = quantity.xreplace({x: sympy.Dummy() for x in quantity.atoms(f.Functional)})
            if final.has(f.TIME, *self.states):
                raise InputError("horizon is missing, and with no domain a path never stops")
