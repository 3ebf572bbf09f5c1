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
from ..statistics.traits import Columns, Draws, Equation, Grid, Traits
from . import scales
from .boundaries import BOUNDARIES
from .choice import orders
from .dynamics import Dynamics
from .payoffs import read_payoff
from .tracing.noise import Noise, PinnedNoise
from .tracing.passes import NoiseMaker, trace
from .tracing.path import Estimator

SECONDS_AN_INSTRUCTION = 2.2e-11
"""For one lane. A rough figure, by which plans size batches and choose between methods."""
LOOP_INSTRUCTIONS = 30
"""What a step costs beside its arithmetic."""
SOBOL_SLOWDOWN = 4
HISTOGRAM_BINS = 100


def build_sampler(
    dynamics: Dynamics,
    method: Method,
    *,
    coarsest_steps: int = 1,
    single_level: bool = False,
    survival: int | None = None,
    sensitivities: Mapping[str, Expr] | None = None,
    monitoring: int | None = None,
    law: Sequence[Expr] = (),
    noise: NoiseMaker = Noise,
) -> TracedSampler:
    """A `single_level` has no pairs, and has the histogram of its exit times."""
    model, sensitivities = dynamics.model, sensitivities or {}
    payoffs = tuple(read_payoff(x, dynamics) for x in (*model.quantities.values(), *law))
    estimator = Estimator(method, payoffs, monitoring)
    if sensitivities:
        _check_differentiable(dynamics, estimator)
    if survival and not model.faces:
        raise InputError("survival: the problem has no domain to leave")
    histogram, sobol = single_level and bool(model.faces), method.sampling == "sobol"
    extrema = {x for p in payoffs for x in p.features.values() if x.is_extremum}
    uniforms = len(extrema) if method.scheme == "milstein" else 0
    kernels = {
        paired: trace(
            dynamics,
            estimator,
            paired=paired,
            noise=functools.partial(PinnedNoise, uniforms=uniforms) if sobol else noise,
            sensitivities=list(sensitivities.values()),
            observed=survival is not None,
            histogram=histogram,
        )
        for paired in ((False,) if single_level else (False, True))
    }

    names = (*model.quantities, *(f"d{q}/d{x}" for x in sensitivities for q in model.quantities))
    constant = (
        i for i in range(len(names)) if i >= len(model.quantities) or payoffs[i].deterministic
    )
    best = replace(orders(method, dynamics), exact=_is_exact(dynamics, estimator))
    seconds = (kernels[False].instructions["advance"] + LOOP_INSTRUCTIONS) * SECONDS_AN_INSTRUCTION
    traits = Traits(
        Columns(names, survival or 0, len(law), tuple(constant)),
        Grid(model.horizon, _on_dates(coarsest_steps, survival or monitoring or 1), method.refine),
        replace(best, weak=1) if monitoring and not model.faces else best,
        Draws(scramblings=SCRAMBLINGS if sobol else None),
        Equation(seconds * (SOBOL_SLOWDOWN if sobol else 1), scales.resolving_steps(dynamics)),
        histogram_stride=math.ceil(coarsest_steps / HISTOGRAM_BINS) if histogram else None,
    )
    splits = BOUNDARIES[method.boundary].splits and model.faces
    sampler = TracedSampler(
        traits,
        kernels,
        model.state_names,
        twins=method.scheme == "antithetic",
        splitting_scale=scales.exit_scale(dynamics) if splits else None,
    )
    if sobol:
        return SobolSampler(**vars(sampler), noises=len(model.equations.noises), uniforms=uniforms)
    return sampler


def _on_dates(steps: int, dates: int) -> int:
    """The first number of steps from `steps` on whose grid holds all the dates."""
    return math.ceil(steps / dates) * dates


def _check_differentiable(dynamics: Dynamics, estimator: Estimator) -> None:
    advice = "; smooth it (tanh will do), or compare runs with --sweep"
    if any(x.has(f.Comparison) for x in dynamics.coefficients):
        raise InputError("sensitivity: a coefficient jumps, so paths have no derivative" + advice)
    if not all(dynamics.noises_of(face.level) for face in dynamics.model.faces):
        raise InputError(
            "sensitivity: no noise acts across one of the faces, so its crossing has no smooth"
            " probability; compare runs with --sweep"
        )
    for name, payoff in zip(dynamics.model.quantities, estimator.payoffs):
        if not payoff.continuous:
            raise InputError(
                f"sensitivity: '{name}' has a jump that cannot be smoothed over the last step,"
                " so its pathwise derivative would be biased" + advice
            )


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
