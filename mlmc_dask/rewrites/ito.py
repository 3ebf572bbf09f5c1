"""Rewrites noise in Stratonovich's sense as Itô's.

    b_ik ∘ dW_k  =  b_ik dW_k + ½ Σ_l c_lk ∂b_ik/∂x_l dt,

where c_lk = Σ_j b_lj ρ_jk is the covariance of component l with that noise.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import sympy
from sympy import Expr

from ..errors import InputError, at
from ..problem import functions as f
from ..problem.correlation import Correlation
from ..problem.probing import jumps_in
from ..problem.system import System


def in_ito_form(system: System) -> System:
    equations = system.equations
    if not equations.stratonovich:
        return system
    drift = []
    for name, a, row in zip(system.state_names, equations.drift, equations.stratonovich):
        with at(f"[sde] d{name}"):
            drift.append(sum((x for k, b in row.items() for x in _corrections(b, k, system)), a))
    return replace(system, equations=replace(equations, drift=tuple(drift), stratonovich=()))


def _corrections(b: Expr, k: int, system: System) -> Iterator[Expr]:
    """Yield the terms that b ∘ dW_k adds to the drift, one for each component in b."""
    for state in sorted(b.free_symbols.intersection(system.states), key=str):
        row = system.equations.diffusion[system.states.index(state)]
        if (covariance := _covariance(row, k, system.correlation)) == 0:
            continue
        if jumps_in(b, state, system):
            raise InputError(
                "its noise jumps with the state, so Stratonovich's correction is no"
                " function; smooth the jump (tanh will do), or write Itô's equation"
            )
        yield covariance * f.derivative(b, state) / 2


def _covariance(row: Mapping[int, Expr], k: int, correlation: Correlation) -> Expr:
    if isinstance(correlation, tuple):
        return sympy.Add(*(b * correlation[j][k] for j, b in row.items()))
    return sympy.Add(*(b * (1 if j == k else correlation) for j, b in row.items()))
