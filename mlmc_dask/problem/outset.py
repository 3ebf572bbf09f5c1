"""Checks that a path can set out from its start.

A coefficient need not be finite there. It may be 0/0 with a limit, as sin(t)/t is; or have a pole
in t with a finite integral, as a hazard of early failure has; or be a radius's drift at 0.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from sympy import Expr

from ..errors import InputError
from . import functions as f
from .equations import Equations
from .probing import (
    LOWEST_POWER,
    factors_in_time,
    is_repelled_upward,
    power_of_integral,
    with_its_limit,
)

if TYPE_CHECKING:
    from .model import Model


def checked_at_the_start(model: "Model") -> Equations:
    """Its equations, with limits in the place of 0/0."""
    for counter in model.counters:
        rate = model.at_start(counter.rate)
        if not (rate >= 0 and (rate < np.inf or _has_an_integral(counter.rate, model))):
            raise InputError(
                f"[jumps.{counter.name}] rate: it is {rate:g} at the start"
                + _advice(counter.rate, model) * (not rate < 0)
            )
        shapes = (x.args[0] for move in counter.moves.values() for x in move.atoms(f.Gamma))
        if any(model.at_start(x) < 0 for x in shapes if not x.has(*counter.draws)):
            raise InputError(f"[jumps.{counter.name}]: the shape of gamma() is negative")

    def checked(i: int, coefficient: Expr, *, is_noise: bool) -> Expr:
        value = model.at_start(coefficient)
        if np.isfinite(value):
            return coefficient
        if np.isnan(value) and (limit := with_its_limit(coefficient, model)):
            return limit
        if _has_an_integral(coefficient ** (1 + is_noise), model):
            return coefficient
        if not is_noise and is_repelled_upward(i, model):
            return coefficient
        subject = "its noise's square" if is_noise else "its drift"
        raise InputError(
            f"[sde] d{model.state_names[i]}: not a finite number at the start"
            + _advice(coefficient, model, subject)
        )

    old = model.equations
    return replace(
        old,
        drift=tuple(checked(i, a, is_noise=False) for i, a in enumerate(old.drift)),
        diffusion=tuple(
            {k: checked(i, b, is_noise=True) for k, b in row.items()}
            for i, row in enumerate(old.diffusion)
        ),
    )


def check_integrals(quantities: Iterable[Expr], model: "Model") -> None:
    for integrand in (x.args[0] for each in quantities for x in each.atoms(f.PathIntegral)):
        infinite = np.isinf(model.at_start(integrand)) and not model.may_start_outside
        if infinite and not _has_an_integral(integrand, model):
            raise InputError(f"integral(): not finite at the start{_advice(integrand, model)}")


def _has_a_pole_in_time(expression: Expr, model: "Model") -> bool:
    return any(model.at_start(x) == 0 for x in factors_in_time(expression, model))


def _has_an_integral(expression: Expr, model: "Model") -> bool:
    in_time = _has_a_pole_in_time(expression, model)
    return in_time and power_of_integral(expression, model) > LOWEST_POWER


def _advice(expression: Expr, model: "Model", subject: str = "it") -> str:
    if _has_a_pole_in_time(expression, model):
        return f", and {subject} has no finite integral from there"
    return "; if it has a pole there, add a little to what is 0, or start a little off it"
