"""Importance sampling: Girsanov drifts from a mixture, weighted by the whole mixture's density.

Shifting a step's normals z by m multiplies their density by exp(m·z − m²/2). A path follows one
drift, drawn with the probability w_k, but keeps that ratio R_k for every drift, and is weighted by

    L = 1 / Σ w_k R_k.

So a path that one drift makes likely has a small weight, whichever drift it followed.

Where k barriers must be crossed at once, the weights' spread is one barrier's to the power k, so
such drifts are steered. To first order, a minimum-action path m ends on its barrier if Σ m·z
reaches Σ m². With the rest of that sum u standard deviations off, a normal that is to get there has
the mean φ(u)/Φ(−u), and the drift is scaled to that. For one barrier it gains little, and loses
where the crossing may come at any time.
"""

import math

import numpy as np

from ...kernels.elementary import exp
from ...kernels.lanes import (
    Value,
    equal,
    lift,
    lookup,
    maximum,
    minimum,
    nearest,
    some,
    sqrt,
    total,
    where,
)
from ...kernels.program import Program
from ...kernels.random import Generator
from ...lowering.noise import BarrierView
from ...lowering.points import SampleContext
from .action import MinimumActionPath
from .mixture import Aim, Mixture, symmetric_polynomials
from .tilted import TiltedNoise

MOST_STEERING = 4
"""A steered drift is at most this many times that of its minimum-action path."""


class _Steering:
    def __init__(self, program: Program, path: MinimumActionPath) -> None:
        whole = program.setting(2 * path.action)
        self._lacking, self._planned = program.row(whole), program.row(whole)

    def steer(self, shift: dict[int, Value]) -> dict[int, Value]:
        self._shift, square = shift, total(mean * mean for mean in shift.values())
        planned = maximum(self._planned.value, square + 1e-9)
        self._planned.value -= square
        # (u + √(u² + 8/π))/2 is φ(u)/Φ(−u) at 0 and far off, and close between.
        half = self._lacking.value / (2 * planned)
        factor = minimum(half + sqrt(half * half + 2 / math.pi / planned), MOST_STEERING)
        return {noise: factor * mean for noise, mean in shift.items()}

    def note(self, normals: list[Value]) -> None:
        self._lacking.value -= total(mean * normals[noise] for noise, mean in self._shift.items())


def _shift_table(mixture: Mixture) -> np.ndarray:
    """Return all the shifts in one flat array, by aim, noise and knot."""
    return np.concatenate([aim.path.shifts.T.ravel() for group in mixture.groups for aim in group])


class ShiftedNoise(TiltedNoise):
    def __init__(self, context: SampleContext, generator: Generator, mixture: Mixture) -> None:
        super().__init__(context, generator)
        self._mixture = mixture
        self._aims = [aim for group in mixture.groups for aim in group]
        self._odds = [sum(aim.weight for aim in group) for group in mixture.groups]
        self._drawn = [context.program.row(where(x, 1, 0)) for x in self._draw()]
        self._log_ratios = [context.program.row(0) for _ in self._aims]
        self._steering = {
            k: _Steering(context.program, aim.path)
            for k, aim in enumerate(self._aims)
            if max(mixture.sizes) * len(aim.barriers) > 1
        }

    def _number(self, number: float) -> Value:
        return self.context.program.setting(number)

    def _draw(self) -> list[Value]:
        """Draw for each aim whether this path follows it."""
        sizes, uniform = self._mixture.sizes, self.generator.uniform()
        most = max(sizes)
        wanted, passed = lift(0), 0.0
        for size, share in sizes.items():
            wanted, passed = where(uniform > passed, size, wanted), passed + share
        drawn = []
        for index, group in enumerate(self._mixture.groups):
            # Given how many groups are still wanted, the chance that this is one of them.
            here, later = (symmetric_polynomials(self._odds[i:], most) for i in (index, index + 1))
            chance = lift(0)
            for size in range(1, most + 1):
                share = self._odds[index] * later[size - 1] / here[size] if here[size] else 1
                chance = where(equal(wanted, size), self._number(share), chance)
            uniform, passed = self.generator.uniform(), 0.0
            for aim in group:
                low, passed = passed, passed + aim.weight / self._odds[index]
                above, below = chance * self._number(low), chance * self._number(passed)
                drawn.append((uniform >= above) & (uniform < below))
            wanted -= where(uniform < below, 1, 0)
        return drawn

    def _shifts(self, index: Value) -> list[dict[int, Value]]:
        """Return each aim's mean for the step's normals, by noise."""
        barriers, offset = self.barriers(), 0
        table = self.context.program.array("shifts", _shift_table(self._mixture))
        shifts: list[dict[int, Value]] = []
        knots = len(self._aims[0].path.shifts)
        per_step = self._number(knots / self._mixture.horizon_share) / self.context.steps
        knot = nearest((index + 0.5) * per_step - 0.5)
        knot, scale = minimum(knot, knots - 1), where(knot < knots, sqrt(per_step), 0)
        for aim in self._aims:
            size = where(self._acts(aim, barriers), scale, 0)
            shifts.append({})
            for noise in aim.path.noises:
                shifts[-1][noise] = size * lookup(table, knot + offset, same_in_all_lanes=True)
                offset += knots
        return shifts

    @staticmethod
    def _acts(aim: Aim, barriers: list[BarrierView]) -> Value:
        if not aim.barriers:
            return lift(True, "i1")
        return some(barriers[i].uncrossed > 0 for i in aim.barriers)

    def normals(self, index: Value) -> list[Value]:
        normals, shifts = super().normals(index), self._shifts(index)
        for k, steering in self._steering.items():
            shifts[k] = steering.steer(shifts[k])
        for drawn, shift in zip(self._drawn, shifts):
            for noise, mean in shift.items():
                normals[noise] += drawn.value * mean
        for steering in self._steering.values():
            steering.note(normals)
        for row, shift in zip(self._log_ratios, shifts):
            row.value += total(
                mean * (normals[noise] - 0.5 * mean) for noise, mean in shift.items()
            )
        return normals

    def likelihood(self) -> Value:
        rows, sizes = iter(self._log_ratios), self._mixture.sizes
        ratios = [
            total(self._number(aim.weight) * exp(minimum(next(rows).value, 700)) for aim in group)
            for group in self._mixture.groups
        ]
        sums, norms = (symmetric_polynomials(x, max(sizes)) for x in (ratios, self._odds))
        inputs = self.context.likelihood.value if self.context.likelihood else 1
        return inputs / total(
            sums[k] * self._number(share / norms[k]) for k, share in sizes.items()
        )
