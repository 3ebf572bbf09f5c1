"""The samplers among which a rare-event pilot chooses."""

import functools
import math
from dataclasses import replace

import numpy as np
from sympy import Expr, S

from ...errors import InputError
from ...options import RARE_METHODS, Choices, RareDesign
from ...problem import functions as f
from ...problem.model import Model
from ...request import Method
from ...samplers.particles import PARTICLES, ParticleSampler
from ...samplers.traced import TracedSampler
from ...statistics.traits import Draws, RareMethod
from ..build import build_sampler
from ..choice import choose_method
from ..dynamics import Dynamics
from ..survey import Survey
from .action import Skeleton
from .importance import ShiftedNoise
from .mixture import Aim, find_mixture, single_aims, single_drift
from .potentials import SelectedNoise
from .reach import events, is_steady, out_of_reach
from .steady import at_first_crossing, cut_at
from .waits import Ensembles, NoEnsemble
from .wells import scout_the_wait, seldom_paid, time_in_the_well

TIMED = ("importance", "particles")
RIVALLED, LONGEST_TIMED = 16, 256
"""In a well's own times: horizons over which those may beat an ensemble, and might still do."""
LEAST_STEPS, MOST_KNOTS = 16, 64
"""A drift is constant between knots: few would aim it badly, and many are slow to find."""
FIRST_PATHS, FIRST_SYSTEMS = 8192, 32
SELECTION_SECONDS = 1e-8
"""For each step of a particle."""
USUAL_ACTION = 8
"""Of a barrier to which no way was found: four standard deviations."""
STRENGTHS = (0.65, 0.85, 1.05)
"""Tried in the pilot, as fractions of the tilt that would carry a typical path to the barrier."""


def check_rare(model: Model, design: RareDesign) -> None:
    if model.times.monitored and design.monitoring:
        raise InputError("monitoring: it is set in the problem, so leave out --monitoring")
    if not (model.barriers or model.has_exits):
        raise InputError(
            'a rare event needs barriers or a domain, such as barriers = ["x > 5"] with the'
            ' estimate "crossed >= 1"'
        )
    if design.monitoring and not model.barriers:
        raise InputError("monitoring: this option is for barriers; set the key in the problem")
    if (why := out_of_reach(model)) and (model.barriers or _wanted(design) != RARE_METHODS):
        raise InputError(f"{why}; 'mlmc-dask run' can do this, if the event is not too rare")
    first, *others = _wanted(design)
    if (model.times.endless or not events(model)) and first in TIMED and not others:
        raise InputError(f"method: {first} needs a horizon, and barriers or a domain")


def build_candidates(survey: Survey, method: Method, design: RareDesign) -> list[TracedSampler]:
    """Ensembles where paths wait in a well, and else drifts and particles; or just what `run` has,
    for exits that are not rare."""
    model, wanted = survey.model, _wanted(design)
    scheme = None if method.was_chosen(method.scheme) else method.scheme
    wanted = ("ensemble",) if model.progress is not None and wanted[1:] else wanted
    forced = wanted == ("ensemble",)
    if out_of_reach(model) or (model.times.endless and wanted == ("plain",)):
        return [_as_in_run(survey, scheme)]
    on_dates = model.times.monitored or design.monitoring
    exits = at_first_crossing(model) if "ensemble" in wanted and not on_dates else None
    if forced and not exits:
        raise InputError(
            f"{'method' if design.method else 'progress'}: an ensemble needs faces that are watched"
            " all the time; and with barriers, quantities that only ask whether any was crossed"
        )
    may_confine = model.walls or any(map(survey.plain.states_in, survey.plain.drift))
    if not (exits and (forced or may_confine or not model.barriers)):
        return _timed(survey, method, design, wanted)

    own = survey if model.times.endless else Survey(cut_at(exits, model.horizon))
    wait = scout_the_wait(own, steady=is_steady(exits))
    if wait.is_short and not (model.barriers or seldom_paid(survey)):
        return [_as_in_run(survey, scheme)]
    if wait.is_short or not (wait.in_a_well or (forced and not model.times.endless)):
        if model.times.endless:
            return [_as_in_run(survey, scheme)]
        return _timed(survey, method, design, ("plain",) if forced else wanted)
    found = Ensembles(own, scheme, len(model.barriers)).build(
        wait, patient=design.method == "ensemble"
    )
    if isinstance(found, NoEnsemble):
        if found.plain_paths_will_do and not model.barriers:
            return [_as_in_run(survey, scheme)]
        if forced or model.horizon > LONGEST_TIMED * time_in_the_well(own, wait):
            return [_unanswerable(survey, scheme, found.reason)]
        found = []
    goes_on = any(x.traits.settling for x in found)
    if forced or goes_on or (found and model.horizon > RIVALLED * time_in_the_well(own, wait)):
        return found
    return [*_timed(survey, method, design, wanted), *found]


def _as_in_run(survey: Survey, scheme: str | None) -> TracedSampler:
    method = choose_method([survey], Choices(scheme=scheme, sampling="random"), may_be_exact=True)
    sampler = build_sampler(survey, method)
    columns = replace(sampler.traits.columns, usual={})
    traits = replace(sampler.traits, columns=columns, method=method.described())
    return replace(sampler, traits=traits)


def _unanswerable(survey: Survey, scheme: str | None, reason: str) -> TracedSampler:
    """One that no plan will call."""
    sampler = _as_in_run(Survey(cut_at(survey.model, survey.scouts.span)), scheme)
    columns = sampler.traits.columns
    columns = replace(columns, unanswerable=dict.fromkeys(range(columns.named), reason))
    return replace(sampler, traits=replace(sampler.traits, columns=columns))


def _timed(
    survey: Survey, method: Method, design: RareDesign, wanted: tuple[str, ...]
) -> list[TracedSampler]:
    """The methods whose paths all take the same equal steps to the horizon."""
    dynamics = survey.plain
    model, drift, strength = dynamics.model, design.drift, design.strength
    wanted = wanted if events(model) else ("plain",)
    resolving = survey.resolving_steps
    knots = min(max(LEAST_STEPS, 4 * resolving), MOST_KNOTS)
    skeleton = Skeleton(dynamics, knots, substeps=max(2, math.ceil(2 * resolving / knots)))
    singles: list[list[Aim]] = []
    if drift is None and strength is None and wanted != ("plain",):
        skeleton, singles = single_aims(skeleton)
    law = [f.IsZero(f.CROSSED - k) for k in range(len(model.barriers) + 1) if model.barriers]
    build = functools.partial(
        build_sampler,
        survey,
        method,
        coarsest_steps=max(round(LEAST_STEPS / skeleton.span), 2 * resolving),
        monitoring=design.monitoring,
        law=law,
    )
    aimed_at = [_crossings_needed(dynamics, x) for x in model.quantities.values()]
    targets = sorted(set(aimed_at))

    samplers = []
    if "importance" in wanted:
        if drift is None:
            mixture = find_mixture(skeleton, singles, targets)
        else:
            mixture = single_drift(skeleton, drift)
        if mixture:
            sampler = build(noise=functools.partial(ShiftedNoise, mixture=mixture))
            rare = RareMethod("importance", weighted=True, may_miss_ways=not _is_linear(dynamics))
            samplers.append(_labelled(sampler, rare, Draws(FIRST_PATHS)))
        elif len(wanted) == 1:
            raise InputError("method: no drift was found that reaches the barriers; try particles")
    if "particles" in wanted:
        extrema = design.potential == "extrema"
        base = build(noise=functools.partial(SelectedNoise, targets=targets, extrema=extrema))
        aimed_at += [min(targets, key=lambda target: abs(target - k)) for k in range(len(law))]
        columns = {k: [i for i, x in enumerate(aimed_at) if x == k] for k in targets}
        if extrema:
            columns = {targets[0]: list(range(len(aimed_at)))}
        if strength is None:
            tilts = _tilts(dynamics, singles)
            choices = {f"{share:g} of the tilt": tilts * share for share in STRENGTHS}
        else:
            choices = {f"{strength:g}": np.full(len(events(model)), strength)}
        assert base.traits.equation
        seconds = base.traits.equation.step_seconds + SELECTION_SECONDS
        equation = replace(base.traits.equation, step_seconds=seconds)
        base = replace(base, traits=replace(base.traits, equation=equation))
        for name, strengths in choices.items():
            sampler = ParticleSampler(**vars(base), strengths=tuple(strengths), targets=columns)
            rare = RareMethod(f"particles, strength {name}", weighted=True)
            samplers.append(
                _labelled(sampler, rare, Draws(FIRST_SYSTEMS, PARTICLES * len(columns)))
            )
    if "plain" in wanted:
        samplers.append(_labelled(build(), RareMethod("plain"), Draws(FIRST_PATHS)))
    return samplers


def _wanted(design: RareDesign) -> tuple[str, ...]:
    method = design.method
    options = {"drift": design.drift, "strength": design.strength, "potential": design.potential}
    for option, value in options.items():
        owner = "importance" if option == "drift" else "particles"
        if value is not None and (method := method or owner) != owner:
            raise InputError(f"{option}: this belongs to --method {owner}, not to {method}")
    return (method,) if method else RARE_METHODS


def _is_linear(dynamics: Dynamics) -> bool:
    """With linear coefficients and flat faces, the search for ways is taken to find them all."""
    states = set(dynamics.model.states)
    flat = all(face.flat for region in events(dynamics.model) for face in region)
    plain = not (dynamics.model.walls or dynamics.model.declarations.random)
    return flat and plain and all(f.degree(x, states) <= 1 for x in dynamics.coefficients)


def _labelled(sampler: TracedSampler, rare: RareMethod, draws: Draws) -> TracedSampler:
    return replace(sampler, traits=replace(sampler.traits, rare=rare, draws=draws))


def _crossings_needed(dynamics: Dynamics, quantity: Expr) -> int:
    """The fewest crossings that change the quantity."""
    untouched = quantity.xreplace({f.CROSSED: S.Zero})
    value = dynamics.model.declarations.value
    for count in range(1, len(dynamics.model.barriers) + 1):
        change = quantity.xreplace({f.CROSSED: S(count)}) - untouched
        conditions = (x for x in change.atoms(f.Condition) if x.free_symbols <= value.values.keys())
        settled = {x: S(int(value(x))) for x in conditions}
        if change.xreplace(settled) != 0:
            return count
    return 1


def _tilts(dynamics: Dynamics, singles: list[list[Aim]]) -> np.ndarray:
    """For each barrier, twice its least action over its distance: exact for Brownian motion."""
    model, tilts = dynamics.model, []
    for region, aims in zip(events(model), singles):
        distance = min(float(model.at_start(face.distance)) for face in region)
        action = min((aim.way.action for aim in aims), default=USUAL_ACTION)
        tilts.append(2 * action / distance if distance > 0 else 0)
    return np.array(tilts)
