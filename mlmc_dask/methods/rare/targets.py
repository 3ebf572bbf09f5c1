"""What a rare event is, as far as a problem's text says.

It is the crossing of barriers; or else an exit, perhaps only by the faces at which the quantities
are not 0; or else a final state or an integral beyond the edge short of which a quantity is 0.
"""

import functools
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from sympy import Expr, S

from ...errors import InputError
from ...problem import functions as f
from ...problem.faces import Face, FaceFinder
from ...problem.model import Model
from .reach import out_of_reach, why_not_timed

Region: TypeAlias = tuple[Face, ...]
MOST_FACES, PROBES = 64, 1024


@functools.lru_cache(maxsize=16)
def events(model: Model) -> tuple[Region, ...]:
    """The regions that a path may seldom leave, or seldom end beyond."""
    if model.barriers or model.has_exits:
        return model.barriers or (paying_faces(model),) * bool(model.faces)
    return () if why_not_timed(model) else _short_of_tails(model)


def is_a_tail(model: Model) -> bool:
    """Whether the events are decided at the horizon."""
    return not (model.barriers or model.has_exits)


def usual_values(model: Model) -> dict[int, float]:
    """By quantity: its value if nothing happens, where that is one number."""
    if out_of_reach(model) or (why_not_timed(model) and model.times.monitored):
        return {}
    if is_a_tail(model):
        supports = map(_support, model.quantities.values() if not why_not_timed(model) else ())
        return {q: 0.0 for q, support in enumerate(supports) if support != 1}
    if not model.barriers and paying_faces(model) != model.faces:
        return dict.fromkeys(range(len(model.quantities)), 0.0)
    aimed_at = {f.CROSSED} if model.barriers else {f.EXITED, f.TAU}
    nothing = {
        f.CROSSED: S.Zero,
        f.EXITED: S.Zero,
        f.TAU: f.TAU if model.times.endless else f.HORIZON,
    }
    fixed = model.declarations.value.values.keys() - model.declarations.random
    return {
        q: float(model.at_start(usual))
        for q, quantity in enumerate(model.quantities.values())
        if quantity.has(*aimed_at) and (usual := quantity.xreplace(nothing)).free_symbols <= fixed
    }


@functools.lru_cache(maxsize=16)
def paying_faces(model: Model) -> Region:
    """The domain's faces; or, if all quantities are 0 but beyond some flat ones, only those. A
    test's wrong verdict may be rare, though a verdict is not."""
    quantities = model.quantities.values()
    plain = not any(x.has(f.Functional, f.CROSSED) for x in quantities)
    flat = all(x.flat and x.level.has(*model.states) for x in model.faces)
    if not (flat and plain and 1 < len(model.faces) <= MOST_FACES):
        return model.faces
    stop = S.One if model.times.endless else f.HORIZON
    if any(model.at_start(x.xreplace({f.EXITED: S.Zero, f.TAU: stop})) != 0 for x in quantities):
        return model.faces
    paid = [x.xreplace({f.EXITED: S.One}) for x in quantities]
    return tuple(x for x in model.faces if may_pay_beyond(x.level, paid, model)) or model.faces


def may_pay_beyond(level: Expr, payments: Sequence[Expr], model: Model) -> bool:
    """If it is flat, they are tried on it and just beyond, near and far, and early and late."""
    if f.degree(level, {*model.states}) != 1 or model.declarations.is_random(level, *payments):
        return True
    random, shape = np.random.default_rng(0), (len(model.states), PROBES)
    start = np.array([[model.at_start(x)] for x in model.states])
    slopes = np.array([[model.at_start(f.derivative(level, x))] for x in model.states])
    sizes = np.where(start == 0, 1, np.abs(start)) * 10 ** random.uniform(-4, 3, PROBES)
    places = start + sizes * random.normal(size=shape) * 10 ** random.uniform(-2, 0, shape)
    times = model.horizon * random.random(PROBES) ** 3
    times = 10 ** random.uniform(-9, 9, PROBES) if model.times.endless else times
    with np.errstate(all="ignore"):
        normal = slopes / np.sum(slopes**2)
    gaps = model.evaluator(places, times)(level) + model.at_start(level) * random.choice(
        [0, 1e-3], PROBES
    )
    value = model.evaluator(places - gaps * normal, times)
    value.values[f.TAU] = times
    first = np.ones(PROBES, bool)
    for other in model.gaps:  # where a point is beyond other faces too, it is those that pay
        crossed = value(other) * model.at_start(other) <= 0
        first &= ~crossed | _is_parallel(other, slopes, model)
    return any(np.any(first & (value(x) != 0)) for x in payments)


def _is_parallel(level: Expr, slopes: np.ndarray, model: Model) -> bool:
    own = np.array([model.at_start(f.derivative(level, x)) for x in model.states])
    return not (own @ slopes[:, 0]) ** 2 < (1 - 1e-9) * np.sum(own**2) * np.sum(slopes**2)


def _short_of_tails(model: Model) -> tuple[Region, ...]:
    finder = FaceFinder(model.moving, model.declarations.random, model.at_start, confining=False)
    supports = dict.fromkeys(x for x in map(_support, model.quantities.values()) if x != 1)
    try:
        return tuple(tuple(finder.faces(f.negate(x))) for x in supports)
    except InputError:  # no region has such an edge
        return ()


def _support(quantity: Expr) -> Expr:
    """A condition at the horizon without which it is 0."""
    if isinstance(quantity, f.Positive | f.NonNegative):
        return S.One if quantity.has(f.PathExtremum) else quantity
    if isinstance(quantity, f.Largest) and 0 in quantity.args:
        return f.Either(*(_support(f.Positive(x)) for x in quantity.args if x != 0))
    if isinstance(quantity, f.Smallest) and 0 in quantity.args:
        return _support(f.Largest(*(-x for x in quantity.args)))
    if isinstance(quantity, f.Where):
        condition, yes, no = quantity.args
        parts = (
            f.All(_support(x), _support(y))
            for x, y in ((condition, yes), (f.negate(condition), no))
        )
        return f.Either(*parts)
    if quantity.is_Pow and quantity.exp.is_positive:
        return _support(quantity.base)
    if quantity.is_Mul or isinstance(quantity, f.All):
        return f.All(*dict.fromkeys(map(_support, quantity.args)))
    if quantity.is_Add or isinstance(quantity, f.Either | f.Total):
        return f.Either(*dict.fromkeys(map(_support, quantity.args)))
    return S(int(quantity != 0))
