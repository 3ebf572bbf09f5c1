"""A boundary's normal, and the nearest point on it, computed in lanes.

For a distance D, Newton's step x − D ∇D / |∇D|² lands on a flat or spherical boundary, and near any
other.
"""

import math
from collections.abc import Callable

from ..kernels.lanes import Value, total, where
from ..problem.boundaries import Boundary, Sphere
from .points import Point

Direction = dict[int, Value]
"""A direction maps the index of each state component that it moves to a coefficient."""

NEWTON_STEPS = 4


def normal(boundary: Boundary, point: Point, known_distance: Value) -> Direction:
    """Return the gradient of the distance to the boundary."""
    if not isinstance(boundary, Sphere):
        return point.gradient(boundary.level)
    length = point.raw(boundary.radius) - known_distance * boundary.side
    scale, index = -boundary.side / length, point.context.dynamics.index
    any_direction = 1 / math.sqrt(len(boundary.offsets))  # at the centre, none is nearer
    return {
        index[x]: where(length > 0, point.raw(offset) * scale, any_direction)
        for x, offset in boundary.offsets
    }


def straight(gradient: Direction) -> Direction:
    """Return the move along a function's gradient that raises the function by 1."""
    squared = total(slope * slope for slope in gradient.values())
    inverse = where(squared > 0, 1 / squared, 0)
    return {i: slope * inverse for i, slope in gradient.items()}


def conormal(noisy: Point, gradient: Direction) -> Direction:
    """Return the move along σσᵀ times the gradient that raises the function by 1.

    With σ read at `noisy`, that is how the noise moves the whole state when it moves the function.
    Where no noise moves the function, the result is that of `straight`.
    """
    covariance, loading = noisy.context.mixing.covariance, noisy.loading(gradient)
    variance, direction = covariance(loading, loading), straight(gradient)
    inverse = 1 / variance
    for i, row in enumerate(noisy.diffusion):
        together = covariance(row, loading)
        if not (together.equals(0) and i not in direction) and [*gradient] != [i]:
            direction[i] = where(variance > 0, together * inverse, direction.get(i, 0))
    return direction


def project(
    boundary: Boundary,
    point: Point,
    along: Callable[[Direction], Direction] = straight,
    steps: int | None = None,
) -> tuple[Point, Point]:
    """Return the nearest point on the boundary, and one outside it by more than any rounding."""
    system = point.context.system
    place, at_once = point, boundary.flat or (isinstance(boundary, Sphere) and along is straight)
    for _ in range(1 if at_once else steps or NEWTON_STEPS):
        gap = place.raw(boundary.distance)
        gradient = normal(boundary, place, gap)
        moving = {i: x for i, x in gradient.items() if system.states[i] in system.moving}
        gradient = moving if moving and along is straight else gradient  # a level stays as it is
        direction = along(gradient)
        place = moved(place, direction, -gap)
    margin = 2 * abs(place.raw(boundary.distance)) + rounding(gradient, point, place)
    return place, moved(place, direction, -margin)


def rounding(gradient: Direction, *points: Point) -> Value:
    """Return a bound on the rounding error of a distance that was computed from these points."""
    return 1e-13 * total(abs(n) * abs(x.state[i]) for i, n in gradient.items() for x in points)


def moved(point: Point, direction: Direction, length: Value) -> Point:
    return point.with_values({i: point.state[i] + x * length for i, x in direction.items()})


def either(condition: Value, yes: Point, no: Point) -> Point:
    return no.with_values({i: where(condition, x, no.state[i]) for i, x in enumerate(yes.state)})
