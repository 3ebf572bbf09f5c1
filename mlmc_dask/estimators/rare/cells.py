"""Cuts the state's space into cells, as a further pass of the kernel.

A point has a score in each of some directions from the well, and towards each boundary, all in
standard deviations of the paths in the well. Its cell is the highest score's direction, and its
size. So cells are thin where chances fall fast, outward, and few across, in any dimension.

With the user's `progress`, the only directions are more of it and less.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from ...analysis.dynamics import Dynamics
from ...analysis.rare_events import MOST_BOUNDARIES
from ...analysis.rare_scope import is_steady
from ...kernels.lanes import Value, floor, lift, maximum, minimum, sqrt, total, where
from ...kernels.random import Generator
from ...lowering.noise import Noise
from ...lowering.points import Point, SampleContext
from ...problem.boundaries import clauses

SHELLS = 512
"""Each direction has this many cells."""
EVEN_SHELLS = 128
"""Beyond this many the cells thicken, so that a boundary far downhill is within reach."""
MOST_AXES = 16
DIRECTIONS_IN_A_PLANE = 24
MOST_WITH_DIAGONALS = 4
"""With more axes than this, the only directions are along the axes."""
HANDICAP = 3
"""A handicapped direction loses this many standard deviations of its score."""
NO_SPREAD = 1e-9
"""A feature whose spread is below this share of its size counts as constant."""


@dataclass(frozen=True)
class Cells:
    features: tuple[Expr, ...]
    centres: np.ndarray
    axes: np.ndarray
    """This matrix, by axis and feature, makes the paths in the well uncorrelated and of unit
    variance."""
    directions: np.ndarray
    """Each row is a unit vector in those axes."""
    handicaps: np.ndarray
    """These are taken from the directions' scores. Among many axes one always scores well by
    chance, and would hide a boundary. And where the well moves, only the distance to a boundary
    keeps its meaning."""
    thickness: float = 0.2
    by_nearest: bool = False
    """The directions are only towards boundaries. If a path has fallen back from them all, its cell
    is in the second half, by the one that it has fallen back from least."""

    @property
    def count(self) -> int:
        return len(self.directions) * SHELLS * (1 + self.by_nearest)


def cells_around(
    dynamics: Dynamics, states: np.ndarray, times: np.ndarray, only: list[Expr] | None = None
) -> Cells | None:
    """Lay cells around some paths in the well, or return None if noise does not spread them.

    `states` has a row for each component. The cells may be told to have `only` some coordinates.
    """
    system = dynamics.system

    def spread_out(features: list[Expr]) -> tuple[list[Expr], np.ndarray]:
        value = system.evaluator(states, times)
        seen = {x: value(dynamics.truncate(x)) + 0 * times for x in features}
        kept = [x for x, y in seen.items() if y.std() > NO_SPREAD * np.abs(y).max()]
        return kept, np.array([seen[x] for x in kept]).reshape(len(kept), len(times))

    boundaries = [boundary.distance for boundary in clauses(system.exits)][:MOST_BOUNDARIES]
    wanted = [system.states[i] for i in dynamics.acting_on_exits]
    only = only if system.progress is None else [system.progress]
    (inner, seen), (outer, distances) = map(
        spread_out, (only, []) if only else (wanted, boundaries)
    )
    if not inner:
        return None
    variances, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(seen)))
    widest = np.flatnonzero(variances > NO_SPREAD)[::-1][:MOST_AXES]
    whitening = (vectors[:, widest] / np.sqrt(variances[widest])).T / seen.std(axis=1)
    if only and len(whitening) > 1 and set(inner) <= set(system.gaps):
        # One gap's growth would hide the closing of another.
        signs = [np.sign(dynamics.at_first(x)) or 1 for x in inner]
        axes, count = np.diag(-np.array(signs) / seen.std(axis=1)), len(inner)
        return Cells(
            (*inner,), seen.mean(axis=1), axes, np.eye(count), np.zeros(count), by_nearest=True
        )
    steady = is_steady(system)
    if len(whitening) == 1 and steady and all(boundary.flat for boundary in system.exits):
        outer, distances = [], distances[:0]  # which would only repeat the two directions
    axes = _side_by_side(whitening, np.diag(-1 / distances.std(axis=1)))
    directions = _side_by_side(_compass(len(whitening)), np.eye(len(outer)))
    handicaps = np.zeros(len(directions))
    if outer and (len(whitening) > MOST_WITH_DIAGONALS or not steady):
        handicaps[: -len(outer)] = HANDICAP
    centres = np.r_[seen, distances].mean(axis=1)
    return Cells((*inner, *outer), centres, axes, directions, handicaps)


def _side_by_side(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    joined = np.zeros(np.add(first.shape, second.shape))
    joined[: len(first), : first.shape[1]], joined[len(first) :, first.shape[1] :] = first, second
    return joined


def _compass(size: int) -> np.ndarray:
    """Return unit vectors in `size` dimensions, spread as evenly as some dozens can be."""
    if size == 2:
        angles = np.arange(DIRECTIONS_IN_A_PLANE) * 2 * math.pi / DIRECTIONS_IN_A_PLANE
        return np.c_[np.cos(angles), np.sin(angles)]
    if size > MOST_WITH_DIAGONALS:
        return np.r_[np.eye(size), -np.eye(size)]
    corners = np.array([*itertools.product((-1, 0, 1), repeat=size)])
    steps = np.abs(corners).sum(axis=1)
    used = (steps > 0) & (steps <= (2 if size == MOST_WITH_DIAGONALS else 3))
    return np.asarray(corners[used] / np.sqrt(steps[used, None]))


class CellNoise(Noise):
    """This is the equation's own noise, with a `score` pass for a weighted ensemble.

    The pass gives each path's cell, or −1 if it has left. It also hands the weights of tilted jumps
    over to the ensemble, as a gain.
    """

    resampled = True

    def __init__(
        self, context: SampleContext, generator: Generator, cells: Cells, *, weighed: bool
    ) -> None:
        """If walkers are `weighed`, the gain has their chance of not having left, too."""
        super().__init__(context, generator)
        self._cells = cells
        self._gains = weighed or any(counter.draws for counter in context.system.counters)

    def add_passes(self) -> None:
        program = self.context.program
        cells = [where(x.value > 0, self._cell(point), -1) for point, x in self.places()]
        gain, weights = lift(1), [weight for _, weight in self.places()]
        if self._gains:
            gain = maximum(functools.reduce(maximum, (x.value for x in weights)), 1e-200)
            for weight in weights:
                weight.value /= gain
        program.mark("gain", [program.output(gain)])
        program.mark("cells", map(program.output, cells))
        program.mark("clock", [program.output(self.places()[0][0].time)])
        program.mark("offset", [program.output(self.generator.uniform())])
        program.seal("score")

    def _cell(self, point: Point) -> Value:
        cells, number = self._cells, self.context.program.setting
        offsets = [point(x) - number(y) for x, y in zip(cells.features, cells.centres)]
        along = [
            total(number(a / cells.thickness) * x for a, x in zip(axis, offsets) if a)
            for axis in cells.axes
        ]
        highest, first = lift(-1e300 if cells.by_nearest else 0), lift(0)
        for k, direction in enumerate(cells.directions.tolist()):
            score = total(a * x for a, x in zip(direction, along) if abs(a) > 1e-9)
            score -= number(cells.handicaps[k] / cells.thickness) if cells.handicaps[k] else 0
            first = where(score > highest, k * SHELLS, first)
            highest = where(score > highest, score, highest)  # and never a NaN
        if cells.by_nearest:
            first, highest = first + where(highest < 0, cells.count // 2, 0), abs(highest)
        shell = where(highest > EVEN_SHELLS, 2 * sqrt(EVEN_SHELLS * highest) - EVEN_SHELLS, highest)
        return first + floor(minimum(shell, SHELLS - 1))
