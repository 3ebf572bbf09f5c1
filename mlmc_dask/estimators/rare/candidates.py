"""The samplers among which a rare-event pilot chooses."""

from dataclasses import replace

from sympy import S

from ...analysis.facts import Facts
from ...analysis.rare_events import payoff_boundaries
from ...analysis.rare_scope import is_steady, out_of_reach, why_not_timed
from ...decisions import Method, Topic
from ...errors import InputError
from ...options import Choices, RareDesign
from ...pilots.study import PilotStudy
from ...pilots.wells import Wait, measure_wait, time_in_the_well
from ...rewrites.stopping import truncated_at
from ...samplers.traced import TracedSampler
from ...selection.method import Purpose, choose_method
from ...selection.rare_methods import ONLY_WHETHER, as_exits, wanted_methods
from ..multilevel import Wanted, build_sampler, usual_outputs
from .goals import LeavingAWell, Passing, Staying
from .passing import find_goal, is_misleading
from .timed import build_timed
from .waits import Ensembles, NoEnsemble

RIVALLED = 16
"""Over a horizon of up to this many of a well's times, drifts or particles may beat an ensemble."""
LONGEST_TIMED = 256
"""Up to this many, they may still serve where there is no ensemble."""


def build_candidates(study: PilotStudy, method: Method, design: RareDesign) -> list[TracedSampler]:
    """Return the samplers that may suit the rare event.

    These are ensembles where paths wait in a well. Elsewhere they are drifts and particles, or an
    ensemble where those cannot go. Exits that are not rare get just what `run` has.
    """
    return _Offer(study, method, design).candidates()


class _Offer:
    def __init__(self, study: PilotStudy, method: Method, design: RareDesign) -> None:
        self._study, self._system, self._method, self._design = study, study.system, method, design
        self._scheme = method.given(Topic.SCHEME)
        wanted = wanted_methods(design)
        self._wanted = ("ensemble",) if self._system.progress is not None and wanted[1:] else wanted
        self._forced, self._patient = self._wanted == ("ensemble",), design.method == "ensemble"
        self._may_be_timed = not why_not_timed(self._system)

    def candidates(self) -> list[TracedSampler]:
        system, plain = self._system, self._study.facts.dynamics
        if out_of_reach(system):
            return self._as_in_run()
        exits = as_exits(system, self._design) if "ensemble" in self._wanted else None
        if self._forced and not exits:
            raise InputError(f"{'method' if self._design.method else 'progress'}: {ONLY_WHETHER}")
        may_confine = system.walls or any(map(plain.states_in, plain.drift))
        unconfined = system.barriers and not (
            may_confine or self._study.facts.bessel_dynamics.bessel_boundaries
        )
        if not exits or (unconfined and self._may_be_timed and not self._forced):
            return self._timed()
        if system.times.endless:
            own = PilotStudy(Facts(exits)) if system.barriers else self._study
        else:
            own = PilotStudy(Facts(truncated_at(exits, system.horizon)))
        wait = measure_wait(own, steady=is_steady(exits))
        return self._in_a_well(own, wait) if wait.in_a_well else self._in_passing(own, wait)

    def _in_passing(self, own: PilotStudy, wait: Wait) -> list[TracedSampler]:
        system = self._system
        never_seen = bool(system.barriers) or not wait.is_short
        # Equal steps would truncate a degenerate diffusion, and so misjudge a boundary there.
        aimable = self._may_be_timed and not (
            self._forced or own.facts.bessel_dynamics.bessel_boundaries
        )
        if aimable and never_seen:
            return self._timed()
        goal = find_goal(own) or (Passing(S.One) if self._forced and never_seen else None)
        if (
            goal
            and aimable
            and not isinstance(goal, Staying)
            and payoff_boundaries(system) != system.absorbing
        ):
            return self._timed()
        goal = None if is_misleading(own.facts.dynamics) and not self._forced else goal
        ensembles = goal and Ensembles(own, self._scheme, len(system.barriers), goal)
        if ensembles and (found := ensembles.in_passing(patient=self._patient)):
            return [found]
        return self._timed() if never_seen else self._as_in_run()

    def _in_a_well(self, own: PilotStudy, wait: Wait) -> list[TracedSampler]:
        system, relaxing = self._system, time_in_the_well(own, wait)
        try:
            found = Ensembles(own, self._scheme, len(system.barriers), LeavingAWell()).in_a_well(
                wait, patient=self._patient
            )
        except InputError:
            if self._forced or not system.counters:
                raise
            return self._as_in_run()  # a wait of many jumps need not be a long one
        if isinstance(found, NoEnsemble):
            if (found.plain_paths_will_do and not system.barriers) or system.counters:
                return self._as_in_run()
            if self._forced or system.horizon > LONGEST_TIMED * relaxing:
                return [_unanswerable(self._study, self._scheme, found.reason)]
            return self._timed()
        alone = self._forced or not self._may_be_timed or any(x.traits.settling for x in found)
        return found if alone or system.horizon > RIVALLED * relaxing else [*self._timed(), *found]

    def _timed(self) -> list[TracedSampler]:
        if not self._may_be_timed:
            return self._as_in_run()
        wanted = ("plain",) if self._forced else self._wanted
        return build_timed(self._study, self._method, self._design, wanted)

    def _as_in_run(self) -> list[TracedSampler]:
        return [_as_in_run(self._study, self._scheme)]


def _as_in_run(study: PilotStudy, scheme: str | None) -> TracedSampler:
    method = choose_method(
        study, Choices(scheme=scheme, sampling="random"), Purpose(may_be_exact=True)
    )
    sampler = build_sampler(
        study, method, Wanted(usual_outputs(study.facts.dynamics_under(method)))
    )
    columns = replace(sampler.traits.columns, usual={})
    traits = replace(sampler.traits, columns=columns, method=method)
    return replace(sampler, traits=traits)


def _unanswerable(study: PilotStudy, scheme: str | None, reason: str) -> TracedSampler:
    """Return a sampler whose quantities all have no answer, so that no plan will call it."""
    sampler = _as_in_run(
        PilotStudy(Facts(truncated_at(study.system, study.summary.largest_step))), scheme
    )
    columns = sampler.traits.columns
    columns = replace(columns, unanswerable=dict.fromkeys(range(columns.named), reason))
    return replace(sampler, traits=replace(sampler.traits, columns=columns))
