"""Defines a problem's symbolic form: its equations, its boundaries and its quantities."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy
from sympy import Expr, S

from ..textfiles import shorten
from . import functions as f
from .boundaries import Boundary, Wall, clauses
from .correlation import Correlation
from .counters import Counter
from .declarations import Declarations
from .equations import Equations
from .evaluate import Evaluator
from .times import Times


@dataclass(frozen=True, eq=False)
class System:
    """A system's expressions are in symbols of our own, so that no user's name reaches any code.

    It never changes. `reading.py` makes the system as it was typed, and a rewrite returns another.
    """

    declarations: Declarations
    times: Times
    state_names: tuple[str, ...]
    states: tuple[Expr, ...]
    start: tuple[Expr, ...]
    equations: Equations = field(default_factory=Equations)
    correlation: Correlation = S.Zero
    absorbing: tuple[Boundary, ...] = ()
    """These are the domain's absorbing (Dirichlet) boundaries."""
    barriers: tuple[tuple[Boundary, ...], ...] = ()
    """For each barrier, these bound the region in which it is not crossed."""
    domain_conditions: tuple[Expr, ...] = ()
    """These are as they were written, and all hold inside the domain."""
    barrier_conditions: tuple[Expr, ...] = ()
    """Each holds where its barrier is not crossed."""
    boundary_names: Mapping[Boundary, str] = field(default_factory=dict)
    """Each boundary of the domain or of a barrier is named by the text that it comes from."""
    starts_outside: bool = False
    """Every path starts outside the domain, as may happen at one end of a sweep."""
    walls: tuple[Wall, ...] = ()
    conormal: bool = True
    """Walls push along σσᵀn, and not along their normal n."""
    quantities: Mapping[str, Expr] = field(default_factory=dict)
    derived: Mapping[str, Expr] = field(default_factory=dict)
    """These are functions of the quantities' means."""
    progress: Expr | None = None
    """This is the user's measure of how near a path is to a rare event."""
    as_typed: "System | None" = None
    """This is the system before any rewrite. It is None in that system itself."""

    @property
    def horizon(self) -> float:
        """The horizon is counted from the start, and is infinite if there is none."""
        return self.times.length

    @property
    def counters(self) -> tuple[Counter, ...]:
        return self.equations.counters

    @property
    def can_jump(self) -> bool:
        """The state can change at an instant, and so land on a boundary or beyond it."""
        return bool(self.counters)

    @functools.cached_property
    def moving(self) -> tuple[Expr, ...]:
        """These are the components that change between jumps."""
        rows = zip(self.states, self.equations.drift, self.equations.diffusion)
        return tuple(x for x, drift, noises in rows if drift != 0 or noises or not self.can_jump)

    @functools.cached_property
    def crossable(self) -> tuple[Boundary, ...]:
        """These are the boundaries of the domain and the barriers that a step itself can cross."""
        if self.times.monitored:
            return ()
        every = (*self.absorbing, *(x for region in self.barriers for x in region))
        return tuple(x for x in every if x.level.has(f.TIME, *self.moving))

    @functools.cached_property
    def exits(self) -> Mapping[Boundary, str]:
        """These are the domain's boundaries and the walls that absorb, each with its text."""
        walls = {wall.boundary: wall.name for wall in self.walls if wall.is_an_exit}
        return {x: self.boundary_names[x] for x in self.absorbing} | walls

    @property
    def gaps(self) -> list[Expr]:
        """Each of these is 0 on an exit or a barrier, even one that only a jump can reach."""
        conditions = (*self.domain_conditions, *self.barrier_conditions)
        found = [x.args[0] for each in conditions for x in sympy.ordered(each.atoms(f.Comparison))]
        return found + [x.level for x in clauses(x.boundary for x in self.walls if x.is_an_exit)]

    @property
    def has_exits(self) -> bool:
        return bool(self.exits)

    @property
    def stops_early(self) -> bool:
        """A path can end before a horizon."""
        return self.has_exits or self.times.endless

    @property
    def is_confined(self) -> bool:
        """A path stops on the first absorbing boundary that it meets, and never gets beyond."""
        return not (self.can_jump or self.times.monitored)

    def varies(self, *expressions: Expr) -> bool:
        """Tell whether any of them moves or is random, so that the start says little about it."""
        moving = any(x.has(f.TIME, *self.states) for x in expressions)
        return moving or self.declarations.is_random(*expressions)

    @functools.cached_property
    def may_start_outside(self) -> bool:
        by_chance = any(self.is_random_at_start(x.level) for x in self.absorbing)
        return (self.starts_outside or by_chance) and not self.times.monitored

    def correlation_of(self, j: int, k: int) -> Expr:
        if isinstance(self.correlation, tuple):
            return self.correlation[j][k]
        return S.One if j == k else self.correlation

    def is_random_at_start(self, expression: Expr) -> bool:
        present = expression.free_symbols
        used = (start for x, start in zip(self.states, self.start) if x in present)
        return bool(self.declarations.random) and self.declarations.is_random(expression, *used)

    def evaluator(self, state: Any, time: Any) -> Evaluator:
        """Evaluate with NumPy at a state, which is given by component, and at a time."""
        values = {**self.declarations.value.values, **dict(zip(self.states, state))}
        return Evaluator({**values, f.TIME: time})

    @functools.cached_property
    def at_start(self) -> Evaluator:
        """This evaluates at the start, with typical values for whatever is random."""
        return self.evaluator([self.declarations.value(x) for x in self.start], np.float64(0))

    @functools.cached_property
    def at_starts(self) -> Evaluator:
        """This evaluates at the starts of some thousand paths, if anything is random."""
        if not self.declarations.random:
            return self.at_start
        return self.started(self.declarations.drawn())

    def started(self, value: Evaluator) -> Evaluator:
        """Add to these values of the parameters the start that they give."""
        value.values |= {x: value(start) for x, start in zip(self.states, self.start)}
        value.values[f.TIME] = np.float64(0)
        return value

    def start_of(self, expression: Expr) -> str:
        """Say in words which start values the expression uses."""
        used = ((n, x) for n, x in zip(self.state_names, self.states) if expression.has(x))
        return shorten(", ".join(f"{name} = {self.at_start(x):g}" for name, x in used))
