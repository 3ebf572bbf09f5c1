"""The same problem in other forms, which have the same answers and often get another method.

Each function here returns a twin of a system in Itô's form, or None if it does not apply. The
literal `samples` say on what scale each component moves.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import sympy
from sympy import Expr, S

from ..problem import functions as f
from ..problem.boundaries import BoundaryFinder, Union
from ..problem.correlation import correlation_matrix
from ..problem.operations import number
from ..problem.regions import Entry, with_regions
from ..problem.system import System
from .literal_samples import Samples

Item = TypeVar("Item")

MOST_NOISES_MIXED = 8


def mirrored(system: System, samples: Samples) -> System | None:
    """One component is shifted, turned round and given other units."""
    return _in_other_coordinates(system, samples, lambda z: 3 - 16 * z, lambda y: (3 - y) / 16)


def by_ito_s_formula(system: System, samples: Samples) -> System | None:
    """One component is replaced by its exponential."""
    return _in_other_coordinates(system, samples, lambda z: f.Exp(z / 4), lambda y: 4 * f.Log(y))


def with_a_clock(system: System, samples: Samples) -> System | None:
    """The equations read the time from a further component."""
    clock = _new_state(system)
    equations = _substituted(system, {f.TIME: clock}).equations
    if equations == system.equations:
        return None
    return _with_component(replace(system, equations=equations), "clock", S.Zero, S.One)


def with_an_integral_as_a_component(system: System, samples: Samples) -> System | None:
    found = {x for quantity in system.quantities.values() for x in quantity.atoms(f.PathIntegral)}
    if not found or system.times.endless:
        return None
    integral, area = min(found, key=sympy.default_sort_key), _new_state(system)
    quantities = {name: x.xreplace({integral: area}) for name, x in system.quantities.items()}
    return _with_component(replace(system, quantities=quantities), "area", S.Zero, integral.args[0])


def with_other_noises(system: System, samples: Samples) -> System | None:
    """The noises are sums of independent ones, of which there is one more."""
    size = len(system.equations.noises)
    if not 0 < size <= MOST_NOISES_MIXED:
        return None
    variances, axes = np.linalg.eigh(correlation_matrix(system.correlation, size, system.at_start))
    root = axes * np.sqrt(np.maximum(variances, 0))
    mixing = np.c_[root[:, :-1], 0.6 * root[:, -1], -0.8 * root[:, -1]]
    diffusion = tuple(
        {
            j: coefficient
            for j, column in enumerate(mixing.T)
            if (coefficient := sympy.Add(*(b * number(column[k]) for k, b in row.items()))) != 0
        }
        for row in system.equations.diffusion
    )
    noises = tuple(f"dW{j}" for j in range(size + 1))
    equations = replace(system.equations, diffusion=diffusion, noises=noises)
    return replace(system, equations=equations, correlation=S.Zero)


def with_a_counter_split(system: System, samples: Samples) -> System | None:
    """Two counters share the first one's rate."""
    if not system.counters:
        return None
    first, *others = system.counters
    parts = (replace(first, name=f"{first.name}{k}", rate=first.rate * k / 10) for k in (3, 7))
    return replace(system, equations=replace(system.equations, counters=(*parts, *others)))


TWINS: dict[str, Callable[[System, Samples], System | None]] = {
    "a twin that is mirrored": mirrored,
    "a twin by Itô's formula": by_ito_s_formula,
    "a twin with a clock": with_a_clock,
    "a twin that carries an integral": with_an_integral_as_a_component,
    "a twin with other noises": with_other_noises,
    "a twin with two counters": with_a_counter_split,
}


def _in_other_coordinates(
    system: System, samples: Samples, forward: Callable[[Expr], Expr], back: Callable[[Expr], Expr]
) -> System | None:
    """The first noisy component, in units of its own reach, is put through `forward`."""
    equations = system.equations
    i = next((i for i, row in enumerate(equations.diffusion) if row), None)
    # A normal and a reactivity depend on the coordinates, and a conormal does not.
    if i is None or any(
        not system.conormal or x.reactivity != 0 or isinstance(x.boundary, Union)
        for x in system.walls
    ):
        return None
    x, start = system.states[i], float(system.at_start(system.states[i]))
    reach = np.nanquantile(np.abs(samples.states[i] - start), 0.8)
    if not 0 < reach < np.inf:
        return None
    unit = S(2) ** round(np.log2(reach))
    centre = round(start / unit) * unit
    y = forward((x - centre) / unit)
    slope = f.derivative(y, x)
    drift = slope * equations.drift[i] + f.derivative(slope, x) * _variance_rate(system, i) / 2
    counters = tuple(
        replace(each, moves=each.moves | {i: y.xreplace({x: x + each.moves[i]}) - y})
        if i in each.moves
        else each
        for each in system.counters
    )
    equations = replace(
        equations,
        drift=_with(equations.drift, i, drift),
        diffusion=_with(
            equations.diffusion, i, {k: slope * b for k, b in equations.diffusion[i].items()}
        ),
        counters=counters,
    )
    starts = _with(system.start, i, y.xreplace({x: system.start[i]}))
    changed = _substituted(
        replace(system, equations=equations, start=starts), {x: centre + unit * back(x)}
    )
    return _with_boundaries_found_again(changed)


def _substituted(system: System, by: Mapping[Expr, Expr]) -> System:
    """The boundaries are left as they were, but for their conditions and the walls' levels."""

    def put(x: Expr) -> Expr:
        return sympy.sympify(x).xreplace(by)

    old = system.equations
    equations = replace(
        old,
        drift=tuple(map(put, old.drift)),
        diffusion=tuple({k: put(b) for k, b in row.items()} for row in old.diffusion),
        counters=tuple(
            replace(x, rate=put(x.rate), moves={i: put(y) for i, y in x.moves.items()})
            for x in old.counters
        ),
    )
    walls = tuple(
        replace(
            x, boundary=replace(x.boundary, level=put(x.boundary.level)), absorbs=put(x.absorbs)
        )
        for x in system.walls
    )
    return replace(
        system,
        equations=equations,
        walls=walls,
        domain_conditions=tuple(map(put, system.domain_conditions)),
        barrier_conditions=tuple(map(put, system.barrier_conditions)),
        quantities={name: put(x) for name, x in system.quantities.items()},
    )


def _with_boundaries_found_again(system: System) -> System:
    entries = {
        "domain": [Entry("the twin's", x) for x in system.domain_conditions],
        "barriers": [Entry("the twin's", f.negate(x)) for x in system.barrier_conditions],
    }
    finder = BoundaryFinder(
        system.states, system.declarations.random, system.at_start, confining=False
    )
    walls = tuple(
        replace(wall, boundary=boundary)
        for wall in system.walls
        for boundary in finder.boundaries(f.Positive(wall.boundary.level))
    )
    return replace(with_regions(system, entries, swept_start=True), walls=walls)


def _new_state(system: System) -> Expr:
    return sympy.Symbol(f"x{len(system.states):04}")


def _with_component(system: System, name: str, start: Expr, drift: Expr) -> System:
    old = system.equations
    return replace(
        system,
        state_names=(*system.state_names, name),
        states=(*system.states, _new_state(system)),
        start=(*system.start, start),
        equations=replace(old, drift=(*old.drift, drift), diffusion=(*old.diffusion, {})),
    )


def _variance_rate(system: System, i: int) -> Expr:
    row = system.equations.diffusion[i]
    return sympy.Add(
        *(a * b * system.correlation_of(j, k) for j, a in row.items() for k, b in row.items())
    )


def _with(entries: tuple[Item, ...], i: int, entry: Item) -> tuple[Item, ...]:
    return (*entries[:i], entry, *entries[i + 1 :])
