"""Sensitivities by central differences on shared noise, where pathwise derivatives will not do.

The finite-difference step ε should move the quantities by a fair part of their spread. A small
pilot finds such a step, whatever the units.
"""

from dataclasses import replace

import numpy as np
from sympy import Expr

from ..analysis.dates import switching_times
from ..analysis.dynamics import Dynamics
from ..analysis.payoffs import read_payoff
from ..analysis.sensitivities import LARGEST_PART, calendar_slopes
from ..decisions import Method
from ..errors import InputError
from ..pilots.study import PilotStudy
from ..problem import functions as f
from ..problem.correlation import correlation_matrix
from ..samplers.differences import DifferenceSampler, Perturbation
from ..samplers.traced import TracedSampler
from ..statistics.batches import Batch, Level
from ..statistics.traits import Differences
from .columns import columns_of
from .multilevel import Wanted, build_sampler

PILOT_PATHS = 2048
PILOT_STEPS = 8
"""The pilot's level has at least this many steps a path."""
LARGEST_SHIFT = 0.5
"""The two perturbations may move a quantity's means this many standard deviations apart."""
ENOUGH_SCATTER = 0.5
"""They need move its single values no further apart than this, in the same unit."""
MOST_TRIES = 80


def _pilot(sampler: TracedSampler) -> Batch:
    """Return a batch on the first level that resolves the equation and follows the paths."""
    assert sampler.traits.equation
    variable_steps = sampler.traits.variable_steps
    index = sampler.traits.grid.first_with(2 * sampler.traits.equation.resolving_steps)
    while True:
        sums = sampler(Batch(Level(index, paired=False, pilot=True), 0, 64, seed=0))
        if (
            sums.steps >= PILOT_STEPS * 64
            or index > 40
            or (variable_steps and variable_steps.exact)
        ):
            return Batch(Level(index, paired=False, pilot=True), 0, PILOT_PATHS, seed=0)
        index += 1


def by_differences(study: PilotStudy, method: Method, wanted: Wanted) -> DifferenceSampler:
    plain = build_sampler(study, method, replace(wanted, sensitivities={}))
    dynamics, symbols = study.facts.dynamics_under(method), wanted.sensitivities
    survival = plain.traits.grid.survival_times(plain.traits.columns.survival_dates)
    perturbations = tuple(
        Perturbation(symbol.name, calendar_slopes(dynamics, name, symbol, survival))
        for name, symbol in symbols.items()
    )
    sampler, pilot = DifferenceSampler(**vars(plain), perturbations=perturbations), _pilot(plain)
    sizes = [
        _size(sampler, pilot, dynamics, name, symbol, perturbation)
        for (name, symbol), perturbation in zip(symbols.items(), perturbations)
    ]
    traits, payoffs = plain.traits, [read_payoff(x, dynamics) for x in dynamics.quantities]
    assert traits.equation
    columns = replace(columns_of(study, payoffs, symbols), blocks=traits.columns.blocks)
    equation = replace(
        traits.equation,
        # The bias is judged from three corrections, and ε must shrink in each of them.
        resolving_steps=traits.grid.steps(pilot.level.index + 1),
        differences=Differences(tuple(sizes), pilot.level.index),
    )
    orders = replace(traits.orders, exact=False, weak_at_best=None)
    return replace(
        sampler, traits=replace(traits, columns=columns, equation=equation, orders=orders)
    )


def _size(
    sampler: DifferenceSampler,
    pilot: Batch,
    dynamics: Dynamics,
    name: str,
    symbol: Expr,
    perturbation: Perturbation,
) -> float:
    """Return ε: the largest power of two that keeps the problem valid and the change modest."""
    value, machine = abs(float(dynamics.system.declarations.value(symbol))), sampler.machine(pilot)
    count = sampler.traits.columns.sampled
    spread = sampler.perturbed(machine, pilot, perturbation, 0).fine[:count].std(axis=1)
    size, best = 2.0 ** np.floor(np.log2(LARGEST_PART * value or 1)), None
    shrinking, on_a_kink = False, not _keeps_switches(dynamics, symbol, size * 1e-4)
    for _ in range(MOST_TRIES):
        acceptable = enough = False
        valid = _is_valid(dynamics, symbol, size / LARGEST_PART) and sampler.keeps_dates(
            perturbation, size
        )
        if valid and (on_a_kink or _keeps_switches(dynamics, symbol, size)):
            up, down = (
                sampler.perturbed(machine, pilot, perturbation, x).fine for x in (size, -size)
            )
            with np.errstate(all="ignore"):
                change = (up - down)[:count][spread > 0] / spread[spread > 0, None]
                acceptable = bool(np.all(np.abs(change.mean(axis=1)) <= LARGEST_SHIFT))
                enough = not change.size or np.sqrt(np.mean(change**2)) >= ENOUGH_SCATTER
        if acceptable:
            best = float(size)
            if enough or shrinking:
                break
        elif best is not None:
            break
        shrinking = not acceptable
        size *= 0.5 if shrinking else 2
    if best is None:
        raise InputError(f"sensitivity: {name} cannot be moved both ways from its value")
    return best


def _keeps_switches(dynamics: Dynamics, symbol: Expr, reach: float) -> bool:
    """Tell whether no switch in time passes the horizon or the start within this reach.

    The mean would have a kink there, which biases the differences alike on many levels.
    """
    if not dynamics.timers:
        return True
    values = (dynamics.system.declarations.perturbed(symbol, x) for x in (-reach, 0, reach))
    return len({len(switching_times(dynamics, value)) for value in values}) < 2


def _is_valid(dynamics: Dynamics, symbol: Expr, reach: float) -> bool:
    """Tell whether the problem stays valid when the symbol moves this far each way.

    The start must stay on its side of each boundary and singular point, rates and noises must keep
    their signs, and the correlations must stay possible.
    """
    system = dynamics.system
    signed = [boundary.level for boundary in system.absorbing] if system.is_confined else []
    signed += [x for wall in system.walls for x in (wall.boundary.level, wall.reactivity)]
    if not system.times.endless:
        signed.append(f.HORIZON)
    signed += [counter.rate for counter in system.counters]
    signed += [b for row in dynamics.diffusion for b in row.values()]
    signed += [x.distance for each in dynamics.bessel.values() for x in each]
    for amount in (0.999 * reach, -0.999 * reach):
        value = system.started(system.declarations.perturbed(symbol, amount))
        matrix = correlation_matrix(system.correlation, len(system.equations.noises), value)
        kept = all(np.sign(value(x)) == np.sign(system.at_start(x)) for x in signed)
        if not (kept and np.isfinite(matrix).all() and np.all(np.linalg.eigvalsh(matrix) > -1e-10)):
            return False
    return True
