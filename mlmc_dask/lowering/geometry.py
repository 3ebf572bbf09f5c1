"""A face's normal, and the nearest place on it, in lanes.

For a distance D, Newton's step x − D ∇D / |∇D|² lands on a flat or round face, and near any other.
"""

import math
from collections.abc import Callable

from ..kernels.lanes import Value, total, where
from ..problem.boundaries import Boundary, Sphere
from .points import Point

Direction = dict[int, Value]
"""By component of the state."""

NEWTON_STEPS = 4


def normal(boundary: Boundary, point: Point, known_distance: Value) -> Direction:
    """The gradient of the face's distance."""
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
    """Along a function's gradient, as far as raises it by 1."""
    squared = total(slope * slope for slope in gradient.values())
    inverse = where(squared > 0, 1 / squared, 0)
    return {i: slope * inverse for i, slope in gradient.items()}


def conormal(noisy: Point, gradient: Direction) -> Direction:
    """The same along σσᵀ times the gradient, for the noise σ at that point: the way in which the
    noise moves the whole state when it moves the function. Straight where it does not."""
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
    """The place on the face nearest to `point`, and one outside it by more than any rounding."""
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
    """More than it can have changed a distance that was worked out from these points."""
    return 1e-13 * total(abs(n) * abs(x.state[i]) for i, n in gradient.items() for x in points)


def moved(point: Point, direction: Direction, length: Value) -> Point:
    return point.with_values({i: point.state[i] + x * length for i, x in direction.items()})


def either(condition: Value, yes: Point, no: Point) -> Point:
    return no.with_values({i: where(condition, x, no.state[i]) for i, x in enumerate(yes.state)})
