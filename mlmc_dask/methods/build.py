"""Builds the sampler for a problem and a method."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from sympy import Expr

from ..errors import InputError
from ..problem import functions as f
from ..request import Method
from ..samplers.sobol import SCRAMBLINGS, SobolSampler
from ..samplers.traced import TracedSampler
from ..statistics.traits import BEYOND, Control, Draws, Equation, Grid, Orders, Pacing, Traits
from .boundaries import BOUNDARIES
from .choice import orders
from .columns import beyond_tables, columns_of, exit_labels
from .dates import Calendar, calendar
from .dynamics import Dynamics
from .exact import equal_steps_are_exact
from .nudges import by_differences
from .payoffs import read_payoff
from .survey import Survey
from .suspects import singular_extrema, singular_faces, suspect
from .tracing.clocks import UniformClock
from .tracing.faults import fault_messages
from .tracing.noise import Noise, PinnedNoise
from .tracing.own_clock import OwnClock
from .tracing.passes import ClockMaker, NoiseMaker, trace
from .tracing.path import Estimator, Path

SECONDS_AN_INSTRUCTION = 2.2e-11
"""For one lane. A rough figure, by which plans size batches and choose between methods."""
LOOP_INSTRUCTIONS = 30
"""What a step costs beside its arithmetic."""
SOBOL_SLOWDOWN = 4
LONGEST_PATH = 2**38
"""In steps that resolve the equation."""
HISTOGRAM_BINS = 100
MOST_BY_FACE = 20_000
"""Faces times dates. Each is a column of every sample."""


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
    tilted_inputs: bool = False,
    control: Control | None = None,
) -> TracedSampler:
    """A `single_level` has no pairs, and has the histogram of its exit times."""
    model, sensitivities = survey.model, sensitivities or {}
    dynamics = survey.careful if method.roots == "bessel" else survey.plain
    if not (single_level or model.stops_early) and _resolving_steps(survey, method) >= LONGEST_PATH:
        raise InputError(
            f"horizon: it is over {LONGEST_PATH:.0e} of the equation's shortest time scale, so one"
            " path would take many hours; check the units, or shorten it"
        )
    if survival and not model.has_exits:
        raise InputError("survival: the problem has no domain to leave")
    if sensitivities and method.derivatives == "differences":
        plain = build_sampler(survey, method, coarsest_steps=coarsest_steps, survival=survival)
        payoffs = tuple(read_payoff(x, dynamics) for x in dynamics.quantities)
        return by_differences(
            plain, dynamics, sensitivities, columns_of(survey, payoffs, sensitivities)
        )

    uniform, sobol = method.clock == "uniform", method.sampling == "sobol"
    exact = method.scheme == "exact"
    payoffs = tuple(
        read_payoff(x, dynamics, smoothing=not exact) for x in (*dynamics.quantities, *law)
    )
    beyond = {} if law else beyond_tables(dynamics)
    faces = (
        exit_labels(dynamics) if survival and survival * len(model.exits) <= MOST_BY_FACE else ()
    )
    estimator = Estimator(
        method,
        (*payoffs, *(read_payoff(x, dynamics, smoothing=False) for x in beyond.values())),
        barriers_on_dates=monitoring is not None,
        by_face=len(faces) > 1,
        control=control,
        tilted_inputs=tilted_inputs,
    )
    looks = monitoring or model.times.periods or 1
    steps = _coarsest_steps(survey, method, coarsest_steps, survival or looks)
    grid = Grid(survey.horizon, steps, method.refine, model.times.start, survey.window)
    clock, pacing = _clock(survey, method, grid, looks, survival or 0)
    extrema = {x for p in payoffs for x in p.features.values() if x.is_extremum}
    uniforms = len(extrema) if method.scheme in ("milstein", "midpoint") else 0
    counts_paths = noise is Noise and not law
    if sobol:
        noise = functools.partial(PinnedNoise, uniforms=uniforms, may_overrun=not uniform)
    tallies: tuple[str, ...] = ("exits",) if single_level and model.has_exits else ()
    timed = model.times.endless or any(q.has(f.TAU) for q in model.quantities.values())
    tallies += ("cut_off",) if model.has_exits and timed and counts_paths else ()
    tallies += tuple(BEYOND + name for name in beyond)
    best = _orders(dynamics, estimator)
    trace_kernel = functools.partial(
        trace,
        dynamics,
        estimator,
        noise=noise,
        clock=clock,
        sensitivities=list(sensitivities.values()),
        observed=Path.survival if survival else None,
        tallies=tallies,
    )
    kernels = {False: trace_kernel(paired=False)}
    if not (single_level or (best.exact and exact)) or method.derivatives == "differences":
        kernels[True] = trace_kernel(paired=True)

    instructions = kernels[False].instructions["advance"] + LOOP_INSTRUCTIONS
    stride = math.ceil(steps * grid.shown / grid.horizon / HISTOGRAM_BINS)
    traits = Traits(
        replace(
            columns_of(survey, payoffs, sensitivities, control.polynomials if control else ()),
            survival_dates=survival or 0,
            law_size=len(law),
            faces=faces,
        ),
        grid,
        best,
        Draws(scramblings=SCRAMBLINGS if sobol else None),
        Equation(
            instructions * SECONDS_AN_INSTRUCTION * (SOBOL_SLOWDOWN if sobol else 1),
            1 if single_level else _resolving_steps(survey, method),
            pacing,
            not exact and survey.oscillates,
            suspect=suspect(dynamics, survey.pace),
        ),
        histogram_stride=stride if "exits" in tallies else None,
        control=control,
    )
    splits = BOUNDARIES[method.boundary].splits and model.faces and not model.counters
    sampler = TracedSampler(
        traits,
        kernels,
        model.state_names,
        twins=method.scheme == "antithetic",
        splitting_scale=survey.exit_scale() if splits else None,
        tallies=tallies,
        faults=fault_messages(model),
    )
    if sobol:
        return SobolSampler(**vars(sampler), noises=len(model.equations.noises), uniforms=uniforms)
    return sampler


def _clock(
    survey: Survey, method: Method, grid: Grid, looks: int, survival: int
) -> tuple[ClockMaker, Pacing | None]:
    if method.clock == "uniform":
        return functools.partial(UniformClock, looks=looks), None
    dates, exact = calendar(survey.plain, grid.survival_times(survival)), method.scheme == "exact"
    clock = functools.partial(
        OwnClock,
        pace=survey.pace if method.clock == "own" else None,
        calendar=dates,
        exact=exact,
        most_jumps=survey.cut_off.jumps if survey.model.times.endless else None,
        stretch=survey.spans / grid.coarsest_steps if survey.model.times.endless else 1,
    )
    return clock, Pacing(_steps_a_path(survey, method, grid, dates), exact)


def _orders(dynamics: Dynamics, estimator: Estimator) -> Orders:
    best = orders(estimator.method, dynamics)
    if dynamics.model.starts_outside:
        return replace(best, exact=True)
    if estimator.method.clock == "uniform":
        bridged, on_dates = (
            BOUNDARIES[estimator.method.boundary].bridged,
            estimator.barriers_on_dates,
        )
        exact = equal_steps_are_exact(
            dynamics, estimator.payoffs, bridged=bridged, on_dates=on_dates
        )
        best = replace(best, exact=exact)
    if estimator.barriers_on_dates and not (dynamics.model.faces or dynamics.walls):
        return replace(best, weak=1)
    if singular := [*singular_faces(dynamics).values(), *singular_extrema(dynamics)]:
        return replace(best, weak=min(best.weak, *singular), weak_at_best=None)
    return best


def _resolving_steps(survey: Survey, method: Method) -> int:
    if method.clock == "own" or survey.model.times.endless:
        return survey.spans
    return 1 if method.scheme == "exact" or survey.model.starts_outside else survey.resolving_steps


def _coarsest_steps(survey: Survey, method: Method, given: int | None, periods: int) -> int:
    if method.clock == "uniform":
        return _on_dates(given or 1, periods)
    return given or _resolving_steps(survey, method)


def _steps_a_path(survey: Survey, method: Method, grid: Grid, dates: Calendar) -> float:
    """On level 0. Exact for a path that meets only dates, as Sobol points need it to be."""
    model = survey.model
    if method.clock == "own" or model.times.endless:
        return survey.scouts.steps
    lengths = np.diff(np.minimum(dates["times"], grid.horizon), prepend=0)
    jumps = sum(survey.plain.at_first(counter.rate) for counter in model.counters) * grid.horizon
    return float(np.ceil(lengths / grid.step(0) * (1 - 1e-9)).sum() + jumps)


def _on_dates(steps: int, dates: int) -> int:
    """The first number of steps from `steps` on whose grid holds all the dates."""
    return math.ceil(steps / dates) * dates
