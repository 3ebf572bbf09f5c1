"""Reflects a step from the walls: reflecting (Neumann) boundaries (Lépingle 1995; Gobet 2001).

A step is first taken as if there were none. Its distance to a wall is then a Brownian bridge from
D₀ to D₁ with the variance v, whose lowest point can be drawn from an exponential variate E:

    m = (D₀ + D₁ − sqrt((D₁ − D₀)² + 2 v E)) / 2.

By Skorokhod's lemma the reflected path ends higher by the depth ℓ = max(−m, 0). That is exact for a
flat wall and constant coefficients, and has weak order 1 in general, provided that the direction of
the push is read on the wall itself, where the path is expected to have touched it. Noise carries a
path there along the conormal σσᵀn.

A step that touches an absorbing window has left. A wall with a reactivity κ is a Robin boundary: κ
is the rate of absorption for each unit of ℓ/D, where D = ½ nᵀσσᵀn. So a path survives with the
probability e^−Λ, where Λ = Σ κ ℓ / D. That weight would never reach 0, and no path would end. But
if G is the sum of two exponential variates,

    E[ max(1 − Λ/G, 0) ] = e^−Λ,

and this weight is as smooth, and ends. G − Λ is the path's reserve. Where weights must be 0 or 1,
G is one exponential, and the path ends when it is used up.

A coarse step finds its lowest point among its substeps' bridges, and so stays with the fine path.
Two boundaries with dependent noises must not both do so (see `fine_increments.py`), and the nearer
one does.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...analysis.dynamics import Dynamics
from ...kernels.lanes import Value, every, lift, maximum, minimum, sqrt, staged, total, where
from ...kernels.program import Row
from ...kernels.random import Generator
from ...problem import functions as f
from ...problem.boundaries import Boundary, Sphere, Union, clauses
from .. import faults, geometry
from ..boundary_methods.base import BoundaryMethod, Segment
from ..points import Point
from ..steps import Step
from .base import Encounters
from .bridges import BridgeMonitor
from .contacts import Contact
from .enclosure import Enclosure

CRUSHED = 10
"""A path that is left this many of its steps beyond a moving wall has nowhere to be."""


def draw_reserve(
    dynamics: Dynamics, boundary_method: BoundaryMethod, generator: Generator
) -> Value:
    if all(wall.reactivity == 0 for wall in dynamics.walls):
        return lift(1)
    return total(generator.exponential() for _ in range(2 if boundary_method.weighted else 1))


@dataclass(frozen=True)
class _Start:
    """This is how a step begins, as seen from one smooth boundary."""

    boundary: Boundary
    distance: Value
    loading: dict[int, Value]
    noises: set[int]
    rate: Value
    """This is the variance of the distance per unit of time."""

    @staticmethod
    def of(step: Step, boundary: Boundary, distance: Value) -> "_Start":
        loading = step.frozen.loading(geometry.normal(boundary, step.start, distance))
        rate = step.context.mixing.covariance(loading, loading)
        return _Start(
            boundary, distance, loading, step.context.dynamics.noises_of(boundary.level), rate
        )

    def is_nearer(self, other: "_Start") -> Value:
        """Tell whether this boundary is the nearer, with each distance in its own noise's units."""
        own, others = (x.distance * x.distance for x in (self, other))
        return own * other.rate < others * self.rate


class Reflection:
    def __init__(
        self,
        enclosure: Enclosure,
        rivals: BridgeMonitor,
        reserve: Row,
        boundary_method: BoundaryMethod,
    ) -> None:
        """The `rivals` are boundaries that may want a coarse step's excursions too."""
        self._enclosure, self._rivals, self._reserve = enclosure, rivals, reserve
        self._dynamics, self._weighted = enclosure.dynamics, boundary_method.weighted
        system = self._dynamics.system
        self._walls = [
            x for x in self._dynamics.walls if x.boundary.level.has(f.TIME, *system.moving)
        ]
        self._varying = [x for x in self._walls if x.reactivity.has(f.TIME, *system.states)]
        self._moving = [x for x in self._walls if x.boundary.level.has(f.TIME)]
        self.may_fault = bool(self._varying or self._moving)

    def cross(self, step: Step, met: Encounters) -> None:
        contacts = self._reflect(step)
        met.contacts += contacts
        met.faults += self._faults(step, contacts)

    def _reflect(self, step: Step) -> list[Contact]:
        """Push the step's end back from each wall in turn."""
        pieces = [(x, *piece) for x in self._walls for piece in self._in_force(step, x.boundary)]
        starts, contacts = [(start, applies) for _, start, applies in pieces], []
        for k, (wall, start, applies) in enumerate(pieces):
            refined = self._is_refined(step, starts, k)
            step.fine.claim(start.noises, refined)
            segment, lowest = _lowest(step, start, k, refined)
            depth = staged(where(applies & (lowest < 0), -lowest, 0))
            touch, direction = self._push(step, start.boundary, segment.end, depth)
            contact = Contact(
                wall,
                start.boundary,
                start.loading,
                segment,
                depth,
                direction,
                touch,
                self._enclosure,
                lift(1),
            )
            contacts.append(replace(contact, survival=self._absorb(contact)))
        if pieces and self._enclosure.needs_mending():
            step.end = self._enclosure.put_back(step.end, step.start, near=True)
        elif pieces:
            step.end = self._enclosure.confine(step.end, step.start)
        return contacts

    def _faults(self, step: Step, contacts: list[Contact]) -> Iterator[tuple[Value, int]]:
        system = self._dynamics.system
        for contact in contacts:
            wall, segment = contact.wall, contact.segment
            if wall in self._varying:
                negative = (contact.depth > 0) & ~(contact.on_wall(wall.reactivity) >= 0)
                yield negative, faults.code(system, faults.negative_reactivity(wall))
            if self._moving and not isinstance(wall.boundary, Union):
                stride = sqrt(segment.variance) + abs(segment.end - segment.start)
                stride += geometry.rounding(step.end.gradient(contact.boundary.distance), step.end)
                crushed = step.end.raw(contact.boundary.distance) < -CRUSHED * stride
                yield crushed, faults.code(system, faults.no_room(wall))

    def _in_force(self, step: Step, boundary: Boundary) -> list[tuple[_Start, Value]]:
        """Return the wall's smooth pieces, each with whether it acts in this step."""
        if not isinstance(boundary, Union):
            start = _Start.of(step, boundary, step.start.raw(boundary.distance))
            return [(start, lift(True, "i1"))] if self._dynamics.states_in(boundary.level) else []
        # Of the parts that the step begins in, the safest holds it. So it cannot pass through a
        # thin partition, however long it is.
        best, pieces = lift(-math.inf), list[tuple[_Start, Value]]()
        for part in boundary.parts:
            safety = functools.reduce(minimum, (self._safety(step, x) for x in part))
            leads, best = safety > best, maximum(best, safety)
            pieces = [(start, applies & ~leads) for start, applies in pieces]
            own = (piece for x in part for piece in self._in_force(step, x))
            pieces += [(start, applies & leads) for start, applies in own]
        return pieces

    def _safety(self, step: Step, boundary: Boundary) -> Value:
        """Return a score that rises with the chance that the free step stays inside.

        It is −∞ if the step begins outside.
        """
        if isinstance(boundary, Union):
            parts = ((self._safety(step, x) for x in part) for part in boundary.parts)
            return functools.reduce(maximum, (functools.reduce(minimum, x) for x in parts))
        start = _Start.of(step, boundary, step.start.raw(boundary.distance))
        end = step.end.raw(boundary.distance)
        scale = start.rate * step.duration + (end - start.distance) * (end - start.distance)
        safety = where(end < 0, -end, start.distance) * end / (scale + 1e-100 * end * end + 1e-300)
        return where(step.start.raw(boundary.level) >= 0, safety, -math.inf)

    def _is_refined(self, step: Step, starts: list[tuple[_Start, Value]], k: int) -> Value:
        own, applies = starts[k]
        if len(step.substeps) == 1 or not own.noises:
            return lift(False, "i1")
        reach, rivals = self._dynamics.correlated_with(own.noises), self._rivals
        boundaries = [
            x for x in clauses(rivals.boundaries) if reach & self._dynamics.noises_of(x.level)
        ]
        ahead = [
            ~_Start.of(step, x, rivals.distance(x, step.start)).is_nearer(own) for x in boundaries
        ]
        for j, (other, counts) in enumerate(starts):
            if j != k and reach & other.noises:
                ahead.append(~counts | (own.is_nearer(other) if j < k else ~other.is_nearer(own)))
        return applies & every(ahead)

    def _push(
        self, step: Step, boundary: Boundary, distance: Value, depth: Value
    ) -> tuple[Point, geometry.Direction]:
        """Push the step's end, which is at `distance` from the wall, back by `depth`.

        Return where the step touched the wall, and the direction of the push.
        """
        enclosure, end = self._enclosure, step.end
        gradient, axis = geometry.normal(boundary, end, distance), enclosure.axis(boundary)
        plain = enclosure.noise_is_straight(boundary)
        inward = geometry.straight(gradient) if plain else geometry.conormal(step.frozen, gradient)
        if plain and isinstance(boundary, Sphere):  # whose gradient has the length 1
            inward = gradient
        touch = geometry.moved(end, inward, -distance)
        touch = touch.with_values({axis[0]: end.raw(axis[1])} if axis else {})
        direction = inward
        if not (plain and (boundary.flat or isinstance(boundary, Sphere))):
            direction = self._direction(boundary, touch)
            if not (plain or self._dynamics.system.conormal):  # it slid along while it was pushed
                touch = geometry.moved(
                    geometry.moved(touch, direction, depth / 2), inward, -depth / 2
                )
                direction = self._direction(boundary, touch)
        pushed = geometry.moved(
            end, direction, depth + (0 if axis else geometry.rounding(gradient, end))
        )
        if axis:  # exactly on the wall, if it slides along it
            i = axis[0]
            pushed = pushed.with_values({i: end.raw(axis[1]) + (distance + depth) * direction[i]})
        step.end = geometry.either(depth > 0, pushed, end)
        return touch, direction

    def _direction(self, boundary: Boundary, touch: Point) -> geometry.Direction:
        return self._enclosure.reflection(boundary, touch)(
            geometry.normal(boundary, touch, lift(0))
        )

    def _absorb(self, contact: Contact) -> Value:
        """Return the share of the path's weight that survives the contact."""
        wall, touch, survival = contact.wall, contact.touch, lift(1)
        if wall.reactivity != 0:
            gradient = geometry.normal(contact.boundary, touch, lift(0))
            loading = touch.loading(gradient)
            length = sqrt(total(slope * slope for slope in gradient.values()))
            uptake = contact.on_wall(self._dynamics.truncate(wall.reactivity)) * contact.depth
            used = 2 * uptake * length / touch.context.mixing.covariance(loading, loading)
            before = self._reserve.value
            self._reserve.value = left = where(uptake > 0, maximum(before - used, 0), before)
            kept = left / before if self._weighted else lift(1)
            survival = where(uptake > 0, where(left > 0, kept, 0), 1)
        if wall.absorbs != 0:
            through = (contact.depth > 0) & contact.on_wall.holds(wall.absorbs)
            survival = where(through, 0, survival)
        return survival


def _lowest(step: Step, start: _Start, k: int, refined: Value) -> tuple[Segment, Value]:
    """Return the free step's distance to the k-th piece of wall, and its bridge's minimum."""
    end, purpose = step.end.raw(start.boundary.distance), ("wall", k)

    def of_bridge(first: Value, last: Value, duration: Value, exponential: Value) -> Value:
        rise = abs(last - first)
        reach = sqrt(rise * rise + 2 * start.rate * duration * exponential)
        return minimum(first, last) - (reach - rise) * 0.5

    draws = [substep.draw("exponential", purpose) for substep in step.substeps]
    lowest = of_bridge(start.distance, end, step.duration, draws[0])
    if not refined.equals(0):
        knots = step.fine.bridge(start.distance, end, step.fine.excursions(start.loading))
        parts = map(
            of_bridge, knots, knots[1:], (substep.duration for substep in step.substeps), draws
        )
        lowest = where(refined, functools.reduce(minimum, parts), lowest)
    uniform = functools.partial(step.substeps[0].uniform, purpose)
    return Segment(start.distance, end, start.rate * step.duration, end > 0, uniform), lowest
