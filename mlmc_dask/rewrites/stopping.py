"""These rewrites, for rare events, change when a path stops or what it is worth then."""

from collections.abc import Sequence
from dataclasses import replace

from sympy import Expr, S

from ..problem import functions as f
from ..problem.system import System


def stopped_at_first_crossing(system: System) -> System | None:
    """Make the barriers a domain. That is equivalent only if the quantities ask no more than
    whether any barrier was crossed, and otherwise this returns None."""
    if not system.barriers:
        return system
    if system.has_exits or not all(
        _asks_only_whether(x, system) for x in system.quantities.values()
    ):
        return None
    if not all(system.at_starts.holds(x).all() for x in system.barrier_conditions):
        return None
    return replace(
        system,
        absorbing=tuple(dict.fromkeys(x for region in system.barriers for x in region)),
        barriers=(),
        domain_conditions=system.barrier_conditions,
        barrier_conditions=(),
        quantities={k: x.xreplace({f.CROSSED: f.EXITED}) for k, x in system.quantities.items()},
    )


def _asks_only_whether(quantity: Expr, system: System) -> bool:
    fixed = system.declarations.value.values.keys() - system.declarations.random
    if not quantity.free_symbols <= {*fixed, f.CROSSED}:
        return False
    counts = range(1, len(system.barriers) + 1)
    return len({float(system.at_start(quantity.xreplace({f.CROSSED: S(k)}))) for k in counts}) == 1


def truncated_at(system: System, time: float) -> System:
    """End the paths at this time, or whenever their kernel is told to. `T` keeps its value."""
    return replace(system, times=replace(system.times, length=time, is_cut=True))


def shifted_by(system: System, amounts: Sequence[float]) -> System:
    """Subtract a number from each quantity."""
    pairs = zip(system.quantities.items(), amounts, strict=True)
    return replace(system, quantities={name: x - amount for (name, x), amount in pairs})
