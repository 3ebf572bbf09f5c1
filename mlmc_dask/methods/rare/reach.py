"""Which problems the methods for rare events can take, as far as their text says."""

import numpy as np
from sympy import Expr, S

from ...problem import functions as f
from ...problem.faces import Face
from ...problem.model import Model

MOST_FACES = 64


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
    if not model.barriers and paying_faces(model) != model.faces:
        return dict.fromkeys(range(len(model.quantities)), 0.0)
    aimed_at = {f.CROSSED} if model.barriers else {f.EXITED, f.TAU}
    nothing = {f.CROSSED: S.Zero, f.EXITED: S.Zero, f.TAU: f.HORIZON}
    fixed = model.declarations.value.values.keys() - model.declarations.random
    return {
        q: float(model.at_start(usual))
        for q, quantity in enumerate(model.quantities.values())
        if quantity.has(*aimed_at) and (usual := quantity.xreplace(nothing)).free_symbols <= fixed
    }


def events(model: Model) -> tuple[tuple[Face, ...], ...]:
    """The regions that a path may seldom leave: each barrier's, or else the domain."""
    return model.barriers or (paying_faces(model),) * bool(model.faces)


def paying_faces(model: Model) -> tuple[Face, ...]:
    """The domain's faces; or, if all quantities are 0 but beyond some flat ones, only those. A
    test's wrong verdict may be rare, though a verdict is not."""
    start, quantities = (
        np.array([model.at_start(x) for x in model.states]),
        model.quantities.values(),
    )

    def pays(place: np.ndarray, exited: Expr) -> bool:
        value = model.evaluator(place, np.float64(0))
        return any(value(x.xreplace({f.EXITED: exited, f.TAU: f.HORIZON})) != 0 for x in quantities)

    def beyond(face: Face) -> np.ndarray:
        slopes = np.array([model.at_start(f.derivative(face.level, x)) for x in model.states])
        return np.asarray(start - 1.001 * model.at_start(face.level) * slopes / (slopes @ slopes))

    flat = all(x.flat and x.level.has(*model.states) for x in model.faces)
    plain = not (model.times.endless or any(x.has(f.Functional, f.CROSSED) for x in quantities))
    with np.errstate(all="ignore"):
        if not (flat and plain and 1 < len(model.faces) <= MOST_FACES) or pays(start, S.Zero):
            return model.faces
        return tuple(face for face in model.faces if pays(beyond(face), S.One)) or model.faces
