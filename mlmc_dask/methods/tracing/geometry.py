"""A face's normal, and the nearest place on it, in lanes.

For a distance D, Newton's step x − D ∇D / |∇D|² lands on a flat or round face, and near any other.
"""

import math

from ...kernels.lanes import Value, total, where
from ...problem.faces import Face, Sphere
from .points import Point

NEWTON_STEPS = 4


def normal(face: Face, point: Point, known_distance: Value) -> dict[int, Value]:
    """The gradient of the face's distance, by component of the state."""
    if not isinstance(face, Sphere):
        return point.gradient(face.level)
    length = point.raw(face.radius) - known_distance * face.side
    scale, index = -face.side / length, point.setting.dynamics.index
    any_direction = 1 / math.sqrt(len(face.offsets))  # at the centre, none is nearer
    return {
        index[x]: where(length > 0, point.raw(offset) * scale, any_direction)
        for x, offset in face.offsets
    }


def project(face: Face, point: Point) -> tuple[Point, Point]:
    """The place on the face nearest to `point`, and one outside it by more than any rounding."""
    place = point
    for _ in range(1 if face.flat or isinstance(face, Sphere) else NEWTON_STEPS):
        gap = place.raw(face.distance)
        direction = normal(face, place, gap)
        squared = total(slope * slope for slope in direction.values())
        inverse = where(squared > 0, 1 / squared, 0)
        place = _moved(place, direction, -gap * inverse)
    size = total(abs(n) * (abs(point.state[i]) + abs(place.state[i])) for i, n in direction.items())
    margin = 2 * abs(place.raw(face.distance)) + 1e-13 * size
    return place, _moved(place, direction, -margin * inverse)


def _moved(point: Point, direction: dict[int, Value], length: Value) -> Point:
    return point.with_values({i: point.state[i] + x * length for i, x in direction.items()})
