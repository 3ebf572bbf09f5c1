"""The exit of an oscillator's position: finite differences for Kramers' equation.

The position x has no noise, so the generator v u_x + F u_v + a u_vv only carries values along x,
and a face stops just the paths that move towards it. The x derivative takes three points on the
side to which the path is going, and the v derivatives are central. The solution is singular where a
face meets v = 0, like the sixth root of the distance in x, so the grid is graded towards there.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..model import Mark
from .backward import Stops
from .grids import nearest
from .plane import PlaneSolver, SparseChain, axis


@dataclass
class PhasePlane(PlaneSolver):
    x: tuple[float, float]
    v: tuple[float, float]

    def chain(self, model, level):
        marks = [Mark(model.start["x"]), *(Mark(end, 3e-3) for end in self.x)]
        xs = axis(*self.x, marks, 12, level)
        vs = axis(*self.v, [Mark(model.start["v"]), Mark(0, 0.1)], 24, level)
        return Kramers(model, xs, vs)


def derivative(nodes, offsets, order):
    """The matrix that differentiates the polynomial through the nodes at these offsets."""
    matrix = sparse.lil_matrix((len(nodes), len(nodes)))
    for row, here in enumerate(nodes):
        columns = [row + k for k in offsets if 0 <= row + k < len(nodes)]
        if len(columns) > order:
            powers = np.vander(nodes[columns] - here, increasing=True)
            matrix[row, columns] = order * np.linalg.inv(powers)[order]
    return matrix


class Kramers(SparseChain):
    def __init__(self, model, xs, vs):
        x, v = (grid.ravel() for grid in np.meshgrid(xs, vs, indexing="ij"))
        self.point = {"x": x, "v": v, "t": 0.0}
        velocity, force = model.drift(self.point)
        same_x, same_v = sparse.identity(len(xs)), sparse.identity(len(vs))
        terms = [
            (np.maximum(velocity, 0), derivative(xs, (0, 1, 2), 1), same_v),
            (np.minimum(velocity, 0), derivative(xs, (-2, -1, 0), 1), same_v),
            (force, same_x, derivative(vs, (-1, 0, 1), 1)),
            (model.diffusion(self.point)[1, 1], same_x, derivative(vs, (-1, 0, 1), 2)),
        ]
        generator = sum(sparse.diags(c) @ sparse.kron(in_x, in_v) for c, in_x, in_v in terms)

        leaving = ((x == xs[0]) & (v <= 0)) | ((x == xs[-1]) & (v >= 0))
        stopped = np.flatnonzero(leaving | (v == vs[0]) | (v == vs[-1]))
        probes = {"x": x[stopped] + [[-1e-9], [1e-9]], "v": v[stopped] + [[0], [0]], "t": 0.0}
        start = nearest(xs, model.start["x"]) * len(vs) + nearest(vs, model.start["v"])
        super().__init__(generator, Stops(stopped, probes, model.is_outside(probes)), start)

    def average(self, function, t):
        """The nodes' own values, so the function must be smooth."""
        return function(self.point | {"t": t})
