"""Chooses the best valid scheme, boundary method, refinement and sampling, and says why.

A multilevel run costs ε^−2 if the level variance falls faster than the cost grows: order above 1.
That takes paths of strong order 1, which Milstein's scheme gives if the noise is commutative, and
a payoff that is smooth in them, which crossing probabilities give at a boundary. Where one of
these cannot be had, the next best method is taken.
"""

from sympy import S

from ..errors import InputError
from ..options import Choices
from ..problem import functions as f
from ..request import BY_COST, Method
from ..statistics.traits import Orders
from .boundaries import BOUNDARIES
from .dynamics import Dynamics

MOST_NOISES_FOR_SOBOL = 4
"""With more, the well-spread coordinates do not even fix each noise's ends and middle."""


def choose_method(dynamics: Dynamics, given: Choices, *, smooth: bool = False) -> Method:
    """Fill in what the user left open. `smooth` asks for estimators that can be differentiated."""
    boundary, scheme, refine, sampling = given.boundary, given.scheme, given.refine, given.sampling
    model = dynamics.model
    watched = bool(model.faces or model.barriers)
    extrema = any(q.has(f.PathExtremum) for q in model.quantities.values())
    reasons = []

    if scheme == "milstein" and not dynamics.commutative:
        other = "euler" if watched or extrema else "antithetic"
        raise InputError(
            "scheme: the noise is not commutative, so milstein would need Lévy areas;"
            f" use --scheme {other}, or leave it out"
        )
    if scheme == "antithetic" and (watched or extrema):
        raise InputError(
            "scheme: antithetic serves terminal and integral payoffs, not exits or extrema;"
            " leave it out, or use --scheme euler (with a domain, --boundary splitting)"
        )
    if scheme is None:
        if dynamics.commutative:
            scheme, why = "milstein", "the noise is commutative, so it has strong order 1"
        elif watched or extrema:
            scheme, why = "euler", "the noise is not commutative, which rules out milstein"
        else:
            scheme, why = (
                "antithetic",
                "the noise is not commutative; twin paths replace Lévy areas",
            )
        reasons.append(f"{scheme}: {why}")
    first_order = scheme == "milstein" or dynamics.additive

    if boundary is None:
        boundary = "probability" if first_order or smooth or not model.faces else "splitting"
        if model.faces and boundary == "probability":
            reasons.append("probability: bridge weights are smooth, and have the least variance")
        elif model.faces:
            reasons.append("splitting: it keeps variance order 1 without Milstein's scheme")
    if smooth and model.faces and not BOUNDARIES[boundary].weighted:
        raise InputError(
            f"boundary: {boundary} jumps when a parameter moves, so it has no pathwise"
            " sensitivity; use --boundary probability"
        )

    if refine is None:
        slow = scheme == "euler" or (watched and not BOUNDARIES[boundary].bridged)
        refine = 4 if slow else 2
    if sampling is None:
        # Where exits pay, Sobol points save steps, but seldom as much time as they cost.
        unpaid = all(x.xreplace({f.EXITED: S.One}) == 0 for x in model.quantities.values())
        knocks_out = unpaid and BOUNDARIES[boundary].weighted and not model.barriers
        few = 0 < len(model.equations.noises) <= MOST_NOISES_FOR_SOBOL
        sampling = BY_COST if few and (knocks_out or not watched) else "random"
    if dynamics.truncates:
        reasons.append("full truncation: roots in the noise, and all coefficients, see max(x, 0)")
    return Method(boundary, scheme, refine, sampling, tuple(reasons))


def orders(method: Method, dynamics: Dynamics) -> Orders:
    """The weak order, and the best variance order that any quantity can have."""
    model, boundary = dynamics.model, BOUNDARIES[method.boundary]
    first_order = method.scheme != "euler" or dynamics.additive
    noises = [b for row in dynamics.diffusion for b in row.values()]
    extrema = [x for quantity in model.quantities.values() for x in quantity.atoms(f.PathExtremum)]
    jumps = (c for x in (*noises, *extrema) for c in x.atoms(f.Comparison))
    corners = (x for face in model.faces for x in face.level.atoms(f.Extreme))
    smoothness = 0.5 if any(map(dynamics.states_in, (*jumps, *corners))) else 1
    if not (model.faces or model.barriers):
        return Orders(smoothness, 2 if first_order else 1)
    limited = boundary.bridged and not first_order
    return Orders(min(boundary.weak_order, smoothness), 0.5 if limited else boundary.variance_order)
