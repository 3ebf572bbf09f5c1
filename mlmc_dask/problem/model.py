"""A problem's symbolic form: equations, faces and quantities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from ..errors import InputError, at
from ..textfiles import shorten
from . import functions as f
from .correlation import read_correlation
from .declarations import Declarations, labelled, parse_entry
from .equations import read_equations
from .evaluate import Evaluator
from .faces import Face, FaceFinder
from .limits import MAX_DIMENSION, MAX_QUANTITIES
from .operations import Term, components
from .parser import Scope, parse


class Model:
    """The symbolic form, in symbols of our own."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.declarations = declared = Declarations()
        declared.add_parameters(keys.get("parameters", {}), keys["horizon"], set(keys["start"]))
        constants = Scope(dict(declared.names), frozenset(keys["start"]))
        self.horizon = float(declared.value(f.HORIZON))
        states = self._read_start(keys["start"], constants)
        running = Scope({**constants.names, **states, "t": f.TIME})
        self.equations = read_equations(keys["sde"], states, running)
        with at("correlation"):
            self.correlation = read_correlation(
                keys.get("correlation", 0), self.equations.noises, constants, declared.value
            )
        self.at_start = self.evaluator([declared.value(x) for x in self.start], np.float64(0))
        self._check_coefficients()
        self._finder = FaceFinder(self.states, self.at_start, confining=True)
        self.face_names: dict[Face, str] = {}
        """The text from which each face comes."""
        self.faces = tuple(dict.fromkeys(sum(self._regions(keys, "domain", running), ())))
        self.barriers = tuple(self._regions(keys, "barriers", running))
        """For each barrier, the faces of the region where it is not crossed."""
        self.has_clauses = self._finder.has_clauses
        self.quantities = self._read_quantities(keys["estimate"], running)

    def evaluator(self, state: Any, time: Any) -> Evaluator:
        """Evaluates with NumPy at a state, given by component, and a time."""
        values = {**self.declarations.value.values, **dict(zip(self.states, state))}
        return Evaluator({**values, f.TIME: time})

    @property
    def watched(self) -> tuple[Face, ...]:
        """The faces of the domain and of all barriers."""
        return (*self.faces, *(face for region in self.barriers for face in region))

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
                    inside = all(self.at_start(face.level) > 0 for face in regions[-1])
                    if key == "domain" and not (inside and self.at_start.holds(condition)):
                        start = zip(self.state_names, self.states)
                        shown = [
                            f"{n} = {self.at_start(x):g}" for n, x in start if condition.has(x)
                        ]
                        raise InputError(
                            f"the start ({shorten(', '.join(shown))}) is outside the domain"
                            " or on its boundary"
                        )
            if len(regions) > 2 * MAX_DIMENSION:
                raise InputError(f"{key}: more than the limit of {2 * MAX_DIMENSION} conditions")
        return regions

    def _read_quantities(self, table: Mapping[str, Any], running: Scope) -> dict[str, Expr]:
        stop = {"tau": f.TAU, "exited": f.EXITED, "crossed": f.CROSSED}
        scope = Scope({**running.names, **stop}, functionals=True)
        quantities: dict[str, Expr] = {}
        for name, entry in table.items():
            with at(f"[estimate] {shorten(name)}"):
                if not name.strip() or not name.isprintable():
                    raise InputError("a quantity needs a printable name")
                term = parse_entry(entry, scope)
                used = set().union(*(part.free_symbols for part in components(term)))
                if used & {f.TAU, f.EXITED} and not self.faces:
                    raise InputError('tau and exited need a domain, such as domain = ["x < 1"]')
                if f.CROSSED in used and not self.barriers:
                    raise InputError('crossed needs barriers, such as barriers = ["x > 5"]')
                if quantities.keys() & labelled(name, term).keys():
                    raise InputError("another quantity has this name")
            quantities |= labelled(name, term)
            if len(quantities) > MAX_QUANTITIES:
                raise InputError(f"[estimate]: more than the limit of {MAX_QUANTITIES} quantities")
        return quantities
