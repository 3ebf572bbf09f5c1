"""What a wall does: it pushes a path back, and may absorb it.

A step is first taken as if there were no wall. If its lowest point is beyond one by the depth ℓ,
the reflected path ends higher by ℓ (Skorokhod's lemma). It has left if it touched the wall where
`absorbs` holds. With the reactivity κ it survives with the probability exp(−κ ℓ / D), where D is
half the variance rate across the wall, which is the Robin boundary condition.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..problem.boundaries import Wall
from .expressions import Numbers, added
from .steps import Coefficients, dot

NEWTON_STEPS = 4
TURNS = 6
"""In a corner, meeting one wall can undo another, so the walls take turns."""

CoefficientsAt = Callable[[np.ndarray], Coefficients]


class Touch(NamedTuple):
    """These are the paths that have met a wall."""

    state: np.ndarray
    """This is where each goes on from, or where it has left."""
    is_absorbed: np.ndarray


def push_back(
    wall: Wall, at: CoefficientsAt, end: np.ndarray, depth: np.ndarray, exponential: Numbers
) -> Touch:
    """Reflect free steps that would end at `end`, and went beyond the wall by this depth."""
    place = onto(wall, at, end)
    there = at(place)
    slopes = there.slopes(wall.boundary.distance)
    is_absorbed = np.broadcast_to(there.values.holds(wall.absorbs), depth.shape)
    if wall.reactivity != 0:
        loading = there.loading(slopes)
        uptake = there.values(wall.reactivity) * depth * np.sqrt(dot(slopes, slopes))
        is_absorbed = is_absorbed | (uptake > exponential * dot(loading, loading) / 2)
    pushed = moved(end, there.direction(slopes, conormal=there.system.conormal), depth)
    return Touch(np.where(is_absorbed, place, pushed), is_absorbed)


def put_back(walls: tuple[Wall, ...], at: CoefficientsAt, state: np.ndarray) -> Touch:
    """Put on its wall each path that is beyond one. It has left if `absorbs` holds there."""
    is_absorbed = np.zeros(state.shape[1], bool)
    for _ in range(TURNS if walls[1:] else 1):
        before = state
        for wall in walls:
            if np.any(is_beyond := at(state).values(wall.boundary.distance) < 0):
                state = np.where(is_beyond, onto(wall, at, state, as_it_reflects=True), state)
                is_absorbed |= is_beyond & at(state).values.holds(wall.absorbs)
        if state is before:
            break
    return Touch(state, is_absorbed)


def onto(
    wall: Wall, at: CoefficientsAt, state: np.ndarray, *, as_it_reflects: bool = False
) -> np.ndarray:
    """Return a place on the wall, reached as the noise would reach it or as the wall reflects."""
    for _ in range(1 if wall.boundary.flat else NEWTON_STEPS):
        there, distance = at(state), wall.boundary.distance
        conormal = there.system.conormal or not as_it_reflects
        direction = there.direction(there.slopes(distance), conormal=conormal)
        state = moved(state, direction, -there.values(distance))
    return state


def moved(state: np.ndarray, direction: list[Numbers], length: Numbers) -> np.ndarray:
    return np.array([added(x, along * length) for x, along in zip(state, direction)])
