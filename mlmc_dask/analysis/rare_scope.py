"""Tells which problems the methods for rare events can take, as far as their text says."""

from ..problem import functions as f
from ..problem.system import System


def out_of_reach(system: System) -> str | None:
    """Return why no such method can take the system, beginning with the key at fault, or None."""
    if system.times.dates is not None:
        return "monitoring: a rare event takes a number of periods, not a list"
    if any(quantity.has(f.PathValue) for quantity in system.quantities.values()):
        return "[estimate]: the methods for rare events do not take at()"
    return None


def why_not_timed(system: System) -> str | None:
    """Return what rules out importance sampling and splitting on equal steps to a horizon."""
    return "jumps" if system.counters else "no horizon" if system.times.endless else None


def is_steady(system: System) -> bool:
    """Tell whether all paths obey one equation, with the same boundaries, at all times."""
    equations, walls = system.equations, (x for wall in system.walls for x in wall.expressions)
    noises = (b for row in equations.diffusion for b in row.values())
    jumps = (x for counter in system.counters for x in (counter.rate, *counter.moves.values()))
    parts = [
        *equations.drift,
        *noises,
        *(boundary.level for boundary in system.absorbing),
        *walls,
        *jumps,
    ]
    return not (any(x.has(f.TIME) for x in parts) or system.declarations.is_random(*parts))
