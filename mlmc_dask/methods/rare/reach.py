"""Which problems the methods for rare events can take, as far as their text says."""

from sympy import S

from ...problem import functions as f
from ...problem.model import Model


def out_of_reach(model: Model) -> str | None:
    """Why not, after the key at fault."""
    if model.counters:
        return "[jumps]: the methods for rare events take none"
    if model.times.dates is not None:
        return "monitoring: a rare event takes a number of periods, not a list"
    if any(quantity.has(f.PathValue) for quantity in model.quantities.values()):
        return "[estimate]: the methods for rare events do not take at()"
    if model.times.endless and (model.barriers or not model.has_exits):
        return "horizon: a rare crossing needs one"
    return None


def is_steady(model: Model) -> bool:
    """Whether all paths obey one equation, with the same faces, at all times."""
    equations, walls = model.equations, (x for wall in model.walls for x in wall.expressions)
    noises = (b for row in equations.diffusion for b in row.values())
    parts = [*equations.drift, *noises, *(face.level for face in model.faces), *walls]
    return not (any(x.has(f.TIME) for x in parts) or model.declarations.is_random(*parts))


def usual_values(model: Model) -> dict[int, float]:
    """By quantity: its value if nothing happens by the horizon, where that is one number."""
    if out_of_reach(model) or model.times.endless or not (model.barriers or model.has_exits):
        return {}
    aimed_at = {f.CROSSED} if model.barriers else {f.EXITED, f.TAU}
    nothing = {f.CROSSED: S.Zero, f.EXITED: S.Zero, f.TAU: f.HORIZON}
    fixed = model.declarations.value.values.keys() - model.declarations.random
    return {
        q: float(model.at_start(usual))
        for q, quantity in enumerate(model.quantities.values())
        if quantity.has(*aimed_at) and (usual := quantity.xreplace(nothing)).free_symbols <= fixed
    }
