"""Chooses the best valid scheme, clock, boundary method, refinement and sampling, and says why.

A multilevel run costs ε^−2 if the level variance falls faster than the cost grows: order above 1.
That takes paths of strong order 1, which Milstein's scheme gives if the noise is commutative, and
a payoff that is smooth in them, which crossing probabilities give at a boundary. Where one of
these cannot be had, the next best method is taken.
"""

from collections.abc import Sequence

from sympy import S

from ..errors import InputError
from ..options import Choices
from ..problem import functions as f
from ..problem.faces import Union
from ..request import BY_COST, Method
from ..statistics.traits import Orders
from .boundaries import BOUNDARIES
from .corners import WallPace
from .dates import switching_times
from .dynamics import Dynamics
from .exact import has_exact_steps
from .instants import lowest_power
from .survey import Survey
from .tracing.schemes import midpoint_is_affordable

MOST_NOISES_FOR_SOBOL = 4
"""With more, the well-spread coordinates do not even fix each noise's ends and middle."""


def choose_method(
    surveys: Sequence[Survey],
    given: Choices,
    *,
    smooth: bool = False,
    fixed_steps: bool = False,
    may_be_exact: bool = False,
    uniform: bool = False,
    own_clock: bool = False,
) -> Method:
    """Fill in what the user left open, so that it serves each of these points of a sweep.

    `smooth` asks for estimators that can be differentiated. `fixed_steps` asks for explicit steps
    that only dates and jumps shorten, `uniform` for steps that nothing does, and `own_clock` for
    steps that follow the pace. Where the levels themselves are of no interest, the steps
    `may_be_exact`.
    """
    dynamics, model = surveys[0].plain, surveys[0].model
    _check_scheme(dynamics, given.scheme)
    eventful = dynamics.has_dates or bool(model.counters)
    pathwise = smooth and not model.counters
    if may_be_exact and eventful and not (pathwise or given.scheme) and has_exact_steps(dynamics):
        return _exact_method(dynamics, given)
    plain = (fixed_steps and not model.times.endless) or given.scheme == "antithetic"
    careful = [] if plain else surveys
    why_own = next(filter(None, (x.why_own_clock(nudged=smooth) for x in careful)), None)
    why_own = why_own or "paths go where no scout did" * own_clock
    bessel = any(x.careful.bessel for x in careful)
    # A sweep can carry a date from before the start to beyond the horizon, between its corners.
    dated = len(surveys) > 1 and any(map(dynamics.is_a_date, dynamics.timers))
    dated = dated or any(switching_times(x.plain) for x in surveys)
    switches = given.scheme != "antithetic" and dated
    clock = "own" if why_own else "dates" if (eventful or switches) and not uniform else "uniform"
    reasons = []

    scheme = given.scheme
    if scheme is None:
        scheme, why = _scheme(dynamics, careful, clock=clock, bessel=bessel)
        reasons.append(f"{scheme}: {why}")
    first_order = _is_first_order(dynamics, scheme)

    boundary = given.boundary
    if boundary is None:
        splits = model.faces and model.watched and not (first_order or smooth or model.counters)
        boundary = "splitting" if splits else "probability"
        if splits:
            reasons.append("splitting: it keeps variance order 1 without Milstein's scheme")
        elif model.faces and model.watched:
            reasons.append("probability: bridge weights are smooth, and have the least variance")

    if model.walls:
        along = "conormal" if model.conormal else "normal"
        reasons.append(f"walls: a step is pushed back along the {along}, by its bridge's depth")
    slow = scheme == "euler" or (model.watched and not BOUNDARIES[boundary].bridged)
    if why_own:
        reasons.append(f"own clock: {why_own}")
    elif clock == "dates":
        reasons.append("dates: a step ends on each" + ", and at each jump" * bool(model.counters))
    if bessel:
        reasons.append("bessel: exact steps where the noise vanishes or the drift is singular")
    elif dynamics.truncates:
        reasons.append("full truncation: roots in the noise, and all coefficients, see max(x, 0)")
    return Method(
        boundary,
        scheme,
        given.refine or (4 if slow and clock == "uniform" else 2),
        given.sampling or ("random" if why_own or bessel else _sampling(dynamics, boundary)),
        tuple(reasons),
        clock=clock,
        roots="bessel" if bessel else "truncated",
    )


def _exact_method(dynamics: Dynamics, given: Choices) -> Method:
    model = dynamics.model
    return Method(
        given.boundary or "probability",
        "exact",
        given.refine or 2,
        given.sampling or ("random" if model.times.endless else _sampling(dynamics, "probability")),
        ("exact: one step from each date or jump to the next has no bias",),
        clock="dates",
    )


def _follows_the_path(dynamics: Dynamics) -> bool:
    """Whether a quantity needs more than the path's end and its integrals."""
    model = dynamics.model
    return bool(model.watched or model.walls) or any(
        q.has(f.PathExtremum) for q in model.quantities.values()
    )


def _check_scheme(dynamics: Dynamics, scheme: str | None) -> None:
    if scheme == "milstein" and not dynamics.commutative:
        other = "euler" if _follows_the_path(dynamics) else "antithetic"
        raise InputError(
            "scheme: the noise is not commutative, so milstein would need Lévy areas;"
            f" use --scheme {other}, or leave it out"
        )
    if scheme == "antithetic" and _follows_the_path(dynamics):
        raise InputError(
            "scheme: antithetic serves terminal and integral payoffs, not exits, walls or extrema;"
            " leave it out, or use --scheme euler (with a domain, --boundary splitting)"
        )
    model = dynamics.model
    if scheme == "antithetic" and (dynamics.has_dates or model.counters or model.times.endless):
        raise InputError("scheme: antithetic needs equal steps to a horizon; leave it out")
    if scheme == "midpoint" and not midpoint_is_affordable(dynamics):
        raise InputError("scheme: too many components act on each other for midpoint; leave it out")


def _scheme(
    dynamics: Dynamics, surveys: Sequence[Survey], *, clock: str, bessel: bool
) -> tuple[str, str]:
    twins = not (
        dynamics.commutative or _follows_the_path(dynamics) or clock != "uniform" or bessel
    )
    # Twins keep variance order 2, which only an oscillator's energy is worth giving up.
    long = any(x.oscillates if twins else x.is_stiff for x in surveys)
    # At a pole 1 − hJ/2 could be 0, and at a cusp the noise's second derivative has no variance.
    regular = not any(x.pace.drift_is_singular or x.pace.has_cusp for x in surveys)
    # Between walls, explicit steps were measured to have 25 to 100 times the bias.
    walled = bool(surveys and dynamics.model.walls) and any(map(dynamics.states_in, dynamics.drift))
    wanted = long or clock == "own" or bessel or walled
    if wanted and regular and midpoint_is_affordable(dynamics):
        return "midpoint", "it has weak order 2, is stable, and keeps an oscillator's energy"
    if dynamics.commutative:
        return "milstein", "the noise is commutative, so it has strong order 1"
    if twins:
        return "antithetic", "the noise is not commutative; twin paths replace Lévy areas"
    return "euler", "the noise is not commutative, which rules out milstein"


def _is_first_order(dynamics: Dynamics, scheme: str) -> bool:
    """Whether pairs differ by O(h): in each path, or for `antithetic` in the twins' mean."""
    return (
        dynamics.additive
        or scheme in ("antithetic", "exact")
        or (scheme != "euler" and dynamics.commutative)
    )


def _sampling(dynamics: Dynamics, boundary: str) -> str:
    """Where exits pay, Sobol points save steps, but seldom as much time as they cost."""
    model = dynamics.model
    unpaid = all(x.xreplace({f.EXITED: S.One}) == 0 for x in model.quantities.values())
    knocks_out = unpaid and BOUNDARIES[boundary].weighted and not model.barriers
    few = 0 < len(model.equations.noises) <= MOST_NOISES_FOR_SOBOL
    few &= not (model.counters or model.walls or model.declarations.random)  # not in the points
    return BY_COST if few and (knocks_out or not model.watched) else "random"


def orders(method: Method, dynamics: Dynamics) -> Orders:
    """The weak order, and the best variance order that any quantity can have."""
    model, boundary = dynamics.model, BOUNDARIES[method.boundary]
    first_order = _is_first_order(dynamics, method.scheme)
    noises = [b for row in dynamics.diffusion for b in row.values()]
    extrema = [x for quantity in model.quantities.values() for x in quantity.atoms(f.PathExtremum)]
    jumps = (c for x in (*noises, *extrema) for c in x.atoms(f.Comparison))
    corners = (x for face in model.faces for x in face.level.atoms(f.Extreme))
    if method.clock == "own":  # whose steps shrink at a switch and in a union's corner
        jumps = (c for x in extrema for c in x.atoms(f.Comparison))
        plain = (face for face in model.faces if not isinstance(face, Union))
        corners = (x for face in plain for x in face.level.atoms(f.Extreme))
    weak = 0.5 if any(map(dynamics.states_in, (*jumps, *corners))) else 1
    variance = 2 if first_order else 1.0
    if model.watched:
        weak = min(boundary.weak_order, weak)
        variance = 0.5 if boundary.bridged and not first_order else boundary.variance_order
    if model.walls:
        windows = any(wall.absorbs != 0 for wall in model.walls)
        variance = min(variance, 1 if windows else 1.5)
        pace, curved = WallPace(dynamics), not all(wall.face.flat for wall in model.walls)
        unfollowed = method.clock != "own" and (pace.corners, pace.edges) != (0, 0)
        # An extremum's level line meets a curved wall at a corner that no clock knows of.
        weak = min(weak, 0.5 if unfollowed or (extrema and curved) else 1)
    frozen_rates = any(x.rate.has(f.TIME, *model.moving) for x in model.counters)
    if frozen_rates or (not model.is_confined and (model.faces or model.barriers)):
        variance = min(variance, 1)  # one path of a pair may jump, or be found outside, alone
    second_order = method.scheme == "midpoint" and not frozen_rates
    if dynamics.has_singular_instants:
        power = 1 if method.clock == "own" else lowest_power(dynamics.densities, model, 1)
        weak, second_order = min(weak, power), False
    exact = method.scheme == "exact" and not model.times.endless
    return Orders(weak, variance, exact, weak_at_best=2 if second_order else None)
