"""Reads `[estimate]`, and checks that the problem gives each quantity a meaning."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from ..errors import InputError, at
from ..textfiles import shorten
from . import functions as f
from .declarations import parse_entry
from .parser import Scope
from .probing import advice_on_pole, has_integrable_pole
from .system import System
from .terms import Term, components, labelled


def parse_quantities(table: Mapping[str, Any], scope: Scope) -> dict[str, Term]:
    terms = {}
    for name, entry in table.items():
        with at(f"[estimate] {shorten(name)}"):
            if not name.strip() or not name.isprintable():
                raise InputError("a quantity needs a printable name")
            terms[name] = parse_entry(entry, scope)
    return terms


def checked_quantities(terms: Mapping[str, Term], system: System) -> dict[str, Expr]:
    """Return each component of each quantity under its own name."""
    quantities: dict[str, Expr] = {}
    for name, term in terms.items():
        with at(f"[estimate] {shorten(name)}"):
            for quantity in components(term):
                _check_outcomes(quantity, system)
                _check_times(quantity, system)
                _check_integrals(quantity, system)
            if quantities.keys() & labelled(name, term).keys():
                raise InputError("another quantity has this name")
        quantities |= labelled(name, term)
    return quantities


def _check_outcomes(quantity: Expr, system: System) -> None:
    used = quantity.free_symbols
    if used & {f.TAU, f.EXITED} and not system.has_exits:
        advice = 'tau and exited need a domain, such as domain = ["x < 1"]'
        if system.walls:
            advice += ", or a wall that absorbs: these only reflect"
        raise InputError(advice)
    if f.CROSSED in used and not system.barriers:
        raise InputError('crossed needs barriers, such as barriers = ["x > 5"]')


def _check_times(quantity: Expr, system: System) -> None:
    for value in quantity.atoms(f.PathValue):
        if system.declarations.is_random(value.args[1]):
            raise InputError("at(): its time cannot depend on a random parameter")
        if not (time := system.at_start(value.args[1])) >= system.times.start:
            raise InputError(f"at(): {time:g} is before the start, {system.times.start:g}")
    if system.times.endless and not system.has_exits:
        final = quantity.xreplace({x: sympy.Dummy() for x in quantity.atoms(f.Functional)})
        if final.has(f.TIME, *system.states):
            raise InputError("horizon is missing, and with no domain a path never stops")


def _check_integrals(quantity: Expr, system: System) -> None:
    for integrand in (x.args[0] for x in quantity.atoms(f.PathIntegral)):
        infinite = np.isinf(system.at_start(integrand)) and not system.may_start_outside
        if infinite and not has_integrable_pole(integrand, system):
            advice = advice_on_pole(integrand, system)
            raise InputError(f"integral(): not finite at the start{advice}")
