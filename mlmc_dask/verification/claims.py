"""What a run claims of one problem, which is what the checks compare with."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from sympy import Expr

from ..plans.plan import Plan
from ..statistics.traits import SURVIVAL

ENOUGH_SAMPLES = 1000
"""A level's spread is taken from the finest one that has these."""
MOST_SURVIVAL_TIMES = 4


@dataclass(frozen=True)
class Claim:
    value: float
    error: float
    spread: float = math.nan
    """This is the standard deviation of a path's value. Weighted samples do not tell it."""
    kurtosis: float = math.nan


@dataclass(frozen=True)
class Claims:
    by_name: Mapping[str, Claim]
    sensitivities: Mapping[str, Expr] = field(default_factory=dict)
    survival_times: Mapping[str, float] = field(default_factory=dict)
    """These are some times of the survival curve, from the start, by the name of their claim."""
    never_left: float = 0
    """This is the share of the paths that the run found never to leave."""
    window: float | None = None
    """With no horizon, the run found that most exits come within this time."""


def claims_of(plan: Plan, sensitivities: Mapping[str, Expr]) -> Claims:
    traits, estimate, levels = plan.traits, plan.estimate(), plan.sampled
    columns, grid = traits.columns, traits.grid
    moments = [levels[0], *(x for x in levels if x.count >= ENOUGH_SAMPLES)][-1].fine

    def claim(column: int) -> Claim:
        value, error = float(estimate.value[column]), float(estimate.error[column])
        if traits.weighted:
            return Claim(value, error)
        return Claim(
            value, error, math.sqrt(moments.variance[column]), float(moments.kurtosis[column])
        )

    by_name = {columns.quantities[q]: claim(q) for q in columns.shown}
    times, survival_times = grid.survival_times(columns.survival_dates), {}
    for k in range(len(times) - 1, -1, -max(len(times) // MOST_SURVIVAL_TIMES, 1)):
        name = f"survival to t = {grid.start + times[k]:g}"
        by_name[name], survival_times[name] = claim(columns.place_of(SURVIVAL).start + k), times[k]
    tallies = [x.tallies["cut_off"] for x in levels if "cut_off" in x.tallies]
    never_left = float(sum(np.divide(*x) for x in tallies))
    return Claims(by_name, sensitivities, survival_times, never_left, grid.window)
