"""Which problems the methods for rare events can take, as far as their text says."""

from ...problem import functions as f
from ...problem.model import Model


def out_of_reach(model: Model) -> str | None:
    """Why none can, after the key at fault."""
    if model.times.dates is not None:
        return "monitoring: a rare event takes a number of periods, not a list"
    if any(quantity.has(f.PathValue) for quantity in model.quantities.values()):
        return "[estimate]: the methods for rare events do not take at()"
    return None


def why_not_timed(model: Model) -> str | None:
    """What keeps out drifts and particles, whose paths all take equal steps to a horizon."""
    return "jumps" if model.counters else "no horizon" if model.times.endless else None


def is_steady(model: Model) -> bool:
    """Whether all paths obey one equation, with the same faces, at all times."""
    equations, walls = model.equations, (x for wall in model.walls for x in wall.expressions)
    noises = (b for row in equations.diffusion for b in row.values())
    jumps = (x for counter in model.counters for x in (counter.rate, *counter.moves.values()))
    parts = [*equations.drift, *noises, *(face.level for face in model.faces), *walls, *jumps]
    return not (any(x.has(f.TIME) for x in parts) or model.declarations.is_random(*parts))
