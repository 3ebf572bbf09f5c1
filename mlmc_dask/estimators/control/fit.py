"""Decides how rich a control is worth having, and whether any is.

More terms cut the variance, and make each step dearer. The work ahead is taken as

    plain work × (the variance that is left) × (1 + the terms' share of a step) × a penalty,

where the penalty is for the finer steps that a misfit with wiggles needs. Terms are added until
that stops falling, judged on paths that the fit has not seen, or until fitting on would cost more.

Only counted work decides, and the pilot has a fixed seed. So the same run has the same control.
"""

import functools
import math
import time
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ...analysis.control_variables import DISTANCE, Variables
from ...analysis.jets import Term
from ...pilots.study import PilotStudy
from ...statistics.traits import Control, Polynomial
from .collocation import Collocation, NoEquationsError
from .greedy import best_terms

PENALTY = 8
WORTHWHILE = 0.5
"""A control is used only if it leaves less than this share of the work."""
MOST_QUANTITIES = 12
FEWEST_PATHS = 4096
MOST_PATHS = 2**16
PATHS_A_TERM = 48
"""A polynomial stops growing when the pilot has fewer paths than this for each term."""
MOST_NUMBERS = 2**21
"""This bounds the pilot's memory to some hundred megabytes. Each point of a path has a weight for
every pair of variables."""
NUMBERS_A_COMPONENT = 24
"""Each component of the state counts this much against that bound."""
SECONDS_A_TERM_AND_PATH = 2e-7
"""Fitting takes roughly this long."""
SECONDS_A_TERM = 0.003
"""Tracing and compiling take roughly this long."""
PATIENCE = 2
"""The search ends after more than this many rounds in a row that do not pay."""
FEW_TERMS = 8
"""Rounds with fewer terms than this are not counted, since the first may be only a scaffold."""


@dataclass(frozen=True)
class Workload:
    """This is the work of a run with no control.

    It is rounded, so that seeds seldom differ in it.
    """

    seconds: float
    share_of_a_term: float
    """Each term adds this share to the cost of a step."""
    shares: tuple[float, ...]
    """Each quantity alone would take this share of the time."""


@dataclass(frozen=True)
class Fit:
    control: Control | None
    share: float
    """This share of the plain work is expected to be left."""
    steps: int = 0
    seconds: float = 0


def pilot_paths(plain_seconds: float) -> float:
    return min(FEWEST_PATHS * max(plain_seconds / 4, 1) ** (1 / 4), MOST_PATHS)


def can_be_controlled(study: PilotStudy) -> bool:
    system, dynamics = study.system, study.facts.bessel_dynamics
    radial = any(x.power == 2 for each in study.facts.singular_points.values() for x in each)
    return not (
        system.counters  # whose part of the generator is an integral over the jump's size
        or system.declarations.random  # whose variance is no martingale's
        or system.may_start_outside
        or dynamics.timers
        or any(wall.is_an_exit for wall in system.walls)
        or radial  # L u has a pole, and u would need a condition there
        or study.facts.local_rates.singular != 0
    )


@functools.lru_cache(maxsize=16)
def fit_control(study: PilotStudy, work: Workload) -> Fit:
    """Fit a control if one pays. Results are cached, since people run a problem with many seeds."""
    if not can_be_controlled(study):
        return Fit(None, 1)
    variables = Variables(study.facts.bessel_dynamics)
    hardest = sorted(range(len(work.shares)), key=lambda q: -work.shares[q])
    fitted = [q for q in hardest if variables.is_markov(q)][:MOST_QUANTITIES]
    if max((x for q, x in enumerate(work.shares) if q not in fitted), default=0) > WORTHWHILE / 2:
        return Fit(None, 1)
    room = MOST_NUMBERS / (len(variables.raw) ** 2 + NUMBERS_A_COMPONENT * len(study.system.states))
    paths = 2 ** round(math.log2(max(min(pilot_paths(work.seconds), room), FEWEST_PATHS / 4)))
    with threadpool_limits(1), np.errstate(all="ignore"):  # sums must not depend on the threads
        try:
            pilot = Collocation(study, variables, paths)
        except NoEquationsError:
            return Fit(None, 1)
        began = time.thread_time()
        polynomials: dict[int, Polynomial] = {}
        left, cost = dict(enumerate(work.shares)), 1.0
        for q in fitted:
            if 4 * work.shares[q] > max((left[x] for x in polynomials), default=0):
                polynomials[q], variance, extra = _fit_quantity(pilot, q, work, cost)
                left[q], cost = work.shares[q] * min(PENALTY * variance, 1), cost + extra
    seconds, share = time.thread_time() - began + pilot.seconds, max(left.values()) * cost
    if not share < WORTHWHILE:
        return Fit(None, 1, pilot.steps, seconds)
    used = {
        i for each in polynomials.values() for term in each.terms for i, n in enumerate(term) if n
    }
    names = tuple(name for i, name in enumerate(pilot.named) if i in used)
    control = Control(tuple(pilot.scalings), pilot.last_layer, polynomials, names, work.seconds)
    return Fit(control, share, pilot.steps, seconds)


def _fit_quantity(
    pilot: Collocation, q: int, work: Workload, cost: float
) -> tuple[Polynomial, float, float]:
    """Return the best polynomial, the share of the variance left, and its cost in plain steps."""
    spread, terms = float(pilot.spreads[q]), list[Term]()
    trained, tested = (np.empty((0, x.targets.shape[1])) for x in (pilot.training, pilot.tests))
    best, lowest, waited = (Polynomial((), (), spread), 1.0, 0.0), math.inf, 0
    if not 0 < spread < math.inf:
        return best
    distances = [name.startswith(DISTANCE) for name in pilot.named]
    for more in best_terms(pilot.choosing.columns, pilot.choosing.targets[q], distances):
        terms += more
        trained = np.r_[trained, pilot.training.columns(more)]
        tested = np.r_[tested, pilot.tests.columns(more)]
        sizes = np.linalg.norm(trained, axis=1) + 1e-300
        scaled = np.linalg.lstsq(trained.T / sizes, pilot.training.targets[q], 1e-10)[0]
        coefficients = scaled / sizes
        misfits = np.bincount(pilot.tested_paths, pilot.tests.targets[q] - coefficients @ tested)
        variance, extra = misfits.var() / spread**2, len(terms) * work.share_of_a_term
        ahead = work.seconds * work.shares[q] * PENALTY * variance * (cost + extra)
        ahead += SECONDS_A_TERM * len(terms)
        waited = 0 if ahead < 0.9 * lowest or len(terms) < FEW_TERMS else waited + 1
        if ahead < lowest:
            polynomial = Polynomial(tuple(terms), tuple(coefficients.tolist()), spread)
            best, lowest = (polynomial, float(variance), extra), ahead
        fitting = SECONDS_A_TERM_AND_PATH * len(terms) * pilot.paths
        if waited > PATIENCE or lowest < fitting or len(terms) * PATHS_A_TERM > pilot.paths:
            break
    return best
