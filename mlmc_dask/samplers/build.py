"""Builds the sampler for a problem and a method."""

import functools
import math
from collections.abc import Sequence
from typing import Any

from sympy import Expr

from ..errors import InputError
from ..problem import functions as f
from ..statistics.batches import Traits
from . import scales
from .boundaries import BOUNDARIES
from .dynamics import Dynamics
from .method import Method, orders
from .paths import PathSampler
from .payoffs import read_payoff
from .sobol import SCRAMBLINGS, SobolSampler
from .tracing.noise import Noise, PinnedNoise
from .tracing.path import Estimator
from .tracing.sample import NoiseMaker, trace

SECONDS_AN_INSTRUCTION = 2.2e-11
"""For one lane. A rough figure, by which plans size batches and choose between methods."""
SOBOL_SLOWDOWN = 4
HISTOGRAM_BINS = 100


def build_sampler(
    dynamics: Dynamics,
    method: Method,
    *,
    only_steps: int = 0,
    coarsest_steps: int = 1,
    survival: int = 0,
    sensitivities: dict[str, Expr] | None = None,
    monitoring: int = 0,
    law: Sequence[Expr] = (),
    noise: NoiseMaker = Noise,
) -> PathSampler:
    """With `only_steps`, a sampler of single paths with that many steps, and of their histogram."""
    model, sensitivities = dynamics.model, sensitivities or {}
    payoffs = tuple(read_payoff(x, dynamics) for x in (*model.quantities.values(), *law))
    estimator = Estimator(method, payoffs, monitoring)
    if sensitivities:
        _check_differentiable(dynamics, estimator)
    if survival and not model.faces:
        raise InputError("survival: the problem has no domain to leave")
    histogram = bool(only_steps and model.faces)
    kind, extra = PathSampler, dict[str, Any]()
    if method.sampling == "sobol":
        extrema = {x for p in payoffs for x in p.features.values() if x.is_extremum}
        uniforms = len(extrema) if method.scheme == "milstein" else 0
        noise = functools.partial(PinnedNoise, uniforms=uniforms)
        kind, extra = SobolSampler, {"noises": len(model.equations.noises), "uniforms": uniforms}
    kernels = {
        paired: trace(
            dynamics,
            estimator,
            paired=paired,
            noise=noise,
            sensitivities=list(sensitivities.values()),
            observed=bool(survival),
            histogram=histogram,
        )
        for paired in ((False,) if only_steps else (False, True))
    }
    names = [*model.quantities, *(f"d{q}/d{x}" for x in sensitivities for q in model.quantities)]
    weak_order, variance_order = orders(method, dynamics)
    step_seconds = (kernels[False].instructions["advance"] + 30) * SECONDS_AN_INSTRUCTION
    traits = Traits(
        quantities=tuple(names),
        survival_dates=survival,
        law_size=len(law),
        coarsest_steps=only_steps or _on_dates(coarsest_steps, survival or monitoring or 1),
        horizon=model.horizon,
        histogram_stride=math.ceil(only_steps / HISTOGRAM_BINS) if histogram else 0,
        refine=method.refine,
        weak_order=1 if monitoring and not model.faces else weak_order,
        variance_order=variance_order,
        resolving_steps=scales.resolving_steps(dynamics),
        may_be_constant=tuple(
            i for i in range(len(names)) if i >= len(model.quantities) or payoffs[i].deterministic
        ),
        exact=_is_exact(dynamics, estimator),
        step_seconds=step_seconds * (SOBOL_SLOWDOWN if method.sampling == "sobol" else 1),
        scramblings=SCRAMBLINGS if method.sampling == "sobol" else 0,
    )
    splits = BOUNDARIES[method.boundary].splits and model.faces
    return kind(
        traits,
        kernels,
        model.state_names,
        twins=method.scheme == "antithetic",
        splitting_scale=scales.exit_scale(dynamics) if splits else 0,
        **extra,
    )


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
