"""Rewrites noise in Stratonovich's sense as Itô's.

    b_ik ∘ dW_k  =  b_ik dW_k + ½ Σ_l c_lk ∂b_ik/∂x_l dt,

where c_lk = Σ_j b_lj ρ_jk is the covariance of component l with that noise.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr, S

from ..errors import InputError, at
from ..textfiles import shorten, suggestion
from . import functions as f
from .correlation import Correlation
from .equations import Equations

CALCULI = ("ito", "stratonovich")


def is_stratonovich(keys: Mapping[str, Any]) -> bool:
    """Whether all of the noise is."""
    written = keys.get("calculus", CALCULI[0])
    kind = str(written).strip().lower().replace("ô", "o").replace("ō", "o")
    if kind not in CALCULI:
        hint = suggestion(kind, CALCULI)
        raise InputError(
            f'calculus: expected "ito" or "stratonovich", not {shorten(written)}{hint}'
        )
    return kind == "stratonovich"


def to_ito(
    equations: Equations,
    states: Mapping[str, Expr],
    correlation: Correlation,
    jumps_in: Callable[[Expr, Expr], bool],
    *,
    throughout: bool,
) -> Equations:
    """Converts the terms that were written with ∘, or else those `throughout`."""
    rows = [{k: b.xreplace({f.CIRCLE: S.One}) for k, b in x.items()} for x in equations.diffusion]
    index = {state: i for i, state in enumerate(states.values())}

    def covariance(row: dict[int, Expr], k: int) -> Expr:
        if isinstance(correlation, tuple):
            return sympy.Add(*(b * correlation[j][k] for j, b in row.items()))
        return sympy.Add(*(b * (1 if j == k else correlation) for j, b in row.items()))

    drift = [a.xreplace({f.CIRCLE: S.One}) for a in equations.drift]
    for i, name in enumerate(states):
        for k, written in equations.diffusion[i].items():
            b = rows[i][k] if throughout else f.derivative(written, f.CIRCLE)
            for state in sorted(b.free_symbols & index.keys(), key=str):
                if (together := covariance(rows[index[state]], k)) == 0:
                    continue
                with at(f"[sde] d{name}"):
                    if jumps_in(b, state):
                        raise InputError(
                            "its noise jumps with the state, so Stratonovich's correction is no"
                            " function; smooth the jump (tanh will do), or write Itô's equation"
                        )
                drift[i] += together * f.derivative(b, state) / 2
    return replace(equations, drift=tuple(drift), diffusion=tuple(rows))
