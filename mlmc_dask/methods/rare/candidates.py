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
from .passing import find_goal
from .potentials import SelectedNoise
from .reach import is_steady, out_of_reach, why_not_timed
from .steady import at_first_crossing, cut_at
from .targets import events, is_a_tail, paying_faces
from .waits import Ensembles, NoEnsemble
from .wells import Wait, scout_the_wait, time_in_the_well

TIMED = ("importance", "particles")
ONLY_WHETHER = (
    "an ensemble needs faces that are watched all the time; and with barriers, quantities that only"
    " ask whether any was crossed"
)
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
    if is_a_tail(model) and not events(model):
        raise InputError(
            'a rare event needs barriers or a domain, such as barriers = ["x > 5"] with the'
            ' estimate "crossed >= 1"; or else, with no jumps, a quantity that is 0 short of a tail'
            ' of the final state or of an integral, such as "max(x - 5, 0)"'
        )
    if design.monitoring and not model.barriers:
        raise InputError("monitoring: this option is for barriers; set the key in the problem")
    wanted, why, untimed = _wanted(design), out_of_reach(model), why_not_timed(model)
    if untimed and model.barriers and not _as_exits(model, design):
        why = why or f"barriers: with {untimed}, {ONLY_WHETHER}"
    if why and (not model.has_exits or model.barriers or wanted != RARE_METHODS):
        raise InputError(f"{why}; 'mlmc-dask run' can do this, if the event is not too rare")
    if (untimed or not events(model)) and wanted[0] in TIMED and not wanted[1:]:
        raise InputError(f"method: {wanted[0]} needs a horizon, no jumps, and barriers or a domain")
    if wanted == ("particles",) and _aims_at_an_integral(model):
        raise InputError(
            'method: particles cannot see integral(); make it a component: dI = "x*dt"'
        )


def _aims_at_an_integral(model: Model) -> bool:
    return any(face.level.has(f.PathIntegral) for region in events(model) for face in region)


def _as_exits(model: Model, design: RareDesign) -> Model | None:
    """As an ensemble takes it, if one can."""
    on_dates = model.times.monitored or design.monitoring
    return None if on_dates or is_a_tail(model) else at_first_crossing(model)


def build_candidates(survey: Survey, method: Method, design: RareDesign) -> list[TracedSampler]:
    """Ensembles where paths wait in a well; else drifts and particles, or an ensemble where those
    cannot go; or just what `run` has, for exits that are not rare."""
    return _Offer(survey, method, design).candidates()


class _Offer:
    def __init__(self, survey: Survey, method: Method, design: RareDesign) -> None:
        self._survey, self._model, self._method, self._design = survey, survey.model, method, design
        self._scheme = None if method.was_chosen(method.scheme) else method.scheme
        wanted = _wanted(design)
        self._wanted = ("ensemble",) if self._model.progress is not None and wanted[1:] else wanted
        self._forced, self._patient = self._wanted == ("ensemble",), design.method == "ensemble"
        self._may_be_timed = not why_not_timed(self._model)

    def candidates(self) -> list[TracedSampler]:
        model, plain = self._model, self._survey.plain
        if out_of_reach(model):
            return self._as_in_run()
        exits = _as_exits(model, self._design) if "ensemble" in self._wanted else None
        if self._forced and not exits:
            raise InputError(f"{'method' if self._design.method else 'progress'}: {ONLY_WHETHER}")
        may_confine = model.walls or any(map(plain.states_in, plain.drift))
        unconfined = model.barriers and not (may_confine or self._survey.careful.rooted_faces)
        if not exits or (unconfined and self._may_be_timed and not self._forced):
            return self._timed()
        if model.times.endless:
            own = Survey(exits) if model.barriers else self._survey
        else:
            own = Survey(cut_at(exits, model.horizon))
        wait = scout_the_wait(own, steady=is_steady(exits))
        return self._in_a_well(own, wait) if wait.in_a_well else self._in_passing(own, wait)

    def _in_passing(self, own: Survey, wait: Wait) -> list[TracedSampler]:
        model = self._model
        never_seen = bool(model.barriers) or not wait.is_short
        # Equal steps would truncate a root, and so misjudge a face that lies on one.
        aimable = self._may_be_timed and not (self._forced or own.careful.rooted_faces)
        if aimable and never_seen:
            return self._timed()
        goal = find_goal(own)
        if goal and aimable and not goal.stays and paying_faces(model) != model.faces:
            return self._timed()
        # Walkers draw their random inputs once, and cannot climb towards a rare one.
        goal = None if model.declarations.random and not self._forced else goal
        ensembles = goal and Ensembles(own, self._scheme, len(model.barriers), goal)
        if ensembles and (found := ensembles.in_passing(patient=self._patient)):
            return [found]
        return self._timed() if never_seen else self._as_in_run()

    def _in_a_well(self, own: Survey, wait: Wait) -> list[TracedSampler]:
        model, relaxing = self._model, time_in_the_well(own, wait)
        try:
            found = Ensembles(own, self._scheme, len(model.barriers)).in_a_well(
                wait, patient=self._patient
            )
        except InputError:
            if self._forced or not model.counters:
                raise
            return self._as_in_run()  # a wait of many jumps need not be a long one
        if isinstance(found, NoEnsemble):
            if (found.plain_paths_will_do and not model.barriers) or model.counters:
                return self._as_in_run()
            if self._forced or model.horizon > LONGEST_TIMED * relaxing:
                return [_unanswerable(self._survey, self._scheme, found.reason)]
            return self._timed()
        alone = self._forced or not self._may_be_timed or any(x.traits.settling for x in found)
        return found if alone or model.horizon > RIVALLED * relaxing else [*self._timed(), *found]

    def _timed(self) -> list[TracedSampler]:
        if not self._may_be_timed:
            return self._as_in_run()
        wanted = ("plain",) if self._forced else self._wanted
        return _timed(self._survey, self._method, self._design, wanted)

    def _as_in_run(self) -> list[TracedSampler]:
        return [_as_in_run(self._survey, self._scheme)]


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
    if "particles" in wanted and not _aims_at_an_integral(model):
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
