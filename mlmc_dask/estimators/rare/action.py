"""The likeliest noise that carries a path across given faces: the path of least action.

Minimises ½∫|u|² dt over piecewise-constant shifts u of the independent noises, subject to the
noiseless path driven by u reaching the faces at a given time. Each iteration linearises the
constraints and solves the small quadratic problem that results.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...analysis.dynamics import Dynamics
from ...analysis.mixing import Mixing
from ...problem import functions as f
from ...problem.boundaries import Boundary

ITERATIONS = 40
LONGEST_MOVE = 2.5
"""In standard deviations; a longer one would trust the linearisation too far."""
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class MinimumActionPath:
    noises: tuple[int, ...]
    shifts: np.ndarray
    """By knot and noise: the mean of the noise's normalised increment over the knot."""

    @property
    def action(self) -> float:
        return float(np.sum(self.shifts**2) / 2)


class Skeleton:
    """Euler steps of the equation, in NumPy, under given shifts of the noise."""

    def __init__(
        self, dynamics: Dynamics, knots: int, substeps: int, horizon_share: float = 1
    ) -> None:
        """The knots cover the first `horizon_share` of the horizon."""
        self.horizon_share = horizon_share
        self.dynamics, self.knots, self.substeps = dynamics, knots, substeps
        system = dynamics.system
        size = len(system.equations.noises)
        mixing = Mixing(system.correlation, size, system.declarations.value)
        self.mixing = np.array(mixing.mix(list(np.eye(size)))).reshape(size, size)

    def _levels(
        self, boundaries: Sequence[Boundary], noises: list[int], shifts: np.ndarray
    ) -> np.ndarray:
        """Each face's level at each knot's end, for shifts by knot, noise and path."""
        dynamics, system = self.dynamics, self.dynamics.system
        moving = dynamics.influences(boundary.level for boundary in boundaries)
        step = system.horizon * self.horizon_share / self.knots / self.substeps
        state = [system.at_start(x) for x in system.states]
        levels = np.empty((self.knots, len(boundaries), shifts.shape[2]))
        integrals = {
            x: 0.0 for boundary in boundaries for x in boundary.level.atoms(f.PathIntegral)
        }
        for knot in range(self.knots):
            increments = self.mixing[:, noises] @ shifts[knot] * np.sqrt(step / self.substeps)
            for substep in range(knot * self.substeps, (knot + 1) * self.substeps):
                time = np.float64((substep + 0.5 * dynamics.has_singular_instants) * step)
                value, state = system.evaluator(state, time), list(state)
                for x in integrals:
                    integrals[x] = integrals[x] + value(dynamics.truncate(x.args[0])) * step
                for i in moving:
                    state[i] = state[i] + value(dynamics.truncate(dynamics.drift[i])) * step
                    for k, b in dynamics.diffusion[i].items():
                        state[i] = state[i] + value(dynamics.truncate(b)) * increments[k]
            value = system.evaluator(state, np.float64((knot + 1) * self.substeps * step))
            value.values |= integrals
            for index, boundary in enumerate(boundaries):
                levels[knot, index] = value(boundary.level)
        return levels

    def paths(self, boundaries: Sequence[Boundary], *, any_time: bool) -> list[MinimumActionPath]:
        """Ways to be on all the faces at the horizon, or at any knot, that differ and matter."""
        dynamics = self.dynamics
        moving = dynamics.influences(boundary.level for boundary in boundaries)
        noises = sorted(
            dynamics.correlated_with({k for i in moving for k in dynamics.diffusion[i]})
        )
        if not noises:
            return []
        affordable = any_time and self.knots**2 * len(noises) <= 8192
        ends = np.arange(self.knots)[::-1] if affordable else np.array([self.knots - 1])
        with np.errstate(all="ignore"):
            shifts = self._solve(
                boundaries, noises, ends, np.zeros((len(ends), self.knots * len(noises)))
            )
            if not all(boundary.flat for boundary in boundaries):
                ends = np.r_[
                    ends, np.full(len(starts := self._starts(len(noises))), self.knots - 1)
                ]
                shifts = np.r_[
                    shifts, self._solve(boundaries, noises, ends[-len(starts) :], starts)
                ]
        found = [
            (end, MinimumActionPath(tuple(noises), each.reshape(self.knots, -1)))
            for end, each in zip(ends, shifts)
            if np.isfinite(each).all()
        ]
        found.sort(key=lambda pair: pair[1].action)
        kept: list[MinimumActionPath] = []
        for end, path in found:
            gaps = (np.sum((path.shifts - other.shifts)[: end + 1] ** 2) for other in kept)
            # Left to the nearest drift, its share of the variance would be exp(gap - 2 × excess).
            excess = path.action - found[0][1].action
            if excess < 12 and min(gaps, default=np.inf) > 2 + 2 * excess:
                kept.append(path)
        return kept

    def _starts(self, noises: int) -> np.ndarray:
        """Steady pushes in many directions, since a curved face may be reached in several."""
        directions = np.random.default_rng(0).standard_normal((1 if noises == 1 else 12, noises))
        directions *= 3 / np.linalg.norm(directions, axis=1, keepdims=True) / np.sqrt(self.knots)
        return np.tile(np.r_[directions, -directions], self.knots)

    def _solve(
        self,
        boundaries: Sequence[Boundary],
        noises: list[int],
        ends: np.ndarray,
        shifts: np.ndarray,
    ) -> np.ndarray:
        size = self.knots * len(noises)
        perturbations = np.c_[np.zeros(size), np.eye(size) * _DIFFERENCE_STEP]
        for iteration in range(ITERATIONS):
            trials = (shifts.T[:, :, None] + perturbations[:, None]).reshape(
                self.knots, len(noises), -1
            )
            levels = self._levels(boundaries, noises, trials).reshape(
                self.knots, len(boundaries), len(ends), -1
            )
            levels = levels[ends, :, np.arange(len(ends))]  # by end, face and nudge
            slopes = (levels[..., 1:] - levels[..., :1]) / _DIFFERENCE_STEP
            gaps = levels[..., 0] - np.einsum("efs,es->ef", slopes, shifts)
            move = _shortest(slopes, gaps) - shifts
            length = np.linalg.norm(move, axis=1, keepdims=True)
            damping = 1 if iteration < ITERATIONS / 2 else 0.3  # against going round in circles
            shifts += (
                move
                * damping
                * np.minimum(1, LONGEST_MOVE * (1 + iteration / 4) / (length + 1e-300))
            )
            actions = np.sum(shifts**2, axis=1) / 2
            hopeless = actions > 6 + 3 * np.fmin.reduce(actions)
            if not np.any((length[:, 0] > 0.02) & ~hopeless):
                break
        return shifts


def _shortest(slopes: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The shortest u with gaps + slopes·u ≤ 0, by coordinate ascent on the multipliers."""
    gram = np.einsum("efs,egs->efg", slopes, slopes)
    multipliers = np.zeros_like(gaps)
    for _ in range(60 if gaps.shape[1] > 1 else 1):
        for boundary in range(gaps.shape[1]):
            excess = gaps[:, boundary] - np.sum(gram[:, boundary] * multipliers, axis=1)
            multipliers[:, boundary] = np.maximum(
                multipliers[:, boundary] + excess / gram[:, boundary, boundary], 0
            )
    return -np.einsum("ef,efs->es", multipliers, slopes)
