"""Quantities whose mean is 0 for any right method, by Dynkin's formula.

For a smooth function u and the equation's generator L, at any bounded stopping time τ,

    E[ u(X_τ) − u(X_0) − ∫ (∂/∂t + L) u dt ] = 0.

The generator is read from the equation as typed, and the paths are the real kernels'. So this has
no bias of its own, and judges the steps near a singular point, where the literal run cannot. It is
blind to a wrong exit or payoff.

The functions are a wave in each component, and in some pairs. Each is made flat on the walls, whose
pushes then do not change it. At a pole of the drift L u may have no variance, so a second set is
flat there too, at the price of not seeing what happens on the pole itself.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from types import MappingProxyType

import numpy as np
import sympy
from sympy import Expr, S

from ..problem import functions as f
from ..problem.evaluate import Evaluator
from ..problem.operations import number
from ..problem.system import System
from ..rewrites.stopping import truncated_at
from .literal_samples import Samples

MOST_COMPONENTS = 4
MOST_PAIRS = 3
PHASE = 0.7
"""A wave that is neither odd nor even about its centre sees both a shift and a widening."""


def identities(system: System, samples: Samples) -> Iterator[System]:
    """Yield the system with such quantities in place of its own, once or twice.

    The literal `samples` say where the paths go, so that the waves have the right length.
    """
    typed = system.as_typed or system
    phases = dict(itertools.islice(_phases(typed, samples), MOST_COMPONENTS))
    waves = {name: f.Sin(x + number(PHASE)) for name, x in phases.items()}
    for first, second in itertools.islice(itertools.combinations(phases, 2), MOST_PAIRS):
        waves[f"{first} and {second}"] = f.Sin(phases[first]) * f.Sin(phases[second])
    if not waves:
        return
    system, draws = _with_jump_draws(system)
    if system.times.endless:
        system = truncated_at(system, float(np.median(samples.times)))
    walls, poles = [wall.boundary.level for wall in system.walls], _poles(typed)
    kinds = {"a wave": walls, "a flattened wave": [*walls, *poles]} if poles else {"a wave": walls}
    for kind, levels in kinds.items():
        flat = sympy.Mul(*(_flattener(x, typed, samples) for x in dict.fromkeys(levels)))
        quantities = {
            f"{kind} in {x}": _martingale(u * flat, typed, draws) for x, u in waves.items()
        }
        yield replace(system, quantities=quantities, derived={})


def _phases(system: System, samples: Samples) -> Iterator[tuple[str, Expr]]:
    for name, state, ends in zip(system.state_names, system.states, samples.states):
        start = float(system.at_start(state))
        if 0 < (reach := _reach(ends - start)) < np.inf:
            yield name, (state - _rounded(start, reach)) / _rounded(reach, reach)


def _poles(system: System) -> list[Expr]:
    powers = sympy.ordered(x for a in system.equations.drift for x in a.atoms(sympy.Pow))
    return [x.base for x in powers if x.exp.is_negative and x.base.has(*system.states)]


def _flattener(level: Expr, system: System, samples: Samples) -> Expr:
    """Return a factor that is 0 to second order where the level is, and about 1 elsewhere."""
    there = system.evaluator(samples.states, samples.times)
    reach = _reach(np.r_[there(level), system.at_start(level)]) or 1
    return f.ELEMENTARY["tanh"](level * 2 / _rounded(reach, reach)) ** 2


def _martingale(u: Expr, system: System, draws: dict[Expr, Expr]) -> Expr:
    start = {f.TIME: S.Zero, **dict(zip(system.states, system.start))}
    generator = f.derivative(u, f.TIME) + _of_the_diffusion(u, system)
    for counter in system.counters:
        landing = {
            system.states[i]: system.states[i] + x.xreplace(draws) for i, x in counter.moves.items()
        }
        generator += counter.rate * (_put_back(u, system).xreplace(landing) - u)
    return u - _put_back(u, system).xreplace(start) - f.PathIntegral(generator)


def _of_the_diffusion(u: Expr, system: System) -> Expr:
    """In Stratonovich's sense a noise's coefficient is differentiated along with the slope of u."""
    equations, states, terms = system.equations, system.states, []

    def along(expression: Expr, k: int) -> Expr:
        """Return the covariance rate of the expression with noise k."""
        return sympy.Add(
            *(
                f.derivative(expression, x) * b * system.correlation_of(j, k)
                for x, row in zip(states, equations.diffusion)
                for j, b in row.items()
                if expression.has(x)
            )
        )

    for i, state in enumerate(states):
        if (slope := f.derivative(u, state)) == 0:
            continue
        terms.append(equations.drift[i] * slope)
        terms += [b * along(slope, k) / 2 for k, b in equations.diffusion[i].items()]
        if equations.stratonovich:
            terms += [slope * along(b, k) / 2 for k, b in equations.stratonovich[i].items()]
    return sympy.Add(*terms)


def _put_back(u: Expr, system: System) -> Expr:
    """A path that lands beyond a wall is put on it, where u is 0."""
    return f.Where(f.All(*(f.Positive(wall.boundary.level) for wall in system.walls)), u, 0)


def _with_jump_draws(system: System) -> tuple[System, dict[Expr, Expr]]:
    """L has a mean over each jump's draws. One draw for the whole path has the same mean."""
    declared, laws = (
        system.declarations,
        {x: law for each in system.counters for x, law in each.draws.items()},
    )
    variates = {x: sympy.Symbol(f"variate for {x}") for x in laws}
    parameters = {x: sympy.Symbol(f"parameter for {x}") for x in laws}
    typical = {y[x]: np.float64(0.5) for x in laws for y in (variates, parameters)}
    declared = replace(
        declared,
        draws=MappingProxyType({**declared.draws, **{variates[x]: law for x, law in laws.items()}}),
        definitions=MappingProxyType(
            {**declared.definitions, **{parameters[x]: variates[x] for x in laws}}
        ),
        random={*declared.random, *parameters.values()},
        value=Evaluator(declared.value.values | typical),
    )
    return replace(system, declarations=declared), parameters


def _reach(values: np.ndarray) -> float:
    finite = np.abs(values[np.isfinite(values)])
    return float(np.quantile(finite, 0.8)) if finite.size else 0


def _rounded(value: float, unit: float) -> Expr:
    """A digit or two are enough, and let runs with other seeds share their compiled kernels."""
    return number(round(value, -int(np.floor(np.log10(unit)))))
