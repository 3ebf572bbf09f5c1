"""Builds one sampler: its kernels, and the traits by which a plan knows it."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from sympy import Expr

from ..analysis.dynamics import Dynamics
from ..analysis.payoffs import read_payoff
from ..analysis.singular_boundaries import suspect
from ..decisions import Method
from ..kernels.kernel import Kernel, digest_of
from ..lowering.estimator import Estimator
from ..lowering.faults import fault_messages
from ..lowering.noise import Noise, PinnedNoise
from ..lowering.outputs.base import Output, auxiliary_payoffs
from ..lowering.outputs.shares import SHARES, ShareOfPaths
from ..lowering.outputs.tables import BeyondTables
from ..lowering.sample import NoiseMaker, lower
from ..pilots.study import PilotStudy
from ..samplers.sobol import SCRAMBLINGS, SobolSampler
from ..samplers.traced import TracedSampler
from ..selection.orders import orders_of
from ..statistics.traits import Columns, Control, Draws, Equation, Traits
from .columns import columns_of
from .time_steps import TimeSteps, refuse_endless_paths, resolving_steps

SECONDS_AN_INSTRUCTION = 2.2e-11
"""This rough figure, for one lane, is what plans size batches and choose between methods by."""
LOOP_INSTRUCTIONS = 30
"""A step costs this much beside its arithmetic."""
SOBOL_SLOWDOWN = 4


@dataclass(frozen=True)
class Wanted:
    """This is what a command asks of a sampler, beside the problem and the method."""

    outputs: Sequence[Output] = ()
    coarsest_steps: int | None = None
    """If this is None, level 0 has as few steps as the method allows."""
    single_level: bool = False
    sensitivities: Mapping[str, Expr] = field(default_factory=dict)
    control: Control | None = None
    monitoring: int | None = None
    """Barriers count only on this many equally spaced dates."""
    noise: NoiseMaker = Noise
    tilted_inputs: bool = False


def usual_outputs(dynamics: Dynamics) -> list[Output]:
    """Return what every run reports without being asked."""
    shares = (ShareOfPaths(kind) for kind in SHARES if kind.applies_to(dynamics.system))
    return [*shares, BeyondTables(dynamics)]


def build_sampler(study: PilotStudy, method: Method, wanted: Wanted) -> TracedSampler:
    """Build a sampler with pathwise derivatives, if any. `differences.py` wraps one with none."""
    if not wanted.single_level:
        refuse_endless_paths(study, method)
    estimator = _estimator(study, method, wanted)
    columns = _columns(study, estimator, wanted)
    steps = TimeSteps(
        study, method, wanted.coarsest_steps, wanted.monitoring, columns.survival_dates
    )
    every_payoff = (*estimator.payoffs, *auxiliary_payoffs(wanted.outputs, estimator.dynamics))
    orders = orders_of(replace(estimator, payoffs=every_payoff), study.facts)

    has_pairs = not (wanted.single_level or (orders.exact and estimator.scheme.is_exact))
    kernels = _kernels(estimator, steps, wanted, has_pairs=has_pairs or method.takes_differences)
    equation = Equation(
        step_seconds=_step_seconds(kernels[False], method),
        resolving_steps=1 if wanted.single_level else resolving_steps(study, method),
        variable_steps=steps.variable_steps,
        oscillates=not estimator.scheme.is_exact and bool(study.oscillates),
        suspect=suspect(estimator.dynamics, study.facts.local_rates),
    )
    traits = Traits(
        columns,
        steps.grid,
        orders,
        Draws(scramblings=SCRAMBLINGS if method.sampling == "sobol" else None),
        equation,
        control=wanted.control,
        kernel_digest=digest_of(kernels.values(), steps.dates),
    )
    for output in wanted.outputs:
        traits = output.described_in(traits)
    return _sampler(study, estimator, wanted, traits, kernels)


def _estimator(study: PilotStudy, method: Method, wanted: Wanted) -> Estimator:
    estimator = Estimator(
        study.facts.dynamics_under(method),
        method,
        payoffs=(),
        control=wanted.control,
        barriers_on_dates=wanted.monitoring is not None,
        tilted_inputs=wanted.tilted_inputs,
    )
    dynamics, smoothing = estimator.dynamics, not estimator.scheme.is_exact
    paid = (*dynamics.quantities, *(x for output in wanted.outputs for x in output.columns))
    payoffs = tuple(read_payoff(x, dynamics, smoothing=smoothing) for x in paid)
    return replace(estimator, payoffs=payoffs)


def _columns(study: PilotStudy, estimator: Estimator, wanted: Wanted) -> Columns:
    controlled = wanted.control.polynomials if wanted.control else ()
    columns = columns_of(study, estimator.payoffs, wanted.sensitivities, controlled)
    return replace(columns, blocks=tuple(x for output in wanted.outputs for x in output.blocks))


def _kernels(
    estimator: Estimator, steps: TimeSteps, wanted: Wanted, *, has_pairs: bool
) -> dict[bool, Kernel]:
    noise = wanted.noise
    if estimator.method.sampling == "sobol":
        may_overrun = not estimator.method.has_uniform_steps
        noise = functools.partial(
            PinnedNoise, uniforms=_pinned_uniforms(estimator), may_overrun=may_overrun
        )
    kernel = functools.partial(
        lower,
        estimator,
        steps.stepper,
        outputs=wanted.outputs,
        noise=noise,
        sensitivities=[*wanted.sensitivities.values()],
    )
    return {paired: kernel(paired=paired) for paired in sorted({False, has_pairs})}


def _pinned_uniforms(estimator: Estimator) -> int:
    """Sobol points also cover the uniform number from which each step's extremum is drawn."""
    if not estimator.scheme.samples_extrema:
        return 0
    return sum(feature.is_extremum for feature in estimator.features)


def _step_seconds(kernel: Kernel, method: Method) -> float:
    seconds = (kernel.instructions["advance"] + LOOP_INSTRUCTIONS) * SECONDS_AN_INSTRUCTION
    return seconds * SOBOL_SLOWDOWN if method.sampling == "sobol" else seconds


def _sampler(
    study: PilotStudy,
    estimator: Estimator,
    wanted: Wanted,
    traits: Traits,
    kernels: dict[bool, Kernel],
) -> TracedSampler:
    system = study.system
    splits = estimator.boundary_method.splits and system.absorbing and not system.counters
    sampler = TracedSampler(
        traits,
        kernels,
        system.state_names,
        twins=estimator.scheme.has_twin,
        splitting_scale=study.exit_scale() if splits else None,
        tallies=tuple(name for output in wanted.outputs for name in output.tally_names),
        faults=fault_messages(system),
    )
    if estimator.method.sampling != "sobol":
        return sampler
    noises, uniforms = len(system.equations.noises), _pinned_uniforms(estimator)
    return SobolSampler(**vars(sampler), noises=noises, uniforms=uniforms)
