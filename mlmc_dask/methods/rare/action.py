"""The likeliest noise that carries a path across given faces: the path of least action.

Minimises ½∫|u|² dt over piecewise-constant shifts u of the independent noises, subject to the
noiseless path driven by u reaching the faces at a given time. Each iteration linearises the
constraints and solves the small quadratic problem that results.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...problem import functions as f
from ...problem.faces import Face
from ..dynamics import Dynamics
from ..mixing import Mixing

ITERATIONS = 40
LONGEST_MOVE = 2.5
"""In standard deviations; a longer one would trust the linearisation too far."""
_NUDGE = 1e-5


@dataclass(frozen=True)
class Way:
    noises: tuple[int, ...]
    shifts: np.ndarray
    """By knot and noise: the mean of the noise's normalised increment over the knot."""

    @property
    def action(self) -> float:
        return float(np.sum(self.shifts**2) / 2)


class Skeleton:
    """Euler steps of the equation, in NumPy, under given shifts of the noise."""

    def __init__(self, dynamics: Dynamics, knots: int, substeps: int, span: float = 1) -> None:
        """The knots cover the first `span` of the horizon."""
        self.span = span
        self.dynamics, self.knots, self.substeps = dynamics, knots, substeps
        model = dynamics.model
        size = len(model.equations.noises)
        mixing = Mixing(model.correlation, size, model.declarations.value)
        self.mixing = np.array(mixing.mix(list(np.eye(size)))).reshape(size, size)

    def _levels(self, faces: Sequence[Face], noises: list[int], shifts: np.ndarray) -> np.ndarray:
        """Each face's level at each knot's end, for shifts by knot, noise and path."""
        dynamics, model = self.dynamics, self.dynamics.model
        moving = dynamics.influences(face.level for face in faces)
        step = model.horizon * self.span / self.knots / self.substeps
        state = [model.at_start(x) for x in model.states]
        levels = np.empty((self.knots, len(faces), shifts.shape[2]))
        integrals = {x: 0.0 for face in faces for x in face.level.atoms(f.PathIntegral)}
        for knot in range(self.knots):
            increments = self.mixing[:, noises] @ shifts[knot] * np.sqrt(step / self.substeps)
            for substep in range(knot * self.substeps, (knot + 1) * self.substeps):
                time = np.float64((substep + 0.5 * dynamics.has_singular_instants) * step)
                value, state = model.evaluator(state, time), list(state)
                for x in integrals:
                    integrals[x] = integrals[x] + value(dynamics.truncate(x.args[0])) * step
                for i in moving:
                    state[i] = state[i] + value(dynamics.truncate(dynamics.drift[i])) * step
                    for k, b in dynamics.diffusion[i].items():
                        state[i] = state[i] + value(dynamics.truncate(b)) * increments[k]
            value = model.evaluator(state, np.float64((knot + 1) * self.substeps * step))
            value.values |= integrals
            for index, face in enumerate(faces):
                levels[knot, index] = value(face.level)
        return levels

    def ways(self, faces: Sequence[Face], *, any_time: bool) -> list[Way]:
        """Ways to be on all the faces at the horizon, or at any knot, that differ and matter."""
        dynamics = self.dynamics
        moving = dynamics.influences(face.level for face in faces)
        noises = sorted(
            dynamics.correlated_with({k for i in moving for k in dynamics.diffusion[i]})
        )
        if not noises:
            return []
        affordable = any_time and self.knots**2 * len(noises) <= 8192
        ends = np.arange(self.knots)[::-1] if affordable else np.array([self.knots - 1])
        with np.errstate(all="ignore"):
            shifts = self._solve(
                faces, noises, ends, np.zeros((len(ends), self.knots * len(noises)))
            )
            if not all(face.flat for face in faces):
                ends = np.r_[
                    ends, np.full(len(starts := self._starts(len(noises))), self.knots - 1)
                ]
                shifts = np.r_[shifts, self._solve(faces, noises, ends[-len(starts) :], starts)]
        found = [
            (end, Way(tuple(noises), each.reshape(self.knots, -1)))
            for end, each in zip(ends, shifts)
            if np.isfinite(each).all()
        ]
        found.sort(key=lambda pair: pair[1].action)
        kept: list[Way] = []
        for end, way in found:
            gaps = (np.sum((way.shifts - other.shifts)[: end + 1] ** 2) for other in kept)
            # Left to the nearest drift, its share of the variance would be exp(gap - 2 × excess).
            excess = way.action - found[0][1].action
            if excess < 12 and min(gaps, default=np.inf) > 2 + 2 * excess:
                kept.append(way)
        return kept

    def _starts(self, noises: int) -> np.ndarray:
        """Steady pushes in many directions, since a curved face may be reached in several."""
        directions = np.random.default_rng(0).standard_normal((1 if noises == 1 else 12, noises))
        directions *= 3 / np.linalg.norm(directions, axis=1, keepdims=True) / np.sqrt(self.knots)
        return np.tile(np.r_[directions, -directions], self.knots)

    def _solve(
        self, faces: Sequence[Face], noises: list[int], ends: np.ndarray, shifts: np.ndarray
    ) -> np.ndarray:
        size = self.knots * len(noises)
        nudges = np.c_[np.zeros(size), np.eye(size) * _NUDGE]
        for iteration in range(ITERATIONS):
            trials = (shifts.T[:, :, None] + nudges[:, None]).reshape(self.knots, len(noises), -1)
            levels = self._levels(faces, noises, trials).reshape(
                self.knots, len(faces), len(ends), -1
            )
            levels = levels[ends, :, np.arange(len(ends))]  # by end, face and nudge
            slopes = (levels[..., 1:] - levels[..., :1]) / _NUDGE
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
        for face in range(gaps.shape[1]):
            excess = gaps[:, face] - np.sum(gram[:, face] * multipliers, axis=1)
            multipliers[:, face] = np.maximum(
                multipliers[:, face] + excess / gram[:, face, face], 0
            )
    return -np.einsum("ef,efs->es", multipliers, slopes)
