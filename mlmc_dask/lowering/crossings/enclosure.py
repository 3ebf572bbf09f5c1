"""Puts a state that is beyond a reflecting wall back on it, so that none is ever reported there.

That is what happens to a jump through a wall, and to a path that a wall switches on behind. It also
mends the little that a step's push leaves, at a curved wall or in a corner.

A wall across one component is met exactly, so that an empty queue is 0. Any other is met by
Newton's steps in the direction of reflection, and passed by more than rounding. In a corner,
meeting one wall can undo another, so the walls take turns. Should that not do, the components that
those walls hold go back towards where they were before.
"""

import functools
import math
from collections.abc import Callable

from sympy import Expr, S

from ...analysis.dynamics import Dynamics, linked
from ...kernels.lanes import Value, every, lift, minimum, some, total, where
from ...problem import functions as f
from ...problem.boundaries import Boundary, Sphere, Union
from .. import geometry
from ..geometry import Direction, either
from ..points import OnBoundary, Point

TURNS = 6
"""The walls of a corner take this many turns. Each scales the excess by cos² of their angle."""
NEWTON_STEPS = 8
"""This many steps bring a point back from far beyond a curved wall."""


class Enclosure:
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        boundaries = [wall.boundary for wall in dynamics.walls]
        held = [set(dynamics.states_in(boundary.level)) for boundary in boundaries]
        self._rooms = [[boundaries[k] for k in group] for group in linked(held)]
        """Each room is a group of walls that are linked by shared components."""

    def axis(self, boundary: Boundary) -> tuple[int, Expr] | None:
        """Return the component and the position of a flat wall across one component, or None."""
        slopes = self.dynamics.gradient(boundary.level)
        if not (boundary.flat and len(slopes) == 1):
            return None
        ((i, slope),) = slopes.items()
        return i, -boundary.level.xreplace({self.dynamics.system.states[i]: S.Zero}) / slope

    def noise_is_straight(self, boundary: Boundary) -> bool:
        """Tell whether the wall's conormal is its normal."""
        dynamics = self.dynamics
        components = dynamics.states_in(boundary.level)
        return dynamics.is_isotropic(components) or not dynamics.noises_of(boundary.level)

    def reflection(self, boundary: Boundary, noisy: Point) -> Callable[[Direction], Direction]:
        """Return the map from the wall's gradient to its push, for the noise at `noisy`."""
        if self.dynamics.system.conormal and not self.noise_is_straight(boundary):
            return functools.partial(geometry.conormal, noisy)
        return geometry.straight

    def onto(
        self, boundary: Boundary, point: Point, noisy: Point | None = None, steps: int | None = None
    ) -> tuple[Point, Point]:
        """Return a point on a smooth wall that is not beyond it, and one just beyond.

        It is the nearest, or the one in the direction of reflection for the noise at `noisy`.
        """
        along = self.reflection(boundary, noisy) if noisy else geometry.straight
        on, beyond = geometry.project(boundary, point, along, steps)
        if axis := self.axis(boundary):
            return on.with_values({axis[0]: point.raw(axis[1])}), beyond
        within = {i: x + (x - beyond.state[i]) for i, x in enumerate(on.state)}
        moved = {i: x for i, x in within.items() if on.state[i] is not point.state[i]}
        return on.with_values(moved), beyond

    def put_back(self, point: Point, before: Point, *, near: bool = False) -> Point:
        """Return the point put back within all the walls.

        `before` is where the path came from. A point that is `near` is at most a step beyond.
        """
        for room in self._rooms:
            closing = any(boundary.level.has(f.TIME) for boundary in room)
            several = bool(room[1:] or isinstance(room[0], Union))
            thorough = several and (closing or not near) and not all(map(self.axis, room))
            for boundary in room * (TURNS if thorough else 1):
                point = self._meet(boundary, point, before, 1 if near else NEWTON_STEPS)
            if thorough:
                point = self._towards(before, point, room)
        return self.confine(point, before)

    def confine(self, point: Point, before: Point) -> Point:
        """Force a point inside that should be so already, by a clamp or by going back to
        `before`."""
        for room in self._rooms:
            if all(map(self.axis, room)):
                for boundary in room:
                    point = self._clamp(boundary, point)
                continue
            safe, held = before, self._held_by(room)
            # A state that is no number must stay so, to be reported.
            lost = ~_is_within(room, point) & every(abs(point.state[i]) < math.inf for i in held)
            if any(boundary.level.has(f.TIME) for boundary in room):
                safe = point.with_values(dict(enumerate(before.state)))
                for boundary in room:
                    safe = self._meet(boundary, safe, before, 2)
                lost &= _is_within(room, safe)
            point = point.with_values({i: where(lost, safe.state[i], point.state[i]) for i in held})
        return point

    def needs_mending(self) -> bool:
        """Tell whether a step's pushes can leave it further outside than `confine` should undo."""
        for room in (room for room in self._rooms if not all(map(self.axis, room))):
            round_enough = isinstance(room[0], Sphere) and self.noise_is_straight(room[0])
            if room[1:] or not (room[0].flat or round_enough):
                return True
        return False

    def catch(self, landing: Point, before: Point) -> tuple[Point, Value]:
        """Return where a jump ends, and whether that is in an absorbing window of a wall."""
        point = self.put_back(landing, before)
        direction = {i: x - point.state[i] for i, x in enumerate(landing.state)}
        value = OnBoundary(point.symbols, geometry.moved(point, direction, lift(1e-9)).symbols)
        windows = (wall for wall in self.dynamics.walls if wall.absorbs != 0)
        return point, some(
            (landing.raw(wall.boundary.level) <= 0) & value.holds(wall.absorbs) for wall in windows
        )

    def _held_by(self, room: list[Boundary]) -> list[int]:
        return sorted({i for boundary in room for i in self.dynamics.states_in(boundary.level)})

    def _clamp(self, boundary: Boundary, point: Point) -> Point:
        axis = self.axis(boundary)
        assert axis
        i, place = axis
        return point.with_values(
            {i: where(point.raw(boundary.level) < 0, point.raw(place), point.state[i])}
        )

    def _meet(self, boundary: Boundary, point: Point, before: Point, steps: int) -> Point:
        if not self.dynamics.states_in(boundary.level):
            return point
        if not isinstance(boundary, Union):
            return either(
                point.raw(boundary.level) < 0, self.onto(boundary, point, before, steps)[0], point
            )
        best, least = point, lift(math.inf)
        for part in boundary.parts:  # the one that is least far off, in the components' own noise
            place = point
            for piece in part:
                place = self._meet(piece, place, before, steps)
            effort = where(_is_within(part, place), _squared_gap(place, point, before), math.inf)
            best, least = either(effort < least, place, best), minimum(least, effort)
        return best

    def _towards(self, before: Point, point: Point, room: list[Boundary]) -> Point:
        """Move the point back along its chord from `before`, as far as flat walls would need."""
        earlier, back = point.with_values(dict(enumerate(before.state))), lift(0)
        for boundary in room:
            start, end = earlier.raw(boundary.level), point.raw(boundary.level)
            needed = where((start >= 0) & (end < 0), end / (end - start) * (1 + 1e-6), 0)
            back = where(needed > back, minimum(needed, 1), back)
        direction = {i: before.state[i] - point.state[i] for i in self._held_by(room)}
        return geometry.moved(point, direction, back)


def _is_within(boundaries: list[Boundary] | tuple[Boundary, ...], point: Point) -> Value:
    return every(point.raw(boundary.level) >= 0 for boundary in boundaries)


def _squared_gap(first: Point, second: Point, noisy: Point) -> Value:
    covariance, conormal = noisy.context.mixing.covariance, noisy.context.system.conormal
    return total(
        (a - b) * (a - b) / (covariance(row, row) + 1e-150 if conormal else 1)
        for a, b, row in zip(first.state, second.state, noisy.diffusion)
        if a is not b
    )
