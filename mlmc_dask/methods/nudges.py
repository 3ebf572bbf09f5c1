"""Sensitivities that have no usable pathwise derivative, and the size of their differences.

A derivative along the path is biased if anything jumps. It is unbiased but useless where paths
part exponentially, as at a root or across a double well: a few samples are then the whole mean.
Central differences on shared noise have neither fault. Their nudge ε should move the quantities by
a fair part of their spread, which a small pilot finds whatever the units.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from sympy import Expr

from ..errors import InputError
from ..problem import functions as f
from ..problem.correlation import correlation_matrix
from ..problem.faces import Union
from ..problem.model import Model
from ..problem.probing import vanishes_on
from ..request import Method
from ..samplers.differences import DifferenceSampler, Nudge
from ..samplers.traced import TracedSampler
from ..statistics.batches import Batch, Level
from ..statistics.traits import Columns, Differences
from .boundaries import BOUNDARIES
from .dates import calendar, switching_times
from .dynamics import Dynamics
from .motion import Motion
from .payoffs import read_payoff

PILOT_PATHS, PILOT_STEPS = 2048, 8
"""The pilot's level has at least these steps a path."""
LARGEST_SHIFT, ENOUGH_SCATTER = 0.5, 0.5
"""In a quantity's standard deviations: how far the two nudges may part its means, and how far
they need part its single values."""
LARGEST_PART = 0.25
"""Of a number whose sign matters, and of the start's distance to a face or a root."""
MOST_TRIES = 80


def why_not_pathwise(dynamics: Dynamics, method: Method, symbols: Mapping[str, Expr]) -> str | None:
    """What can be told without sampling."""
    model = dynamics.model
    if any(x.has(f.Comparison) for x in dynamics.coefficients) or dynamics.timers:
        return "a coefficient or a face jumps"
    if model.counters or model.times.monitored:
        return "a path may jump, or be found outside on a date"
    if model.may_start_outside and (
        model.starts_outside or any(_moves_a_start(model, x) for x in symbols.values())
    ):
        return "a path may start outside"
    if model.times.endless:
        return "with no horizon, a pathwise derivative has too heavy a tail"
    if dynamics.has_dates and any(_nudge(dynamics, *pair).slopes for pair in symbols.items()):
        return "a date or its weight moves"
    if method.roots == "bessel":
        return "a pathwise derivative explodes at a root"
    if model.has_exits and not BOUNDARIES[method.boundary].weighted:
        return f"with the boundary method {method.boundary}, a path's exit jumps"
    if any(wall.absorbs != 0 for wall in model.walls):
        return "an exit through a window jumps"
    if any(wall.reactivity.has(f.Condition) for wall in model.walls):
        return "a wall's reactivity jumps"
    if any(isinstance(x, Union) for x in (*model.faces, *(wall.face for wall in model.walls))):
        return "which clause of a face decides can jump"
    exits = (*model.faces, *(wall.face for wall in model.walls if wall.is_an_exit))
    declared = model.declarations
    choices = (
        c for x in (*declared.definitions.values(), *model.start) for c in x.atoms(f.Comparison)
    )
    if any(choice.has(*declared.random, *declared.draws) for choice in choices):
        return "a random input jumps"
    if not all(_is_noisy(dynamics, face.level) for face in exits):
        return "no noise acts across a face, so its crossing jumps"
    for name, quantity in zip(model.quantities, dynamics.quantities):
        payoff = read_payoff(quantity, dynamics)
        levels = [x.comparison.args[0] for x in payoff.digitals]
        if not (payoff.continuous and all(_is_noisy(dynamics, x) for x in levels)):
            return f"'{name}' has a jump that cannot be smoothed"
        if any(vanishes_on(*pair, model) for pair in itertools.combinations(levels, 2)):
            return f"two jumps of '{name}' coincide"
    return None


def _is_noisy(dynamics: Dynamics, level: Expr) -> bool:
    """Whether noise acts across it all the time. Only that smooths a crossing: without it, the
    derivative along a path is 0."""
    model, loadings = dynamics.model, Motion(dynamics).loadings(level)
    parts = [b for i in dynamics.states_in(level) for b in dynamics.diffusion[i].values()]
    parts += model.declarations.definitions.values() if model.declarations.is_random(*parts) else ()
    if not loadings or any(x.has(f.Extreme, f.Table) for x in parts):  # which may rest at 0
        return False
    start = np.array([model.at_start(x) for x in model.states], float)
    # Not quite the start, where a sphere's level has no slope.
    start += 0.01 * np.random.default_rng(0).random(len(start)) * (np.abs(start) + (start == 0))
    value = model.evaluator(
        start, times := np.linspace(first := dynamics.first_time, model.horizon - first, 9)
    )
    rows = np.array([value(x) + 0 * times for x in loadings.values()])
    matrix = correlation_matrix(model.correlation, len(model.equations.noises), model.at_start)
    variances = np.sum(rows * (matrix[np.ix_([*loadings], [*loadings])] @ rows), axis=0)
    return bool(np.all(variances > 1e-9 * np.sum(rows**2, axis=0).max()))


def _moves_a_start(model: Model, symbol: Expr) -> bool:
    """Whether it changes which paths start outside."""
    size = abs(float(model.declarations.value(symbol))) or 1
    before, after = (
        model.started(model.declarations.nudged(symbol, x)) for x in (0, size * LARGEST_PART)
    )
    return any(before(face.level) != after(face.level) for face in model.faces)


def may_explode(dynamics: Dynamics) -> bool:
    return any(f.degree(x, set(dynamics.index)) > 1 for x in dynamics.coefficients)


def _pilot(sampler: TracedSampler) -> Batch:
    """On the first level that resolves the equation and follows the paths."""
    assert sampler.traits.equation
    pacing = sampler.traits.pacing
    index = sampler.traits.grid.first_with(2 * sampler.traits.equation.resolving_steps)
    while True:
        sums = sampler(Batch(Level(index, paired=False, pilot=True), 0, 64, seed=0))
        if sums.steps >= PILOT_STEPS * 64 or index > 40 or (pacing and pacing.exact):
            return Batch(Level(index, paired=False, pilot=True), 0, PILOT_PATHS, seed=0)
        index += 1


def by_differences(
    plain: TracedSampler,
    dynamics: Dynamics,
    symbols: Mapping[str, Expr],
    named: Columns,
) -> DifferenceSampler:
    """The `named` columns have the derivatives too."""
    survival = plain.traits.grid.survival_times(plain.traits.columns.survival_dates)
    nudges = tuple(_nudge(dynamics, name, x, survival) for name, x in symbols.items())
    sampler, pilot = DifferenceSampler(**vars(plain), nudges=nudges), _pilot(plain)
    sizes = [
        _size(sampler, pilot, dynamics, name, symbol, nudge)
        for (name, symbol), nudge in zip(symbols.items(), nudges)
    ]
    traits, curves = plain.traits, plain.traits.columns
    assert traits.equation
    columns = replace(named, survival_dates=curves.survival_dates, faces=curves.faces)
    equation = replace(
        traits.equation,
        # The bias is judged from three corrections, and the nudge must shrink in each of them.
        resolving_steps=traits.grid.steps(pilot.level.index + 1),
        differences=Differences(tuple(sizes), pilot.level.index),
    )
    orders = replace(traits.orders, exact=False, weak_at_best=None)
    return replace(
        sampler, traits=replace(traits, columns=columns, equation=equation, orders=orders)
    )


def _nudge(dynamics: Dynamics, name: str, symbol: Expr, survival: Sequence[float] = ()) -> Nudge:
    declared = dynamics.model.declarations
    tiny = 1e-7 * (abs(float(declared.value(symbol))) or min(dynamics.model.horizon, 1))
    before, after = (calendar(dynamics, survival, declared.nudged(symbol, x)) for x in (0, tiny))
    if np.shape(before["times"]) != np.shape(after["times"]):
        raise InputError(f"sensitivity: {name} moves a date that falls on another, or on an end")
    with np.errstate(invalid="ignore"):
        slopes = {x: np.nan_to_num(np.subtract(after[x], before[x])) / tiny for x in before}
    return Nudge(symbol.name, {x: slope for x, slope in slopes.items() if np.any(slope)})


def _size(
    sampler: DifferenceSampler,
    pilot: Batch,
    dynamics: Dynamics,
    name: str,
    symbol: Expr,
    nudge: Nudge,
) -> float:
    """The largest power of two that keeps the problem valid and the quantities' change modest."""
    value, machine = abs(float(dynamics.model.declarations.value(symbol))), sampler.machine(pilot)
    count = sampler.traits.columns.sampled
    spread = sampler.nudged(machine, pilot, nudge, 0).fine[:count].std(axis=1)
    size, best = 2.0 ** np.floor(np.log2(LARGEST_PART * value or 1)), None
    shrinking, on_a_kink = False, not _keeps_switches(dynamics, symbol, size * 1e-4)
    for _ in range(MOST_TRIES):
        acceptable = enough = False
        valid = _is_valid(dynamics, symbol, size / LARGEST_PART) and sampler.keeps_dates(
            nudge, size
        )
        if valid and (on_a_kink or _keeps_switches(dynamics, symbol, size)):
            up, down = (sampler.nudged(machine, pilot, nudge, x).fine for x in (size, -size))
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
    """Whether none passes the horizon or the start. The mean would have a kink there, which biases
    the differences alike on many levels."""
    declared = dynamics.model.declarations
    values = (declared.nudged(symbol, x) for x in (-reach, 0, reach) if dynamics.timers)
    return len({len(switching_times(dynamics, value)) for value in values}) < 2


def _is_valid(dynamics: Dynamics, symbol: Expr, reach: float) -> bool:
    """Whether, this far each way, the start is inside, and noises and roots keep their signs."""
    model = dynamics.model
    signed = [face.level for face in model.faces] if model.is_confined else []
    signed += [x for wall in model.walls for x in (wall.face.level, wall.reactivity)]
    signed += [] if model.times.endless else [f.HORIZON]
    signed += [counter.rate for counter in model.counters]
    signed += [b for row in dynamics.diffusion for b in row.values()]
    signed += [root.distance for roots in dynamics.bessel.values() for root in roots]
    for amount in (0.999 * reach, -0.999 * reach):
        value = model.started(model.declarations.nudged(symbol, amount))
        matrix = correlation_matrix(model.correlation, len(model.equations.noises), value)
        kept = all(np.sign(value(x)) == np.sign(model.at_start(x)) for x in signed)
        if not (kept and np.isfinite(matrix).all() and np.all(np.linalg.eigvalsh(matrix) > -1e-10)):
            return False
    return True
