"""The samplers that each command gets for one point. Its plan chooses among them as it runs."""

import contextlib
import math
from dataclasses import replace

from ..analysis.sensitivities import symbols_named
from ..decisions import BY_COST, Decision, Method, Topic
from ..errors import InputError
from ..lowering.outputs.histogram import ExitHistogram
from ..lowering.outputs.survival import SurvivalCurve
from ..options import MultilevelDesign, RareDesign, ReferenceDesign, RunDesign
from ..pilots.study import PilotStudy
from ..request import Design
from ..samplers.traced import TracedSampler
from ..selection.derivatives import may_explode
from ..selection.orders import regular_weak_order
from ..statistics.traits import MOST_STEPS, Control
from .differences import by_differences
from .multilevel import Wanted, build_sampler, usual_outputs

KEPT_CHUNK_SECONDS = 1.0
"""A chunk of kept paths is one batch and one file, so it should be neither long nor tiny."""
KEPT_CHUNK_VALUES = 2**18
LEAST_KEPT_CHUNK = 256


def variants(study: PilotStudy, method: Method, design: Design) -> list[TracedSampler]:
    match design:
        case MultilevelDesign():
            return _multilevel(study, method, design)
        case ReferenceDesign():
            return [_reference(study, method, design)]
        case RareDesign():
            from .rare.candidates import build_candidates  # It is slow to import.

            return build_candidates(study, method, design)


def controlled(study: PilotStudy, method: Method, control: Control) -> TracedSampler:
    """Return the variant that a run takes up once a control variate has been fitted."""
    wanted = Wanted(usual_outputs(study.facts.dynamics_under(method)), control=control)
    return build_sampler(study, _by_sampling(method)[0], wanted)


def _by_sampling(method: Method) -> list[Method]:
    if method.sampling != BY_COST:
        return [method]
    return [method.revised(Decision(Topic.SAMPLING, x)) for x in ("random", "sobol")]


def _multilevel(study: PilotStudy, method: Method, design: MultilevelDesign) -> list[TracedSampler]:
    dynamics, step = study.facts.dynamics_under(method), design.coarsest_step
    outputs = usual_outputs(dynamics)
    if isinstance(design, RunDesign) and design.survival:
        outputs.append(SurvivalCurve(dynamics, design.survival))
    wanted = Wanted(
        outputs,
        coarsest_steps=None if step is None else _steps_for("coarsest_step", step, study.horizon),
        sensitivities=symbols_named(study.system, design.sensitivity),
    )
    if method.takes_differences:
        return [by_differences(study, method, wanted)]
    samplers = [build_sampler(study, each, wanted) for each in _by_sampling(method)]
    if wanted.sensitivities and may_explode(study.facts.dynamics):
        spare = method.revised(
            Decision(Topic.SAMPLING, "random"), Decision(Topic.DERIVATIVES, "differences")
        )
        with contextlib.suppress(InputError):  # Then a derivative that explodes stops the run.
            samplers.append(by_differences(study, spare, wanted))
    return samplers


def _reference(study: PilotStudy, method: Method, design: ReferenceDesign) -> TracedSampler:
    steps = _steps_for("step", design.step or _step_to_suit(study, method, design), study.horizon)
    outputs = usual_outputs(study.facts.dynamics_under(method))
    if study.system.has_exits:
        outputs.insert(0, ExitHistogram())
    sampler = build_sampler(study, method, Wanted(outputs, steps, single_level=True))
    traits = sampler.traits
    if not (design.keep_paths and traits.equation):
        return sampler
    seconds_a_path = steps * traits.grid.shown / study.horizon * traits.equation.step_seconds
    paths = min(KEPT_CHUNK_SECONDS / seconds_a_path, KEPT_CHUNK_VALUES / traits.columns.named)
    chunk = 2 ** int(math.log2(max(paths, LEAST_KEPT_CHUNK)))
    return replace(sampler, traits=replace(traits, kept_chunk=chunk))


def _step_to_suit(study: PilotStudy, method: Method, design: ReferenceDesign) -> float:
    """Return a step whose bias is of the tolerance's order, as Higham and Roj (2012) take it."""
    tolerance = min(design.tol or design.rtol or 1, 1)
    order = regular_weak_order(method, study.facts.dynamics)
    return min(study.horizon, study.window or study.horizon) * tolerance ** (1 / order)


def _steps_for(option: str, step: float, horizon: float) -> int:
    """Return the fewest equal steps, no longer than `step`, that make up the horizon."""
    if horizon / step > MOST_STEPS:
        raise InputError(f"{option}: {step:g} is too small a part of the horizon, {horizon:g}")
    return max(1, math.ceil(horizon / step * (1 - 1e-12)))
