"""The samplers among which a rare-event pilot chooses."""

from dataclasses import replace

from sympy import S

from ...errors import InputError
from ...options import RARE_METHODS, Choices, RareDesign
from ...problem.model import Model
from ...request import Method
from ...samplers.traced import TracedSampler
from ..build import build_sampler
from ..choice import choose_method
from ..survey import Survey
from .chart import Goal
from .passing import find_goal, is_misleading
from .reach import is_steady, out_of_reach, why_not_timed
from .steady import at_first_crossing, cut_at
from .targets import events, is_a_tail, paying_faces
from .timed import aims_at_an_integral, build_timed
from .waits import Ensembles, NoEnsemble
from .wells import Wait, scout_the_wait, time_in_the_well

TIMED = ("importance", "particles")
ONLY_WHETHER = (
    "an ensemble needs faces that are watched all the time; and with barriers, quantities that only"
    " ask whether any was crossed"
)
RIVALLED, LONGEST_TIMED = 16, 256
"""In a well's own times: horizons over which those may beat an ensemble, and might still do."""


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
    if wanted == ("particles",) and aims_at_an_integral(model):
        raise InputError(
            'method: particles cannot see integral(); make it a component: dI = "x*dt"'
        )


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
        goal = find_goal(own) or (Goal(S.One) if self._forced and never_seen else None)
        if goal and aimable and not goal.stays and paying_faces(model) != model.faces:
            return self._timed()
        goal = None if is_misleading(own.plain) and not self._forced else goal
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
        return build_timed(self._survey, self._method, self._design, wanted)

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


def _wanted(design: RareDesign) -> tuple[str, ...]:
    method = design.method
    options = {"drift": design.drift, "strength": design.strength, "potential": design.potential}
    for option, value in options.items():
        owner = "importance" if option == "drift" else "particles"
        if value is not None and (method := method or owner) != owner:
            raise InputError(f"{option}: this belongs to --method {owner}, not to {method}")
    return (method,) if method else RARE_METHODS
