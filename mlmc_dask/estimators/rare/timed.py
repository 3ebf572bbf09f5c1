"""The samplers whose paths all take the same equal steps to the horizon: drifts and particles."""

import functools
import math
from dataclasses import replace

import numpy as np
from sympy import Expr, S

from ...analysis.dynamics import Dynamics
from ...analysis.rare_events import aims_at_an_integral, events
from ...decisions import Method
from ...errors import InputError
from ...lowering.noise import Noise
from ...lowering.outputs.crossing_law import CrossingLaw
from ...lowering.outputs.tables import BeyondTables
from ...lowering.sample import NoiseMaker
from ...options import RareDesign
from ...pilots.study import PilotStudy
from ...problem import functions as f
from ...samplers.particles import PARTICLES, ParticleSampler
from ...samplers.traced import TracedSampler
from ...statistics.traits import Draws, RareMethod
from ..multilevel import Wanted, build_sampler, usual_outputs
from .action import Skeleton
from .importance import ShiftedNoise
from .mixture import Aim, find_mixture, single_aims, single_drift
from .potentials import SelectedNoise

LEAST_STEPS = 16
"""There are at least this many steps and knots. A drift with few knots would be aimed badly."""
MOST_KNOTS = 64
"""A drift is constant between knots, and one with many is slow to find."""
FIRST_PATHS = 8192
FIRST_SYSTEMS = 32
"""A level begins with this many independent systems of particles."""
SELECTION_SECONDS = 1e-8
"""Selection adds this to each step of a particle."""
USUAL_ACTION = 8
"""A barrier to which no route was found is given this action, of four standard deviations."""
STRENGTHS = (0.65, 0.85, 1.05)
"""The pilot tries these fractions of the tilt that would carry a typical path to the barrier."""


def build_timed(
    study: PilotStudy, method: Method, design: RareDesign, wanted: tuple[str, ...]
) -> list[TracedSampler]:
    dynamics = study.facts.dynamics
    system, drift, strength = dynamics.system, design.drift, design.strength
    wanted = wanted if events(system) else ("plain",)
    resolving = study.resolving_steps
    knots = min(max(LEAST_STEPS, 4 * resolving), MOST_KNOTS)
    skeleton = Skeleton(dynamics, knots, substeps=max(2, math.ceil(2 * resolving / knots)))
    singles: list[list[Aim]] = []
    if drift is None and strength is None and wanted != ("plain",):
        skeleton, singles = single_aims(skeleton)
    law = []
    if system.barriers:
        law = [f.IsZero(f.CROSSED - k) for k in range(len(system.barriers) + 1)]
    coarsest_steps = max(round(LEAST_STEPS / skeleton.horizon_share), 2 * resolving)

    def build(noise: NoiseMaker = Noise, *, tilted_inputs: bool = False) -> TracedSampler:
        outputs = usual_outputs(dynamics) if noise is Noise else [BeyondTables(dynamics)]
        wanted = Wanted(
            [CrossingLaw(law)] if law else outputs,
            coarsest_steps,
            monitoring=design.monitoring,
            noise=noise,
            tilted_inputs=tilted_inputs,
        )
        return build_sampler(study, method, wanted)

    aimed_at = [_crossings_needed(dynamics, x) for x in system.quantities.values()]
    targets = sorted(set(aimed_at))

    samplers = []
    if "importance" in wanted:
        if drift is None:
            mixture = find_mixture(skeleton, singles, targets)
        else:
            mixture = single_drift(skeleton, drift)
        if mixture:
            noise = functools.partial(ShiftedNoise, mixture=mixture)
            sampler = build(noise=noise, tilted_inputs=True)
            corners = max(targets) > 1 and any(region[1:] for region in events(system))
            rare = RareMethod(
                "importance", weighted=True, may_miss_routes=corners or not _is_linear(dynamics)
            )
            samplers.append(_labelled(sampler, rare, Draws(FIRST_PATHS)))
        elif len(wanted) == 1:
            raise InputError("method: no drift was found that reaches the barriers; try particles")
    if "particles" in wanted and not aims_at_an_integral(system):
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
            choices = {f"{strength:g}": np.full(len(events(system)), strength)}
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


def _is_linear(dynamics: Dynamics) -> bool:
    """Tell whether coefficients are linear and boundaries flat, so that no route is missed."""
    states = set(dynamics.system.states)
    flat = all(boundary.flat for region in events(dynamics.system) for boundary in region)
    plain = not (dynamics.system.walls or dynamics.system.declarations.random)
    return flat and plain and all(f.degree(x, states) <= 1 for x in dynamics.coefficients)


def _labelled(sampler: TracedSampler, rare: RareMethod, draws: Draws) -> TracedSampler:
    return replace(sampler, traits=replace(sampler.traits, rare=rare, draws=draws))


def _crossings_needed(dynamics: Dynamics, quantity: Expr) -> int:
    """Return the fewest crossings that change the quantity."""
    untouched = quantity.xreplace({f.CROSSED: S.Zero})
    value = dynamics.system.declarations.value
    for count in range(1, len(dynamics.system.barriers) + 1):
        change = quantity.xreplace({f.CROSSED: S(count)}) - untouched
        conditions = (x for x in change.atoms(f.Condition) if x.free_symbols <= value.values.keys())
        settled = {x: S(int(value(x))) for x in conditions}
        if change.xreplace(settled) != 0:
            return count
    return 1


def _tilts(dynamics: Dynamics, singles: list[list[Aim]]) -> np.ndarray:
    """Return each barrier's tilt: twice its least action over its distance.

    That is exact for Brownian motion.
    """
    system, tilts = dynamics.system, []
    for region, aims in zip(events(system), singles):
        distance = min(float(system.at_start(boundary.distance)) for boundary in region)
        action = min((aim.path.action for aim in aims), default=USUAL_ACTION)
        tilts.append(2 * action / distance if distance > 0 else 0)
    return np.array(tilts)
