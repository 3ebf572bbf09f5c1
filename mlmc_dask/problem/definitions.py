"""Reads `[define]` and `[derived]`: names for expressions, which may use each other."""

from collections.abc import Collection, Mapping, Set
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr

from ..errors import InputError, at
from ..textfiles import shorten
from . import functions as f
from .declarations import in_order_of_use, names_used, parse_entry
from .parser import Scope
from .terms import Term, components, labelled


def reaching(entries: Mapping[str, Any], names: Collection[str], title: str) -> list[str]:
    """Return the entries that use one of `names`, directly or through others, in order of use."""
    found: dict[str, None] = {}
    for name in in_order_of_use(entries, {name: f"[{title}] {name}" for name in entries}):
        if any(used in names or used in found for used in names_used(entries[name], names)):
            found[name] = None
    return list(found)


def with_definitions(scope: Scope, entries: Mapping[str, Any], order: list[str]) -> Scope:
    names = dict(scope.names)
    for name in order:
        with at(f"[define] {name}"):
            names[name] = parse_entry(entries[name], replace(scope, names=names), matrices=True)
    return replace(scope, names=names)


def mean_symbol(index: int) -> Expr:
    return sympy.Symbol(f"m{index:04}")


def read_derived(
    entries: Mapping[str, Any], estimates: Mapping[str, Term], constants: Scope, random: Set[Expr]
) -> dict[str, Expr]:
    """Return the derived values, in the symbols of the quantities' means.

    Here a quantity's name hides any other name.
    """
    names, count = dict(constants.names), 0
    for name, term in estimates.items():
        symbols = tuple(mean_symbol(count + i) for i in range(len(components(term))))
        names[name] = symbols if isinstance(term, tuple) else symbols[0]
        count += len(symbols)
    means = {mean_symbol(i) for i in range(count)}
    places = {name: f"[derived] {shorten(name)}" for name in entries}
    for name in entries.keys() & estimates.keys():
        raise InputError(f"{places[name]}: a quantity in [estimate] has this name")
    terms: dict[str, Term] = {}
    for name in in_order_of_use(entries, places):
        with at(places[name]):
            if not name.strip() or not name.isprintable():
                raise InputError("a quantity needs a printable name")
            terms[name] = names[name] = parse_entry(entries[name], replace(constants, names=names))
            for part in components(terms[name]):
                if not part.free_symbols.isdisjoint(random):
                    raise InputError("it uses a random parameter; put that in [estimate]")
                if any(x.free_symbols & means for x in part.atoms(f.Condition, f.Table)):
                    raise InputError("a comparison or a table of means can have no error bar")
    return {label: x for name in entries for label, x in labelled(name, terms[name]).items()}
