"""Reads `domain` and `barriers`, and checks that a path can start in the domain."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from ..errors import InputError, at
from ..textfiles import shorten
from . import functions as f
from .boundaries import Boundary, BoundaryFinder
from .parser import Scope, parse
from .system import System
from .terms import components


class Entry(NamedTuple):
    """This is one condition of `domain` or `barriers`. A vector inequality gives several."""

    text: str
    condition: Expr


def parse_regions(keys: Mapping[str, Any], key: str, scope: Scope) -> list[Entry]:
    texts, entries = keys.get(key, []), list[Entry]()
    for text in texts if isinstance(texts, list) else [texts]:
        with at(f"{key}: '{shorten(text)}'"):
            if not isinstance(text, str):
                raise InputError("expected an inequality in quotes")
            entries += (Entry(shorten(text), x) for x in components(parse(text, scope)))
    return entries


def with_regions(
    system: System, entries: Mapping[str, list[Entry]], *, swept_start: bool
) -> System:
    """Add the boundaries to a system that has its equations."""
    declared = system.declarations
    still = {*system.states} - {*system.moving} | {*declared.random}
    confining = system.is_confined and not declared.is_random(*system.start)
    finder = BoundaryFinder(system.moving, still, system.at_start, confining=confining)
    names: dict[Boundary, str] = {}

    def boundaries(text: str, inside: Expr) -> tuple[Boundary, ...]:
        found = tuple(finder.boundaries(inside))
        names.update(dict.fromkeys(found, text))
        return found

    absorbing, starts_outside = list[Boundary](), False
    for text, condition in entries["domain"]:
        with at(f"domain: '{text}'"):
            absorbing += (own := boundaries(text, condition))
            if _may_start(system, condition, own):
                continue
            if not swept_start:
                raise InputError(
                    f"the start ({system.start_of(condition)}) is outside the domain"
                    " or on its boundary"
                )
            starts_outside |= not system.is_random_at_start(condition)
    uncrossed, barriers = [f.negate(x.condition) for x in entries["barriers"]], []
    for entry, condition in zip(entries["barriers"], uncrossed):
        with at(f"barriers: '{entry.text}'"):
            barriers.append(boundaries(entry.text, condition))
    return replace(
        system,
        absorbing=tuple(dict.fromkeys(absorbing)),
        barriers=tuple(barriers),
        domain_conditions=tuple(x.condition for x in entries["domain"]),
        barrier_conditions=tuple(uncrossed),
        boundary_names=MappingProxyType(names),
        starts_outside=starts_outside,
    )


def _may_start(system: System, condition: Expr, boundaries: tuple[Boundary, ...]) -> bool:
    """Tell whether some path may start in the region of this condition.

    With monitoring on dates, the start is not checked. A process with jumps may start on a boundary
    that the condition includes, but a diffusion would leave there at once.
    """
    inside = system.at_starts.holds(condition)
    if not system.can_jump:
        for boundary in boundaries:
            inside = inside & (system.at_starts(boundary.level) > 0)
    return system.times.monitored or bool(np.any(inside))
