"""One dimension: finite volumes in the scale function and the speed measure.

The generator a u'' + b u' is d/dm d/ds u, where s' = exp(-∫b/a) and m' = 1/(a s'). So the line is a
ladder of resistors (the growth of s over a cell) and capacitors (the m that a node collects), and
a node's rate towards a neighbour is a conductance over its capacity. Both are exact for
coefficients that are constant in a cell (exponential fitting), so steep drifts do no harm, nor do
jumps at nodes.

In the cell at a singular end, s' and a are taken as powers of the distance, and integrated exactly.
That decides whether the end can be reached. One that is reached and is no face reflects.

When the ends move, the nodes move with them, and the drift is taken relative to the nodes.

A ladder that simply ends reflects. Behind a wall there is one more node, at the same place, which
stops paths. The conductance towards it is κ/a, since a u' = -κ u there.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import exprel

from ..formulas import evaluate
from ..model import Mark
from .backward import Chain, GridSolver, Stops
from .grids import graded, nearest, refined

GAUSS_POINTS = 0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3)
SINGULAR_CELL, HAIR = 1e-7, 1e-11  # as shares of the line
LOW, HIGH = 0, -1  # the ends, as indices


@dataclass
class Line(GridSolver):
    """The ends are numbers or formulas in t. Marks are placed as the line is at the horizon."""

    low: float | str
    high: float | str
    singular: tuple[int, ...] = ()
    cells: int = 40  # on the coarsest level, before any grading

    finest_level = 6
    first_step = 1e-3

    def chain(self, model, level):
        return Ladder(self, model, level)


class Ladder(Chain):
    def __init__(self, line, model, level):
        self.line, self.model = line, model
        self.ends = str(line.low), str(line.high)
        start = self._share(model.start["x"], 0)
        low, high = self._ends(model.horizon)
        marks = [Mark(start, 0.01), Mark(0, 0.005), Mark(1, 0.005)]
        marks += [Mark(-end, SINGULAR_CELL) for end in line.singular]
        for at, width in model.marks.get("x", []):
            marks.append(Mark(self._share(at, model.horizon), min(width / (high - low), 0.01)))
        coarse = graded(0, 1, marks, widest=1 / line.cells, growth=0.25)
        # A singular cell stays whole: its parts would be no better resolved on any level.
        first, last = int(LOW in line.singular), len(coarse) - (HIGH in line.singular)
        self.shares = np.r_[coarse[:first], refined(coarse[first:last], level), coarse[last:]]
        self.walls = {end: wall for end in (LOW, HIGH) for wall in self._walls_at(end)}
        self.behind = int(LOW in self.walls), int(HIGH in self.walls)  # the nodes that are added
        self.start = nearest(self.shares, start) + self.behind[LOW]

    def _walls_at(self, end):
        beyond = {"x": self._probes(self.nodes(0))[end, end], "t": 0}
        return [wall for wall in self.model.walls if self.model.is_beyond(wall, beyond)]

    def _probes(self, x):
        return x + HAIR * (x[-1] - x[0]) * np.array([[-1], [1]])

    def _padded(self, values):
        """With the nodes behind the walls."""
        below, above = self.behind
        return np.concatenate([values[:below], values, values[len(values) - above :]])

    def _ends(self, t):
        return [evaluate(end, self.model.values | {"t": t}) for end in self.ends]

    def _share(self, x, t):
        low, high = self._ends(t)
        return (x - low) / (high - low)

    def nodes(self, t):
        low, high = self._ends(t)
        return low + (high - low) * self.shares

    def stops(self, t):
        probes = self._probes(self._padded(self.nodes(t)))
        outside = self.model.is_outside({"x": probes, "t": t})
        for end in self.walls:
            outside[end, end] = True
        stopped = outside.any(axis=0)
        stopped[[LOW, HIGH]] = True
        return Stops(np.flatnonzero(stopped), {"x": probes[:, stopped]}, outside[:, stopped])

    def average(self, function, t):
        x = self.nodes(t)
        widths = np.diff(x)
        point = {"x": x[:-1] + widths * np.array([[0.25], [0.75]]), "t": t}
        # Weighted by the speed measure, which jumps where the noise does.
        weights = widths / self.model.diffusion(point)[0, 0]
        return self._padded(_collected(weights * function(point)) / _collected(weights))

    def rates(self, early, late):
        """Of each node, towards the one below and the one above."""
        t = (early + late) / 2
        before, after = self.nodes(early), self.nodes(late)
        x, velocity = (before + after) / 2, (after - before) / (late - early)
        widths = np.diff(x)
        point = {"x": x[:-1] + widths * GAUSS_POINTS, "t": t}
        a = self.model.diffusion(point)[0, 0]
        b = self.model.drift(point)[0] - (velocity[:-1] + np.diff(velocity) * GAUSS_POINTS)

        # Row 0 is a cell as its lower node sees it, and row 1 as its upper node does.
        peclet = widths * (b / a).mean(axis=0) * np.array([[1], [-1]])
        peclet[abs(peclet) < 1e-6] = 1e-6
        fitting = 1 / exprel(-np.maximum(peclet, -700))
        conductance = fitting / widths
        capacity = (fitting - 1) / peclet * widths * (1 / a).mean(axis=0)

        stops = self.stops(t)
        for end in self.line.singular:
            inner_node, is_face = 1 + end, stops.outside[:, end].any()
            distance = point["x"][:, end] - x[end]
            conductance[inner_node, end], capacity[inner_node, end] = _singular_cell(
                widths[end], distance, a[:, end], b[:, end], is_face
            )
        rates = np.array([np.r_[0, conductance[1]], np.r_[conductance[0], 0]])
        for end, wall in self.walls.items():
            on_wall = {"x": x[end], "t": t}
            reactivity = self.model.evaluate(wall.reactivity or "0", on_wall)
            rates[end, end] = reactivity / self.model.diffusion(on_wall)[0, 0]
        rates /= np.maximum(_collected(capacity), 1e-300)
        rates = np.array([self._padded(row) for row in rates])
        rates[:, stops.nodes] = 0
        return rates

    def implicit(self, early, late, weight):
        down, up = weight * self.rates(early, late)
        # Rows are scaled to a unit diagonal, or pivoting would drown the stops in rounding.
        diagonal = 1 + down + up
        *factors, _ = lapack.dgttrf(-(down / diagonal)[1:], np.ones_like(up), -(up / diagonal)[:-1])
        return lambda right_side: lapack.dgttrs(*factors, right_side / diagonal[:, None])[0]


def _collected(halves):
    """What each node has from the cells on its two sides."""
    return np.concatenate([halves[0], [0]]) + np.concatenate([[0], halves[1]])


def _singular_cell(width, distance, a, b, is_face):
    """Conductance and capacity, given that a ~ distance**p and s' ~ distance**-c."""
    p = np.log(a[1] / a[0]) / np.log(distance[1] / distance[0])
    c = np.mean(distance * b / a)
    a_at_node = a[0] * (width / abs(distance[0])) ** p
    if is_face and c < 1:
        return (1 - c) / width, width / a_at_node / (2 - p)
    assert c - p + 1 > 0, "the end traps paths, so it must be a face"
    return 0, width / a_at_node / (c - p + 1)
