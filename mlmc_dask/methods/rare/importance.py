"""Importance sampling: Girsanov drifts from a mixture, weighted by the whole mixture's density.

Shifting a step's normals z by m multiplies their density by exp(m·z − m²/2). A path follows one
drift, drawn with the probability w_k, but keeps that ratio R_k for every drift, and is weighted by

    L = 1 / Σ w_k R_k.

So a path that one drift makes likely has a small weight, whichever drift it followed.
"""

import numpy as np

from ...kernels.elementary import exp
from ...kernels.lanes import Value, equal, lift, lookup, minimum, nearest, some, sqrt, total, where
from ...kernels.random import Generator
from ..tracing.noise import BarrierView
from ..tracing.points import Setting
from .mixture import Aim, Mixture, symmetric_polynomials
from .tilted import TiltedNoise


def _shift_table(mixture: Mixture) -> np.ndarray:
    """By aim, noise and knot."""
    return np.concatenate([aim.way.shifts.T.ravel() for group in mixture.groups for aim in group])


class ShiftedNoise(TiltedNoise):
    def __init__(self, setting: Setting, generator: Generator, mixture: Mixture) -> None:
        super().__init__(setting, generator)
        self._mixture = mixture
        self._aims = [aim for group in mixture.groups for aim in group]
        self._odds = [sum(aim.weight for aim in group) for group in mixture.groups]
        self._drawn = [setting.program.row(where(x, 1, 0)) for x in self._draw()]
        self._log_ratios = [setting.program.row(0) for _ in self._aims]

    def _number(self, number: float) -> Value:
        return self.setting.program.setting(number)

    def _draw(self) -> list[Value]:
        """For each aim, whether this path follows it."""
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
        """Each aim's mean for the step's normals, by noise."""
        barriers, offset = self.barriers(), 0
        table = self.setting.program.array("shifts", _shift_table(self._mixture))
        shifts: list[dict[int, Value]] = []
        knots = len(self._aims[0].way.shifts)
        per_step = self._number(knots / self._mixture.span) / self.setting.steps
        knot = nearest((index + 0.5) * per_step - 0.5)
        knot, scale = minimum(knot, knots - 1), where(knot < knots, sqrt(per_step), 0)
        for aim in self._aims:
            size = where(self._acts(aim, barriers), scale, 0)
            shifts.append({})
            for noise in aim.way.noises:
                shifts[-1][noise] = size * lookup(table, knot + offset, same_in_all_lanes=True)
                offset += knots
        return shifts

    @staticmethod
    def _acts(aim: Aim, barriers: list[BarrierView]) -> Value:
        return (
            some(barriers[i].uncrossed > 0 for i in aim.barriers)
            if aim.barriers
            else lift(True, "i1")
        )

    def normals(self, index: Value) -> list[Value]:
        normals, shifts = super().normals(index), self._shifts(index)
        for drawn, shift in zip(self._drawn, shifts):
            for noise, mean in shift.items():
                normals[noise] += drawn.value * mean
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
        return 1 / total(sums[k] * self._number(share / norms[k]) for k, share in sizes.items())
