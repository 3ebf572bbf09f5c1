"""Derives the local rates that walls, the reflecting (Neumann) boundaries, set.

A step is reflected from each wall as if that were flat, and the only one. So it must be unlikely to
meet two things whose noises are dependent, unless one of them does not care. With s the noise's
size across them, the rate is

    (2 s / width)²    in a channel of that width, or in a ball of that radius;
    (2 s / r)²        at the distance r from a corner, where a wall meets anything else.

The edge of a window is a corner too. Near it the answer goes as √r, so equal steps have a bias of
order ½. Steps that shrink with r restore order 1, and their number grows only as log r.
"""

import itertools
from collections.abc import Iterator

import sympy
from sympy import Expr, S

from ..problem import functions as f
from ..problem.boundaries import Boundary, Sphere, Union, Wall, clauses, is_a_ball
from ..problem.walls import lies_on
from .dynamics import Dynamics
from .motion import TINY, Motion, largest, second_largest
from .ranges import Ranges

CLEARANCE = 2
"""A step of one time scale keeps this many of its standard deviations clear."""
FEW_PAIRS = 2
"""With more pairs than this for each boundary, the second nearest stands for every corner."""


class WallRates:
    """These are the local rates near walls, as expressions in the state and t."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._motion, system = dynamics, Motion(dynamics), dynamics.system
        self._ranges = Ranges(system)
        self._pieces = self._in_the_state(clauses(wall.boundary for wall in system.walls))
        self.widths: list[Expr] = []
        """These are the rates of the channels and balls that never close."""
        self._corners: list[Expr] = []
        for ball in filter(is_a_ball, self._pieces):
            assert isinstance(ball, Sphere)
            noise = sympy.Add(*map(dynamics.variance_rate, dynamics.states_in(ball.level)))
            self._read_width(ball.radius, noise / 2)
        if system.walls:
            self._read_neighbours()
        self.corners = largest(self._corners)
        """This rate is unbounded where a wall meets another boundary."""
        self.edges = largest(rate for wall in system.walls for rate in self._edges_of(wall))
        """This rate is unbounded at the edge of a window, and at a re-entrant corner."""

    @property
    def nearing(self) -> list[Expr]:
        return [self._motion.nearing(piece.level) for piece in self._pieces]

    @property
    def nearing_exits(self) -> Expr:
        exits = clauses(wall.boundary for wall in self._dynamics.system.walls if wall.is_an_exit)
        return largest(self._motion.nearing(piece.level) for piece in self._in_the_state(exits))

    @property
    def slowest(self) -> Expr:
        """This rate serves where there is no other time scale. It is that of the farthest wall, or
        of the layer in which a drift or a Robin reactivity matters beside the noise."""
        motion, layers = self._motion, []
        for wall in self._dynamics.system.walls:
            for level in (x.level for x in self._in_the_state(clauses([wall.boundary]))):
                slope = f.Total(*(x**2 for x in self._dynamics.gradient(level).values()))
                pull = motion.speed(level) ** 2 + wall.reactivity**2 * slope
                layers.append(pull / (motion.spread(level) + TINY))
        rates = [f.Where(f.Positive(x), x, 1 / TINY) for x in (*self.nearing, largest(layers))]
        return f.Smallest(*rates)

    def _in_the_state(self, boundaries: Iterator[Boundary]) -> list[Boundary]:
        return [
            boundary
            for boundary in dict.fromkeys(boundaries)
            if self._dynamics.states_in(boundary.level)
        ]

    def _near(self, boundary: Boundary) -> Expr:
        return self._motion.spread(boundary.level, (f.Magnitude(boundary.level) + TINY) / CLEARANCE)

    def _read_width(self, width: Expr, variance_rate: Expr) -> None:
        rates = self.widths if self._ranges(width).clearance else self._corners
        rates.append(CLEARANCE**2 * variance_rate / (width**2 + TINY**2))

    def _read_neighbours(self) -> None:
        dynamics = self._dynamics
        boundaries = self._in_the_state(clauses(dynamics.system.crossable))
        every = [*self._pieces, *boundaries]
        for group in dynamics.independent_groups([dynamics.noises_of(x.level) for x in every]):
            walls = [every[k] for k in group if k < len(self._pieces)]
            others = [every[k] for k in group if k >= len(self._pieces)]
            pairs = (*itertools.combinations(walls, 2), *itertools.product(walls, others))
            meeting = [pair for pair in pairs if self._read_pair(*pair)]
            if len(meeting) <= FEW_PAIRS * len(group):
                self._corners += [f.Smallest(*map(self._near, pair)) for pair in meeting]
            else:
                nearest_boundary = [largest(map(self._near, others))] if others else []
                self._corners.append(second_largest([*map(self._near, walls), *nearest_boundary]))

    def _read_pair(self, a: Boundary, b: Boundary) -> bool:
        """Tell whether steps must shrink where both are near. If they form a channel, record it."""
        dynamics, system = self._dynamics, self._dynamics.system
        if not dynamics.correlated_with(dynamics.noises_of(a.level)) & dynamics.noises_of(b.level):
            return False
        ratio = self._ratio(a, b)
        if ratio is None or not system.at_start(ratio) < 0:
            return True
        width = (a.level - ratio * b.level).xreplace(dict.fromkeys(system.states, S.Zero))
        if self._ranges(width).high <= 0:  # back to back, as the sides of a partition are
            return False
        whole = {*system.crossable, *(wall.boundary for wall in system.walls)}
        if not ({a, b} <= whole and self._ranges(width).clearance):
            return True
        self._read_width(width, self._motion.spread(a.level))
        return False

    def _ratio(self, a: Boundary, b: Boundary) -> Expr | None:
        """Return the ratio of two levels' slopes if they are flat and parallel, or else None."""
        first, second = (self._dynamics.gradient(x.level) for x in (a, b))
        if not (a.flat and b.flat and first.keys() == second.keys()):
            return None
        ratios = [first[i] / second[i] for i in first]
        parallel = all(f.is_zero(ratio - ratios[0]) for ratio in ratios)
        changes = ratios[0].has(f.TIME) or self._dynamics.system.declarations.is_random(ratios[0])
        return ratios[0] if parallel and not changes else None

    def _edges_of(self, wall: Wall) -> Iterator[Expr]:
        dynamics = self._dynamics
        conditions = {*wall.absorbs.atoms(f.Comparison), *wall.reactivity.atoms(f.Comparison)}
        for piece in self._in_the_state(clauses([wall.boundary])):
            for line in sorted((x.args[0] for x in conditions), key=sympy.default_sort_key):
                if dynamics.noises_of(piece.level) and self._cuts(line, piece):
                    yield f.Smallest(self._near(piece), self._along(line, piece))
        yield from self._juts(wall.boundary)

    def _juts(self, boundary: Boundary) -> Iterator[Expr]:
        """Yield the rates at the re-entrant corners of a union."""
        parts = boundary.parts if isinstance(boundary, Union) else ()
        for first, second in itertools.combinations(parts, 2):
            pairs = itertools.product(*(self._in_the_state(clauses(x)) for x in (first, second)))
            for a, b in (pair for pair in pairs if self._ratio(*pair) is None):
                yield f.Smallest(self._near(a), self._near(b))
        yield from (rate for part in parts for piece in part for rate in self._juts(piece))

    def _cuts(self, line: Expr, piece: Boundary) -> bool:
        """Tell whether the line's sign can change along the wall."""
        dynamics, system = self._dynamics, self._dynamics.system
        own, walls = dynamics.states_in(line), dynamics.states_in(piece.level)
        if not line.has(*system.moving) or (
            own == walls and len(own) == 1 and not line.has(f.TIME)
        ):
            return False
        return not lies_on(line, piece, system)

    def _along(self, line: Expr, piece: Boundary) -> Expr:
        """Return the rate at which the path's foot on the wall might come to the line.

        The foot is there when line − λ × level is 0, for the λ which takes out the noise that the
        two have in common.
        """
        motion = self._motion
        own, across = motion.loadings(line), motion.loadings(piece.level)
        common = sympy.Add(*(own.get(k, 0) * x for k, x in across.items()))
        common /= motion.spread(piece.level) + TINY**2
        gap = f.Magnitude(line - common * piece.level) + TINY
        noises = [own.get(k, 0) - common * across.get(k, 0) for k in sorted({*own, *across})]
        spread = f.Total(S.Zero, *((CLEARANCE * x / gap) ** 2 for x in noises))
        speed = f.Magnitude(motion.speed(line) - common * motion.speed(piece.level))
        bending = motion.bending(line) + f.Magnitude(common) * motion.bending(piece.level)
        return largest([spread, (speed + bending) / gap])
