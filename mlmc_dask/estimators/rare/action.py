"""The likeliest noise that carries a path across given boundaries: the minimum-action path.

Minimises ½∫|u|² dt over piecewise-constant shifts u of the independent noises, subject to the
noiseless path driven by u reaching the boundaries at a given time. Each iteration linearises the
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
"""The first iteration moves at most this many standard deviations, and later ones somewhat more. A
longer move would trust the linearisation too far."""
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class MinimumActionPath:
    noises: tuple[int, ...]
    shifts: np.ndarray
    """This is the mean of each noise's normalised increment over a knot, by knot and noise."""

    @property
    def action(self) -> float:
        return float(np.sum(self.shifts**2) / 2)


class Skeleton:
    """A skeleton takes Euler steps of the equation in NumPy, under given shifts of the noise."""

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
        """Return each boundary's level at each knot's end, for shifts by knot, noise and path."""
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
        """Return the distinct routes that matter to a point on all the boundaries.

        They arrive at the horizon, or with `any_time` at any knot.
        """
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
                starts = self._starts(len(noises))
                ends = np.r_[ends, np.full(len(starts), self.knots - 1)]
                more = self._solve(boundaries, noises, ends[-len(starts) :], starts)
                shifts = np.r_[shifts, more]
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
        """Return steady pushes in many directions, since a curved boundary has several routes."""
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
            trials = shifts.T[:, :, None] + perturbations[:, None]
            levels = self._levels(boundaries, noises, trials.reshape(self.knots, len(noises), -1))
            levels = levels.reshape(self.knots, len(boundaries), len(ends), -1)
            levels = levels[ends, :, np.arange(len(ends))]  # by end, boundary and perturbation
            slopes = (levels[..., 1:] - levels[..., :1]) / _DIFFERENCE_STEP
            gaps = levels[..., 0] - np.einsum("efs,es->ef", slopes, shifts)
            move = _shortest(slopes, gaps) - shifts
            length = np.linalg.norm(move, axis=1, keepdims=True)
            damping = 1 if iteration < ITERATIONS / 2 else 0.3  # against going round in circles
            longest = LONGEST_MOVE * (1 + iteration / 4)
            shifts += move * damping * np.minimum(1, longest / (length + 1e-300))
            actions = np.sum(shifts**2, axis=1) / 2
            hopeless = actions > 6 + 3 * np.fmin.reduce(actions)
            if not np.any((length[:, 0] > 0.02) & ~hopeless):
                break
        return shifts


def _shortest(slopes: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return the shortest u with gaps + slopes·u ≤ 0, by coordinate ascent on the multipliers."""
    gram = np.einsum("efs,egs->efg", slopes, slopes)
    multipliers = np.zeros_like(gaps)
    for _ in range(60 if gaps.shape[1] > 1 else 1):
        for k in range(gaps.shape[1]):
            excess = gaps[:, k] - np.sum(gram[:, k] * multipliers, axis=1)
            multipliers[:, k] = np.maximum(multipliers[:, k] + excess / gram[:, k, k], 0)
    return -np.einsum("ef,efs->es", multipliers, slopes)
