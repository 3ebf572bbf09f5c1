"""Splits a region into boundaries, and recognises half-spaces and spheres in any form.

A true distance makes the bridge's crossing probability far more accurate than another function with
the same zero set: on the disc at 32 steps, the bias is ten times smaller.

A region is the intersection of its boundaries' insides. Clauses joined by `or` make one boundary, a
`Union`, but stay apart within it: they may be in unlike units, and only each one's own noise can
say which is nearer. `min`, `max` and `abs` are such clauses in disguise.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass

import sympy
from sympy import Expr, S

from ..errors import InputError
from . import functions as f
from .evaluate import Evaluator
from .operations import power

FAR = S(10) ** 100
"""A clause that no step moves continuously has this level while it holds, far beyond reach."""
MOST_KINKS = 3
"""A sum such as |x| + |y| is split only up to this many kinks, as each doubles the boundaries."""


@dataclass(frozen=True)
class Boundary:
    """A boundary is where its level is 0. A flat one's level is its distance, up to a factor."""

    level: Expr
    """This function is positive inside the region."""
    flat: bool

    @property
    def distance(self) -> Expr:
        """Return the signed distance, positive inside, or the level if no distance is known."""
        return self.level


@dataclass(frozen=True)
class Sphere(Boundary):
    offsets: tuple[tuple[Expr, Expr], ...]
    """These pair each coordinate with its offset from the centre."""
    radius: Expr
    side: int
    """This is 1 if the region is the ball, and -1 if it is the outside."""

    @property
    def squared_offset(self) -> Expr:
        return f.Total(*(offset**2 for _, offset in self.offsets))

    @property
    def distance(self) -> Expr:
        return self.side * (self.radius - sympy.sqrt(self.squared_offset))


@dataclass(frozen=True)
class Union(Boundary):
    """A point is inside a union if it is inside any part. Only the level's sign has a meaning."""

    parts: tuple[tuple[Boundary, ...], ...]
    """Each part is a region, given by its boundaries."""


@dataclass(frozen=True)
class Wall:
    """A wall is a reflecting (Neumann) boundary. It may also absorb, in a window or at a rate."""

    boundary: Boundary
    absorbs: Expr
    """A path exits if it touches the wall where this condition holds."""
    reactivity: Expr
    """This is the rate of absorption in a Robin boundary condition. It is 0 for a plain wall."""
    name: str

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return self.boundary.level, self.absorbs, self.reactivity

    @property
    def is_an_exit(self) -> bool:
        return bool(self.absorbs != 0 or self.reactivity != 0)


def is_a_ball(boundary: Boundary) -> bool:
    return isinstance(boundary, Sphere) and boundary.side == 1


def clauses(boundaries: Iterable[Boundary]) -> Iterator[Boundary]:
    """Yield the smooth pieces of these boundaries, taking each union apart."""
    for boundary in boundaries:
        if isinstance(boundary, Union):
            yield from clauses(piece for part in boundary.parts for piece in part)
        else:
            yield boundary


class BoundaryFinder:
    """This turns a condition into the boundaries of the region in which it holds."""

    def __init__(
        self, states: Iterable[Expr], still: Set[Expr], at_start: Evaluator, *, confining: bool
    ) -> None:
        """The `states` move within a step. The symbols in `still` only jump, or differ from path to
        path, so a clause in them holds or fails for a whole step. `confining` says that no path
        gets beyond the boundaries."""
        self._changing = (f.TIME, *still)
        self.states, self.at_start, self._confining = set(states), at_start, confining

    def boundaries(self, condition: Expr) -> list[Boundary]:
        """Return the boundaries whose insides intersect to the region where `condition` holds."""
        if isinstance(condition, f.All):
            return [boundary for part in condition.args for boundary in self.boundaries(part)]
        if isinstance(condition, f.Comparison) and not condition.has(*self._changing, *self.states):
            raise InputError("it does not depend on the state or on t")
        return self._clause(condition)

    def _clause(self, condition: Expr) -> list[Boundary]:
        if isinstance(condition, f.All):
            return [boundary for part in condition.args for boundary in self._clause(part)]
        if isinstance(condition, f.Either):
            return self._union(BoundaryFinder._clause, _overlapping(condition.args))
        if not condition.has(f.TIME, *self.states):
            return [Boundary(f.Where(condition, FAR, -FAR), flat=True)]
        if not isinstance(condition, f.Positive | f.NonNegative):
            message = "it must be an inequality in the state, such as x < 1"
            if condition.has(f.TIME):
                message += "; to look at it on dates only, set monitoring"
            raise InputError(message)
        if condition.free_symbols.isdisjoint(self.states):
            return [Boundary(f.Where(condition, FAR, -FAR), flat=True)]
        return self._positive(condition.args[0])

    def _union(
        self, find: Callable[["BoundaryFinder", Expr], list[Boundary]], options: Iterable[Expr]
    ) -> list[Boundary]:
        """Return the union of the options. One option's boundaries do not confine a path, since it
        can go round them through another option."""
        finder = BoundaryFinder(self.states, {*self._changing[1:]}, self.at_start, confining=False)
        parts = tuple(tuple(find(finder, option)) for option in options)
        level = f.Largest(*(f.Smallest(*(boundary.level for boundary in part)) for part in parts))
        return [Union(level, False, parts)]

    def _split(self, expression: Expr, kind: type[Expr]) -> tuple[Expr, Expr]:
        """Split a sum or a product into the part without the state and the part with it."""
        parts = kind.make_args(expression)
        varying = [part for part in parts if not part.free_symbols.isdisjoint(self.states)]
        return kind(*(part for part in parts if part not in varying)), kind(*varying)

    def _positive(self, level: Expr) -> list[Boundary]:
        """Return the boundaries of `level > 0`, in the simplest form that is recognised."""
        if level.has(f.Condition) and any(
            not condition.free_symbols.isdisjoint(self.states)
            for condition in level.atoms(f.Condition)
        ):
            raise InputError("a side of the inequality jumps with the state; use 'and' and 'or'")
        degree = f.degree(level, self.states)
        if degree == 0:
            return [Boundary(f.Where(f.Positive(level), FAR, -FAR), flat=True)]
        if degree == 1:
            return [Boundary(level, flat=True)]
        constant, varying = self._split(level, sympy.Add)
        factor, core = self._split(varying, sympy.Mul)
        boundaries = None
        if not factor.has(*self._changing) and self.at_start(factor) != 0:
            side = 1 if self.at_start(factor) < 0 else -1
            boundaries = self._bounded(core, -constant / factor, side)
        if boundaries is None and degree == 2:
            boundaries = self._sphere(level)
        return boundaries or self._unkinked(level) or [Boundary(level, flat=False)]

    def _unkinked(self, level: Expr) -> list[Boundary] | None:
        """Split a level at its first kink, or return None if that cannot be done.

        a + max(b, c) is positive where a + b or a + c is, and a + min(b, c) where both are.
        """
        terms = [(term, *self._split(term, sympy.Mul)) for term in sympy.Add.make_args(level)]
        kinks = [x for x in terms if isinstance(x[2], f.Extreme | f.Magnitude)]
        if not 0 < len(kinks) <= MOST_KINKS:
            return None
        term, factor, core = kinks[0]
        if factor.has(*self._changing) or self.at_start(factor) == 0:
            return None
        extreme = isinstance(core, f.Extreme)
        options = core.args if extreme else (core.args[0], -core.args[0])
        levels = [level - term + factor * option for option in options]
        if (core.sign if extreme else 1) * self.at_start(factor) > 0:
            return self._union(BoundaryFinder._positive, levels)
        return [boundary for each in levels for boundary in self._positive(each)]

    def _within(self, value: Expr, bound: Expr, side: int) -> list[Boundary]:
        """Return the boundaries of `value < bound` for side 1, or `value > bound` for side -1."""
        return self._positive(sympy.Add(side * bound, -side * value))

    def _bounded(self, core: Expr, bound: Expr, side: int) -> list[Boundary] | None:
        """Do as `_within` does by inverting the outermost function of `core`, or return None."""
        if isinstance(core, f.Extreme) and core.sign == side:
            return [boundary for part in core.args for boundary in self._within(part, bound, side)]
        if isinstance(core, f.Log):
            return self._within(core.args[0], f.Exp(bound), side)
        always_positive = not bound.has(*self._changing) and self.at_start(bound) > 0
        if isinstance(core, f.Exp) and always_positive:
            return self._within(core.args[0], f.Log(bound), side)
        if isinstance(core, f.Magnitude):
            return self._slab(core.args[0], bound, side)
        if core.is_Pow and core.exp.is_Integer and core.exp > 0 and core.exp % 2 == 0:
            return self._slab(core.base, _root(bound, core.exp), side)
        if core.is_Pow and core.exp == S.Half:
            if f.degree(core.base, self.states) == 2:
                return self._sphere(side * (bound**2 - core.base), bound)
            if always_positive:
                return self._within(core.base, bound**2, side)
        return None

    def _slab(self, value: Expr, half_width: Expr, side: int) -> list[Boundary] | None:
        """Return the boundaries of |value| < half_width for side 1, or of its outside for -1."""
        if side == 1:
            return self._within(value, half_width, 1) + self._within(-value, half_width, 1)
        # A centre that is random, or that leaps, may be on either side of the path.
        one_side = self._confining and not value.has(f.Condition, f.Snap, *self._changing[1:])
        if not one_side or half_width.has(*self._changing) or self.at_start(half_width) <= 0:
            return self._union(BoundaryFinder._positive, (value - half_width, -value - half_width))
        # A continuous path cannot reach the far side of the slab, though a step could.
        return self._within(value if self.at_start(value) > 0 else -value, half_width, -1)

    def _sphere(self, quadratic: Expr, bound: Expr | None = None) -> list[Boundary] | None:
        """Return the boundaries of `quadratic > 0` if they are a sphere, and otherwise None.

        If the quadratic comes from a norm, `bound` is what that norm was compared with.
        """
        coordinates = sorted(quadratic.free_symbols & self.states, key=str)
        slopes = [f.derivative(quadratic, x) for x in coordinates]
        curvature = f.derivative(slopes[0], coordinates[0]) / 2
        if curvature.has(*self._changing) or self.at_start(curvature) == 0:
            return None
        centre = {}
        for x, slope in zip(coordinates, slopes):
            at_origin = slope.xreplace(dict.fromkeys(slope.free_symbols & self.states, S.Zero))
            if not f.is_zero(slope - at_origin - 2 * curvature * x):
                return None
            centre[x] = -at_origin / (2 * curvature)
        side = 1 if self.at_start(curvature) < 0 else -1
        peak = quadratic.xreplace(centre)
        if bound is not None and f.is_zero(peak - side * bound**2):
            radius = bound / power(-side * curvature, S.Half)  # keeps the sign as it shrinks
        elif bound is None or not bound.has(*self._changing):
            radius = _root(-peak / curvature, S(2))
        else:
            return None
        offsets = tuple((x, x - middle) for x, middle in centre.items())
        if len(offsets) == 1:
            return self._slab(offsets[0][1], radius, side)
        squared = f.Total(*(offset**2 for _, offset in offsets))
        level = side * (radius * f.Magnitude(radius) - squared)
        return [Sphere(level, False, offsets, radius, side)]


def _overlapping(options: Sequence[Expr]) -> list[Expr]:
    """Return the options of an `or`, with further ones that cover the seams between them.

    (x < 0 and A) or (x >= 0 and B) has no boundary at x = 0 where both A and B hold. A path can
    only go from one option to another where they overlap, so (A and B) is added.
    """
    parts = [set(_conjuncts(option)) for option in options]
    bridges = []
    for first, second in itertools.permutations(parts, 2):
        for seam in (x for x in first if isinstance(x, f.NonNegative)):
            opposites = second & {f.negate(seam), f.NonNegative(-seam.args[0])}
            if opposites and (rest := (first - {seam}) | (second - opposites)):
                bridges.append(f.All(*sorted(rest, key=sympy.default_sort_key)))
    return list(dict.fromkeys([*options, *sorted(bridges, key=sympy.default_sort_key)]))


def _conjuncts(condition: Expr) -> Iterator[Expr]:
    if isinstance(condition, f.All):
        yield from (x for part in condition.args for x in _conjuncts(part))
    else:
        yield condition


def _root(value: Expr, order: Expr) -> Expr:
    return power(f.Largest(value, 0), 1 / order)
