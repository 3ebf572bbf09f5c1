"""Which parts a path has, and in which order they act.

A new feature of the step is a crossing, an observer or an action in a file of its own, and a place
in one of the lists here. `path.py` loops over the lists, and knows no feature.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ..kernels.lanes import Value, lift
from ..kernels.program import Row
from ..kernels.random import Generator
from .actions.jumps import Jumps
from .actions.looks import BarrierDates, LookAfterChange, Monitoring, StartOutside
from .actions.put_back import PutBack
from .actions.truncation import Truncate
from .crossings.barriers import Barriers
from .crossings.domain import Domain
from .crossings.enclosure import Enclosure
from .crossings.reflection import Reflection
from .estimator import Estimator
from .fine_increments import are_left_for_bessel_steps
from .path import Parts, Path, PathRows
from .payoffs import Valuation
from .points import Point, SampleContext
from .protocols import Action, Observer


@dataclass(frozen=True)
class Role:
    """A role is a path's place in its sample."""

    phase: Value
    reserve: Value
    """Like the phase, this budget for absorption at walls is drawn once for all the paths."""
    jump_generator: Generator
    is_coarse: bool
    has_company: bool
    """The lane may go on without this path. Its generator for jumps is then its own."""
    is_resampled: bool


@dataclass(frozen=True)
class Assembled:
    """An assembled path comes with the parts that a stepper, a noise or an output asks about."""

    path: Path
    rows: list[Row]
    """These are all the rows that the path's step writes."""
    domain: Domain
    barriers: Barriers
    jumps: Jumps | None
    truncation: Truncate
    valuation: Valuation
    reporters: Sequence[Observer]
    """There is one for each output of the sample, in their order."""
    may_fault: bool


def assemble(
    context: SampleContext,
    estimator: Estimator,
    role: Role,
    reporters_at: Callable[[Point], Sequence[Observer]],
) -> Assembled:
    program, system, boundary_method = context.program, context.system, estimator.boundary_method
    first_row, enclosure = len(program.rows), Enclosure(context.dynamics)
    rows, start = _begin(context, role, enclosure, len(estimator.payoffs))
    reporters = reporters_at(start)

    domain = Domain(start, boundary_method)
    barriers = Barriers(start, boundary_method, on_dates=estimator.barriers_on_dates)
    jumps = None
    if system.counters:
        shared = not role.has_company
        jumps = Jumps(context, role.jump_generator, shared=shared, tilted=role.is_resampled)
    rivals = domain.monitor if system.absorbing else barriers.monitor
    walls = Reflection(enclosure, rivals, program.row(role.reserve), boundary_method)
    truncation = Truncate(context, rows.weight)
    valuation = Valuation(estimator, start, rows.phase, barriers, is_coarse=role.is_coarse)

    written = program.rows[first_row:]
    if jumps and role.has_company:
        written += role.jump_generator.state
    parts = Parts(
        estimator.scheme,
        boundary_method,
        crossings=[walls, domain, barriers],  # Walls move the end at which the others look.
        observers=[*valuation.observers, *reporters],
        actions=[*_actions(estimator, jumps, enclosure, barriers, truncation)],
        valuation=valuation,
        refines_bessel=are_left_for_bessel_steps(context.dynamics, estimator.features),
        outlives_exit=(role.has_company and system.stops_early) or system.may_start_outside,
    )
    path, may_fault = Path(context, rows, parts), bool(jumps) or walls.may_fault
    return Assembled(
        path, written, domain, barriers, jumps, truncation, valuation, reporters, may_fault
    )


def _begin(
    context: SampleContext, role: Role, enclosure: Enclosure, payoffs: int
) -> tuple[PathRows, Point]:
    row, zero = context.program.row, lift(0)
    given = Point(context, [context.constant(x) for x in context.system.start], zero, zero)
    rows = PathRows(
        phase=row(role.phase),
        fault=row(0),
        state=[row(x) for x in enclosure.put_back(given, given).state],
        weight=row(1),
        weight_before_step=row(1),
        accrued=[row(0) for _ in range(payoffs)],
    )
    return rows, Point(context, [x.value for x in rows.state], zero, zero)


def _actions(
    estimator: Estimator,
    jumps: Jumps | None,
    enclosure: Enclosure,
    barriers: Barriers,
    truncation: Truncate,
) -> Iterator[Action]:
    dynamics, system = estimator.dynamics, estimator.dynamics.system
    if system.may_start_outside:
        yield StartOutside()
    if jumps:
        yield jumps
    if dynamics.walls and dynamics.is_displaced:
        yield PutBack(enclosure)
    if system.times.monitored:
        yield Monitoring(barriers)
    elif estimator.barriers_on_dates:
        yield BarrierDates(barriers)
    if (system.can_jump or dynamics.timers) and not system.times.monitored:
        yield LookAfterChange(None if estimator.barriers_on_dates else barriers)
    if system.times.endless:
        yield truncation
