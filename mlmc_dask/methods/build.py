"""Builds the sampler for a problem and a method."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sympy import Expr

from ..errors import InputError
from ..problem import functions as f
from ..request import Method
from ..samplers.sobol import SCRAMBLINGS, SobolSampler
from ..samplers.traced import TracedSampler
from ..statistics.traits import Columns, Draws, Equation, Grid, Pacing, Traits
from .boundaries import BOUNDARIES
from .choice import orders
from .dates import calendar
from .dynamics import Dynamics
from .nudges import by_differences
from .payoffs import read_payoff
from .ranges import Ranges
from .survey import Survey
from .suspects import singular_faces, suspect
from .tracing.clocks import OwnClock, UniformClock
from .tracing.noise import Noise, PinnedNoise
from .tracing.passes import ClockMaker, NoiseMaker, trace
from .tracing.path import Estimator

SECONDS_AN_INSTRUCTION = 2.2e-11
"""For one lane. A rough figure, by which plans size batches and choose between methods."""
LOOP_INSTRUCTIONS = 30
"""What a step costs beside its arithmetic."""
SOBOL_SLOWDOWN = 4
HISTOGRAM_BINS = 100


def build_sampler(
    survey: Survey,
    method: Method,
    *,
    coarsest_steps: int | None = None,
    single_level: bool = False,
    survival: int | None = None,
    sensitivities: Mapping[str, Expr] | None = None,
    monitoring: int | None = None,
    law: Sequence[Expr] = (),
    noise: NoiseMaker = Noise,
) -> TracedSampler:
    """A `single_level` has no pairs, and has the histogram of its exit times."""
    model, sensitivities = survey.model, sensitivities or {}
    dynamics = survey.careful if method.roots == "bessel" else survey.plain
    if survival and not model.faces:
        raise InputError("survival: the problem has no domain to leave")
    names = (*model.quantities, *(f"d{q}/d{x}" for x in sensitivities for q in model.quantities))
    if sensitivities and method.derivatives == "differences":
        plain = build_sampler(survey, method, coarsest_steps=coarsest_steps, survival=survival)
        return by_differences(plain, dynamics, sensitivities, names, survival)

    payoffs = tuple(read_payoff(x, dynamics) for x in (*model.quantities.values(), *law))
    estimator = Estimator(method, payoffs, monitoring)
    own, sobol = method.clock == "own", method.sampling == "sobol"
    clock: ClockMaker = UniformClock
    if own:
        clock = functools.partial(OwnClock, pace=survey.pace, calendar=calendar(dynamics, survival))
    extrema = {x for p in payoffs for x in p.features.values() if x.is_extremum}
    uniforms = len(extrema) if method.scheme in ("milstein", "midpoint") else 0
    if sobol:
        noise = functools.partial(PinnedNoise, uniforms=uniforms, may_overrun=own)
    tallies: tuple[str, ...] = ("exits",) if single_level and model.faces else ()
    if model.faces and not law and any(q.has(f.TAU) for q in model.quantities.values()):
        tallies += ("cut_off",)
    kernels = {
        paired: trace(
            dynamics,
            estimator,
            paired=paired,
            noise=noise,
            clock=clock,
            sensitivities=list(sensitivities.values()),
            observed=survival is not None,
            tallies=tallies,
        )
        for paired in ((False,) if single_level else (False, True))
    }

    if own:
        steps = coarsest_steps or survey.spans
    else:
        steps = _on_dates(coarsest_steps or 1, survival or monitoring or 1)
    count, ranges = len(model.quantities), Ranges(model)
    constant = tuple(i for i in range(len(names)) if i >= count or payoffs[i].deterministic)
    widths = tuple(float(ranges(x).width) for x in model.quantities.values())
    best = replace(orders(method, dynamics), exact=not own and _is_exact(dynamics, estimator))
    if monitoring and not model.faces:
        best = replace(best, weak=1)
    elif singular := singular_faces(dynamics):
        best = replace(best, weak=min(best.weak, *singular.values()), weak_at_best=None)
    instructions = kernels[False].instructions["advance"] + LOOP_INSTRUCTIONS
    traits = Traits(
        Columns(names, survival or 0, len(law), constant, widths),
        Grid(model.horizon, steps, method.refine),
        best,
        Draws(scramblings=SCRAMBLINGS if sobol else None),
        Equation(
            instructions * SECONDS_AN_INSTRUCTION * (SOBOL_SLOWDOWN if sobol else 1),
            1 if single_level else survey.spans if own else survey.resolving_steps,
            Pacing(survey.scouts.steps) if own else None,
            survey.oscillates,
            suspect=suspect(dynamics, survey.pace),
        ),
        histogram_stride=math.ceil(steps / HISTOGRAM_BINS) if "exits" in tallies else None,
    )
    splits = BOUNDARIES[method.boundary].splits and model.faces
    sampler = TracedSampler(
        traits,
        kernels,
        model.state_names,
        twins=method.scheme == "antithetic",
        splitting_scale=survey.exit_scale() if splits else None,
        tallies=tallies,
    )
    if sobol:
        return SobolSampler(**vars(sampler), noises=len(model.equations.noises), uniforms=uniforms)
    return sampler


def _on_dates(steps: int, dates: int) -> int:
    """The first number of steps from `steps` on whose grid holds all the dates."""
    return math.ceil(steps / dates) * dates


def _is_exact(dynamics: Dynamics, estimator: Estimator) -> bool:
    """Whether any step samples the true law: Brownian motion with drift, and simple barriers."""
    model = dynamics.model
    moving = {*model.states, f.TIME}
    faces = [face for region in model.barriers for face in region]
    groups = dynamics.independent_groups([dynamics.noises_of(face.level) for face in faces])
    bridges_suffice = (
        BOUNDARIES[estimator.method.boundary].bridged
        and len(groups) == len(faces)
        and all(f.degree(face.level, moving) <= 1 for face in faces)
    )
    return (
        not model.faces
        and not any(x.free_symbols & moving for x in dynamics.coefficients)
        and not any(payoff.features or payoff.jumps for payoff in estimator.payoffs)
        and bool(not faces or estimator.monitoring or bridges_suffice)
    )
